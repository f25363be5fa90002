"""Every fast path, played against the reference round over all the rules that it declares."""

from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from core.small import make, random_trace
from dynclear_baselines import Shortfall
from dynclear_gym import GENERATED_IDS, transition
from dynclear_gym.envs import observe, request_for
from dynclear_gym.envs.compiled_engine import CompiledEngine
from dynclear_gym.model import Rules

SWITCHES = {
    "budgets": {"budget": [5, 0, 1.5, 3]},
    "recovery": {"recovery": (0.8, 0.6)},
    "keep_cash": {"keep_cash": True},
    "keep_budget": {"keep_budget": True},
}
"""The keywords that put each optional rule in force, over four rounds."""


def under(supported):
    """A strategy for the keywords of any combination of these rules."""
    chosen = st.sets(st.sampled_from(sorted(supported)))
    return chosen.map(lambda names: {k: v for name in names for k, v in SWITCHES[name].items()})


def test_every_optional_rule_has_a_switch():
    names = [field.name for field in fields(Rules)]
    assert set(SWITCHES) == {"budgets", *names[names.index("priority") + 1 :]}


SETTINGS = st.fixed_dictionaries(
    {"action_mode": st.sampled_from(["continuous", "discrete", "priority"])},
    optional={
        "cap": st.sampled_from([2, np.arange(24).reshape(4, 6) % 5]),
        "gini_limit": st.sampled_from([0.4, [1, 0.6, 0.3, 0]]),
        "gini": st.sampled_from(["spatial", "property", np.arange(36).reshape(6, 6) % 3]),
        "observation": st.sampled_from(["full", "graph"]),
        "reward": st.just("log"),
    },
)


def assert_follows_the_reference(env, seed):
    env.action_space.seed(seed)
    env.reset(seed=seed)
    for shock in [*list(env.hindsight().shocks(0))[1:], None]:
        state, action = env.state, env.action_space.sample()
        observation, reward, _, _, info = env.step(action)
        assert_allclose(info["allocation"], state.feasible(request_for(state, action)), 1e-7, 1e-7)
        payments, following = transition(state, info["allocation"], shock)
        assert_allclose(info["payments"], payments, 1e-9, 1e-12)
        assert reward == pytest.approx(state.reward(info["allocation"], payments))
        assert info["gini"] == pytest.approx(state.gini(info["allocation"]), abs=1e-9)
        lost = state.default_costs(info["allocation"], payments).sum()
        assert info.get("default_cost", 0) == pytest.approx(lost)
        for part in ("round", "debts", "external_debts", "assets", "caps", "signals", "budget"):
            assert_allclose(getattr(env.state, part), getattr(following, part), 1e-9, 1e-9)
        expected = observe(env.state, env.observation)
        graph = env.observation == "graph"
        for part in zip(observation, expected, strict=True) if graph else [(observation, expected)]:
            assert_allclose(*part, atol=1e-6)


@settings(max_examples=300)
@given(under(CompiledEngine.supports), SETTINGS, st.integers(0, 10**6))
def test_the_compiled_engine(rules, others, seed):
    trace = random_trace(seed, attributes={"size": np.linspace(0, 1, 6)})
    env = make("DynClear/Trace-v0", scenario=trace, **rules, **others)
    assert isinstance(env._engine, CompiledEngine)
    assert_follows_the_reference(env, seed)


@pytest.mark.parametrize("env_id", [name for name in GENERATED_IDS if "Sparse" not in name])
def test_every_dense_id_is_compiled_and_follows_the_reference(env_id):
    env = make(env_id)
    assert isinstance(env._engine, CompiledEngine)
    assert_follows_the_reference(env, 1)


def test_a_rule_that_is_not_compiled_goes_to_the_reference(monkeypatch):
    monkeypatch.setattr(CompiledEngine, "supports", CompiledEngine.supports - {"keep_cash"})
    env = make("DynClear/Trace-v0", keep_cash=True)
    assert not isinstance(env._engine, CompiledEngine)
    assert_follows_the_reference(env, 1)


@given(under(SWITCHES), SETTINGS, st.sampled_from(["dense", "sparse"]), st.integers(0, 10**6))
def test_the_relative_reward_subtracts_shortfalls_own_episode(rules, others, storage, seed):
    trace = random_trace(seed, attributes={"size": np.linspace(0, 1, 6)})
    keywords = {"scenario": trace, "storage": storage, **rules, **others}
    amounts = {"action_mode": others["action_mode"].replace("priority", "continuous")}
    plain, rival = (make("DynClear/Trace-v0", **keywords | twin) for twin in ({}, amounts))
    relative = make("DynClear/Trace-v0", relative_reward=True, **keywords)
    plain.action_space.seed(seed)
    for env in (plain, rival, relative):
        env.reset(seed=seed)
    for _ in range(4):
        action = plain.action_space.sample()
        earned = plain.step(action)[1]
        theirs = rival.step(rival.action_for(Shortfall().allocate(rival.state), np.float64))[1]
        _, reward, _, _, info = relative.step(action)
        assert info["plain_reward"] == earned
        assert reward * relative.reward_unit == pytest.approx(earned - theirs, abs=1e-6)
