"""Scores of different releases compare only as long as both ends earn what they did."""

import json
from pathlib import Path

import pytest

from dynclear_bench import compare
from dynclear_gym import GENERATED_IDS

FILES = (Path(__file__).parents[1] / "formats").glob("score-ends*.json")
PINNED = {name: ends for file in FILES for name, ends in json.loads(file.read_bytes()).items()}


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
    # Another processor rounds the Planner's sums otherwise, which can move a whole unit.
    points = 1 if "Discrete" in env_id else 0.25
    assert ends["rival"] == pytest.approx(hundred, abs=points / 100 * (hundred - zero))
