"""The learning benchmark's figures against a second computation, and its published runs."""

import re

import numpy as np
import pytest
from scipy import stats

from docs.pages import ROOT
from dynclear_bench import LEARNING_IDS, load_learners
from dynclear_bench.learning.aggregate import interquartile_score
from dynclear_bench.learning.ends import ScoreEnds, ends_for

LEVELS = np.array([20, 55, 60, 70, 75, 80, 95.0])


def made_up(rng, seeds, of_runs, of_episodes, episodes=40):
    """The true score of a run on an id is normal around that id's level."""
    strata = []
    for level in LEVELS:
        random, spans = rng.normal(500, 50, episodes), rng.normal(100, 10, episodes)
        luck = rng.normal(0, of_episodes, episodes) + rng.normal(0, 3, (seeds, episodes))
        scores = rng.normal(level, of_runs, (seeds, 1))
        ends = ScoreEnds("rival", random, random + spans, random)
        strata.append((random + scores * spans / 100 + luck, ends))
    return strata


def test_the_interquartile_mean_is_scipys_trimmed_mean_of_all_runs():
    strata = made_up(np.random.default_rng(0), 5, 10, 10)
    scores = [
        100 * (run.sum() - ends.random.sum()) / (ends.rival.sum() - ends.random.sum())
        for returns, ends in strata
        for run in returns
    ]
    assert interquartile_score(strata).value == pytest.approx(stats.trim_mean(scores, 0.25))


@pytest.mark.parametrize(("seeds", "of_runs", "of_episodes"), [(5, 15, 3), (3, 15, 3), (5, 2, 30)])
def test_its_interval_covers_the_truth_about_95_times_in_100(seeds, of_runs, of_episodes):
    rng = np.random.default_rng(1)
    truth = stats.trim_mean(rng.normal(LEVELS, of_runs, (100_000, 7)).ravel(), 0.25)
    found = [interquartile_score(made_up(rng, seeds, of_runs, of_episodes)) for _ in range(150)]
    assert 0.92 <= np.mean([low <= truth <= high for _, low, high in found]) < 1


def test_the_published_runs_are_whole_and_on_the_shipped_ends():
    published = load_learners()
    assert list(published.ends) == list(LEARNING_IDS) and not published.changes
    seeds = published.scores.groupby(["method", "env_id"])["seed"].nunique().unstack()
    assert (seeds >= 3).all(axis=None) and (seeds.loc["reinforce"] == 5).all()
    for env_id, ends in published.ends.items():
        assert ends.plain() == ends_for(env_id, 100).plain()


def test_the_manual_and_the_readme_show_the_published_runs(tmp_path):
    load_learners().save(path := tmp_path / "table.md")
    table = "\n".join(line for line in path.read_text("utf-8").splitlines() if line[:1] == "|")
    assert table in (ROOT / "docs/learning-benchmark.md").read_text("utf-8")
    assert re.sub(r" ± [\d.]+(?= \| )", "", table) in (ROOT / "README.md").read_text("utf-8")
