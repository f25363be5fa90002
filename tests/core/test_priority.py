import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from core.small import make, one_round, random_trace
from dynclear_gym import Trace, transition
from dynclear_gym.kernels.rescue import no_rescues, walk
from dynclear_gym.model import Rules, by_priority, initial_state

STORAGES = pytest.mark.parametrize("storage", ["dense", "sparse"])


@STORAGES
def test_worked_examples(storage):
    for case in json.loads((Path(__file__).parents[1] / "cases/priority.json").read_text()):
        rules = {"budget": case["budget"], "recovery": case["recovery"], "storage": storage}
        info = one_round(case, action_mode="priority", **rules).step(case["action"])[-1]
        assert_allclose(info["allocation"], case["allocation"], atol=1e-8, err_msg=case["name"])
        assert_allclose(info["payments"], case["payments"], atol=1e-8, err_msg=case["name"])


def state_of(trace, storage="dense", **rules):
    return initial_state(trace.shock(0), Rules.create(trace.n_nodes, 1, **rules), storage)


def clearing_for_every_node(state, priorities):
    """The contract as the manual words it, with no short cut."""
    nodes, unit = np.arange(len(priorities)), state.unit
    held, given, money = nodes < 0, np.zeros(len(nodes)), np.zeros(len(nodes))
    budget, caps = (np.floor(limit) if unit else limit for limit in (state.budget, state.caps))

    def priced(rescued):
        cost = state.rescue(rescued, given) + given
        cost = np.ceil(cost - 1e-10) if unit else cost
        return cost if cost.sum() <= budget + 1e-12 and (cost <= caps + 1e-12).all() else None

    if (cost := priced(priorities > -1)) is not None:
        return cost
    for node in np.argsort(-priorities):
        if priorities[node] <= -1 or state.payments(money)[node] >= state.owed[node] * (1 - 1e-9):
            continue
        if (cost := priced(held | (nodes == node))) is not None:
            held, money = held | (nodes == node), cost
        elif not state.rules.has_default_costs:
            given[node] = money[node] = min(caps[node], budget - money.sum())
            if money.sum() >= budget - 1e-12:
                break
            money = priced(held)
    return money


RECOVERIES = st.sampled_from([1, 0.7, 0, (0.4, 1)])


@settings(max_examples=100)
@given(st.integers(0, 10**6), RECOVERIES, st.booleans(), st.booleans(), st.booleans())
def test_the_short_cuts_change_nothing(seed, recovery, capped, discrete, senior):
    rng, n = np.random.default_rng(seed), 12
    rules = {"budget": rng.uniform(0, 15), "cap": rng.uniform(0, 3, n) if capped else None}
    rules |= {"recovery": recovery, "senior_external": senior}
    rules |= {"action_mode": "discrete"} if discrete else {}
    state, thin = (state_of(random_trace(seed, n, 1), one, **rules) for one in ("dense", "sparse"))
    priorities, money = rng.uniform(-rng.choice([1.2, 3]), 1, n), np.empty(n)
    expected = clearing_for_every_node(state, priorities)
    assert_allclose(by_priority(state, priorities), expected, atol=1e-8)
    assert_allclose(by_priority(thin, priorities), expected, atol=1e-8)
    if not (discrete or senior):
        walk(
            state.dense_network(), priorities, state.caps.copy(), state.budget, no_rescues(n), money
        )
        assert_allclose(money, expected, atol=1e-8)


@settings(max_examples=25)
@given(st.integers(0, 10**6), RECOVERIES.filter(lambda rate: rate != 1), st.sampled_from([6, 99]))
def test_bounds_on_a_large_network_rule_out_no_rescue_that_fits(seed, recovery, cap):
    rng, n = np.random.default_rng(seed), 150
    debts = rng.exponential(size=(n, n)) * (rng.random((n, n)) < rng.uniform(1, 6) / n)
    debts += debts.T * rng.integers(3)  # nodes that owe each other become solvent together
    outside = rng.exponential(rng.uniform(0.2, 2, (2, 1, 1)), (2, 1, n))
    trace = Trace([debts * (1 - np.eye(n))], *outside)
    state = state_of(trace, "sparse", budget=rng.uniform(5, 80), cap=cap, recovery=recovery)
    priorities, money = rng.uniform(-1, 1, n), np.empty(n)
    walk(state.dense_network(), priorities, state.caps.copy(), state.budget, no_rescues(n), money)
    assert_allclose(by_priority(state, priorities), money, atol=1e-7)


@STORAGES
@pytest.mark.parametrize(("recovery", "senior"), [(0.5, False), (1, True), (0.8, True)])
def test_an_action_can_name_every_set_that_the_budget_covers(storage, recovery, senior):
    trace, rules = random_trace(3, 5, 1), {"recovery": recovery, "senior_external": senior}
    for named in map(np.array, product([False, True], repeat=5)):
        price = state_of(trace, budget=0, **rules).rescue(named).sum()
        state = state_of(trace, storage, budget=price + 1e-10, **rules)
        money = by_priority(state, np.where(named, 0.0, -1))
        assert (state.paid_shares(money)[named] == 1).all()
        for node in np.flatnonzero(money > 1e-6):  # and nobody could do with less
            assert named[node]
            assert state.paid_shares(money - 1e-6 * np.eye(5)[node])[node] < 1


@STORAGES
def test_a_pair_that_the_budget_covers_only_together(storage):
    debts = [[0, 100, 0], [100, 0, 0], [0, 0, 0]]
    case = {"liabilities": debts, "external_liabilities": [10, 10, 60], "assets": [9, 9, 10]}
    env = one_round(case, budget=2, recovery=0.5, action_mode="priority", storage=storage)
    assert env.step([0.5, 0.2, -1])[1] == pytest.approx(225)


@STORAGES
@given(st.integers(0, 10**6))
def test_a_rescued_node_keeps_no_dust_of_debt(storage, seed):
    state = state_of(random_trace(seed, 5, 1), storage, budget=2)
    money = by_priority(state, np.random.default_rng(seed).uniform(-1, 1, 5))
    owed = transition(state, money, None)[1].owed
    assert ((owed == 0) | (owed > 1e-8)).all()


@STORAGES
def test_equal_priorities_favour_no_node_number(storage):
    sizes = np.linspace(1, 2, 300)
    nodes = np.ones((300, 5))
    # The budget rescues one node a round, and next round's income clears the others' debts.
    trace = Trace(
        np.zeros((600, 5, 5)),
        np.kron(nodes * sizes[:, None], [[1], [0]]),
        np.kron(nodes, [[0], [2]]),
    )
    env = make(
        "DynClear/TracePriority-v0", scenario=trace, budget=np.repeat(sizes, 2), storage=storage
    )
    env.reset()
    wins = sum(env.step(np.ones(5))[-1]["allocation"] / size for size in np.repeat(sizes, 2))
    assert wins.sum() == pytest.approx(300)
    assert np.abs(wins - 60).max() < 4 * np.sqrt(300 * 0.2 * 0.8)


def test_a_priority_action_cannot_name_amounts():
    env = make("DynClear/RescuePriority-v0")
    env.reset()
    with pytest.raises(ValueError, match="continuous"):
        env.action_for(np.zeros(20))
