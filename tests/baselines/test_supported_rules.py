"""Each policy and estimate supports an optional rule, says that it ignores it, or refuses it."""

from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings

from baselines.networks import assert_allowed, play, random_trace, seeds, started
from core.test_conformance import SWITCHES, under
from dynclear_baselines import (
    POLICIES,
    BestRescue,
    GreedyRescue,
    MyopicIP,
    MyopicLP,
    Planner,
    ReferenceLP,
    RoundedLP,
    episode_bound,
    estimate_rounded_value,
    estimate_value,
    horizon_bound,
    horizon_lp,
    leaderboard_policies,
    path_value,
    prefix_lp,
    round_path,
    whole_payments,
)
from dynclear_baselines.myopic.reference import round_model
from dynclear_gym.model import Rules, UnsupportedRule

DECLARING = {
    "Planner": Planner().allocate,
    "MyopicIP": MyopicIP().allocate,
    "whole_payments": lambda state: whole_payments(state, np.zeros(4)),
    "round_path": lambda state: round_path(state, []),
    "estimate_rounded_value": estimate_rounded_value,
}


@dataclass(frozen=True, eq=False)
class RulesWithInterest(Rules):
    interest: float = 0.0


def small(seed=0, horizon=4, **keywords):
    trace = random_trace(np.random.default_rng(seed), 4, horizon)
    return started(scenario=trace, **{"budget": 3} | keywords)


def with_interest(state):
    known = {part.name: getattr(state.rules, part.name) for part in fields(Rules)}
    return replace(state, rules=RulesWithInterest(**known, interest=0.01))


@pytest.mark.parametrize("name", DECLARING)
def test_default_costs_are_refused_by_name(name):
    with pytest.raises(UnsupportedRule, match=f"{name} does not support recovery"):
        DECLARING[name](small(horizon=1, recovery=0.5).state)


def test_a_rule_yet_to_be_written_is_refused_or_said_to_be_ignored():
    state = with_interest(small(horizon=1).state)
    rescues = {"GreedyRescue": GreedyRescue().allocate, "BestRescue": BestRescue().solve}
    for name, call in (DECLARING | rescues | {"round_model": round_model}).items():
        with pytest.raises(UnsupportedRule, match=f"{name} does not support interest"):
            call(state)
    names = set(leaderboard_policies(True, 4, state.rules))
    blind = {name for name in names if POLICIES[name]().ignores(state.rules) == {"interest"}}
    assert names - blind == {"no-intervention", "random", "uniform"}
    assert {"myopic-lp", "rounded-lp", "centrality", "marginal-effect"} < blind


def test_whatever_claims_a_bound_or_an_optimum_refuses_senior_debt():
    env = small(horizon=1, senior_external=True)
    calls = [partial(DECLARING[name], env.state) for name in DECLARING.keys() - {"Planner"}]
    calls += [partial(round_model, env.state), partial(episode_bound, env)]
    for bound in (horizon_bound, horizon_lp, prefix_lp):
        calls.append(partial(bound, env.hindsight(), 3, senior_external=True))
    for call in calls:
        with pytest.raises(UnsupportedRule, match="does not support senior_external"):
            call()


def test_each_policy_names_the_rules_that_it_ignores():
    rules = small(recovery=0.5, senior_external=True, keep_cash=True, keep_budget=True).rules
    ignored = {name: make().ignores(rules) for name, make in POLICIES.items()}
    both = {"shortfall", "myopic-lp", "rounded-lp", "dependent-lp", "all-or-nothing-lp"}
    assert {name: names for name, names in ignored.items() if names} == {
        **{name: {"recovery", "senior_external"} for name in both},
        **{name: {"senior_external"} for name in ("centrality", "marginal-effect", "planner")},
        "packed-rescue": {"senior_external"},
    }


@pytest.mark.parametrize("policy", [MyopicLP(), ReferenceLP(), Planner(futures=2, steps=8)])
def test_the_lps_and_the_planner_decide_as_if_debt_were_not_senior(policy):
    states = (small(2, senior_external=senior).state for senior in (False, True))
    plain, senior = (policy.allocate(state, 0) for state in states)
    assert plain.any()
    assert np.array_equal(plain, senior)


def test_a_value_estimate_says_when_its_default_policy_ignores_a_rule():
    with pytest.warns(UserWarning, match="MyopicLP, which ignores senior_external") as caught:
        estimate_value(small(senior_external=True).state, episodes=2)
    assert len(caught) == 1


@pytest.mark.parametrize("senior", [False, True])
def test_every_listed_policy_plays_netting_below_its_bound(senior):
    env = started("NettingDiscrete", n_nodes=5, horizon=4, budget=3, senior_external=senior)
    bound = np.inf if senior else episode_bound(env)
    for name in leaderboard_policies(True, 5, env.rules):
        assert 0 <= play(env, POLICIES[name]()) <= bound


@settings(max_examples=12)
@given(under(SWITCHES), seeds)
def test_a_paths_value_is_the_episodes_return_under_every_rule(rules, seed):
    env = small(seed, **rules)
    value = path_value(env.true_state, env.hindsight(), MyopicLP())
    assert value == pytest.approx(play(env, MyopicLP()), rel=1e-6)


@pytest.mark.parametrize(
    "policy", [MyopicLP(), ReferenceLP(), RoundedLP(), MyopicIP(), Planner(futures=2, steps=8)]
)
@settings(max_examples=5)
@given(seed=seeds)
def test_no_part_of_a_kept_budget_buys_nothing(policy, seed):
    whole = seed % 2 or isinstance(policy, RoundedLP | MyopicIP)
    mode = "discrete" if whole else "continuous"
    env = small(
        seed, budget=[12, 0, 3, 0], keep_budget=True, keep_cash=seed % 3 == 0, action_mode=mode
    )
    for _ in range(4):
        state, money = env.state, policy.allocate(env.state, seed)
        assert_allowed(state, money)
        for node in np.flatnonzero(money > 1e-3):
            less = money - (1 if whole else 1e-3) * np.eye(4)[node]
            assert state.payments(less).sum() < state.payments(money).sum()
        env.step(env.action_for(money, np.float64))
