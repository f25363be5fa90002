from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import torch

from agents.tiny import BANKS, PRIORITY, RESCUE, SMALL, started, train_tiny
from dynclear_agents import load_agent, pretrained
from dynclear_agents.search.outcomes import try_rankings, unaided
from dynclear_agents.search.ranking.features import DEFAULTS, joined
from dynclear_agents.training.job import Job
from dynclear_agents.training.loop import make_trainer, untrained
from dynclear_baselines import GreedyRescue
from dynclear_gym import Trace
from dynclear_gym.model import Trials, by_priority
from dynclear_gym.scenarios import Banks, Stressed


@pytest.fixture(scope="module")
def agent():
    return pretrained(RESCUE)


def test_numpy_and_torch_run_the_same_network(agent):
    state = started(RESCUE)[0].state
    trials, rater = Trials(state), agent.actor.search.rater
    graphs = agent.actor.search.graphs(trials, unaided(trials))
    assert ((graphs.nodes[0, :, DEFAULTS] > 0) == (state.paid_shares(np.zeros(20)) < 1)).all()
    with torch.no_grad():
        np.testing.assert_allclose(rater.infer(graphs), rater(joined([graphs])), atol=1e-4)
    assert rater.infer(graphs).std() > 1


@pytest.mark.parametrize("seed", range(3))
def test_the_decision_is_a_priority_action_in_any_order_currency_and_storage(agent, seed):
    state = started(RESCUE, seed, rounds=3)[0].state
    ranked, allocation = (
        replace(state, rules=replace(state.rules, priority=True)),
        agent.allocate(state),
    )
    decision = agent.actor.search.decide(ranked)
    scores = decision.outcomes.scores[decision.best]
    np.testing.assert_allclose(by_priority(state, scores), agent.allocate(ranked), atol=1e-9)
    order = np.random.default_rng(0).permutation(20)
    parts = {name: 1e9 * getattr(state, name)[order] for name in ("external_debts", "caps")}
    rules, debts = replace(ranked.rules, budget=20e9), 1e9 * state.debts[np.ix_(order, order)]
    other = replace(state, debts=debts, rules=rules, **parts)
    np.testing.assert_allclose(
        agent.allocate(other) / 1e9, agent.allocate(ranked)[order], atol=1e-6
    )
    sparse = started(RESCUE, seed, rounds=3, storage="sparse")[0].state
    np.testing.assert_allclose(agent.allocate(sparse), allocation, atol=1e-6)


@pytest.mark.parametrize("twin", ["", "Discrete", "Priority"])
def test_it_rescues_a_pair_that_the_budget_covers_only_as_a_pair(twin):
    trace = Trace([[[0, 100], [100, 0]]], [[10, 10]], [[9, 9]])
    rules = {"scenario": trace, "budget": 2 if twin == "Discrete" else 2.1, "recovery": 0.5}
    env, seen = started(f"DynClear/Trace{twin}-v0", rounds=0, observation="full", **rules)
    agent = pretrained(RESCUE)
    agent.set_env(env)
    action = agent.predict(seen)[0] if twin == "Priority" else None
    action = env.action_for(agent.allocate(env.state)) if action is None else action
    assert env.step(action)[4]["payments"].tolist() == pytest.approx([110, 110])


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({}, [2, 1, 0]),
        ({"cap": [2, 0.25, 2]}, [2, 0.25, 0.75]),
        ({"action_mode": "discrete", "unit": 0.75}, [2.25, 0.75, 0]),
        ({"keep_budget": True}, [2, 0, 0]),
    ],
)
def test_what_the_rescues_leave_goes_where_it_is_paid_most_often_unless_it_can_be_kept(
    rules, expected
):
    debts = np.zeros((2, 3, 3))
    debts[:, 1, 2] = 9  # a coin for node 1 is paid twice, and one for node 2 once
    trace = Trace(debts, [[2, 0, 9]] * 2, np.zeros((2, 3)))
    keywords = {"scenario": trace, "budget": 3, "recovery": 0.5, **rules}
    state = started("DynClear/Trace-v0", rounds=0, **keywords)[0].state
    outcomes = try_rankings(Trials(state), np.array([[0, 0.2, 0.5]]))
    assert outcomes.allocations[0].tolist() == pytest.approx(expected)


def test_a_top_up_that_cheapens_a_rescue_is_handed_out_again():
    # Node 1 passes half of its aid x on to node 0, whose rescue then costs 2 - x / 2.
    trace = Trace([[[0, 0], [9, 0]]], [[2, 0]], [[0, 0]])
    state = started("DynClear/Trace-v0", rounds=0, scenario=trace, budget=2.5, recovery=0.5)[
        0
    ].state
    outcomes = try_rankings(Trials(state), np.zeros((1, 2)))
    assert outcomes.ranked[0].tolist() == [2, 0]
    assert outcomes.allocations[0].tolist() == pytest.approx([1.5, 1], abs=0.05)
    assert outcomes.paid_shares[0, 0] == 1


def test_later_draws_only_improve_on_the_first(agent):
    states = [started(RESCUE, seed, rounds=3, n_nodes=30)[0].state for seed in range(5)]
    first, last = (
        np.array([agent.actor.search.decide(state, draws=draws).costs.min() for state in states])
        for draws in (1, 3)
    )
    assert (last <= first).all() and (last < first).any()


def test_variants_have_other_banks_and_budgets_and_leave_a_users_scenario_alone():
    rng, banks = np.random.default_rng(0), Banks(**SMALL)
    for env_id, keywords in [(BANKS, SMALL), ("DynClear/Trace-v0", {"scenario": banks})]:
        scenario, rules = make_trainer(Job(env_id, "rank", 0, keywords, {}))._task(rng, True)
        same = np.array_equal(scenario.parameters.assets, banks.parameters.assets)
        assert same == ("scenario" in keywords)
        assert 0 < abs(np.log2(rules.budgets[0] / banks.default_budget[0])) <= 1


@pytest.mark.parametrize(
    ("family", "twin"),
    [*product(["Rescue"], ["", "Discrete", "Priority"]), ("Banks", ""), ("Banks", "Priority")],
)
def test_predict_rescues_whom_allocate_does(family, twin):
    env_id, agreed = f"DynClear/{family}{twin}-v0", []
    agent = pretrained(env_id)
    for seed, observation in enumerate(["full", "graph"] * 3):
        own = {"p_crisis": 0.9} if family == "Banks" else {}
        env, seen = started(env_id, seed, rounds=0, observation=observation, **own)
        wanted, action = env.state.payments(agent.allocate(env.state)), agent.predict(seen)[0]
        assert env.action_space.contains(action)
        agreed.append(np.allclose(env.step(action)[4]["payments"], wanted, 1e-3, 0.01))
    assert np.mean(agreed) >= 0.8  # float32 can tip a close choice between two rankings


def test_priority_actions_earn_nearly_as_much_as_amounts(agent):
    def total(env_id):
        agent.set_env(env := started(env_id, observation="full")[0])
        earned = 0
        for seed in range(4):
            seen = env.reset(seed=seed)[0]
            for _ in range(10):
                seen, reward, *_ = env.step(agent.predict(seen)[0])
                earned += reward
        return earned

    assert total(PRIORITY) > 0.96 * total(RESCUE)


def test_the_banks_agent_fits_a_users_own_banks_under_stress():
    banks = Trace([[[0, 2], [1, 0]]], [[95, 45]], [[100, 50]])
    rules = {"budget": [5, 0], "recovery": 0.8, "keep_cash": True, "keep_budget": True}
    scenario = Stressed(banks, horizon=2, losses=0.05)
    env, agent = (
        started("DynClear/Trace-v0", rounds=0, scenario=scenario, **rules)[0],
        pretrained(BANKS),
    )
    agent.check(env)
    assert agent.allocate(env.state).tolist() == pytest.approx([0.5, 0])


def test_predict_cannot_count_the_units_of_a_kept_fund():
    seen = started("DynClear/BanksDiscrete-v0", observation="full")[1]
    with pytest.raises(ValueError, match="no observation shows how many units"):
        pretrained("DynClear/BanksDiscrete-v0").predict(seen)


@pytest.mark.parametrize(
    "keywords",
    [{"budget": 0}, {"cap": 0}, {"budget": 1e90}, {"n_nodes": 1}, {"recovery": 0}, {"recovery": 1}],
)
def test_extreme_rules_give_finite_judgements(agent, keywords):
    state = started(RESCUE, rounds=0, **{"n_nodes": 6, **keywords})[0].state
    assert np.isfinite(agent.actor.search.decide(state).costs).all()


def test_a_network_that_is_too_large_is_refused(agent):
    state = started("DynClear/Sparse-v0", rounds=0, n_nodes=1001, recovery=0.7)[0].state
    with pytest.raises(ValueError, match="limited to 1,000 nodes"):
        agent.allocate(state)


def test_imitation_teaches_the_rater_whom_the_teacher_rescues():
    settings = {"imitation_steps": 400, "imitation_epochs": 6, "learning_rate": 1e-9}
    agent = train_tiny(RESCUE, "rank", steps=1, imitate="greedy-rescue", settings=settings)
    states = [started(RESCUE, seed, **SMALL)[0].state for seed in range(20)]
    lessons = states, np.array([GreedyRescue().allocate(state) for state in states])
    after, before = (one.actor.imitation_loss(*lessons) for one in (agent, untrained(agent)))
    assert after < 0.9 * before


@pytest.mark.parametrize(
    ("reward", "before", "after"),
    [
        ("payments", 4 + 9, 1 + 20),
        ([[1, 1], [0.1, 0.1]], 4 + 0.9, 4 + 0.9),  # waiting would earn 1 + 2
        ([[0.5, 0.5], [1, 1]], 2 + 9, 0.5 + 20),
    ],
)
def test_the_critic_learns_whether_to_keep_the_fund_for_a_larger_rescue(reward, before, after):
    # The fund covers one rescue: node 0's now, which pays 4, or node 1's next, which pays 20.
    trace = Trace(np.zeros((2, 2, 2)), [[4, 0], [0, 20]], [[2, 0], [0, 18]])
    rules = {"scenario": trace, "budget": [2, 0], "recovery": 0.5, "keep_budget": True}
    settings = {"learning_rate": 0.03, "samples": 16, "checkpoint_steps": 300}
    keywords = {"steps": 300, "env_kwargs": rules | {"reward": reward}, "settings": settings}
    curve = train_tiny("DynClear/Trace-v0", "rank", **keywords).training["curve"]["return"]
    assert curve == pytest.approx([before, after])


def test_an_agent_trained_with_weights_reads_them_after_loading(tmp_path):
    trace = Trace(np.zeros((1, 2, 2)), [[4, 20]], [[2, 18]])
    rules = {"scenario": trace, "budget": 2.1, "recovery": 0.5, "observation": "full"}
    keywords = {"env_kwargs": rules | {"reward": [1, 2]}, "settings": {"samples": 16}}
    train_tiny("DynClear/Trace-v0", "rank", steps=1, out=tmp_path, **keywords)
    agent = load_agent(tmp_path)
    for weights, rescued in [([1, 2], 1), ([9, 1], 0)]:
        env, seen = started("DynClear/Trace-v0", rounds=0, reward=weights, **rules)
        agent.set_env(env)
        assert agent.allocate(env.state).argmax() == agent.predict(seen)[0].argmax() == rescued
