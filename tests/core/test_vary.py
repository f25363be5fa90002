"""Settings that vary from episode to episode."""

import copy
import pickle
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from core.small import levy, make, play, random_trace
from dynclear_gym.envs import tasks

CRISIS, TRACE = "DynClear/Crisis-v0", "DynClear/Trace-v0"
VARY = {"budget": [5, 10, 40], "recovery": [0.5, 1], "network_seed": range(200), "horizon": [2, 3]}


@pytest.mark.parametrize(
    ("env_id", "fixed", "vary"),
    [
        (CRISIS, {"n_nodes": 8, "relative_reward": True, "observation": "graph"}, VARY),
        ("DynClear/NettingPriority-v0", {"n_nodes": 6}, {"budget": [3, 9], "horizon": [3]}),
        (
            "DynClear/Rescue-v0",
            {"n_nodes": 6},
            {"recovery": [0.5], "hidden_network": [True, False]},
        ),
        (
            TRACE,
            {"storage": "sparse", "budget": 2},
            {"clearing": [None, levy], "scenario": [random_trace(1), random_trace(2, horizon=2)]},
        ),
    ],
)
def test_an_episode_is_that_of_the_plain_id_with_the_tasks_keywords(env_id, fixed, vary):
    env, drawn = gym.make(env_id, vary=vary, **fixed), []
    for seed in [*range(8), 0]:
        episode = play(env, seed)
        drawn.append(env.unwrapped.task)
        plain = gym.make(env_id, **fixed, **drawn[-1])
        expected = play(plain, seed)
        for ours, theirs in zip(episode, expected, strict=True):
            assert ours[-1].pop("task") == drawn[-1]
            if "default_cost" not in theirs[-1]:
                assert ours[-1].pop("default_cost", 0) == 0
        assert data_equivalence(episode, expected, exact=True)
        assert episode[-1][2]
        assert (env.observation_space, env.action_space) == (
            plain.observation_space,
            plain.action_space,
        )
    assert drawn[0] == drawn[-1]
    assert any(task != drawn[0] for task in drawn)


def test_entries_are_drawn_uniformly_and_independently():
    env, counts = make(CRISIS, n_nodes=2, vary={"budget": [1, 2, 3], "cap": [1, 2]}), Counter()
    env.reset(seed=0)
    for _ in range(1200):
        env.reset()
        counts[tuple(env.task.values())] += 1
    assert len(counts) == 6
    assert all(abs(count - 200) < 45 for count in counts.values())  # 3.5 standard deviations


def test_a_reset_may_choose_any_value_for_one_episode():
    env = make(CRISIS, n_nodes=4, vary=VARY)
    env.reset(seed=3)
    drawn = env.task
    env.reset(seed=3, options={"task": {"budget": 80, "network_seed": 999}})
    assert env.task == drawn | {"budget": 80, "network_seed": 999}
    assert (env.state.budget, env.scenario.network_seed) == (80, 999)
    for bad, message in [({"budget": -1}, "budget must be"), ({"cap": 1}, "add it to vary")]:
        with pytest.raises(ValueError, match=message):
            env.reset(options={"task": bad})
        assert env.state.budget == 80
    env.reset(seed=3)
    assert env.task == drawn


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_each_copy_draws_its_own_tasks_as_single_environments_do(mode):
    keywords = {"n_nodes": 5, "vary": VARY | {"recovery": [0.5, 0.7]}}
    native = gym.make_vec(CRISIS, 3, autoreset_mode=mode, **keywords)
    singles = gym.make_vec(CRISIS, 3, "sync", {"autoreset_mode": mode}, **keywords)
    assert data_equivalence(native.reset(seed=4)[0], singles.reset(seed=4)[0], exact=True)
    for step in range(9):
        native = pickle.loads(pickle.dumps(native)) if step == 4 else native
        actions = native.action_space.sample()
        assert data_equivalence(native.step(actions)[:4], singles.step(actions)[:4], exact=True)
        assert native.tasks == [env.unwrapped.task for env in singles.envs]
    assert len({task["network_seed"] for task in native.tasks}) == 3


def test_a_discrete_space_covers_the_largest_budget():
    vary = {"budget": [*range(2, 30), 70, 3], "cap": [2, 50], "unit": [2, 1]}
    env = make("DynClear/CrisisDiscrete-v0", n_nodes=3, vary=vary)
    assert env.action_space.nvec.tolist() == [51] * 3
    with pytest.warns(UserWarning, match="more units than the action space"):
        env.reset(options={"task": {"budget": 90, "cap": 90, "unit": 1}})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"vary": {"budget": []}}, "is empty"),
        ({"vary": {"budget": 5}}, "must be a list"),
        ({"vary": ["budget"]}, "must be a dict"),
        ({"vary": {"budgit": [5]}}, "did you mean 'budget'"),
        ({"vary": {"network_seed": [1]}}, "unknown keyword 'network_seed'"),
        ({"vary": {"recovery": [0.5, 7, 0.9]}}, r"task \{'recovery': 7\}.* between 0 and 1"),
        ({"vary": {"budget": [1] * 900 + [np.nan] + [1] * 900}}, "finite"),
        ({"vary": {"budget": [1] * 900 + ["x"] + [1] * 900}}, "must be a number"),
        ({"vary": {"n_nodes": [5, 6]}}, "changes the spaces"),
        ({"vary": {"render_mode": ["ansi"]}}, "no part of a task"),
        ({"vary": {"budget": [5]}, "budget": 5}, "both given and varied"),
        ({"vary": {"recovery": [0.9]}, "recovery": 0.5}, "both given and varied"),
        ({"vary": {"p_core": [0.9]}, "p_core": 0.6}, "both given and varied"),
    ],
)
def test_bad_lists_are_refused_when_the_environment_is_made(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make("DynClear/Rescue-v0", **keywords)


def test_scenarios_of_other_sizes_are_refused_at_once_or_when_drawn():
    small, large = random_trace(n=3), random_trace(n=4)
    with pytest.raises(ValueError, match="cannot change the spaces"):
        gym.make(TRACE, budget=1, vary={"scenario": [small, large]})
    env = gym.make(TRACE, budget=1, vary={"scenario": [small, *[large] * 200, small]})
    with pytest.raises(ValueError, match="cannot change the spaces"):
        env.reset(seed=0)


def test_a_long_list_is_not_built_entry_by_entry(monkeypatch):
    made, read = [], tasks.read_rules
    monkeypatch.setattr(tasks, "read_rules", lambda *given: made.append(0) or read(*given))
    make(CRISIS, vary={"network_seed": range(10**9), "budget": np.linspace(1, 9, 5000)})
    assert len(made) <= 5


def test_it_passes_gymnasiums_checker_and_renders_each_task():
    env = make(CRISIS, n_nodes=4, vary={"budget": [5, 9], "horizon": [2, 3]}, render_mode="ansi")
    check_env(env, skip_render_check=True)
    for budget in (5, 9):
        env.reset(options={"task": {"budget": budget}})
        assert f"a budget of {budget}" in copy.deepcopy(env).render()
