"""95% intervals over both kinds of luck: that of the training runs and that of the episodes.

Every table here has a row for each run and a column for each episode, and all runs played the same
episodes. `fixed` says that the episodes are one fixed trace, so that only the runs count. An
interval is NaN where nothing varies by chance, and where there is one random episode.
"""

import numpy as np

from dynclear_baselines import Estimate
from dynclear_baselines.statistics import mean_interval, paired_ratio
from dynclear_bench.stats.jackknife import EpisodeLeads, evenness, reach_over_episodes
from dynclear_gym.compiled import Floats

_EVEN_ENOUGH = 0.6  # below this, the delta method gives a score far too narrow an interval


def mean_over_runs(values: Floats, less: Floats | None = None, *, fixed: bool = False) -> Estimate:
    """The mean of (runs, episodes) values; or their lead over `less`, another policy's."""
    if less is None:
        return _with_runs(mean_interval(values.mean(axis=0)), fixed, values)
    lead = mean_interval(values.mean(axis=0) - less.mean(axis=0))
    return _with_runs(lead, fixed, *([] if values is less else [values, less]))


def ratio_over_runs(values: Floats, reference: Floats, *, fixed: bool = False) -> Estimate:
    """The mean of `values` over that of `reference`, which may have another number of runs."""
    ratio, base = paired_ratio(values.mean(axis=0), reference.mean(axis=0)), reference.mean()
    if not base or values is reference:
        return _with_runs(ratio, fixed)
    return _with_runs(ratio, fixed, values / base, reference * ratio.value / base)


def score_over_runs(leads: Floats, spans: Floats, *, fixed: bool = False) -> Estimate:
    """The score, from the leads over random of a policy and, (episodes,), of the rival."""
    if not spans.mean() > 0:
        return Estimate(np.nan, np.nan, np.nan)
    episodes = EpisodeLeads(np.arange(len(spans)), leads.mean(axis=0), spans)
    score = Estimate(*(100 * end for end in paired_ratio(episodes.leads, spans)))
    if evenness(spans) < _EVEN_ENOUGH:
        half = max(reach_over_episodes({0: episodes}, np.array([score.value])))
        score = Estimate(score.value, score.value - half, score.value + half)
    return _with_runs(score, fixed, 100 * leads / spans.mean())


def _with_runs(over_episodes: Estimate, fixed: bool, *tables: Floats) -> Estimate:
    """Add Student's half-width of each table's runs, as the root of the sum of squares.

    That errs on the wide side, since luck that is one run's in one episode counts twice.
    """
    halves = [mean_interval(table.mean(axis=1)).half_width for table in tables if len(table) > 1]
    halves += [] if fixed else [over_episodes.half_width]
    value, half = over_episodes.value, float(np.linalg.norm(halves)) if halves else np.nan
    return Estimate(value, value - half, value + half)
