"""Each policy and estimate supports an optional rule, or refuses it by name."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pytest
from hypothesis import given, settings

from baselines.networks import assert_allowed, play, random_trace, seeds, started
from core.test_conformance import SWITCHES, under
from dynclear_baselines import (
    MyopicIP,
    MyopicLP,
    Planner,
    ReferenceLP,
    RoundedLP,
    estimate_rounded_value,
    path_value,
    round_path,
    whole_payments,
)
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


@pytest.mark.parametrize("name", DECLARING)
def test_default_costs_and_a_rule_yet_to_be_written_are_refused_by_name(name):
    with pytest.raises(UnsupportedRule, match=f"{name} does not support recovery"):
        DECLARING[name](small(horizon=1, recovery=0.5).state)
    state = small(horizon=1).state
    known = {part.name: getattr(state.rules, part.name) for part in fields(Rules)}
    with pytest.raises(UnsupportedRule, match=f"{name} does not support interest"):
        DECLARING[name](replace(state, rules=RulesWithInterest(**known, interest=0.01)))


@settings(max_examples=25)
@given(under(SWITCHES), seeds)
def test_a_paths_value_is_the_episodes_return_under_every_rule(rules, seed):
    env = small(seed, **rules)
    value = path_value(env.state, env.hindsight(), MyopicLP())
    assert value == pytest.approx(play(env, MyopicLP()), rel=1e-6)


@pytest.mark.parametrize(
    "policy", [MyopicLP(), ReferenceLP(), RoundedLP(), MyopicIP(), Planner(futures=2, steps=8)]
)
@settings(max_examples=8)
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
