"""`Trials` and the kernels behind it, against the reference under every rule."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from core.small import make, random_trace
from core.test_conformance import SWITCHES, under
from dynclear_gym.compiled import carried_over, try_rescues
from dynclear_gym.model import Trials, UnsupportedRule, by_priority, transition

SEEDS = st.integers(0, 10**6)
LIMITS = st.sampled_from([{}, {"cap": 2}, {"action_mode": "discrete", "unit": 0.5}])


def second_round(seed, **keywords):
    env = make("DynClear/Trace-v0", scenario=random_trace(seed), **keywords)
    env.reset(seed=0)
    env.step(env.action_for(env.state.feasible(np.full(6, 0.5))))
    return env.state


@settings(max_examples=60)
@given(under(Trials.supports) | under(SWITCHES), LIMITS, SEEDS)
def test_each_row_is_what_the_state_says(switches, limits, seed):
    state, rng = second_round(seed, **switches, **limits), np.random.default_rng(seed)
    scores, allocations = rng.uniform(-2, 1.5, (4, 6)).round(), rng.exponential(size=(4, 6))
    trials = Trials(state)
    assert_allclose(trials.by_priority(scores), [by_priority(state, x) for x in scores], atol=1e-8)
    expected = [state.paid_shares(money) for money in allocations]
    assert_allclose(trials.paid_shares(allocations), expected, atol=1e-9)
    assert trials.by_priority(scores[:0]).shape == trials.paid_shares(scores[:0]).shape == (0, 6)


@settings(max_examples=30)
@given(under(Trials.supports), SEEDS)
def test_a_compiled_try_leaves_what_the_transition_does(switches, seed):
    state, rng = second_round(seed, **switches), np.random.default_rng(seed)
    round, money = Trials(state).compiled, np.empty(6)
    held = round.rescues.held[:] = rng.random(6) < 0.4
    given = round.rescues.given[:] = rng.random(6) * ~held
    over = try_rescues(round, money)
    assert_allclose(money, state.rescue(held, given), atol=1e-9)
    assert (over > 0) == (money.sum() > state.budget or (money > state.caps).any())
    shares, claims, cash = np.transpose([carried_over(round, node) for node in range(6)])
    left = transition(state, money + given, None)[1]
    expected = left.owed, left.claims, left.assets
    assert_allclose((shares * state.owed, claims, cash), expected, atol=1e-8)


@pytest.mark.parametrize("rule", sorted(SWITCHES.keys() - Trials.supports))
def test_kernels_get_no_round_under_a_rule_that_they_lack(rule):
    with pytest.raises(UnsupportedRule, match=f"does not support {rule}"):
        _ = Trials(second_round(0, **SWITCHES[rule])).compiled


@pytest.mark.parametrize(
    ("method", "rows", "message"),
    [
        ("paid_shares", np.ones(6), r"shape \(ways, 6\), got \(6,\)"),
        ("paid_shares", -np.ones((2, 6)), "not negative"),
        ("paid_shares", np.full((2, 6), np.nan), "finite"),
        ("by_priority", np.ones((2, 5)), r"shape \(ways, 6\)"),
        ("by_priority", np.full((2, 6), np.nan), "must be 6 numbers"),
    ],
)
def test_bad_rows_are_refused(method, rows, message):
    with pytest.raises(ValueError, match=message):
        getattr(Trials(second_round(0)), method)(rows)
