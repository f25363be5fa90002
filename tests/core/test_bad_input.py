import copy
import gc
import inspect
import sys
import tracemalloc
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from numpy.testing import assert_array_equal

from core.small import Storms, make
from dynclear_gym.envs import DynClearEnv, DynClearVectorEnv, vector_env
from dynclear_gym.model import Rules

TRACE, DISCRETE = "DynClear/Trace-v0", "DynClear/TraceDiscrete-v0"
STORAGES = pytest.mark.parametrize("storage", ["dense", "sparse"])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"budget": -1}, "budget must be finite and not negative"),
        ({"budget": np.nan}, "budget must be finite"),
        ({"budget": np.inf}, "budget must be finite"),
        ({"budget": "9"}, "budget must be a number"),
        ({"budget": None}, "budget is missing"),
        ({"budget": [1, 2]}, "budget must be one number, or a list with one for each of the 4"),
        ({"budget": [1, 2, -1, 0]}, "budget must be finite and not negative, but is -1 at round 2"),
        ({"recovery": 1.1}, "recovery must be between 0 and 1"),
        ({"recovery": (0.5, np.nan)}, "recovery must be between 0 and 1"),
        ({"recovery": [0.5] * 3}, "recovery must be one rate, or two"),
        ({"keep_cash": "no"}, "keep_cash must be True or False"),
        ({"senior_external": "yes"}, "senior_external must be True or False"),
        ({"relative_reward": 1}, "relative_reward must be True or False"),
        ({"cap": [1, 2]}, r"cap must have shape \(6,\)"),
        ({"cap": [1, 1, 1, -1, 1, 1]}, "cap .* at node 3"),
        ({"cap": np.where(np.eye(4, 6, 4), np.nan, 1)}, "cap .* at round 0, node 4"),
        ({"unit": 0}, "unit must be above 0"),
        ({"action_mode": "discrete", "budget": 1e12}, "raise unit"),
        ({"action_mode": "box"}, "action_mode must be one of 'continuous', 'discrete'"),
        ({"observation": "all"}, "observation must be one of"),
        ({"storage": "thin"}, "storage must be one of"),
        ({"reward": "profit"}, "reward must be 'payments'"),
        ({"reward": [1, 2]}, r"reward .* shape \(6,\)"),
        ({"gini": "fair"}, "gini must be one of"),
        ({"gini": np.ones((2, 2))}, r"gini must have shape \(6, 6\)"),
        ({"gini_limit": 1.5}, "gini_limit must be between 0 and 1"),
        ({"gini_limit": [0.5, 0.5, -1, 0.5]}, "gini_limit .* at round 2"),
        ({"gini": "property"}, "needs node attributes"),
        ({"gini_attributes": np.ones(6)}, "no effect"),
        ({"budjet": 3}, "unknown keyword 'budjet'.* budget"),
        ({"scenario": None}, "scenario must be a Trace"),
    ],
)
def test_a_bad_keyword_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        make(TRACE, **keywords)


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("CorePeriphery", {"n_nodes": 0}, "n_nodes must be a whole number"),
        ("CorePeriphery", {"horizon": 2.5}, "horizon must be a whole number"),
        ("CorePeriphery", {"scenario": Storms()}, "DynClear/Trace-v0"),
        ("Crisis", {"p_crisis": 2}, "p_crisis must be between 0 and 1"),
        ("Crisis", {"gini": "property", "gini_attributes": "age"}, "one of 'minority'"),
        ("CorePeriphery", {"n_nodes": 100_000}, "5,000 nodes.*Sparse-v0"),
        ("Sparse", {"n_nodes": 100_000, "observation": "full"}, '5,000 nodes.*"graph"'),
        ("Sparse", {"n_nodes": 100_000, "storage": "dense"}, '5,000 nodes.*"auto"'),
        ("Sparse", {"n_nodes": 6_000, "gini": "property", "gini_adjacent": False}, "5,000 nodes"),
    ],
)
def test_a_bad_generated_setting_is_named(name, keywords, message):
    with pytest.raises(ValueError, match=message):
        make(f"DynClear/{name}-v0", **keywords)


@STORAGES
@pytest.mark.parametrize(
    ("env_id", "action", "message"),
    [
        (TRACE, [0, 0, np.nan, 0, 0, 0], "action must be finite, but is nan at node 2, round 1"),
        (TRACE, np.array([0, np.inf, 0, 0, 0, 0]), "action .* node 1, round 1"),
        (TRACE, np.zeros((1, 6)), r"action must have shape \(6,\)"),
        (TRACE, "all", "action must be real numbers"),
        (TRACE, None, "action must be real numbers"),
        ("DynClear/TracePriority-v0", [0, np.nan, 0, 0, 0, 0], "action must be finite"),
        (DISCRETE, [0, 0, 0, 0.5, 0, 0], "action must be whole .* node 3"),
    ],
)
def test_a_bad_action_leaves_the_environment_as_it_was(storage, env_id, action, message):
    env, good = make(env_id, storage=storage), np.zeros(6, int)
    env.reset()
    env.step(good)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert data_equivalence(env.step(good), twin.step(good), exact=True)


@pytest.mark.parametrize("make_one", [gym.make, gym.make_vec])
def test_an_unknown_keyword_is_pythons_usual_type_error(make_one, monkeypatch):
    second_tracebacks = []
    gc.collect()
    monkeypatch.setattr(sys, "unraisablehook", second_tracebacks.append)
    with pytest.raises(TypeError, match="got an unexpected keyword argument 'frameskip'"):
        make_one("DynClear/Crisis-v0", frameskip=1)
    gc.collect()
    assert not second_tracebacks


@pytest.mark.parametrize("kind", [DynClearEnv, DynClearVectorEnv])
def test_help_shows_every_rule_with_its_default(kind):
    shown, rules = inspect.signature(kind).parameters, inspect.signature(Rules.create).parameters
    for name in list(rules)[4:-1]:
        assert shown[name].default == rules[name].default


@pytest.mark.parametrize("make_one", [gym.make, gym.make_vec])
def test_what_would_have_no_effect_is_pointed_out(make_one):
    with pytest.warns(UserWarning, match="less than one unit"):
        env = make_one("DynClear/CrisisDiscrete-v0", budget=0.5)
    with pytest.warns(UserWarning, match="ignores the options .'budget'"):
        env.reset(options={"budget": 5})


@pytest.mark.parametrize("make_one", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("keyword", "companion"),
    [
        ({"unit": 5}, {"action_mode": "discrete"}),
        ({"log_epsilon": 3}, {"reward": "log"}),
        ({"gini_adjacent": False}, {"gini": "property"}),
        ({"gini_combine": "max"}, {"gini": "property"}),
    ],
)
def test_a_keyword_that_needs_another_warns_only_without_it(make_one, keyword, companion):
    ((name, value),) = companion.items()
    with pytest.warns(UserWarning, match=f'^{next(iter(keyword))}=.*no effect .*{name}="{value}"'):
        make_one("DynClear/RescuePriority-v0", **keyword)
    with warnings.catch_warnings(action="error"):
        make_one("DynClear/RescuePriority-v0", **keyword, **companion)


def test_one_attribute_leaves_nothing_to_combine():
    with pytest.warns(UserWarning, match="gini_combine='max' has no effect.*several attributes"):
        make(gini="property", gini_attributes="core", gini_combine="max")


def test_a_step_limit_beyond_the_horizon_warns():
    with pytest.warns(UserWarning, match="max_episode_steps=11 has no effect.* 10 rounds"):
        gym.make_vec("DynClear/Rescue-v0", max_episode_steps=11)


@pytest.mark.parametrize("make_one", [gym.make, gym.make_vec])
def test_an_assignment_that_would_be_ignored_is_refused(make_one):
    env = copy.deepcopy(make_one("DynClear/Crisis-v0", n_nodes=5)).unwrapped
    names = ["scenario", "observation", "reward_unit", "render_mode", "budget", "p_crisis"]
    for name in names + ["num_envs", "autoreset_mode"] * (make_one is gym.make_vec):
        with pytest.raises(AttributeError, match=rf"cannot set {name}.*gym\.make"):
            setattr(env, name, 0)
    with pytest.raises(AttributeError, match="cannot set rules"):
        env.rules = replace(env.rules, budget=0.0)
    env.rules, env.note = env.rules, "harmless"
    assert (env.rules.budget > 0, env.note) == (True, "harmless")


def test_a_subclass_may_have_attributes_of_its_own():
    class Own(DynClearEnv):
        def __init__(self, budget):
            super().__init__(Storms(), budget=budget)
            self.budget = budget

    assert Own(3).budget == Own(3).rules.budget == 3


@pytest.mark.parametrize(
    ("name", "copies", "nodes"),
    [("Crisis", 10**9, 50), ("RescueDiscrete", 10**20, 20), ("Sparse", 10**8, 1000)],
)
def test_an_oversized_vector_environment_is_refused_with_its_size(name, copies, nodes):
    with pytest.raises(ValueError, match=rf"{copies:,} copies of {nodes:,} nodes.* GB.*num_envs"):
        gym.make_vec(f"DynClear/{name}-v0", copies)


@pytest.mark.parametrize(
    "keywords",
    [{}, {"relative_reward": True}, {"observation": "full"}, {"senior_external": True}],
)
def test_the_size_of_a_vector_environment_is_about_what_it_takes(keywords, monkeypatch):
    def play(copies):
        envs = gym.make_vec("DynClear/CorePeriphery-v0", copies, **keywords)
        envs.reset()
        envs.step(envs.action_space.sample())

    reckoned = []
    monkeypatch.setattr(vector_env, "require_memory", lambda size, *_: reckoned.append(size))
    play(1)  # compiles
    tracemalloc.start()
    play(60)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 * peak < reckoned[-1] < 1.05 * peak


def test_there_is_no_state_before_the_first_reset():
    assert not hasattr(make(), "state")
    assert not hasattr(gym.make_vec("DynClear/Crisis-v0"), "states")
    with pytest.raises(ResetNeeded):
        make().action_for(np.zeros(50))


def test_a_step_needs_a_running_episode():
    env = make(horizon=1)
    with pytest.raises(ResetNeeded, match="no episode yet"):
        env.step(np.zeros(50))
    env.reset()
    env.step(np.zeros(50))
    with pytest.raises(ResetNeeded, match="ended with round 0"):
        env.step(np.zeros(50))


class Broken(Storms):
    def draw(self, round, memory, rng):
        shock, memory = super().draw(round, memory, rng)
        if round == 1:
            shock.assets[3] = -1
        return shock, memory


@STORAGES
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scenario": Broken()}, r"assets of round 1 .* -1 at node 3"),
        ({"scenario": Storms(), "reward": lambda *_: np.nan}, "reward must return one finite"),
    ],
)
def test_a_fault_in_the_users_code_leaves_the_environment_as_it_was(storage, keywords, message):
    env = make(TRACE, storage=storage, **keywords)
    env.reset(seed=0)
    owed = env.state.owed
    with pytest.raises(ValueError, match=message):
        env.step(np.zeros(5))
    assert env._engine.state(0).round == 0
    assert_array_equal(env._engine.state(0).owed, owed)


def test_a_bad_allocation_is_named():
    env = make(TRACE)
    env.reset()
    with pytest.raises(ValueError, match=r"allocation in round 0 .* at node 5"):
        env.action_for([0, 0, 0, 0, 0, -1])
