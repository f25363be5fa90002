import runpy
import sys
from pathlib import Path

import pytest

from docs.reader import keep_learning_short

EXAMPLES = Path(__file__).parents[2] / "examples"
TINY_CURVE = "--steps 1 --every 1 --seeds 0 --episodes 1"
TINY_TABLE = "--steps 1 --seeds 1 --env-ids Opaque"
SCRIPTS = {
    "first_episode.py": ([], "myopic LP: 4,"),
    "generalisation.py": (["--steps", "1", "--seeds", "0", "--episodes", "2"], "\nmany networks "),
    "hindsight_bracket.py": (["Payday", "--episodes", "2", "--iterations", "2"], "Payday"),
    "learning_benchmark.py": (TINY_TABLE.split(), "\nPPO, NodePolicy "),
    "learning_curve.py": (TINY_CURVE.split(), "\nppo 64 "),
    "own_policy.py": ([], "Upstream / Shortfall lies between"),
    "own_scenario.py": ([], "scenario=<Droughts>"),
    "ppo_from_scratch.py": (["--steps", "640"], "\nppo "),
    "several_planners.py": (["--steps", "1", "--episodes", "2"], "\nlearner "),
    "train_sb3.py": (["--steps", "640"], "\nppo "),
}
MARKS = {"several_planners.py": pytest.mark.clients}  # it needs SuperSuit
NAMES = sorted(path.name for path in EXAMPLES.glob("*.py"))


@pytest.mark.filterwarnings("error::RuntimeWarning")  # a policy that fails is only a warning
@pytest.mark.parametrize("script", [pytest.param(one, marks=MARKS.get(one, ())) for one in NAMES])
def test_a_script_runs(script, monkeypatch, capsys, tmp_path):
    words, expected = SCRIPTS[script]
    monkeypatch.chdir(tmp_path)
    keep_learning_short(monkeypatch)
    monkeypatch.setattr(sys, "argv", [script, *words])
    runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    assert expected in capsys.readouterr().out
