import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from core.small import make, one_round, random_trace
from dynclear_gym.kernels.rescue import no_rescues, walk
from dynclear_gym.model import by_priority

STORAGES = pytest.mark.parametrize("storage", ["dense", "sparse"])


@STORAGES
def test_worked_examples(storage):
    for case in json.loads((Path(__file__).parents[1] / "cases/priority.json").read_text()):
        rules = {"budget": case["budget"], "recovery": case["recovery"], "storage": storage}
        info = one_round(case, action_mode="priority", **rules).step(case["action"])[-1]
        assert_allclose(info["allocation"], case["allocation"], atol=1e-8, err_msg=case["name"])
        assert_allclose(info["payments"], case["payments"], atol=1e-8, err_msg=case["name"])


def clearing_for_every_node(state, scores):
    """The walk as the manual words it, with no short cut."""
    held, given, money = np.zeros(len(scores), bool), np.zeros(len(scores)), np.zeros(len(scores))
    for node in np.argsort(-scores):
        if scores[node] <= -1 or state.payments(money)[node] >= state.owed[node] * (1 - 1e-9):
            continue
        trial = held | (np.arange(len(scores)) == node)
        cost = state.rescue(trial, given) + given
        if cost.sum() <= state.budget + 1e-12 and (cost <= state.caps + 1e-12).all():
            held, money = trial, cost
        elif not state.rules.has_default_costs:
            given[node] = money[node] = min(state.caps[node], state.budget - money.sum())
            if money.sum() >= state.budget - 1e-12:
                break
            money = state.rescue(held, given) + given
    return money


@given(st.integers(0, 10**6), st.sampled_from([1, 0.7, 0, (0.4, 1)]), st.booleans())
def test_the_short_cuts_change_nothing(seed, recovery, capped):
    rng, n = np.random.default_rng(seed), 12
    rules = {"budget": rng.uniform(0, 15), "cap": rng.uniform(0, 3, n) if capped else None}
    env = make("DynClear/Trace-v0", scenario=random_trace(seed, n), recovery=recovery, **rules)
    env.reset()
    state, scores, money = env.state, rng.uniform(-1.2, 1, n), np.empty(n)
    expected = clearing_for_every_node(state, scores)
    walk(state.dense_network(), scores, state.caps.copy(), state.budget, no_rescues(n), money)
    assert_allclose(money, expected, atol=1e-8)
    assert_allclose(by_priority(state, scores), expected, atol=1e-8)


@STORAGES
def test_equal_scores_favour_no_node_number(storage):
    wins = np.zeros(5)
    for size in np.linspace(1, 2, 300):
        case = {"liabilities": np.zeros((5, 5)), "external_liabilities": [size] * 5}
        env = one_round(case, budget=size, action_mode="priority", storage=storage)
        wins += env.step(np.ones(5))[-1]["allocation"] / size
    assert wins.sum() == pytest.approx(300)
    assert np.abs(wins - 60).max() < 4 * np.sqrt(300 * 0.2 * 0.8)


def test_a_priority_action_cannot_name_amounts():
    env = make("DynClear/RescuePriority-v0")
    env.reset()
    with pytest.raises(ValueError, match="continuous"):
        env.action_for(np.zeros(20))
