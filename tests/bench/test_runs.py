"""A policy with several runs has intervals over runs and episodes, wherever they are shown."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

from bench.samples import CORE, SMALL, three_nodes
from dynclear_bench import compare, plots
from dynclear_bench.stats.runs import mean_over_runs, ratio_over_runs, score_over_runs

RUNS = {"mine": ["greedy-rescue", "uniform", "no-intervention"], "other": "shortfall"}


@pytest.fixture(scope="module")
def uneven():
    """The three runs score about 100, 0 and -130."""
    yield compare("DynClear/Rescue-v0", RUNS, episodes=20, score=True)
    pyplot.close("all")


def over_runs(figures):
    return np.ptp(stats.ttest_1samp(figures, 0).confidence_interval())


def made_up(rng, runs, episodes, spreads):
    """Values around 0, with luck of the runs, of the episodes, and of each pair of them."""
    shapes = (runs, 1), (1, episodes), (runs, episodes)
    return sum(rng.normal(0, spread, shape) for spread, shape in zip(spreads, shapes, strict=True))


@pytest.mark.parametrize("spreads", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 2, 2)])
@pytest.mark.parametrize(("runs", "episodes"), [(2, 10), (5, 100)])
def test_the_intervals_hold_the_true_value(runs, episodes, spreads):
    rng, held = np.random.default_rng(1), []
    for _ in range(300):
        values, other = (made_up(rng, count, episodes, spreads) for count in (runs, 3))
        found = {
            0: mean_over_runs(values),
            1: mean_over_runs(1 + values, other),
            2: ratio_over_runs(40 + values, 20 + other),
            60: score_over_runs(12 + values, rng.normal(20, spreads[1], episodes)),
        }
        held.append([low <= true <= high for true, (_, low, high) in found.items()])
    assert np.mean(held, axis=0).min() >= 0.91  # 0.95, less three standard errors
    assert np.count_nonzero(spreads[:2]) != 1 or np.mean(held, axis=0)[0] < 0.98


def test_every_column_covers_the_runs(uneven):
    row, episodes = uneven.summary().loc["mine"], uneven.episodes.query("policy == 'mine'")
    runs = episodes.groupby("run").mean(numeric_only=True)
    runs["ratio"] = runs["return"] / runs["reference"]
    runs["score"] = 100 * (runs["return"] - runs["random"]) / (runs["rival"] - runs["random"])
    for name in ("return", "ratio", "score", "unpaid_share", "mean_wait"):
        assert 1 < (row[f"{name}_high"] - row[f"{name}_low"]) / over_runs(runs[name]) < 1.1
    assert row["score_high"] - row["score_low"] > 50


def test_the_runs_of_a_reference_count_but_not_against_itself(uneven):
    summary = uneven.summary(reference="mine")
    assert summary.loc["mine", ["ratio_low", "ratio_high"]].tolist() == [1, 1]
    assert summary.loc["other", "ratio_high"] - summary.loc["other", "ratio_low"] > 1


def test_tables_exports_and_pictures_show_them(uneven):
    row = uneven.summary().loc["mine"]
    half = f"{row['score_high'] - row['score']:.0f}"
    for text in (repr(uneven), uneven.to_markdown(), uneven.to_latex(), uneven._repr_html_()):
        assert f"± {half}" in text.replace(r"$\pm$", "±")
        assert "over the runs of a policy with several" in text
    uneven.save("runs.csv")
    assert pd.read_csv("runs.csv")["score_low"][0] == pytest.approx(row["score_low"])
    assert uneven.plot("scores").lines[0].get_xdata()[0] == row["score_low"]
    x, y = uneven.plot("cumulative_reward").collections[0].get_paths()[0].vertices.T
    assert y[x == x.max()].min() == pytest.approx(row["return_low"])
    own, other = plots.cumulative_reward(uneven, reference="mine").collections
    assert not own.get_paths()[0].vertices[:, 1].any()
    assert np.ptp(other.get_paths()[0].vertices[:, 1]) >= over_runs(uneven.returns("mine").T.mean())


def test_on_a_fixed_trace_only_the_runs_count():
    results = compare(
        "DynClear/Trace-v0", RUNS, env_kwargs={"scenario": three_nodes(), "budget": 2}
    )
    widths = results.summary().eval("return_high - return_low")
    assert widths["mine"] == pytest.approx(over_runs(results.returns("mine")[0]))
    assert np.isnan(widths["other"])
    assert "No intervals" not in repr(results)


def test_scores_by_a_keyword_show_both_ends_of_the_scale():
    keywords = {"n_nodes": SMALL["n_nodes"], "horizon": 3, "vary": {"budget": [2, 3]}}
    results = compare(CORE, ["no-intervention"], 6, env_kwargs=keywords, score=True)
    ax = results.plot("scores", by="budget")
    assert ax.get_ylim()[0] == -100
    assert ax.get_ylim()[1] > 100
    assert len(ax.collections[-1].get_offsets()) == 2  # both scores lie below the edge
    pyplot.close("all")
