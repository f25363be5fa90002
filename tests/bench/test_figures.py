"""The figures of `compare`, against `info`, against the flow of money, and by hand."""

import re
from itertools import combinations

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from core.small import levy, random_trace
from dynclear_baselines import GreedyRescue, Shortfall
from dynclear_bench import compare
from dynclear_gym import Stressed, Trace
from dynclear_gym.data import read_banks

TRACE = "DynClear/Trace-v0"
KEYWORDS = {
    "budget": [5, 0, 1.5, 3],
    "recovery": (0.8, 0.6),
    "keep_cash": True,
    "keep_budget": True,
    "senior_external": True,
    "clearing": levy,
    "hidden_network": True,
    "storage": "sparse",
    "action_mode": "discrete",
    "cap": 1,
    "gini_limit": 0.5,
    "reward": "timely",
    "relative_reward": True,
}


@pytest.mark.parametrize(("seed", "pair"), list(enumerate(combinations(KEYWORDS, 2))))
def test_money_is_conserved_and_compare_agrees_with_info(seed, pair):
    trace = random_trace(seed, scale=10.0 ** (seed % 2))
    keywords = {"scenario": trace, "budget": 4} | {name: KEYWORDS[name] for name in pair}
    policy, env = GreedyRescue() if seed % 3 else Shortfall(), gym.make(TRACE, **keywords).unwrapped
    env.reset(seed=0)
    infos, inflow, outflow = [], 0.0, 0.0
    for shock in trace.shocks(0):
        _, reward, *_, info = env.step(env.action_for(policy.allocate(env.state), np.float64))
        infos.append({"default_cost": 0, "return": info.get("plain_reward", reward)} | info)
        inflow += shock.assets.sum() + info["allocation"].sum()
        outflow += shock.external_liabilities.sum()
    outflow -= env.true_state.external_debts.sum()
    results = compare(TRACE, [policy], env_kwargs=keywords, reference=False)
    found, steps, nodes = results.episodes.iloc[0], pd.DataFrame(infos), results.nodes
    for name in ("defaults", "gini", "correction"):
        assert found[name] == pytest.approx(steps[name].mean(), abs=1e-9)
    for name in ("return", "default_cost"):
        assert found[name] == pytest.approx(steps[name].sum(), abs=1e-9)
    assert inflow == pytest.approx(outflow + found["default_cost"] + nodes["surplus"].sum())
    assert nodes["given"].to_numpy() == pytest.approx(steps["allocation"].sum(), abs=1e-7)
    assert nodes["unpaid"].to_numpy() == pytest.approx(env.true_state.owed, abs=1e-7)
    assert nodes["not_received"].to_numpy() == pytest.approx(env.true_state.claims, abs=1e-7)
    shown = pd.concat([nodes.iloc[:, 4:].stack(), results.rounds[["spent", "kept"]].stack()]).abs()
    assert not shown.between(1e-300, 1e-9).any()


def unaided(scenario, **rules):
    keywords = {"scenario": scenario, "budget": 0, **rules}
    return compare(TRACE, ["no-intervention"], env_kwargs=keywords, reference=False)


@pytest.mark.parametrize(("keep_cash", "alone"), [(False, 0), (True, 1)])
def test_contagion_counts_earlier_cash_only_if_it_is_kept(keep_cash, alone):
    """Paid on time, node 1 has 10 left in round 0, and lacks 5 in round 1."""
    trace = Trace([[[0, 30], [0, 0]], np.zeros((2, 2))], [[0, 20], [0, 5]], np.zeros((2, 2)))
    nodes = unaided(trace, keep_cash=keep_cash, recovery=0.5).nodes
    assert nodes["defaulted"].tolist() == [1, 1]
    assert nodes["by_contagion"].tolist() == [0, alone]


def test_a_node_that_the_levy_alone_would_sink_does_not_fail_by_contagion():
    trace = Trace([[[0, 5, 5], [0, 0, 0], [0, 0, 0]]], [[0, 105, 103]], [[0, 100, 100]])
    assert unaided(trace).nodes["by_contagion"].tolist() == [0, 1, 1]
    assert unaided(trace, clearing=levy).nodes["by_contagion"].tolist() == [0, 0, 1]


def test_shareholders_lose_only_the_equity_that_they_had():
    """The equities are -20 and 30. Bank 0 pays four fifths, which costs bank 1 another 10."""
    banks = Trace([[[0, 50], [0, 0]]], [[50, 120]], [[80, 100]])
    results = unaided(Stressed(banks, 1, losses=[0, 0.05]))
    assert "shareholders lose 15, on an equity of 30" in results.to_html()


def test_the_ebas_adverse_scenario(shared_data):
    table = pd.read_csv(shared_data / "eba2016_banks.csv")
    banks = read_banks(table, columns={"equity": "cet1", "interbank_assets": "institutions"})
    losses = table.filter(like="loss_adverse_").sum(axis=1).to_numpy() / banks.assets[0]
    page = unaided(Stressed(banks, 1, losses=losses), recovery=0.8).to_html()
    # The losses add up to 327,843.5, which every report prints alike.
    assert re.search(r"no bank fails.*all debts are paid; shareholders lose 327,844,", page, re.S)
    assert "<img" not in page


def test_a_picture_with_nothing_to_show_says_so():
    results = unaided(Trace([[[0]]], [[1]], [[2]]))
    for kind in ("unpaid", "defaults", "losses", "allocations"):
        assert results.plot(kind).texts
