"""A method's figures over all ids: the interquartile mean of its runs, and their profile."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from dynclear_baselines import Estimate
from dynclear_bench.learning.ends import ScoreEnds
from dynclear_bench.stats.jackknife import UPPER, middle_mean
from dynclear_gym.compiled import Floats

Strata = Sequence[tuple[Floats, ScoreEnds]]
"""For each id, one method's (runs, episodes) returns, and the ends of the score."""

_RESAMPLES = 2_000


def interquartile_score(strata: Strata) -> Estimate:
    """The mean of the middle half of all runs' scores, with a 95% interval.

    The half-width is Student's, on the bootstrap's standard error: with a few runs an id, the
    bootstrap's own quantiles are too close together.
    """
    value = float(middle_mean(_joined([ends.score(returns) for returns, ends in strata])))
    # The outer halves of the runs hardly move the figure, so they do not count here.
    over_runs = sum(len(returns) - 1 for returns, _ in strata) / 2
    episodes = strata[0][0].shape[1]
    freedom = min(max(1, over_runs) if over_runs else math.inf, episodes - 1)
    half = stdtrit(freedom, UPPER) * middle_mean(_redrawn(strata)).std()
    return Estimate(value, value - half, value + half)


def profile(strata: Strata, levels: Floats) -> Floats:
    """(3, levels): the share of the runs that score above each level, and its 95% band."""
    scores = _joined([ends.score(returns) for returns, ends in strata])
    redrawn = (_redrawn(strata)[..., None] > levels).mean(axis=1)
    band = np.quantile(redrawn, [1 - UPPER, UPPER], axis=0)
    return np.vstack([(scores[:, None] > levels).mean(axis=0), band])


def _redrawn(strata: Strata) -> Floats:
    """(resamples, runs) scores. Runs are drawn within each id, and episodes for all ids at once,
    since twins share them.
    """
    rng, episodes = np.random.default_rng(0), strata[0][0].shape[1]
    counts = rng.multinomial(episodes, np.full(episodes, 1 / episodes), _RESAMPLES)
    drawn = []
    for returns, ends in strata:
        scores = 100 * (counts @ (returns - ends.random).T) / (counts @ ends.spans)[:, None]
        # Redrawn from themselves, r runs vary less than new ones would, by (r - 1) / r.
        runs, mean = len(returns), scores.mean(axis=1, keepdims=True)
        widened = mean + (scores - mean) * math.sqrt(runs / max(1, runs - 1))
        drawn.append(np.take_along_axis(widened, rng.integers(runs, size=scores.shape), 1))
    return _joined(drawn)


def _joined(scores: list[Floats]) -> Floats:
    """Side by side along the last axis, and repeated so that every id weighs the same."""
    width = math.lcm(*(one.shape[-1] for one in scores))
    return np.concatenate([one.repeat(width // one.shape[-1], -1) for one in scores], -1)
