"""`compare` where settings vary or are not the defaults, and the rival that is fitted to them."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from core.small import random_trace
from dynclear_baselines import POLICIES, CautiousRescue, fit_rival
from dynclear_bench import Results, compare
from dynclear_bench.cli import main
from dynclear_gym import Trace

NETTING, SMALL = "DynClear/Netting-v0", {"n_nodes": 6, "horizon": 5}


def test_each_episode_has_the_figures_of_its_own_task():
    vary, how = {"budget": [3, 30], "horizon": [3, 4]}, {"score": True, "bound": True}
    found = compare(NETTING, ["shortfall"], 6, 0, {"n_nodes": 6, "vary": vary}, **how)
    columns = ["return", "reference", "bound", "random", "rival"]
    for seed, row in found.episodes.drop_duplicates(list(vary)).iterrows():
        task = {"n_nodes": 6, "budget": row["budget"], "horizon": row["horizon"]}
        plain = compare(NETTING, ["shortfall"], 1, seed, task, **how).episodes.iloc[0]
        assert row[columns].tolist() == pytest.approx(plain[columns].tolist())
    assert found.rounds.groupby("episode").size().tolist() == found.episodes["horizon"].tolist()
    by_budget = found.summary(by="budget")["return"].droplevel("policy")
    assert by_budget.to_dict() == pytest.approx(
        found.episodes.groupby("budget")["return"].mean().to_dict()
    )
    assert found.plot("scores", by="budget").lines[0].get_xdata().tolist() == [3, 30]
    assert "Score by budget" in found.to_html()
    assert "up to 4 rounds, money that depends on" in repr(found)
    found.save("varied.json")
    pd.testing.assert_frame_equal(Results.load("varied.json").episodes, found.episodes)
    with pytest.raises(ValueError, match=r"varied keyword \(budget, horizon\)"):
        found.summary(by="cap")
    with pytest.raises(ValueError, match="fund_sizes needs one budget"):
        compare(NETTING, ["shortfall"], 6, 0, {"vary": vary}, fund_sizes=True)


def test_entries_that_are_no_numbers_get_labels_that_differ():
    vary = {"scenario": [random_trace(1), random_trace(2)], "gini": ["standard", "spatial"]}
    keywords = {"budget": 2, "vary": vary | {"gini_limit": [None, 0.5]}}
    found = compare("DynClear/Trace-v0", ["uniform"], 12, 0, keywords, n_jobs=None)
    found.save("varied.json")
    for keyword in keywords["vary"]:
        assert len(Results.load("varied.json").summary(by=keyword)) == 2
    assert found.summary()["return_low"].notna().all()


def test_the_command_varies_files_and_ranges(capsys):
    for seed in (1, 2):
        random_trace(seed).save(f"{seed}.npz")
    line = "benchmark Trace --vary scenario=1.npz,2.npz --vary budget=1:3 --hidden-network"
    assert main([*line.split(), "--policy", "uniform", "--episodes", "8"]) == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("by scenario", "2.npz (", "by budget", "who owes"))


def test_the_rival_stays_at_the_defaults_however_they_are_spelt():
    for env_id, name in [("NettingDiscrete", "scheduled-rescue"), ("Opaque", "packed-rescue")]:
        game = gym.make(f"DynClear/{env_id}-v0", n_core=4, observation="full").unwrapped
        assert fit_rival(game.scenario, game.rules, game.rules.horizon) == POLICIES[name]()


@pytest.mark.parametrize("change", [{"budget": 48}, {"max_episode_steps": 4}])
def test_away_from_them_no_quick_baseline_is_far_ahead(change):
    names = ["greedy-rescue", "scheduled-rescue", "random-priorities"]
    found = compare(NETTING, names, 8, 0, {"horizon": 8} | change, score=True, reference=False)
    assert found.summary()["score"].max() < 105
    assert "chosen again, on episodes of its own: spending in" in repr(found)


def test_a_network_that_is_its_own_estimate_needs_no_haircut():
    game = gym.make("DynClear/Opaque-v0", n_nodes=2, horizon=3, p_mixed=1, budget=1).unwrapped
    assert fit_rival(game.scenario, game.rules) == CautiousRescue(0.0)


def test_a_failure_while_the_rival_is_chosen_costs_only_the_score():
    def reward(state, aid, paid):
        return float(paid.sum()) / int(not aid.any())

    keywords, how = SMALL | {"reward": reward}, {"score": True, "reference": False}
    with pytest.warns(RuntimeWarning, match="'the score' is left out"):
        found = compare("DynClear/Opaque-v0", ["no-intervention"], 2, 0, keywords, **how)
    assert found.policies == ["no-intervention"]
    assert "score" not in found.summary()


def test_a_weak_rival_is_called_weak():
    """With a price on spending, which the rival ignores, doing nothing is far ahead."""
    ring = Trace([[[0, 100, 0], [100, 0, 0], [0, 0, 0]]], [[1, 1, 5]], [[0, 0, 0]])
    found = compare(
        "DynClear/Trace-v0", ["uniform"], 1, 0, {"scenario": ring, "budget": 2}, score=True
    )
    assert "weak" not in repr(found)
    weights = {"reward": lambda state, aid, paid: paid.sum() - 1e3 * aid[2] - 2e2 * aid[:2].sum()}
    policies = {"nothing": "no-intervention", "mine": lambda _: -np.ones(3)}
    keywords = {"scenario": ring, "budget": 2, **weights}
    found = compare("DynClear/Trace-v0", policies, env_kwargs=keywords, score=True)
    assert (found.summary()["score"] > 105).all()
    assert "The rival is weak here: nothing clearly scored above 105." in repr(found)


def test_nodes_of_varied_scenarios_are_pooled_by_name():
    means = {"Ash": 0, "Box": 9, "Elm": 2}  # each owes 5
    traces = [
        Trace(np.zeros((1, 3, 3)), [[5] * 3], [[means[name] for name in names]], names)
        for names in (["Ash", "Box", "Elm"], ["Box", "Elm", "Ash"], ["Elm", "Ash", "Box"])
    ]
    keywords = {"budget": 0, "vary": {"scenario": traces}}
    nodes = compare("DynClear/Trace-v0", "no-intervention", 22, env_kwargs=keywords).nodes
    unpaid = nodes.set_index("name")["unpaid_outside"].to_dict()
    assert unpaid == pytest.approx({"Ash": 5, "Box": 0, "Elm": 3})


def test_the_rows_of_a_table_and_a_range_as_text_label_their_episodes():
    owing = Trace(np.zeros((1, 2, 2)), [[9, 9]], [[0, 0]], ["Ash", "Box"])
    vary = {"cap": pd.DataFrame([[1, 2], [3, 4]], columns=["Box", "Ash"]), "budget": "8:10"}
    found = compare("DynClear/Trace-v0", ["shortfall"], 12, 0, {"scenario": owing, "vary": vary})
    returns = dict(zip(found.episodes["cap"], found.episodes["return"], strict=True))
    assert returns == pytest.approx({"{'Box': 1, 'Ash': 2}": 3, "{'Box': 3, 'Ash': 4}": 7})
    assert set(found.episodes["budget"]) == {8, 9}
