"""An interval for scores that holds even where a few episodes decide them."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from dynclear_gym.compiled import Floats, Integers

UPPER = 0.975
"""The quantile at the upper end of a 95% interval."""


class EpisodeLeads(NamedTuple):
    """An environment's seeds, and on each the leads over random of a policy and of the rival."""

    seeds: Integers
    leads: Floats
    spans: Floats


def middle_mean(figures: Floats) -> Floats:
    """Along the last axis, without the lowest and the highest quarter."""
    count = figures.shape[-1]
    return np.sort(figures)[..., count // 4 : count - count // 4].mean(axis=-1)


def evenness(spans: Floats) -> float:
    """About the share of the episodes that count: 1 if the rival leads by the same in all."""
    return float(spans.mean() ** 2 / (np.mean(spans**2) or 1.0))


def reach_over_episodes(drawn: dict[int, EpisodeLeads], scores: Floats) -> list[float]:
    """How far the interval of `middle_mean(scores)` reaches down and up, by the jackknife.

    A seed is left out of all environments at once, since twins share their episodes. Where a few
    episodes decide the scores, as rare crises do, Student's degrees of freedom count only those.

    Args:
        drawn: the episodes behind a score, by its place in `scores`; a fixed trace has none.
    """
    seeds = np.unique(np.concatenate([one.seeds for one in drawn.values()]))
    without, shares = np.tile(scores, (len(seeds), 1)), []
    for place, (own, leads, spans) in drawn.items():
        others = spans.sum() - spans
        if (np.abs(others) <= 1e-9 * spans.sum()).any():  # one episode sets the whole scale
            return [np.nan, np.nan]
        without[np.searchsorted(seeds, own), place] = 100 * (leads.sum() - leads) / others
        shares.append(evenness(spans))
    left_out = middle_mean(without)
    pulls = left_out.mean() - left_out
    squares, cubes, fourths = (np.sum(pulls**power) for power in (2, 3, 4))
    if fourths == 0:
        return [0.0, 0.0]
    quantile = stdtrit(max(1, np.mean(shares) * squares**2 / fourths), UPPER)
    # Johnson's correction for skewness, on the side of the long tail only.
    lean = cubes / squares**1.5 * (2 * stdtrit(len(seeds) - 1, UPPER) ** 2 + 1) / 6
    error = np.sqrt(squares * (len(seeds) - 1) / len(seeds))
    return [error * (quantile + max(0, -lean)), error * (quantile + max(0, lean))]
