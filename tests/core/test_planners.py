"""Several planners: PettingZoo's checks, the plain id as the oracle, and worked examples."""

import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec

from dynclear_gym import FireSales, Trace, parallel_env

RESCUE, TRACE = "DynClear/Rescue-v0", "DynClear/Trace-v0"
SMALL = {"n_nodes": 9, "horizon": 4}
SALES = FireSales(np.full(9, 0.5), price_impact=0.2)
SETTINGS = [
    ("Rescue", {}),
    ("RescueDiscrete", {"keep_budget": True, "budget": [7, 0, 3, 5], "cap": 2}),
    ("RescuePriority", {"observation": "full", "keep_cash": True}),
    ("NettingPriority", {"cap": 6}),
    ("OpaquePriority", {"observation": "graph"}),
    ("CrisisPriority", {"reward": "log", "budget": 8}),
    ("Rideshare", {"reward": np.arange(9), "max_episode_steps": 3}),
    ("BanksPriority", {"senior_external": True, "losses": 0.1}),
    ("Rescue", {"clearing": SALES}),
    ("CrisisDiscrete", {"vary": {"budget": [3, 12], "keep_budget": [False, True]}}),
]
each_setting = pytest.mark.parametrize(("name", "keywords"), SETTINGS)


def made(name, keywords, groups=3, **more):
    return parallel_env(f"DynClear/{name}-v0", groups, **SMALL | keywords | more)


def sampled(env, seed):
    """Random actions for a whole episode."""
    for place, name in enumerate(env.possible_agents):
        env.action_space(name).seed(10 * seed + place)
    while env.agents:
        yield {name: env.action_space(name).sample() for name in env.agents}


def chain(**keywords):
    """A owes B 4, B owes 6 outside, and C owes 2 outside. Nobody has any money."""
    debts = [[[0, 4, 0], [0, 0, 0], [0, 0, 0]]] * 2
    trace = Trace(debts, [[0, 6, 2]] * 2, np.zeros((2, 3)), names=["A", "B", "C"])
    keywords = {"groups": ["x", "y", "y"], "budget": 6} | keywords
    env = parallel_env(keywords.pop("id", TRACE), scenario=trace, **keywords)
    env.reset()
    return env


def giving(env, **money):
    return env.step({name: env.action_for(name, some, float) for name, some in money.items()})


@pytest.mark.filterwarnings("ignore:reset ignores the options")
@each_setting
def test_pettingzoos_checks_pass(name, keywords):
    parallel_api_test(made(name, keywords))
    parallel_seed_test(lambda: made(name, keywords, helps="all"))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["Rescue", "RescueDiscrete", "RescuePriority"])
def test_it_converts_to_an_aec_environment(name):
    api_test(parallel_to_aec(made(name, {})), num_cycles=10)


@pytest.mark.parametrize(("name", "keywords"), [*SETTINGS, ("Rescue", {"relative_reward": True})])
def test_one_planner_plays_the_plain_id(name, keywords):
    env, plain = made(name, keywords, 1), gym.make(f"DynClear/{name}-v0", **SMALL | keywords)
    assert env.action_space("planner_0") == plain.action_space
    for seed in range(3):
        env.reset(seed=seed), plain.reset(seed=seed)
        for actions in sampled(env, seed):
            seen, reward, *ends, info = (part["planner_0"] for part in env.step(actions))
            expected, plain_reward, *plain_ends, plain_info = plain.step(actions["planner_0"])
            assert (reward, ends) == (pytest.approx(plain_reward, rel=1e-12), plain_ends)
            assert info.keys() == plain_info.keys()
            for key in ("allocation", "payments", "correction"):
                np.testing.assert_allclose(info[key], plain_info[key], atol=1e-9)
            assert seen in env.observation_space("planner_0")
            if hasattr(seen, "nodes"):
                assert data_equivalence(seen[1:], expected[1:])
                seen, expected = seen.nodes.ravel(), expected.nodes.ravel()
            columns = 10 + plain.unwrapped.scenario.n_signals
            mine = np.arange(1, 10) * columns - 1
            assert (seen[mine] == 1).all()
            np.testing.assert_allclose(np.delete(seen, mine), expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.* never has a whole unit")
@pytest.mark.parametrize("helps", ["own", "all"])
@each_setting
def test_the_compiled_step_follows_the_views_and_nobody_overspends(name, keywords, helps):
    shares = {"planner_0": 0.7, "planner_1": 0.3, "planner_2": 0}
    env, other = (
        made(name, keywords, helps=helps, shares=shares, storage=storage)
        for storage in ("dense", "sparse")
    )
    for seed in range(2):
        env.reset(seed=seed), other.reset(seed=seed)
        left = dict.fromkeys(shares, 0.0)
        for actions in sampled(env, seed):
            state = env.plain.state
            seen, rewards, _, _, infos = env.step(actions)
            expected, its_rewards, _, _, its_infos = other.step(actions)
            assert rewards == pytest.approx(its_rewards, rel=1e-7)
            np.testing.assert_allclose(env.state(), other.state(), atol=1e-6)
            assert env.state() in env.state_space
            for place, (planner, share) in enumerate(shares.items()):
                ours, theirs = (
                    getattr(one[planner], "nodes", one[planner]) for one in (seen, expected)
                )
                np.testing.assert_allclose(ours, theirs, atol=1e-6)
                given = infos[planner]["allocation"]
                np.testing.assert_allclose(given, its_infos[planner]["allocation"], atol=1e-6)
                left[planner] *= state.rules.keep_budget
                left[planner] += share * state.rules.new_budget(state.round) - given.sum()
                assert left[planner] >= -1e-12 * state.budget
                assert helps == "all" or not given[np.arange(9) % 3 != place].any()
            aid = sum(info["allocation"] for info in infos.values())
            assert (aid <= state.caps * (1 + 1e-12)).all()
            plain_reward = state.reward(aid, infos["planner_0"]["payments"])
            assert sum(rewards.values()) == pytest.approx(plain_reward)


@pytest.mark.parametrize(("rewards", "expected"), [("own", [2, 6]), ("team", [8, 8])])
def test_one_planners_aid_pays_the_others_nodes(rewards, expected):
    env = chain(rewards=rewards)
    _, earned, _, _, infos = env.step({"x": [1, 1, 1], "y": [1, 0.5, -0.5]})
    assert infos["x"]["allocation"] == pytest.approx([2, 0, 0])
    assert infos["y"]["allocation"] == pytest.approx([0, 3, 1])
    assert list(earned.values()) == pytest.approx(expected)


def test_an_observation_has_the_own_budget_and_caps_and_nodes():
    rows = chain().reset()[0]["x"].reshape(3, 10)
    scale = (4 + 6 + 2 + 2) / 3
    assert rows[:, 4] == pytest.approx([2 / (2 + scale), 0, 0])
    assert rows[:, 5] == pytest.approx((2 / 3) / (2 / 3 + scale))
    assert rows[:, -1].tolist() == [1, 0, 0]


def test_aid_beyond_a_cap_is_cut_in_proportion_and_each_keeps_its_own_rest():
    env = chain(helps="all", cap=3, keep_budget=True)
    infos = giving(env, x=[2, 0, 0], y=[3, 0, 1])[-1]
    assert infos["x"]["allocation"] == pytest.approx([1.2, 0, 0])
    assert infos["y"]["allocation"] == pytest.approx([1.8, 0, 1])
    assert infos["x"]["correction"] == pytest.approx(0.8)
    assert [env.state_of(name).budget for name in "xy"] == pytest.approx([2.8, 5.2])
    assert env.state()[-2:] == pytest.approx([0.35, 0.65])


def test_priorities_are_priced_as_if_the_others_gave_nothing():
    env = chain(id="DynClear/TracePriority-v0", budget=18, recovery=0.5)
    infos = env.step({"x": [1, -1, -1], "y": [-1, 1, -1]})[-1]
    assert infos["x"]["allocation"] == pytest.approx([4, 0, 0])
    assert infos["y"]["allocation"] == pytest.approx([0, 6, 0])  # 2 would have done


def test_labels_are_matched_by_name_and_become_text():
    for groups in (pd.Series({"C": 7, "A": 1, "B": 7}), {"C": 7, "A": 1, "B": 7}, iter([1, 7, 7])):
        env = chain(groups=groups, shares=pd.Series({7: 0.25, 1: 0.75}))
        assert env.agents == ["1", "7"]
        assert env.state_of("7").caps.tolist() == [0, 1.5, 1.5]


def test_labels_follow_the_nodes_of_a_varied_scenario():
    traces = [Trace(np.zeros((1, 2, 2)), [[5, 5]], [[0, 0]], names=list(ns)) for ns in ("AB", "BA")]
    env = parallel_env(TRACE, {"A": "x", "B": "y"}, budget=4, vary={"scenario": traces})
    for trace, expected in zip(traces * 2, [[2, 0], [0, 2]] * 2, strict=True):
        env.reset(options={"task": {"scenario": trace}})
        assert env.step({"x": [1, 1], "y": [-1, -1]})[-1]["x"]["allocation"].tolist() == expected


def test_a_share_of_less_than_a_unit_gets_a_warning():
    with pytest.warns(UserWarning, match="'x' never has a whole unit"):
        chain(id="DynClear/TraceDiscrete-v0", budget=2)


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"x": [0, 0, 0]}, "'y' is missing"),
        ({"x": [0, 0, 0], "y": [0, 0, 0], "z": [0, 0, 0]}, "no planner 'z'"),
        ({"x": [1, 1, 1], "y": np.array([0, np.nan, 0])}, "planner 'y'.*finite.*node 1"),
        ({"x": np.zeros(1), "y": np.zeros(3)}, "planner 'x'.*shape"),
        ({"x": None, "y": np.zeros(3)}, "planner 'x'.*numbers"),
        (np.zeros((2, 3)), "dict by planner"),
    ],
)
def test_a_bad_step_names_the_planner_and_changes_nothing(actions, message):
    env, untouched = chain(keep_budget=True), chain(keep_budget=True)
    with pytest.raises(ValueError, match=message):
        env.step(actions)
    good = dict.fromkeys("xy", np.zeros(3))
    assert data_equivalence(env.step(good), untouched.step(good))
    env.step(good)
    with pytest.raises(ResetNeeded):
        env.step(good)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"groups": ["x", None, "y"]}, r"node 1 \('B'\) has no planner"),
        ({"groups": pd.Series(["x", "y", np.nan])}, r"node 2 \('C'\) has no planner"),
        ({"groups": {"A": "x", "B": "y"}}, r"node 2 \('C'\) has no planner"),
        ({"groups": ["x", " ", "y"]}, "node 1"),
        ({"groups": ["x", "y"]}, "each of the 3 nodes"),
        ({"groups": [[0], [1], [2]]}, "one label for each"),
        ({"groups": "country"}, r"table\['country'\]"),
        ({"groups": 4}, "from 1 to 3"),
        ({"shares": {"x": 0.5, "y": 0.6}}, "add up to 1.1.*'x'"),
        ({"shares": {"x": 1}}, "'y' is missing"),
        ({"shares": {"x": -1, "y": 2}}, "share of 'x'"),
        ({"shares": [0.5, 0.5]}, "dict by planner"),
        ({"helps": "any"}, "helps must be"),
        ({"rewards": "all"}, "rewards must be"),
        ({"gini_limit": 0.5}, "gini_limit cannot be split"),
        ({"vary": {"gini_limit": [None, 0.5]}}, "gini_limit cannot be split"),
        ({"reward": lambda state, aid, payments: 0.0}, "function cannot be split"),
        ({"relative_reward": True}, 'rewards="team"'),
    ],
)
def test_bad_keywords_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        chain(**keywords)


def test_a_pickled_copy_goes_on_alike():
    env = made("NettingPriority", {})
    env.reset(seed=0)
    episode = sampled(env, 0)
    env.step(next(episode))
    copy = pickle.loads(pickle.dumps(env))
    for actions in episode:
        assert data_equivalence(copy.step(actions), env.step(actions))


def test_it_renders_the_pooled_aid():
    env = chain(render_mode="ansi")
    plain = gym.make(TRACE, scenario=env.plain.scenario, budget=6, render_mode="ansi")
    plain.reset(), plain.step(plain.unwrapped.action_for([2, 3, 1], float))
    giving(env, x=[2, 0, 0], y=[0, 3, 1])
    assert env.render() == plain.render()


def test_without_pettingzoo_the_error_names_the_extra():
    code = "import sys, dynclear_gym as d; sys.modules['pettingzoo'] = None; d.parallel_env('', 2)"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "dynclear-gym[pettingzoo]" in error.splitlines()[-1]
