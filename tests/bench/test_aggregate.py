"""The interquartile mean, and how often its interval holds the true value."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dynclear_bench import Results, interquartile_mean
from dynclear_bench.stats import aggregate, jackknife
from dynclear_bench.stats.runs import score_over_runs


def made(returns, rival=1.0, *, fixed=False, seed=0):
    """Results of policy "m" with these (runs, episodes) returns. Random earns 0, and the LP 1."""
    returns = np.atleast_2d(returns).astype(float)
    run, episode = np.indices(returns.shape).reshape(2, -1)
    columns = {"policy": "m", "run": run, "episode": episode, "seed": seed + episode}
    ends = {"reference": 1.0, "random": 0.0, "rival": np.resize(rival, returns.size)}
    rows = pd.DataFrame(columns | {"return": returns.ravel()} | ends)
    return Results(rows, None, None, {"deterministic": fixed, "env_id": "E"}, {"m": ""}, {})


def of_runs(*environments):
    return interquartile_mean([made(np.c_[ratios]) for ratios in environments]).loc["m"]


def of_scores(*results):
    return interquartile_mean(results, score=True).loc["m"]


def test_a_quarter_is_dropped_at_each_end():
    row = of_runs([0, 1, 2, 3], [4, 6, 7, 100])
    assert row["iqm_low"] < row["iqm"] == (2 + 3 + 4 + 6) / 4 < row["iqm_high"]
    scores = [made([level - 0.1, level, level + 0.1]) for level in (-9, 0.2, 0.4, 1)]
    assert of_scores(*scores)["iqm"] == pytest.approx(30)


def test_runs_are_redrawn_within_each_environment_and_three_give_students_interval():
    assert of_runs([1, 1], [9, 9]).tolist() == [4, 5, 5, 5]
    expected = stats.ttest_1samp([1, 2, 4], 0).confidence_interval()
    assert np.ptp(of_runs([1, 2, 4])[2:]) == pytest.approx(np.ptp(expected), rel=0.05)


def test_twins_are_no_new_evidence_but_other_seeds_and_runs_count():
    returns = np.random.default_rng(0).normal(size=40)
    alone, twins, others, runs = (
        np.ptp(of_scores(*results)[2:])
        for results in (
            [made(returns)],
            [made(returns), made(returns)],
            [made(returns), made(returns, seed=40)],
            [made([returns - 1, returns, returns + 1])],
        )
    )
    assert others < twins == pytest.approx(alone)
    assert runs > 2 * alone


def test_there_is_no_interval_where_none_can_be_had():
    varied = made([0.1, 0.5, 0.7])
    rows = [
        of_runs([1], [2]),
        of_runs([1, 2, 3], [2]),
        of_scores(made([0.5])),
        of_scores(varied, made([0.5])),
        of_scores(made([0.5, 0.5], fixed=True)),
        of_scores(made([0, 0, 2], rival=[0, 0, 3])),  # one episode sets the scale
    ]
    assert [row.isna().tolist() for row in rows] == [[False, False, True, True]] * len(rows)
    assert of_scores(varied, made([0.5], fixed=True)).notna().all()


def crises(rng, size):
    """Half of the episodes need no help, and in the worst ones the policy does worst."""
    span = rng.exponential(size=size) * (rng.random(size) < 0.5)
    return span * rng.uniform(0.5, 1, size) / (1 + span / 4), span


EPISODES = {  # the leads over random of the policy and of the rival
    "normal": lambda rng, size: (rng.normal(6, 2, size), rng.normal(10, 2, size)),
    "heavy tails": lambda rng, size: (6 + rng.standard_t(3, size), rng.normal(10, 2, size)),
    "skewed": lambda rng, size: (rng.exponential(size=size), np.ones(size)),
    "crises": crises,
}


@pytest.mark.parametrize("environments", [1, 5])
@pytest.mark.parametrize("kind", EPISODES)
def test_the_interval_holds_the_true_score_from_ten_episodes_on(kind, environments):
    rng, offsets = np.random.default_rng(0), np.linspace(0, 0.2, environments)
    lead, span = EPISODES[kind](rng, 10**5)
    true = stats.trim_mean(100 * (lead.mean() / span.mean() + offsets), 0.25)
    for count in (10, 20):
        held = []
        for leads, spans in zip(*EPISODES[kind](rng, (600, environments, count)), strict=True):
            leads = leads + offsets[:, None] * spans
            drawn = [*map(jackknife.EpisodeLeads, [np.arange(count)] * environments, leads, spans)]
            with np.errstate(invalid="ignore"):
                scores = 100 * leads.sum(axis=1) / spans.sum(axis=1)
            down, up = jackknife.reach_over_episodes(dict(enumerate(drawn)), scores)
            held.append(-down <= true - jackknife.middle_mean(scores) <= up)
        assert 0.92 <= np.mean(held) < 1


def test_a_single_score_has_an_interval_that_holds_where_rare_crises_decide_it():
    rng = np.random.default_rng(0)
    true = 100 * np.divide(*np.mean(crises(rng, 10**5), axis=1))
    leads, spans = crises(rng, (600, 10))
    found = map(score_over_runs, leads[:, None], spans)
    assert np.mean([low <= true <= high for _, low, high in found]) >= 0.92


@pytest.mark.parametrize("draw", [stats.norm(), stats.t(3), stats.expon()])
def test_the_interval_holds_the_true_ratio_from_ten_runs_on(draw):
    rng, true = np.random.default_rng(0), draw.expect(lb=draw.ppf(0.25), ub=draw.ppf(0.75)) * 2
    samples = draw.rvs((1000, 10), random_state=rng)
    reaches = [aggregate._reach_over_runs([runs], False, 200, rng) for runs in samples]
    assert 0.92 <= np.mean(np.abs(stats.trim_mean(samples, 0.25, axis=1) - true) <= reaches) < 0.99
