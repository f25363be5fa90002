import numpy as np
import pandas as pd
import pytest

from baselines.networks import LATE_INCOME, play, started
from dynclear_baselines import MyopicLP, price_of_fairness
from dynclear_bench.cli import main
from dynclear_bench.reproduce.fits import fit


def test_the_values_are_those_of_the_environment(tmp_path, monkeypatch):
    monkeypatch.setattr("dynclear_bench.reproduce.figures", lambda _: [])  # the next test draws
    flags = "--set n_nodes=10 --set horizon=3 --episodes 3 --gini property --paper-data synthetic"
    assert main(["reproduce", "--out", str(tmp_path), *flags.split()]) == 0
    values = pd.read_csv(tmp_path / "values.csv", index_col="quantity", dtype={"paper": str})
    small = {"n_nodes": 10, "horizon": 3}
    for name, budget in (("return, fractional", 10), ("return, budget 5", 5)):
        env = started("CorePeriphery", budget=budget, **small)
        expected = np.mean([play(env, MyopicLP(), seed) for seed in range(3)])
        assert values.loc[name, "value"] == pytest.approx(expected)
    for gini in ("standard", "spatial", "property"):
        price = price_of_fairness(
            "DynClear/CorePeriphery-v0", 0.5, gini, episodes=3, env_kwargs=small
        )
        row = values.loc[f"price of fairness, {gini} limit 0.5"]
        assert list(row[["value", "low", "high"]]) == pytest.approx(list(price))
    assert values.loc["price of fairness, standard limit 0.5", "paper"] == "1.011"


@pytest.mark.filterwarnings("error")
def test_a_saved_trace_with_awkward_names(tmp_path, capsys):
    trace = LATE_INCOME.replace(names=["$x_", "<b>", "_$^$"], attributes={"core": [1, 0, 0]})
    trace.save(tmp_path / "late.npz")
    flags = ["--scenario", str(tmp_path / "late.npz"), "--budget", "3", "--gini-limit", "0"]
    flags += ["--gini", "property"]
    assert main(["reproduce", *flags, "--episodes", "2", "--out", str(tmp_path / "new")]) == 0
    assert "return, fractional | 11.000 |" in (tmp_path / "new" / "values.md").read_text("utf-8")
    assert "paper:" not in capsys.readouterr().out
    assert len(list(tmp_path.glob("new/*.png"))) == 6


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--gini-limit 2", "gini_limit"),
        ("--budgets -1", "budget"),
        ("--out file/inside", "folder to write in"),
        ("Trace", "scenario"),
        ("Rescue", "reproduce does not support recovery"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(flags, message, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert main(["reproduce", *flags.split()]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_hubers_fit_ignores_an_outlier_that_least_squares_follows():
    x = np.arange(30.0)
    y = 2 * x + 1 + np.random.default_rng(0).normal(0, 0.1, 30) + 500 * (x == 29)
    fitted = fit(x, y)
    assert fitted.least_squares == pytest.approx(tuple(np.polyfit(x, y, 1)))
    assert fitted.r == pytest.approx(np.corrcoef(x, y)[0, 1])
    assert fitted.huber == pytest.approx((2, 1), abs=0.1)
    assert np.isnan(fit(x, np.ones(30)).r)
