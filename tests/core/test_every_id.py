import json
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import FlattenObservation
from numpy.testing import assert_allclose, assert_array_equal

from core.small import ALL_IDS, make, play, total_reward
from dynclear_gym import GENERATED_IDS, Trace
from dynclear_gym.envs import observe
from dynclear_gym.model.arrays import as_dense

every_id = pytest.mark.parametrize("env_id", ALL_IDS)
generated = pytest.mark.parametrize("env_id", GENERATED_IDS)


def smaller(env_id):
    if "Trace" in env_id:
        return {}
    return {"n_nodes": 20, "horizon": 4, "storage": "sparse" if "Sparse" in env_id else "auto"}


def in_turn(*values):
    """Each id with one of the values, so that each scenario and each kind of action meets all."""
    return [(name, values[(k + k // 3) % len(values)]) for k, name in enumerate(ALL_IDS)]


def test_all_registered_ids_are_tested():
    assert {name for name in gym.registry if name.startswith("DynClear/")} == set(ALL_IDS)


@pytest.mark.parametrize(("env_id", "observation"), in_turn("nodes", "full", "graph"))
def test_gymnasiums_checker(env_id, observation):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(env_id, observation=observation, **smaller(env_id)), skip_render_check=True)


@pytest.mark.parametrize(("env_id", "observation"), in_turn("nodes", "full"))
def test_sb3s_checker(env_id, observation):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checker.check_env(make(env_id, observation=observation, **smaller(env_id)))


@every_id
def test_pinned_episode(env_id):
    """A change here breaks users' results. It needs a new version of the id, beside the old one."""
    files = (Path(__file__).parents[1] / "formats").glob("episodes*.json")
    (pinned,) = [ids[env_id] for path in files if env_id in (ids := json.loads(path.read_text()))]
    assert_allclose(pinned_episode(env_id), pinned, rtol=1e-6)


def pinned_episode(env_id):
    """For three rounds: a checksum of the observation, and the reward."""
    keywords = {}
    if "Trace" in env_id:
        amounts = np.arange(48).reshape(3, 4, 4) % 5
        trace = Trace(amounts * (1 - np.eye(4)), amounts[:, 0], amounts[:, 1] / 4)
        keywords = {"scenario": trace, "budget": 3}
    env, rows = make(env_id, **keywords), []
    observation, _ = env.reset(seed=2026)
    pattern = np.arange(env.rules.n_nodes) % 4
    for _ in range(3):
        checksum = float(observation @ (1 + np.arange(len(observation)) % 7))
        observation, reward, *_ = env.step(pattern if env.rules.unit else pattern / 2 - 1)
        rows.append([checksum, reward])
    return rows


@generated
def test_a_seed_fixes_this_and_later_episodes_whatever_the_actions(env_id):
    one, other = make(env_id, n_nodes=20), make(env_id, n_nodes=20)
    play(one, 5, action_seed=1)
    other.reset(seed=5)  # abandoned at once
    first = one.hindsight()
    assert first == other.hindsight()
    assert_array_equal(one.reset()[0], other.reset()[0])
    assert one.hindsight() != first


@generated
def test_hindsight_replays_the_episode(env_id):
    env = make(env_id, **smaller(env_id))
    episode = play(env, seed=9)
    given = {"scenario": env.hindsight(), "budget": env.rules.budget}
    own = {k: v for k, v in env.spec.kwargs.items() if k not in ("generator", "n_nodes", "horizon")}
    replay = play(make("DynClear/Trace-v0", **own | given))
    assert total_reward(replay) == pytest.approx(total_reward(episode), rel=1e-12)
    assert_allclose([step[0] for step in replay], [step[0] for step in episode], atol=1e-7)


@every_id
def test_observations_come_from_the_state_and_info_keeps_its_keys(env_id):
    env = make(env_id, **smaller(env_id))
    observation, first = env.reset(seed=0)
    for _ in range(env.rules.horizon):
        assert_allclose(observation, observe(env.state), atol=1e-7)
        observation, reward, terminated, _, info = env.step(env.action_space.sample())
        assert observation in env.observation_space
        assert (type(reward), type(terminated)) == (float, bool)
        assert {key: type(value) for key, value in info.items()} == {
            key: type(value) for key, value in first.items()
        }


def test_a_graph_without_edges_flattens():
    env = FlattenObservation(gym.make("DynClear/CorePeriphery-v0", observation="graph", n_nodes=1))
    graph, _ = env.reset(seed=0)
    assert graph.edges.shape == (0, 1)
    assert graph in env.observation_space


def test_the_graph_space_checks_what_gymnasiums_does():
    env = make(observation="graph", n_nodes=9)
    space, (graph, _) = env.observation_space, env.reset(seed=0)
    last = np.arange(len(graph.edges))[:, None] == len(graph.edges) - 1
    changes = [
        {"edges": graph.edges + 2 * last.astype("f")},
        {"edge_links": graph.edge_links + 9 * last},
    ]
    changes += [{"nodes": graph.nodes[:, 1:]}, {"edges": graph.edges[1:]}, {"edges": None}]
    for bad in (graph._replace(**change) for change in changes):
        assert not space.contains(bad)
        assert not gym.spaces.Graph.contains(space, bad)


def test_the_graph_holds_the_shares():
    env = make(observation="graph")
    graph, _ = env.reset(seed=0)
    shares = np.zeros((50, 50))
    shares[tuple(graph.edge_links.T)] = graph.edges[:, 0]
    assert_allclose(shares, as_dense(env.state.shares), rtol=1e-6)


@generated
def test_the_spec_goes_through_json(env_id):
    env = gym.make(env_id, **smaller(env_id))
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert_array_equal(twin.reset(seed=0)[0], env.reset(seed=0)[0])


@pytest.mark.filterwarnings("ignore:a budget of")
@pytest.mark.parametrize(
    ("env_id", "size"),
    [pair for pair in in_turn((1, 1), (2, 3), (9, 30)) if "Trace" not in pair[0]]
    + [(name, (260, 2)) for name in GENERATED_IDS if "Discrete" in name]
    + [("DynClear/CorePeripheryPriority-v0", (260, 2))],
)
def test_any_size(env_id, size):
    n_nodes, horizon = size
    env = make(env_id, n_nodes=n_nodes, horizon=horizon, gini="property")
    episode = play(env)
    assert [step[2] for step in episode[1:]] == [False] * (horizon - 1) + [True]
    assert all(step[0] in env.observation_space for step in episode)
