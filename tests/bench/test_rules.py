"""What `compare` measures under the optional rules, and its score."""

import re

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

from bench.samples import CORE, SMALL, acting, by_hand, untimed
from dynclear_baselines import NoIntervention, Planner, Policy, Shortfall, Uniform
from dynclear_bench import Results, compare, interquartile_mean, plots, sweep
from dynclear_gym import Trace
from dynclear_gym.model.rules import UnsupportedRule

TRACE, RESCUE, RANKED = (f"DynClear/{name}-v0" for name in ("Trace", "Rescue", "RescuePriority"))
NETTING = "DynClear/Netting-v0"


def chain(rounds=1):
    """Each round, 0 has 4 and owes 1 10; 1 has 2 and owes 10 outside; 2 has 5 and owes 5."""
    owes = [[0, 10, 0], [0, 0, 0], [0, 0, 0]]
    return Trace([owes] * rounds, [[0, 10, 5]] * rounds, [[4, 2, 5]] * rounds)


class Gives(Policy):
    def __init__(self, *money):
        self.money = money

    def request(self, state, rng):
        return self.money


def test_costs_unpaid_debt_and_contagion_on_a_worked_example():
    # Unaided, 0 pays half of 4, and 1 half of 2 + 2: 4 are destroyed, and 16 of 25 stay unpaid.
    policies = {"none": NoIntervention(), "rescue": Gives(6, 0, 0)}
    found = compare(TRACE, policies, env_kwargs={"scenario": chain(), "budget": 8, "recovery": 0.5})
    table = found.summary()[["return", "default_cost", "unpaid_share", "budget_used"]]
    np.testing.assert_allclose(table, [[9, 4, 16 / 25, 0], [25, 0, 0, 0.75]], atol=1e-12)
    nodes = found.nodes[["defaulted", "by_contagion", "given", "unpaid"]]
    unaided, aided = [[1, 0, 0, 8], [1, 1, 0, 8], [0] * 4], [[0, 0, 6, 0], [0] * 4, [0] * 4]
    np.testing.assert_allclose(nodes, unaided + aided, atol=1e-12)
    assert "default cost" in repr(found)
    # Unaided, 0 has 4 against debts of 10, and 1 has 2 + 2 against 10, and waits for 8 from 0.
    losses = found.nodes[["net_worth", "unpaid_outside", "not_received"]]
    unaided, aided = [[-6, 0, 0], [-6, 8, 8], [0] * 3], [[0] * 3, [2, 0, 0], [0] * 3]
    np.testing.assert_allclose(losses, unaided + aided, atol=1e-12)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("rounds", [4, 2])
def test_the_nodes_losses_follow_from_the_episodes_shocks(rounds, storage):
    keywords = SMALL | {"horizon": 4, "recovery": 0.6, "keep_cash": True, "storage": storage}
    env = gym.make("DynClear/Payday-v0", **keywords, max_episode_steps=rounds)
    nodes = compare(env, [Uniform()], 1, reference=False).nodes
    env.reset(seed=0)
    trace = env.unwrapped.hindsight()
    debts = np.sum(trace.liabilities[:rounds], axis=0)
    owed = debts.sum(axis=1) + trace.external_liabilities[:rounds].sum(axis=0)
    received = debts.sum(axis=0) - nodes["not_received"]
    worth = trace.assets[:rounds].sum(axis=0) + nodes["given"] + received - owed
    np.testing.assert_allclose(nodes["net_worth"], worth, atol=1e-9)
    lost = nodes["unpaid_outside"].sum() + nodes["not_received"].sum()
    assert lost == pytest.approx(nodes["unpaid"].sum())
    assert nodes["net_worth"].min() < 0 < nodes["net_worth"].max()


def test_the_wait_and_the_money_kept_on_a_worked_example():
    class InRoundOne(Policy):
        def request(self, state, rng):
            return [12 * (state.round == 1), 0, 0]

    # Each round brings debts of 25. Unaided, 6 + 4 of them stay unpaid; the aid clears all.
    keywords = {"scenario": chain(3), "budget": 7, "keep_budget": True, "reward": "timely"}
    found = compare(TRACE, [InRoundOne()], env_kwargs=keywords)
    assert found.summary()["mean_wait"].item() == pytest.approx((10 + 0 + 10) / 75)
    np.testing.assert_allclose(found.rounds[["spent", "kept"]].T, [[0, 12, 0], [7, 2, 9]])
    assert re.search(r"mean wait.* 0\.27 ", repr(found), re.S)
    lost = compare(TRACE, [InRoundOne()], env_kwargs=keywords | {"keep_budget": False})
    np.testing.assert_allclose(lost.rounds[["spent", "kept"]].T, [[0, 7, 0], [0, 0, 0]])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        (
            {"budget": 900},
            "a new budget of 900 in every round (2,700 in all); what is not spent is lost",
        ),
        ({"budget": 9, "keep_budget": True}, "every round (27 in all); what is not spent is kept"),
        ({"budget": [9, 0, 0], "keep_budget": True}, "one fund of 9 for the whole episode"),
        ({"budget": [9, 0, 2]}, "a new budget of 0 to 9 a round (11 in all)"),
        (
            {"budget": [9, 1, 2], "max_episode_steps": 2},
            "2 rounds, a new budget of 1 to 9 a round (10 ",
        ),
        ({"budget": 0}, "3 nodes, 3 rounds, no money"),
    ],
)
def test_the_money_stands_in_words_above_the_table(keywords, words):
    found = compare(
        TRACE, "uniform", env_kwargs={"scenario": chain(3), **keywords}, reference=False
    )
    assert words in repr(found).splitlines()[1]


def test_what_contagion_destroys_does_not_make_a_later_default_direct():
    keywords = {"scenario": chain(4), "budget": 0, "recovery": 0.1, "keep_cash": True}
    found = compare(TRACE, [NoIntervention()], env_kwargs=keywords)
    assert found.nodes["by_contagion"].tolist() == [0, 1, 0]


@pytest.mark.parametrize(("keep", "given"), [(True, 6), (False, 4)])
def test_the_budget_used_is_a_share_of_all_new_money(keep, given):
    keywords = {"scenario": chain(3), "budget": [7, 0, 3], "keep_budget": keep}
    found = compare(TRACE, [Gives(2, 0, 0)], env_kwargs=keywords)
    assert found.summary()["budget_used"].item() == pytest.approx(given / 10)
    assert found.settings["budget"] == [7, 0, 3]


def test_the_unpaid_share_is_that_of_each_episodes_debts_and_has_a_tail():
    env, shares = gym.make(CORE, **SMALL), []
    for seed, paid in enumerate(by_hand(CORE, acting(Uniform()), range(100), **SMALL)):
        env.reset(seed=seed)
        trace = env.unwrapped.hindsight()
        shares.append(1 - paid / (np.sum(trace.liabilities) + trace.external_liabilities.sum()))
    found = compare(CORE, [Uniform()], 100, 0, SMALL, reference=False)
    row, half = found.summary().iloc[0], stats.sem(shares) * stats.t.ppf(0.975, 99)
    assert f"{100 * np.mean(shares):.1f} ± {half:.1%}" in repr(found)
    assert "worst 5%" in repr(found)
    assert "worst" not in repr(compare(CORE, [Uniform()], 10, 0, SMALL, reference=False))
    assert row["unpaid_share"] == pytest.approx(np.mean(shares))
    assert row["unpaid_share_worst"] == pytest.approx(np.mean(sorted(shares)[-5:]))


def test_fund_sizes_scale_each_rounds_budget():
    keywords = SMALL | {"budget": [3, 0, 1], "keep_budget": True}
    found = compare(gym.make(CORE, **keywords), [Shortfall()], 2, fund_sizes=True)
    budgets = [[0, 0, 0], [1.5, 0, 0.5], [3, 0, 1], [6, 0, 2]]
    swept = sweep(CORE, [Shortfall()], "budget", budgets, env_kwargs=keywords, episodes=2)
    shares = [swept[tuple(budget)].summary()["unpaid_share"].item() for budget in budgets]
    found.save("r.json")
    for given in (Results.load("r.json"), swept):
        line = plots.fund_sizes(given).lines[0]
        np.testing.assert_allclose(line.get_xydata().T, [[0, 2, 4, 8], shares])
    np.testing.assert_allclose(plots.budget_sweep(swept).lines[0].get_xdata() * 3, [0, 2, 4, 8])
    pyplot.close("all")


@pytest.mark.parametrize("wrapped", [False, True])
def test_the_bound_and_the_fund_follow_a_time_limit(wrapped):
    env, keywords = CORE, SMALL | {"horizon": 9, "max_episode_steps": 3}
    if wrapped:
        env, keywords = gym.wrappers.TimeLimit(gym.make(CORE, **SMALL | {"horizon": 9}), 3), None
    how = {"bound": True, "fund_sizes": [4.5]}
    cut, short = (
        compare(env, "uniform", 2, 0, keywords, **how),
        compare(CORE, "uniform", 2, 0, SMALL, **how),
    )
    pd.testing.assert_frame_equal(untimed(cut), untimed(short))
    pd.testing.assert_frame_equal(cut.funds, short.funds)


def test_a_refused_rule_is_reported_and_the_rest_stands(monkeypatch):
    class Narrow(Uniform):
        def request(self, state, rng):
            state.rules.require(set(), "Narrow")

    def refuse(*_):
        raise UnsupportedRule("not this rule")

    monkeypatch.setattr("dynclear_baselines.episode_bound", refuse)
    monkeypatch.setattr(Planner, "request", refuse)
    keywords = SMALL | {"keep_cash": True}
    with pytest.warns(RuntimeWarning, match="is left out"):
        found = compare(CORE, [Narrow(), Uniform()], 2, 0, keywords, bound=True, score=True)
    assert found.errors.pop("Narrow").startswith("Narrow does not support keep_cash")
    assert found.errors == {"the bound": "not this rule", "the score": "not this rule"}
    assert found.summary()["ratio"].notna().tolist() == [True]


def test_on_a_priority_id_a_policy_names_amounts_and_a_function_ranks():
    def rank(observation):
        return np.linspace(-0.5, 1, 8, dtype=np.float32)

    found = compare(RANKED, [Shortfall(), rank], 2, 0, SMALL)
    amounts = by_hand(RESCUE, acting(Shortfall()), [0, 1], **SMALL)
    np.testing.assert_allclose(found.returns("Shortfall"), [amounts])
    ranks = by_hand(RANKED, lambda _, seen: rank(seen), [0, 1], **SMALL)
    np.testing.assert_allclose(found.returns("rank"), [ranks])
    assert found.summary()["acts_by"].tolist() == ["amounts", "priorities"]
    assert re.search(
        r"Shortfall +amounts .*\nrank +priorities .*continuous twin", repr(found), re.S
    )


def test_the_results_say_which_rules_each_policy_ignores():
    policies = ["myopic-lp", "rounded-lp", "greedy-rescue", lambda seen: seen[:8]]
    found = compare(RESCUE, policies, 1, 0, SMALL)
    assert found.summary()["ignores"].tolist() == ["recovery", "recovery", "nothing", "unknown"]
    assert "myopic-lp and rounded-lp ignore recovery." in repr(found)
    assert "ignore" not in repr(compare(CORE, policies[:2], 1, 0, SMALL))


def test_random_priorities_stand_beside_a_policy_that_ranks():
    def rank(observation):
        return np.ones(8)

    listed = compare(RANKED, [rank, "random-priorities"], 3, 0, SMALL, score=True)
    row, half = listed.summary().loc["random-priorities"], r"± [\d.]+"
    figures = f"score {row['score']:.0f} {half}, return {row['return']:.3f} {half}"
    found = compare(RANKED, [rank], 3, 0, SMALL, score=True)
    assert re.search(f"at random gives: {figures}, ratio {row['ratio']:.3f}", repr(found))
    assert found.policies == ["rank"]
    assert "at random" not in repr(listed) + repr(compare(RESCUE, [rank], 1, 0, SMALL))


@pytest.mark.parametrize("env_id", [RESCUE, RANKED])
def test_the_return_is_the_plain_rewards_under_a_relative_one(env_id):
    policies = ["uniform", lambda seen: seen[:8]]
    plain, relative = (
        compare(env_id, policies, 2, 0, SMALL | {"relative_reward": flag}) for flag in (False, True)
    )
    pd.testing.assert_frame_equal(untimed(plain), untimed(relative))


@pytest.mark.parametrize(
    ("env_id", "rival"),
    [(CORE, "planner"), (RESCUE, "greedy-rescue"), (NETTING, "scheduled-rescue")],
)
def test_the_score_runs_from_random_to_the_rival(env_id, rival):
    found = compare(env_id, ["random", rival, "shortfall"], 6, 0, SMALL, score=True)
    zero, hundred, own = (found.returns(name).to_numpy()[0] for name in found.policies)
    summary, share = found.summary(), (own - zero).mean() / (hundred - zero).mean()
    assert summary["score"].tolist() == pytest.approx([0, 100, 100 * share])
    residuals = stats.ttest_1samp(own - zero - share * (hundred - zero), 0).confidence_interval()
    half = 100 * residuals.high / (hundred - zero).mean()
    assert (summary["score_high"] - summary["score"]).tolist() == pytest.approx([0, 0, half])
    robust = interquartile_mean(found, score=True).loc["shortfall"]
    assert robust["iqm_low"] < robust["iqm"] == pytest.approx(100 * share)


def test_no_score_where_the_rival_is_no_better_than_random():
    found = compare(CORE, ["uniform"], 2, 0, SMALL | {"budget": 0}, score=True)
    assert found.summary()["score"].isna().all()
