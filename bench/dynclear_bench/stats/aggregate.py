"""One robust figure for a method with several training seeds, on several environments."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.stats import trim_mean

from dynclear_bench.stats.measurements import Measurements
from dynclear_gym.model import checks
from dynclear_gym.model.arrays import Floats


def interquartile_mean(
    results: Measurements | Iterable[Measurements], resamples: int = 2000, seed: int = 0
) -> pd.DataFrame:
    """The interquartile mean of each policy's ratios, with a 95% stratified bootstrap interval.

    A score is one run's ratio to the reference on one environment. The mean is over the middle
    half of a policy's scores. The bootstrap redraws runs within each environment, so a policy
    with one run on each gets no interval.

    Returns:
        One row for each policy that all `results` have: `scores`, `iqm`, `iqm_low`, `iqm_high`.
    """
    strata = [results] if isinstance(results, Measurements) else list(results)
    if not strata or not all(isinstance(one, Measurements) for one in strata):
        raise ValueError("results must be what compare returned, or a list of those")
    resamples, rng = checks.count("resamples", resamples), np.random.default_rng(seed)
    policies = [name for name in strata[0].policies if all(name in one.policies for one in strata)]
    if not policies:
        raise ValueError("these results have no policy in common; give a method one name in all")
    rows = []
    for policy in policies:
        scores = [_scores(one, policy) for one in strata]
        low = high = np.nan
        if max(map(len, scores)) > 1:
            redrawn = np.hstack([rng.choice(runs, (resamples, len(runs))) for runs in scores])
            low, high = np.percentile(trim_mean(redrawn, 0.25, axis=1), [2.5, 97.5])
        pooled = np.concatenate(scores)
        rows.append((len(pooled), trim_mean(pooled, 0.25), low, high))
    columns = ["scores", "iqm", "iqm_low", "iqm_high"]
    return pd.DataFrame(rows, pd.Index(policies, name="policy"), columns)


def _scores(results: Measurements, policy: str) -> Floats:
    episodes = results.episodes
    if "reference" not in episodes or episodes["reference"].mean() == 0:
        raise ValueError(f"the results on {results.settings['env_id']} have no ratios to aggregate")
    return results.returns(policy).mean(axis=1).to_numpy() / episodes["reference"].mean()
