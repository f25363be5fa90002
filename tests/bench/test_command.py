import codecs
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from bench.samples import CORE, SMALL, acting, by_hand, three_nodes
from dynclear_baselines import Shortfall, Uniform
from dynclear_bench import Results
from dynclear_bench.cli import main
from dynclear_bench.play.tasks import SeedBatch
from dynclear_gym import Trace

QUICK = ["--set", "n_nodes=8", "--set", "horizon=3", "--budget", "3", "--episodes", "3"]
MINE = """
import numpy as np
from dynclear_baselines import Policy

def everyone(observation):
    return np.ones(8)

class Broken(Policy):
    def request(self, state, rng):
        raise KeyError("oops")
"""


def status(words):
    try:
        return main(words)
    except SystemExit as stop:
        return stop.code


def test_benchmark_prints_and_saves(capsys):
    files = ["r.json", "r.csv", "r.md", "r.tex"]
    assert (
        main(["benchmark", "coreperiphery", *QUICK, "--seed", "4", "--bound", "--out", *files]) == 0
    )
    results = Results.load("r.json")
    assert capsys.readouterr().out == f"{results}\n"
    expected = by_hand(CORE, acting(Shortfall()), [4, 5, 6], **SMALL)
    np.testing.assert_allclose(results.returns("shortfall"), [expected])
    assert all("shortfall" in Path(file).read_text("utf-8") for file in files)
    assert not list(Path("cache").rglob("*.json"))


def test_the_command_takes_the_rules_and_picks_baselines_that_fit(capsys):
    rules = "--recovery 0.7,0.9 --keep-cash --fund 9 --fund-sizes 0,4 --out r.json"
    assert main(["benchmark", *QUICK[:4], "--episodes", "2", "--score", *rules.split()]) == 0
    results = Results.load("r.json")
    keywords = {"recovery": [0.7, 0.9], "keep_cash": True, "budget": [9, 0, 0], "keep_budget": True}
    assert results.settings["env_kwargs"] == SMALL | keywords
    assert results.summary().loc["greedy-rescue", "score"] == pytest.approx(100)
    assert {"default cost", "unpaid", "size of the fund"} <= set(
        re.findall("default cost|unpaid|size of the fund", capsys.readouterr().out)
    )


def test_the_nodes_file_keeps_names_as_text():
    altered = [
        "=1+1",
        " @A1",
        "-2",
        "\uff1d1",
        "007",
        "1E5",
        "2031-12",
        "1/2",
        "Sept 2",
        "TRUE",
        "1" * 20,
    ]
    plain = ["青松银行", "بنك", 'A, "B"\rC', "1st Source", "3i", "May", "42", "0"]
    count = len(names := altered + plain)
    Trace(np.zeros((1, count, count)), [range(count)], [[2] * count], names=names).save("t.npz")
    words = "benchmark Trace --scenario t.npz --budget 0 --policy uniform --nodes-out to/n.csv"
    assert main(words.split()) == 0
    assert Path("to/n.csv").read_bytes().startswith(codecs.BOM_UTF8)
    table = pd.read_csv("to/n.csv", dtype={"name": str})
    assert table["name"].tolist() == [f"'{name}" for name in altered] + plain
    assert table["net_worth"].tolist() == pytest.approx(2 - np.arange(count))


def test_the_flags_for_senior_debt_and_the_timely_reward():
    # 0 has 6, and owes 4 outside and 8 to 1, which owes 8 outside. Pro rata, 1 would get 4.
    Trace([[[0, 8], [0, 0]]], [[4, 8]], [[6, 0]]).save("t.npz")
    words = "benchmark Trace --scenario t.npz --budget 0 --senior-external --reward timely"
    assert main([*words.split(), "--out", "r.json"]) == 0
    results = Results.load("r.json")
    losses = results.nodes[["net_worth", "unpaid_outside", "not_received"]]
    np.testing.assert_allclose(losses[:2], [[-6, 0, 0], [-6, 6, 6]], atol=1e-12)
    assert results.summary().loc["myopic-lp", "ignores"] == "senior_external"
    assert results.settings["reward"] == "timely"


def test_labels_gather_runs_and_files_give_policies():
    Path("mine.py").write_text(MINE)
    policies = ["--policy", "two=mine.py:everyone", "two=shortfall"]
    assert main(["benchmark", *QUICK, *policies, "--out", "r.json"]) == 0
    expected = [by_hand(CORE, acting(p), range(3), **SMALL) for p in (Uniform(), Shortfall())]
    np.testing.assert_allclose(Results.load("r.json").returns("two"), expected)


def test_a_failing_policy_fails_the_command_after_the_others_are_saved(capsys):
    Path("mine.py").write_text(MINE)
    assert (
        main(["benchmark", *QUICK, "--policy", "mine.py:Broken", "uniform", "--out", "r.json"]) == 1
    )
    assert Results.load("r.json").policies == ["uniform"]
    assert "KeyError" in capsys.readouterr().err.splitlines()[-1]


def test_the_same_command_resumes_after_an_interrupt(monkeypatch):
    run, ran = SeedBatch.run, []

    def interrupted_once(batch):
        ran.append(batch)
        if len(ran) == 2:
            raise KeyboardInterrupt
        return run(batch)

    monkeypatch.setattr(SeedBatch, "run", interrupted_once)
    words = ["benchmark", *QUICK, "--policy", "uniform", "myopic-lp"]
    assert [main(words), main(words), len(ran)] == [130, 0, 3]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("benchmark Crsis", "choose from DynClear/CorePeriphery-v0"),
        ("benchmark --episodes 0", "--episodes: must be a whole number"),
        ("benchmark --budget nan", "budget must be finite"),
        ("benchmark --budget 1 --set budget=2", "budget is given twice"),
        ("benchmark --budget 1,000", "or a list such as"),
        ("benchmark --budget 1,2", "budget must be one number, or a list"),
        ("benchmark --recovery 1.5", "recovery"),
        ("benchmark --fund 5 --budget 1", "--fund sets the budget"),
        ("benchmark --fund-sizes=-1,5", "fund_sizes"),
        ("benchmark --budget 0 --fund-sizes", "must be above 0"),
        ("benchmark --policy sb3:missing.zip", "no saved model"),
        ("benchmark --policy sb3:three.npz", "was not written by"),
        ("benchmark --set n_nodes", "must be KEY=VALUE"),
        ("benchmark --set nodes=3", "unknown keyword 'nodes'"),
        ("benchmark Trace --budget 1", "scenario must be"),
        ("benchmark Trace --budget 1 --scenario missing.npz", "missing.npz"),
        ("benchmark Trace --scenario three.npz", "budget is missing"),
        ("benchmark --policy nobody", "choose from"),
        ("benchmark --policy missing.py:f", "missing.py"),
        ("benchmark --out r.xls", "must end in one of"),
        ("benchmark --out three.npz/r.json", "cannot write"),
        ("benchmark --nodes-out n.xlsx", "must end in .csv"),
        ("benchmark --nodes-out n.csv --out ./n.csv", "give each its own file"),
        ("benchmark --suite --nodes-out n.csv", "--suite fixes"),
        ("benchmark --report r.pdf", "must end in .html"),
        ("benchmark --policy uniform --checkpoint three.npz", "must be a folder"),
        ("benchmark --policy uniform --address 127.0.0.1:1", "needs backend"),
        ("benchmark --suite --budget 3", "--suite fixes"),
        ("benchmark --suite Crisis", "give --out"),
        ("render Crisis --out a.mp4", "must end in .gif"),
    ],
)
def test_bad_input_is_one_line(words, message, capsys):
    three_nodes().save("three.npz")
    assert status(words.split()) in (1, 2)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.count("\n") == 1
    assert message in printed.err


def test_without_torch_the_baselines_play_and_an_agent_names_the_extra():
    code = (
        "import sys; sys.modules.update(torch=None, stable_baselines3=None)\n"
        "from dynclear_bench.cli import main\n"
        "print(main(['benchmark', '--episodes=2']), main(['benchmark', '--agent=pretrained']))"
    )
    narrow = os.environ | {"PYTHONIOENCODING": "ascii"}  # which has no ±
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=narrow)
    assert "myopic-lp" in done.stdout
    assert done.stdout.endswith("0 1\n")
    assert "[agents]" in done.stderr.splitlines()[-1]


def test_help_imports_nothing_heavy():
    code = "import sys, dynclear_bench.cli as c; c.make_parser(); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "pandas", "torch", "matplotlib", "cvxpy"} & set(modules)


def test_a_saved_agent_joins_the_baselines_or_says_what_differs(capsys):
    agent = pytest.importorskip("dynclear_agents").pretrained(CORE)
    agent.save("a=b.safetensors")
    assert main(["benchmark", *QUICK, "--agent", "a=b.safetensors", "--out", "r.json"]) == 0
    results = Results.load("r.json")
    assert "myopic-lp" in results.policies
    expected = by_hand(CORE, acting(agent), range(3), **SMALL)
    np.testing.assert_allclose(results.returns("a=b.safetensors"), [expected])
    assert main(["benchmark", "Payday", "--agent", "a=b.safetensors"]) == 1
    assert "n_signals is 2 here and was 0" in capsys.readouterr().err


def test_render_writes_a_frame_a_round():
    assert (
        main(["render", "RescuePriority", "--set", "horizon=3", "--fund", "40", "--out", "a.gif"])
        == 0
    )
    with Image.open("a.gif") as animation:
        assert animation.n_frames == 3


def test_a_real_month_runs_from_file_to_table(shared_data, capsys):
    from dynclear_gym.data import read_tlc

    trips, zones = (
        shared_data / "green_tripdata_2021-01.parquet",
        shared_data / "taxi_zone_lookup.csv",
    )
    read_tlc(trips, zones=zones, borough="Manhattan").save("january.npz")
    words = "benchmark DynClear/Trace-v0 --scenario january.npz --budget 100 --out r.json"
    assert main(words.split()) == 0
    returns = Results.load("r.json").summary()["return"]
    assert returns[["no-intervention", "uniform", "shortfall"]].tolist() == pytest.approx(
        [6744.0766, 8041.968, 12404.05], rel=1e-6
    )
    assert "±" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "written"),
    [
        ("benchmark --policy uniform --no-reference --episodes 1 --checkpoint", "*.json"),
        ("reproduce --episodes 1 --budgets 1 --out", "values.csv"),
        ("train CorePeriphery --algo es --steps 1 --out", "agent.safetensors"),
        ("train CorePeriphery --algo es --steps 1 --seeds 3 --out", "seed-3/agent.safetensors"),
    ],
)
def test_a_folder_may_start_with_a_tilde(command, written, tmp_path, monkeypatch):
    monkeypatch.setattr("dynclear_bench.reproduce.figures", lambda runs: ())
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    assert main([*command.split(), "~/mine", "--set", "n_nodes=6", "--set", "horizon=2"]) == 0
    assert any((tmp_path / "home" / "mine").glob(written))
    assert not (tmp_path / "~").exists()
