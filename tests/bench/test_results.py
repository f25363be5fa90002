import csv
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from bench.samples import CORE, SMALL
from dynclear_bench import Results, plots, sweep
from dynclear_gym import __version__

STORED = Path(__file__).parents[1] / "formats" / "results-v1.json"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("name", ["results", "odd_results"])
def test_results_save_and_load(name, request):
    saved = request.getfixturevalue(name)
    saved.save("folder/results.json")
    loaded = Results.load("folder/results.json")
    for table in ("episodes", "rounds", "nodes", "funds"):
        pd.testing.assert_frame_equal(
            getattr(loaded, table), getattr(saved, table), check_exact=True
        )
    assert repr(loaded) == repr(saved)
    assert loaded.settings == saved.settings
    assert loaded.settings["package_version"] == __version__


def test_the_first_format_still_opens():
    summary = Results.load(STORED).summary()
    assert summary["return"].to_dict() == pytest.approx(
        {"no-intervention": 10 / 3, "myopic-lp": 10}
    )
    Results.load(STORED).save("again.json")
    assert "Who got the money" in Results.load("again.json").to_html()
    with pytest.raises(ValueError, match="before unpaid debt was measured"):
        Results.load(STORED).plot("unpaid")


def test_the_second_format_still_opens():
    results = Results.load(STORED.with_name("results-v2.json"))
    assert results.summary().loc["no-intervention", "default_cost"] == pytest.approx(4 / 3)
    assert results.nodes["by_contagion"].tolist() == [0, 1, 1, 0, 0, 0]
    assert results.funds["fund"].tolist() == [0, 0, 8, 8]
    assert not {"mean_wait", "acts_by"} & set(results.summary())
    results.save("again.json")
    assert repr(Results.load("again.json")) == repr(results)
    assert "no-intervention" in results.to_html()


def test_the_third_format_still_opens():
    results = Results.load(STORED.with_name("results-v3.json"))
    assert results.summary().loc["myopic-lp", "ignores"] == "recovery, senior_external"
    assert results.summary()["mean_wait"].tolist() == pytest.approx([0.4050, 0], abs=1e-4)
    assert results.rounds["kept"].tolist() == pytest.approx([20, 20, 12.5, 5])
    assert results.nodes["not_received"].tolist() == pytest.approx([100, 40, 70, 0, 0, 0])
    assert results.settings["without_help"]["by_contagion"] == 2
    assert "3 banks, 2 rounds, one fund of 20" in repr(results)


def test_the_fourth_format_still_opens():
    results = Results.load(STORED.with_name("results-v4.json"))
    assert results.summary(by="budget")["episodes"].sum() == 3
    assert results.nodes["surplus"].notna().all()
    assert "The rival was chosen again" in repr(results)


def test_the_fifth_format_still_opens(monkeypatch):
    monkeypatch.setenv("HOME", str(STORED.parent))
    results = Results.load("~/results-v5.json")
    # Node 0 fails and sells its 2 of 4 holdings, so each of the 4 loses 1 - 0.25 ** (1 / 2).
    assert results.summary().loc["myopic-lp", "lost_on_sales"] == pytest.approx(2)
    assert "lost on sales" in repr(results)
    assert "default cost" not in repr(results)
    assert "myopic-lp ignores the fire sales" in repr(results)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-30], "is damaged"),
        (lambda text: text.replace('"given": [0.0', '"given": [null'), "nodes is missing"),
        (lambda text: "[]", "holds no results"),
        (lambda text: json.dumps(json.loads(text) | {"version": 6}), "version 6.*upgrade"),
        (lambda text: text.replace('"reward"', '"gain"'), "is damaged.*reward"),
        (lambda text: text.replace('"env_id"', '"id"'), "is damaged.*env_id"),
    ],
)
def test_a_bad_file_is_refused(change, message):
    Path("bad.json").write_text(change(STORED.read_text()))
    with pytest.raises(ValueError, match=message):
        Results.load("bad.json")


def test_csv_has_the_summary_in_full(results):
    results.save("out.csv")
    read = pd.read_csv("out.csv", index_col="policy")
    pd.testing.assert_frame_equal(read, results.summary())
    with pytest.raises(ValueError, match=r"must end in one of \.json"):
        results.save("out.xls")


def test_names_stay_text_in_tables(odd_results):
    first_cells = [row[0] for row in csv.reader(io.StringIO(odd_results.to_csv()))]
    assert first_cells[1:4] == ["<b>", "'=1+1", "$x_"]
    markdown, latex, terminal = odd_results.to_markdown(), odd_results.to_latex(), repr(odd_results)
    assert all(cell in markdown for cell in (r"| \<b\> |", r"| \$x\_ |", r"| \_a\|b \[red\]?\$ |"))
    assert all(cell in latex for cell in (r"\textless{}b\textgreater{} &", r"\$x\_ &", r"\%"))
    assert "_a|b [red]?$" in terminal


def test_plots_show_the_summarys_figures(results):
    summary = results.summary()
    intervals = [line.get_xdata() for line in results.plot("ratios").lines if line.get_lw() == 2]
    np.testing.assert_allclose(np.array(intervals, float), summary[["ratio_low", "ratio_high"]])
    ends = [line.get_ydata()[-1] for line in results.plot("cumulative_reward").lines]
    np.testing.assert_allclose(ends, summary["return"])
    given = results.plot("allocations").images[0].get_array()
    np.testing.assert_allclose(given.sum(axis=1), summary["budget_used"] * 3 * 3)
    points = [line.get_xydata()[0] for line in results.plot("fairness").lines]
    np.testing.assert_allclose(points, summary[["gini", "return"]])


def test_sweeps_become_curves():
    small = {"env_kwargs": SMALL, "episodes": 2}
    budgets = sweep(CORE, ["shortfall"], "budget", [4, 1], **small)
    expected = [[budget, budgets[budget].summary()["return"].item()] for budget in (1, 4)]
    np.testing.assert_allclose(plots.budget_sweep(budgets).lines[0].get_xydata(), expected)
    limits = sweep(CORE, ["myopic-lp"], "gini_limit", [0.1, 0.4], **small)
    assert (plots.fairness(limits).lines[0].get_xdata() <= [0.1 + 1e-9, 0.4 + 1e-9]).all()


def test_learning_curves_average_runs_with_different_steps():
    runs = [{"steps": [0, 10, 20], "return": [0, 1, 2]}, {"steps": [0, 5, 10], "return": [2, 2, 3]}]
    line = plots.learning_curves({"ppo": runs}).lines[0]
    np.testing.assert_allclose(line.get_xydata(), [[0, 1], [5, 1.25], [10, 2]])
    with pytest.raises(ValueError, match="steps and return"):
        plots.learning_curves({"ppo": {"x": [1]}})
