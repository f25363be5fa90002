"""Scores of different releases compare only as long as both ends earn what they did."""

import json
from pathlib import Path

import pytest

from dynclear_bench import compare
from dynclear_gym import GENERATED_IDS

FORMATS = Path(__file__).parents[1] / "formats"
FILES = FORMATS.glob("score-ends*.json")
PINNED = {name: ends for file in FILES for name, ends in json.loads(file.read_bytes()).items()}
PLANNER = json.loads((FORMATS / "planner-returns.json").read_bytes())


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    """A checkpoint, from which twins take the episodes that they share."""
    return tmp_path_factory.mktemp("ends")


@pytest.mark.parametrize("env_id", GENERATED_IDS)
def test_both_ends_of_the_score_earn_what_they_did(env_id, played):
    rival, zero, hundred = PINNED[env_id.replace("Priority", "")]
    episodes = 1 if rival == "planner" else 10  # many episodes of Banks need no help
    keywords = {"max_episode_steps": 3} if "Sparse" in env_id else {}  # each round takes a second
    how = {"reference": False, "score": True, "checkpoint": played}
    found = compare(env_id, "random", episodes, 0, keywords, **how)
    ends = found.episodes[["random", "rival"]].mean()
    assert hundred > 1.02 * zero
    assert found.settings["rival"] == rival
    assert ends["random"] == pytest.approx(zero, rel=1e-8)
    point = (hundred - zero) / 100
    if rival == "planner":
        # Without its grid, Planner's return in these episodes moved by up to 3.6 points with the
        # processor, and the first pins hold one processor's figures.
        assert ends["rival"] == pytest.approx(hundred, abs=4 * point)
        hundred = PLANNER[env_id.replace("Priority", "")]
    # Processors differ by under 1e-9 points, and the pins have ten digits.
    assert ends["rival"] == pytest.approx(hundred, abs=1e-3 * point)
