from dataclasses import replace
from itertools import product

import gymnasium as gym
import numpy as np
import pytest

from agents.tiny import NETTING, play, started, train_tiny
from dynclear_agents import pretrained
from dynclear_agents.search.timing import search as timing
from dynclear_agents.training.loop import untrained
from dynclear_baselines import GreedyRescue, Scheduled
from dynclear_bench import compare
from dynclear_gym import Trace
from dynclear_gym.model import Trials, by_priority, transition


@pytest.fixture(scope="module")
def agent():
    return pretrained(NETTING)


def waited(env_id=NETTING, seed=0, rounds=3, **keywords):
    """An environment in which nothing has been spent yet, and its observation."""
    env, seen = started(env_id, seed, rounds=0, **keywords)
    for _ in range(rounds):
        seen = env.step(np.full(env.rules.n_nodes, 0 if env.rules.unit else -1))[0]
    return env, seen


@pytest.mark.parametrize(
    ("twin", "keywords"), [("", {}), ("", {"cap": 5, "keep_cash": True}), ("Discrete", {})]
)
def test_every_candidate_is_priced_and_judged_as_the_reference_round_says(agent, twin, keywords):
    state = waited(f"DynClear/Netting{twin}-v0", n_nodes=8, budget=6, **keywords)[0].state
    critic = agent.actor.critic.numpy()
    found = timing.search(Trials(state), critic, 16, 6.0, tries=5)
    fits = np.isfinite(found.costs)
    assert 1 < fits.sum() < len(fits) and not found.money[timing.WAITING].any()
    for named, money, totals, cost in zip(*(part[fits] for part in found), strict=True):
        np.testing.assert_allclose(money, by_priority(state, named - 1.0), atol=1e-9)
        left = transition(state, money, None)[1]
        amounts = left.owed.sum(), left.saved, left.external_debts.sum(), left.shortfall.sum()
        np.testing.assert_allclose(6 * totals[1:5], amounts, atol=1e-8)
        later = totals @ critic[16] @ totals / timing.sizes(totals)
        assert cost == pytest.approx(totals[timing.UNPAID] + later)


@pytest.mark.parametrize("seed", range(3))
def test_in_the_last_round_the_search_finds_the_best_of_all_sets(agent, seed):
    state = waited(seed=seed, n_nodes=7, budget=4, horizon=4, p_periphery=0.5)[0].state
    prices = [state.rescue(np.array(held)) for held in product([False, True], repeat=7)]
    best = max(state.payments(money).sum() for money in prices if money.sum() <= state.budget)
    assert state.payments(agent.allocate(state)).sum() >= best * (1 - 1e-9) > 0


def test_the_decision_is_the_same_in_any_order_currency_and_storage(agent):
    state = waited(rounds=6)[0].state
    allocation, order = agent.allocate(state), np.random.default_rng(0).permutation(20)
    parts = {name: 1e9 * getattr(state, name)[order] for name in ("external_debts", "caps")}
    rules, debts = replace(state.rules, budget=24e9), 1e9 * state.debts[np.ix_(order, order)]
    other = replace(state, debts=debts, rules=rules, saved=1e9 * state.saved, **parts)
    assert allocation.any()
    np.testing.assert_allclose(agent.allocate(other) / 1e9, allocation[order], atol=1e-6)
    sparse = waited(rounds=6, storage="sparse")[0].state
    np.testing.assert_allclose(agent.allocate(sparse), allocation, atol=1e-6)


def test_training_has_taught_it_to_wait_and_keep_up_with_the_schedule_also_by_priorities(agent):
    env, ranked = started(NETTING)[0], started("DynClear/NettingPriority-v0", observation="full")[0]
    twin, predicted = pretrained("DynClear/NettingPriority-v0"), 0
    for seed in range(4):
        seen = ranked.reset(seed=seed)[0]
        assert agent.allocate(ranked.state).sum() < 0.2 * ranked.state.budget
        for _ in range(20):
            seen, reward, *_ = ranked.step(twin.predict(seen)[0])
            predicted += reward
    ours, schedule, before = (
        sum(play(env, policy.allocate, seed) for seed in range(4))
        for policy in (agent, Scheduled(GreedyRescue()), untrained(agent))
    )
    assert min(ours, predicted) > 0.985 * schedule > 1.05 * before  # its lead takes 200 episodes


@pytest.mark.parametrize(
    "keywords",
    [
        {"budget": 0},
        {"cap": 0},
        {"budget": 1e90},
        {"budget": 1e-90},
        {"n_nodes": 1},
        {"recovery": 0},
    ],
)
def test_extreme_rules_give_finite_judgements(agent, keywords):
    env = waited(**{"n_nodes": 6, **keywords})[0]
    found = timing.search(
        Trials(env.state), agent.actor.critic.numpy(), 16, timing.income_of(env.state), 3
    )
    assert not np.isnan(found.costs).any() and np.isfinite(found.costs[timing.WAITING])
    assert np.isfinite(timing.guessed_income(env.state, agent.actor.income.numpy()))


@pytest.mark.parametrize("keywords", [{"budget": 18}, {"horizon": 10}])
def test_near_its_training_its_own_play_beats_greedy_rescue_and_its_untrained_self(agent, keywords):
    env = started(NETTING, rounds=0, **keywords)[0]
    ours, greedy, before = (
        sum(play(env, policy.allocate, seed) for seed in range(3))
        for policy in (agent, GreedyRescue(), untrained(agent))
    )
    assert ours > 1.02 * max(greedy, before)


@pytest.mark.parametrize(("keywords", "least", "most"), [({}, 0, 4), ({"budget": 48}, 10, 40)])
def test_where_a_safeguard_overrules_the_search_it_rescues_greedily(agent, keywords, least, most):
    env, overruled = started(NETTING, rounds=0, **keywords)[0], []

    def allocate(state):
        allocation = agent.allocate(state)
        if agent.actor.is_overruled(state):
            overruled.append(state.payments(allocation))
            greedy = state.payments(GreedyRescue().allocate(state))
            np.testing.assert_allclose(overruled[-1], greedy, atol=1e-6)
        return allocation

    play(env, allocate, 0), play(env, allocate, 1)
    assert least <= len(overruled) <= most


def test_training_learns_to_wait_for_the_rescue_that_settles_a_cycle():
    # The fund rescues node 0 now, which pays 2; or nodes 1 and 2 next round, which pay 22.
    debts = np.zeros((2, 3, 3))
    debts[1, 1, 2] = debts[1, 2, 1] = 10
    trace = Trace(debts, [[2, 0, 0], [0, 1, 1]], np.zeros((2, 3)))
    rules = {"scenario": trace, "budget": [2, 0], "recovery": 0.5, "keep_budget": True}
    keywords = {"steps": 32, "env_kwargs": rules | {"reward": "timely"}}
    curve = train_tiny("DynClear/Trace-v0", "timing", **keywords).training["curve"]["return"]
    assert [curve[0], curve[-1]] == pytest.approx([2, 22 / 2])


def test_compare_plays_the_agent_itself_where_policy_for_gives_the_rival(agent, monkeypatch):
    monkeypatch.setattr("dynclear_agents.agent.fit_rival", lambda *_: Scheduled(GreedyRescue()))
    env, decides = gym.make(NETTING, vary={"budget": [18, 24]}), {}
    for seed in range(6):
        env.reset(seed=seed)
        decides[env.unwrapped.rules.budget] = agent.policy_for(env) is agent
    assert decides == {18: False, 24: True}
    found = compare(NETTING, agent, 1, 0, {"budget": 18}, reference=False).summary()["return"]
    env = started(NETTING, budget=18)[0]
    assert found.item() == pytest.approx(play(env, agent.allocate), rel=1e-6)
