"""One robust figure for a method with several training seeds, on several environments."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from dynclear_bench.stats.jackknife import UPPER, EpisodeLeads, middle_mean, reach_over_episodes
from dynclear_bench.stats.measurements import Measurements, figures_of, leads_over_random
from dynclear_gym.compiled import Floats
from dynclear_gym.model import checks


def interquartile_mean(
    results: Measurements | Iterable[Measurements],
    resamples: int = 2000,
    seed: int = 0,
    *,
    score: bool = False,
) -> pd.DataFrame:
    """The mean of the middle half of each policy's figures, with a 95% interval.

    A figure is one run's ratio to the myopic LP on one environment. The interval covers the luck
    of the training seeds, so it is NaN unless the policy has several runs on every environment.

    Args:
        resamples: how often a bootstrap redraws the runs within each environment.
        seed: of that bootstrap.
        score: take each environment's `score` as its one figure instead. The interval then covers
            the luck of the episodes too. It is NaN if an environment has only one of its many
            episodes, or if all are fixed traces and the policy has one run.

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
        runs = [(_scores if score else _ratios)(one, policy) for one in strata]
        figures = np.array([own.mean() for own in runs]) if score else np.concatenate(runs)
        sources = []  # of luck, each with how far the interval reaches down and up for it
        if (any if score else all)(len(own) > 1 for own in runs):
            sources.append([_reach_over_runs(runs, score, resamples, rng)] * 2)
        if score and (drawn := _drawn(strata, policy)):
            sources.append(reach_over_episodes(drawn, figures))
        down, up = np.linalg.norm(sources, axis=0) if sources else (np.nan, np.nan)
        centre = middle_mean(figures)
        rows.append((len(figures), centre, centre - down, centre + up))
    columns = ["scores", "iqm", "iqm_low", "iqm_high"]
    return pd.DataFrame(rows, pd.Index(policies, name="policy"), columns)


def _ratios(results: Measurements, policy: str) -> Floats:
    if "reference" not in results.episodes or results.episodes["reference"].mean() <= 0:
        raise ValueError(f"the results on {results.settings['env_id']} have no ratios to aggregate")
    return results.returns(policy).to_numpy().mean(axis=1) / results.episodes["reference"].mean()


def _scores(results: Measurements, policy: str) -> Floats:
    if {"random", "rival"} <= set(results.episodes):
        leads, spans = leads_over_random(figures_of(results, policy))
        if np.isfinite(spans).all():
            return 100 * leads.sum(axis=1) / spans.sum()
    raise ValueError(
        f"the results on {results.settings['env_id']} have no scores; use score=True in compare"
    )


def _drawn(strata: list[Measurements], policy: str) -> dict[int, EpisodeLeads]:
    """The episodes of each environment that is no fixed trace, by its place."""
    drawn = {}
    for place, one in enumerate(strata):
        if not one.settings["deterministic"]:
            leads, spans = leads_over_random(figures_of(one, policy))
            drawn[place] = EpisodeLeads(np.unique(one.episodes["seed"]), leads.mean(axis=0), spans)
    return drawn


def _reach_over_runs(
    runs: list[Floats], averaged: bool, resamples: int, rng: np.random.Generator
) -> float:
    """Student's half-width, from a bootstrap of each environment's runs."""
    redrawn = []
    for own in runs:
        # Redrawn from themselves, r runs vary less than new ones would, by (r - 1) / r.
        widened = own.mean() + (own - own.mean()) * np.sqrt(len(own) / max(1, len(own) - 1))
        drawn = rng.choice(widened, (resamples, len(own)))
        redrawn.append(drawn.mean(axis=1, keepdims=True) if averaged else drawn)
    figures = np.hstack(redrawn)
    kept_share = 1 - 2 * (figures.shape[1] // 4) / figures.shape[1]
    freedom = max(1, kept_share * sum(len(own) - 1 for own in runs))
    return stdtrit(freedom, UPPER) * middle_mean(figures).std()
