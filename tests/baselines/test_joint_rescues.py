"""Nodes that owe each other are cheap to save together, and dear one at a time."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from baselines.networks import assert_allowed, mutual_debts, reward_of, started
from dynclear_baselines import BestRescue, GreedyRescue, RandomPriorities
from dynclear_baselines.rescue import greedy, plan
from dynclear_baselines.rescue.defaulters import Defaulters
from dynclear_gym import Stressed, Trace
from dynclear_gym.data import read_banks

# Nodes 0 and 1 owe each other 100 and lack 1 each. Node 2 lacks 50.
PAIR = Trace([[[0, 100, 0], [100, 0, 0], [0, 0, 0]]], [[10, 10, 60]], [[9, 9, 10]])
KINDS = [{}, {"action_mode": "discrete"}, {"storage": "sparse"}, {"senior_external": True}]


def eight_banks(scale=1, **keywords):
    """The banks of docs/banks.md after a loss of 5%. Aid of 49.5 saves them all."""
    sheets = {
        "total_assets": [9200, 7400, 5100, 3300, 2100, 1500, 900, 600],
        "equity": [410, 390, 190, 200, 90, 110, 40, 45],
        "interbank_assets": [900, 1100, 450, 700, 300, 420, 60, 130],
        "interbank_liabilities": [1400, 600, 1000, 150, 420, 90, 280, 120],
    }
    banks = read_banks((pd.DataFrame(sheets) * scale).assign(bank=list("ABCDEFGH")))
    scenario = Stressed(banks, horizon=1, losses=0.05)
    return started(scenario=scenario, budget=50 * scale, recovery=0.8, **keywords).state


def best_set(state):
    """The greatest reward of any set of rescues that the budget and the caps cover."""
    best = 0
    for held in itertools.product([False, True], repeat=state.n_nodes):
        money = state.rescue(np.array(held))
        money = np.ceil(money / state.unit - 1e-9).clip(0) * state.unit if state.unit else money
        if money.sum() <= state.budget and (money <= state.caps).all():
            best = max(best, reward_of(state, money))
    return best


@pytest.mark.parametrize("keywords", [*KINDS, {"cap": 1}])
def test_a_pair_is_saved_that_is_affordable_only_as_a_pair(keywords):
    state = started(scenario=PAIR, budget=2, recovery=0.5, **keywords).state
    for policy in (GreedyRescue(), GreedyRescue(swaps=False), BestRescue()):
        assert policy.allocate(state) == pytest.approx([1, 1, 0], abs=1e-6)


@pytest.mark.parametrize("keywords", KINDS)
def test_everybody_is_saved_when_the_fund_covers_it(keywords):
    state = eight_banks(100, **keywords)
    assert state.payments(GreedyRescue().allocate(state)).sum() == pytest.approx(2_862_500)


def test_best_rescue_proves_no_false_bound_on_amounts_in_euros():
    found = BestRescue().solve(eight_banks(1e6, action_mode="discrete"))
    assert [found.value, found.bound] == pytest.approx([2.8625e10] * 2)


@pytest.mark.parametrize("senior", [False, True])
@pytest.mark.parametrize("constrained", [False, True])
def test_greedy_rescue_comes_close_to_the_best_set(senior, constrained):
    shares = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        trace, shortfall = mutual_debts(rng, 6)
        keywords = {"budget": shortfall * rng.uniform(0.8, 1.5), "senior_external": senior}
        if constrained:
            keywords |= {"cap": shortfall * rng.uniform(0.6, 1, 6), "reward": rng.integers(0, 4, 6)}
            keywords |= {"action_mode": "discrete", "unit": shortfall / 30}
        state = started(scenario=trace, recovery=rng.choice([0.5, 0.9, 1]), **keywords).state
        money, unaided = GreedyRescue().request(state, rng), reward_of(state, np.zeros(6))
        assert_allowed(state, money * (1 - 1e-12))
        if (gain := best_set(state) - unaided) > 1e-9:
            shares.append(min(1, (reward_of(state, money) - unaided) / gain))
    assert len(shares) > 8
    assert np.mean(shares) > 0.98
    assert min(shares) > 0.8


@pytest.mark.parametrize("recovery", [0.9, 1])
def test_greedy_rescue_is_nearly_exact_on_real_banks_with_senior_deposits(recovery, shared_data):
    columns = {"equity": "cet1", "interbank_assets": "institutions"}
    banks = read_banks(shared_data / "eba2016_banks.csv", columns=columns)
    rules = {"budget": 2_000, "recovery": recovery, "senior_external": True}
    state = started(scenario=Stressed(banks, horizon=1, losses=0.05), **rules).state
    unaided, bound = reward_of(state, np.zeros(51)), BestRescue().solve(state).bound
    assert reward_of(state, GreedyRescue().allocate(state)) - unaided > 0.999 * (bound - unaided)


@pytest.mark.parametrize("keywords", KINDS)
def test_a_ring_is_found_among_more_defaulters_than_one_search_takes(keywords, monkeypatch):
    # Each node of the ring lacks 1 and pays 110. Each of the 30 others lacks 2 and pays 10.
    debts = linalg.block_diag(100 * np.roll(np.eye(6), 1, axis=1), np.zeros((30, 30)))
    trace = Trace([debts], [np.full(36, 10)], [np.repeat([9, 8], [6, 30])])
    monkeypatch.setattr(greedy, "MAX_SEARCHED", 4)
    state = started(scenario=trace, budget=10, recovery=0.5, **keywords).state
    assert reward_of(state, GreedyRescue().allocate(state)) == pytest.approx(660 + 2 * 10 + 28 * 4)


@pytest.mark.parametrize("senior", [False, True])
@pytest.mark.parametrize("recovery", [(0.9, 0.6), (1, 1)])
def test_a_plans_receipts_are_those_of_the_reference_clearing(senior, recovery):
    for seed in range(6):
        trace, _ = mutual_debts(np.random.default_rng(seed), 8)
        state = started(scenario=trace, budget=1, recovery=recovery, senior_external=senior).state
        own, unaided = Defaulters.of(state, np.zeros(8)), state.payments(np.zeros(8))
        terms, trial = greedy.terms_of(state, own), plan.Trial.empty(len(own.nodes))
        current = plan.RescuePlan.rescuing_all(own.shares, terms)
        for _ in own.nodes:  # drop the dearest rescue, until none is left
            node = np.argmax((own.lacking - current.receipts) * (current.stages == plan.SOLVENT))
            if current.stages[node] != plan.SOLVENT or own.lacking[node] <= current.receipts[node]:
                break
            before = current.receipts.copy()
            plan.adopt(terms, current, trial, plan.try_switch(terms, current, trial, node))
            held = np.isin(np.arange(8), own.nodes[current.stages == plan.SOLVENT])
            rise = state.receipts(state.payments(state.rescue(held))) - state.receipts(unaided)
            np.testing.assert_allclose(current.receipts, rise[own.nodes], atol=1e-5)
            plan.try_switch(terms, current, trial, node)
            np.testing.assert_allclose(trial.receipts, before, atol=1e-5)


def test_random_priorities_rescue_in_whole_units_as_they_do_in_amounts():
    trace = Trace(PAIR.liabilities[:, :2, :2], [[10, 10]], [[9.5, 9.25]])
    state = started(scenario=trace, budget=2, recovery=0.5, action_mode="discrete").state
    assert RandomPriorities().allocate(state, 0).tolist() == [1, 1]
    # Rounded up, only one of the two small rescues fits, and the last node's fits after it.
    trace = Trace(np.zeros((1, 3, 3)), [[5, 5, 5]], [[3.5, 3.5, 4.5]])
    state = started(scenario=trace, budget=3, recovery=0.5, action_mode="discrete").state
    chosen = {tuple(RandomPriorities().allocate(state, seed)) for seed in range(20)}
    assert chosen == {(2, 0, 1), (0, 2, 1)}
