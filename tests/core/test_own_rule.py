"""Priorities and contagion under rules of clearing that users might write."""

import gymnasium as gym
import numpy as np
import pytest

from dynclear_bench import compare
from dynclear_gym import Cleared, Trace


def taking(part):
    def rule(debts, external, cash, clear):
        after = clear(debts, external, cash - part(cash))
        return Cleared(after.to_nodes, after.to_outside, after.lost + part(cash))

    return rule


def needs_a_buffer(debts, external, cash, clear):
    paid = np.minimum(clear(debts, external, cash).to_nodes, np.where(cash < 70, 0.5, 1))
    return Cleared(paid, paid, 0 * cash)


@pytest.mark.parametrize(
    ("rule", "aid"),
    [
        (taking(lambda cash: np.minimum(cash, 15)), 25),
        (taking(lambda cash: np.minimum(cash, 800)), 810),
        (taking(lambda cash: 0.95 * cash), 200),
        (needs_a_buffer, 70),
    ],
)
def test_a_priority_rescues_a_node_that_needs_over_twice_its_debts(rule, aid):
    trace = Trace(np.zeros((1, 2, 2)), [[10, 1]], assets=[[0, 900]])
    env = gym.make("DynClear/TracePriority-v0", scenario=trace, budget=1000, clearing=rule)
    env.reset()
    info = env.step(np.array([1, -1], np.float32))[4]
    assert (info["defaults"], info["allocation"][0]) == (0, pytest.approx(aid, rel=1e-3))


def test_a_node_that_no_aid_saves_is_passed_over():
    trace = Trace(np.zeros((1, 2, 2)), [[10, 5]], assets=[[0, 0]])
    rule = taking(lambda cash: cash * [1, 0])
    keywords = {"scenario": trace, "budget": 1000, "recovery": 0.5, "clearing": rule}
    env = gym.make("DynClear/TracePriority-v0", **keywords)
    env.reset()
    assert env.step(np.array([1, 0], np.float32))[4]["allocation"] == pytest.approx([0, 5])


def written_out(fee):
    """The default rule after a fee, without a call of `clear`."""

    def rule(debts, external, cash, clear):
        owed, shares, lost = debts.sum(axis=1) + external, np.ones(len(cash)), np.minimum(cash, fee)
        for _ in range(300):
            shares = np.minimum(1, (cash - lost + shares @ debts) / owed)
        return Cleared(shares, shares, lost)

    return rule


@pytest.mark.parametrize("fee", [0, 1])
def test_contagion_does_not_depend_on_whether_the_rule_calls_clear(fee):
    rng = np.random.default_rng(1)
    debts = rng.uniform(0, 9, (2, 12, 12)) * (rng.random((12, 12)) < 0.3) * (1 - np.eye(12))
    external = debts.sum(axis=1) + 5
    assets = (debts.sum(axis=2) + rng.uniform(4, 8, (2, 12))) * np.where(np.arange(12) < 3, 0, 1)
    trace = Trace(debts, external, assets)
    own, built_in = (
        compare(
            "DynClear/Trace-v0",
            ["no-intervention"],
            env_kwargs={"scenario": trace, "budget": 0, "clearing": rule, "keep_cash": True},
        ).nodes
        for rule in (written_out(fee), taking(lambda cash: np.minimum(cash, fee)))
    )
    assert own["by_contagion"].tolist() == built_in["by_contagion"].tolist()
    assert 0 < own["by_contagion"].sum() < own["defaulted"].sum()


def test_a_node_fails_by_contagion_under_a_rule_that_clears_by_itself():
    street = Trace([[[0, 6, 0], [0, 0, 4], [0, 0, 0]]], [[2, 4, 4]], [[4, 1, 0.5]])
    keywords = {"scenario": street, "budget": 4, "clearing": written_out(0)}
    nodes = compare("DynClear/Trace-v0", ["no-intervention"], env_kwargs=keywords).nodes
    assert nodes["by_contagion"].tolist() == [0, 0, 1]
