"""Every fast path, played against the reference round over all the rules that it declares."""

from dataclasses import fields

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from core.small import levy, make, one_round, random_trace
from dynclear_baselines import Shortfall
from dynclear_gym import GENERATED_IDS, FireSales, Trace, transition
from dynclear_gym.envs import observe, request_for
from dynclear_gym.envs.compiled_engine import CompiledEngine
from dynclear_gym.kernels.step import advance
from dynclear_gym.model import Rules
from dynclear_gym.model.arrays import as_dense

SWITCHES = {
    "budgets": {"budget": [5, 0, 1.5, 3]},
    "recovery": {"recovery": (0.8, 0.6)},
    "keep_cash": {"keep_cash": True},
    "keep_budget": {"keep_budget": True},
    "senior_external": {"senior_external": True},
    "hidden_network": {"hidden_network": True},
    "clearing": {"clearing": levy},
}
"""The keywords that put each optional rule in force, over four rounds."""


def under(supported):
    """A strategy for the keywords of any combination of these rules."""
    chosen = st.sets(st.sampled_from(sorted(supported)))
    return chosen.map(lambda names: {k: v for name in names for k, v in SWITCHES[name].items()})


def test_every_optional_rule_has_a_switch():
    names = [field.name.removeprefix("own_") for field in fields(Rules)]
    assert set(SWITCHES) == {"budgets", *names[names.index("recovery") :]}


SETTINGS = st.fixed_dictionaries(
    {"action_mode": st.sampled_from(["continuous", "discrete", "priority"])},
    optional={
        "cap": st.sampled_from([2, np.arange(24).reshape(4, 6) % 5]),
        "gini_limit": st.sampled_from([0.4, [1, 0.6, 0.3, 0]]),
        "gini": st.sampled_from(["spatial", "property", np.arange(36).reshape(6, 6) % 3]),
        "observation": st.sampled_from(["full", "graph"]),
        "reward": st.sampled_from(["log", "timely", np.arange(6), np.arange(24).reshape(4, 6) % 3]),
    },
)


def assert_follows_the_reference(env, seed):
    env.action_space.seed(seed)
    env.reset(seed=seed)
    for shock in [*list(env.hindsight().shocks(0))[1:], None]:
        seen, state, action = env.state, env.true_state, env.action_space.sample()
        observation, reward, _, _, info = env.step(action)
        assert_allclose(info["allocation"], seen.feasible(request_for(seen, action)), 1e-7, 1e-7)
        payments, following = transition(state, info["allocation"], shock)
        assert_allclose(info["payments"], payments, 1e-9, 1e-12)
        assert reward == pytest.approx(state.reward(info["allocation"], payments))
        assert info["gini"] == pytest.approx(state.gini(info["allocation"]), abs=1e-9)
        account = state.account(info["allocation"])
        assert info.get("default_cost", 0) == pytest.approx(account.cleared.lost.sum())
        assert info["defaults"] == account.defaulted.sum()
        for part in ("round", "debts", "external_debts", "assets", "caps", "signals", "budget"):
            ours, theirs = (as_dense(getattr(one, part)) for one in (env.true_state, following))
            assert_allclose(ours, theirs, 1e-9, 1e-9)
        expected = observe(env.state, env.observation)
        graph = env.observation == "graph"
        for part in zip(observation, expected, strict=True) if graph else [(observation, expected)]:
            assert_allclose(*part, atol=1e-6)


SALES = st.builds(
    FireSales,
    holdings=st.sampled_from([0, 0.5, 4, np.arange(6) % 3]),
    price_impact=st.sampled_from([0.3, 0.05, 0.9, 0]),
    min_capital=st.sampled_from([0.03, 0, 0.6, np.arange(6) % 2 / 2]),
)


@settings(max_examples=150)
@given(under(CompiledEngine.supports), SETTINGS, st.none() | SALES, st.integers(0, 10**6))
def test_the_compiled_engine(rules, others, sales, seed):
    trace = random_trace(seed, attributes={"size": np.linspace(0, 1, 6)})
    env = make("DynClear/Trace-v0", scenario=trace, clearing=sales, **rules, **others)
    assert isinstance(env._engine, CompiledEngine)
    assert_follows_the_reference(env, seed)
    assert len(advance.signatures) == 1  # whatever the settings, it is compiled once


@pytest.mark.parametrize("env_id", [name for name in GENERATED_IDS if "Sparse" not in name])
def test_every_dense_id_is_compiled_and_follows_the_reference(env_id):
    env = make(env_id)
    assert isinstance(env._engine, CompiledEngine)
    assert_follows_the_reference(env, 1)
    assert len(advance.signatures) == 1


@pytest.mark.parametrize("senior", [False, True])
@pytest.mark.parametrize(
    ("name", "holdings"), [("CorePeriphery", 2), ("RescuePriority", 5), ("BanksPriority", 300)]
)
def test_senior_debt_and_fire_sales_follow_the_reference_on_the_ids(name, holdings, senior):
    for sales in (FireSales(holdings, 0.2), None)[: 1 + senior]:
        env = make(f"DynClear/{name}-v0", horizon=4, senior_external=senior, clearing=sales)
        assert isinstance(env._engine, CompiledEngine)
        assert_follows_the_reference(env, 1)


def test_a_subclass_of_fire_sales_plays_its_own_rule():
    class Levied(FireSales):
        def __call__(self, *arguments):
            return levy(*arguments)

    env = make("DynClear/Trace-v0", clearing=Levied(1, 0.5))
    assert not isinstance(env._engine, CompiledEngine)
    assert_follows_the_reference(env, 1)


@settings(max_examples=12)
@given(under(SWITCHES), SETTINGS, st.sampled_from(["dense", "sparse"]), st.integers(0, 10**6))
def test_a_rule_that_is_not_compiled_goes_to_the_reference(rules, others, storage, seed):
    trace = random_trace(seed, attributes={"size": np.linspace(0, 1, 6)})
    rules = rules | SWITCHES["clearing"]
    env = make("DynClear/Trace-v0", scenario=trace, storage=storage, **rules, **others)
    assert not isinstance(env._engine, CompiledEngine)
    assert_follows_the_reference(env, seed)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_a_float32_action_keeps_the_rescue_of_a_ring_that_pays_the_outside_first(storage):
    for outside in np.linspace(0.1, 1, 7):  # with a trifle less aid, nothing goes round the ring
        ring = {"liabilities": [[0, 100], [100, 0]], "external_liabilities": [outside] * 2}
        env = one_round(ring, budget=3, senior_external=True, storage=storage)
        assert env.step(env.action_for([outside] * 2))[1] == pytest.approx(200 + 2 * outside)


def test_the_picture_shows_what_a_creditor_keeps_after_the_outside_is_paid():
    case = {"liabilities": [[0, 10], [0, 0]], "external_liabilities": [6, 1], "assets": [9, 0]}
    env = one_round(case, budget=0, senior_external=True, keep_cash=True, render_mode="ansi")
    env.step([-1, -1])
    assert "the nodes keep 2 in cash" in env.render()  # 9 - 6 - 1; pro rata it would be 4.6


@settings(max_examples=30)
@given(under(SWITCHES), SETTINGS, st.sampled_from(["dense", "sparse"]), st.integers(0, 10**6))
def test_the_relative_reward_subtracts_shortfalls_own_episode(rules, others, storage, seed):
    trace = random_trace(seed, attributes={"size": np.linspace(0, 1, 6)})
    keywords = {"scenario": trace, "storage": storage, **rules, **others}
    assert_relative_to_shortfall("DynClear/Trace-v0", keywords, [seed])


@pytest.mark.parametrize("env_id", [name for name in GENERATED_IDS if "Discrete" in name])
def test_shortfall_gets_the_shocks_that_a_kernel_draws(env_id):
    assert_relative_to_shortfall(env_id, {"n_nodes": 12, "horizon": 4, "unit": 0.25}, [3, None])


def assert_relative_to_shortfall(env_id, keywords, seeds):
    plain, relative = (make(env_id, relative_reward=is_on, **keywords) for is_on in (False, True))
    rival = make(
        env_id, **keywords | ({"action_mode": "continuous"} if plain.rules.priority else {})
    )
    plain.action_space.seed(seeds[0])
    for seed in seeds:
        for env in (plain, rival, relative):
            env.reset(seed=seed)
        for _ in range(4):
            action = plain.action_space.sample()
            seen, earned, *_ = plain.step(action)
            theirs = rival.step(rival.action_for(Shortfall().allocate(rival.state), np.float64))[1]
            observation, reward, _, _, info = relative.step(action)
            assert data_equivalence(observation, seen, exact=True)
            assert info["plain_reward"] == earned
            assert reward * relative.reward_unit == pytest.approx(earned - theirs, abs=1e-6)


@pytest.mark.parametrize("early", [0, 1e-9])
def test_the_reward_unit_follows_late_weights(early):
    weights = np.full((4, 6), early, float)
    weights[-1] = 1000
    env = make("DynClear/Trace-v0", budget=2, reward=weights, relative_reward=True)
    assert env.reward_unit == pytest.approx(2000)


@pytest.mark.parametrize("reward", [[0, 50], lambda state, _, paid: 50 * state.round * paid.sum()])
def test_the_reward_unit_waits_for_a_debt_whose_payment_earns_something(reward):
    trace = Trace(np.zeros((2, 2, 2)), [[9, 0], [0, 9]], np.zeros((2, 2)))
    env = make("DynClear/Trace-v0", scenario=trace, budget=2, reward=reward, relative_reward=True)
    assert env.reward_unit == pytest.approx(100)
