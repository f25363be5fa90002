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
    results: Measurements | Iterable[Measurements],
    resamples: int = 2000,
    seed: int = 0,
    *,
    score: bool = False,
) -> pd.DataFrame:
    """The mean of the middle half of each policy's figures, with a 95% bootstrap interval.

    A figure is one run's ratio to the myopic LP on one environment. The bootstrap redraws runs
    within each environment, so a policy with one run on each gets no interval.

    Args:
        score: take each environment's `score` as its one figure instead. The bootstrap then
            reweighs the episodes too, which gives a policy with one run an interval.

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
        figures, redrawn = (_scores if score else _ratios)(strata, policy, resamples, rng)
        low, high = np.percentile(trim_mean(redrawn, 0.25, axis=1), [2.5, 97.5])
        rows.append((len(figures), trim_mean(figures, 0.25), low, high))
    columns = ["scores", "iqm", "iqm_low", "iqm_high"]
    return pd.DataFrame(rows, pd.Index(policies, name="policy"), columns)


def _ratios(
    strata: list[Measurements], policy: str, resamples: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """All runs' ratios, and (resamples, runs) redrawn ones."""
    ratios = []
    for one in strata:
        if "reference" not in one.episodes or one.episodes["reference"].mean() == 0:
            raise ValueError(f"the results on {one.settings['env_id']} have no ratios to aggregate")
        ratios.append(
            one.returns(policy).mean(axis=1).to_numpy() / one.episodes["reference"].mean()
        )
    if max(map(len, ratios)) == 1:
        return np.concatenate(ratios), np.full((1, 1), np.nan)
    redrawn = [rng.choice(runs, (resamples, len(runs))) for runs in ratios]
    return np.concatenate(ratios), np.hstack(redrawn)


def _scores(
    strata: list[Measurements], policy: str, resamples: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each environment's score, and (resamples, environments) redrawn ones.

    This is the Bayesian bootstrap. A seed has one weight in all environments, since twins share
    their episodes.
    """
    seeds = np.unique(np.concatenate([one.episodes["seed"] for one in strata]))
    weights, scores, redrawn = rng.exponential(size=(len(seeds), resamples)), [], []
    for one in strata:
        scores.append(one.summary().loc[policy].get("score", np.nan))
        if np.isnan(scores[-1]):
            raise ValueError(
                f"the results on {one.settings['env_id']} have no scores; use score=True in compare"
            )
        ends, returns = one.episodes.groupby("episode").first(), one.returns(policy).to_numpy()
        own = weights[np.searchsorted(seeds, ends["seed"])]
        zero, hundred = ends["random"].to_numpy() @ own, ends["rival"].to_numpy() @ own
        runs = rng.integers(len(returns), size=(len(returns), resamples))
        earned = np.take_along_axis(returns @ own, runs, axis=0).mean(axis=0)
        redrawn.append(100 * (earned - zero) / (hundred - zero))
    return np.array(scores), np.transpose(redrawn)
