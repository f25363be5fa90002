"""What a comparison measured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dynclear_baselines.statistics import Estimate, mean_interval, paired_ratio
from dynclear_gym.model import checks

MEASURES = ("return", "defaults", "budget_used", "gini", "correction", "decision_seconds")


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """The tables that `compare` fills, and their statistics.

    Attributes:
        episodes: one row for each policy, run and episode. Columns: `policy`, `run`, `episode`,
            `seed`, `return`; the means over rounds of `defaults`, `budget_used` (a share), `gini`,
            `correction` and `decision_seconds` (CPU time); and, if they were asked for, the
            episode's `reference` return and `bound`.
        rounds: `policy`, `run`, `episode`, `round`, `reward`.
        nodes: `policy`, `run`, `node`, `name`, and the money `given` in a mean episode.
        settings: the id, keywords, seeds and package version.
        observes: policy -> what it reads.
        errors: policy -> why it is missing.
    """

    episodes: pd.DataFrame
    rounds: pd.DataFrame
    nodes: pd.DataFrame
    settings: dict[str, Any]
    observes: dict[str, str]
    errors: dict[str, str]

    @property
    def policies(self) -> list[str]:
        return list(self.observes)

    def returns(self, policy: str) -> pd.DataFrame:
        """One policy's returns, with a row for each run and a column for each episode."""
        rows = self.episodes[
            self.episodes["policy"] == checks.choice("policy", policy, self.policies)
        ]
        return rows.pivot(index="run", columns="episode", values="return")

    def summary(self, reference: str | None = None) -> pd.DataFrame:
        """One row a policy, indexed by its name.

        `return`, `ratio` and `bound_share` come with the ends of their 95% intervals, as
        `ratio_low` and `ratio_high`; on a fixed trace these are NaN. The intervals are over
        episodes: several runs are averaged first, and their own ratios span `ratio_min` to
        `ratio_max`.

        Args:
            reference: the policy to divide by, in place of the fractional `MyopicLP`.
        """
        bases = {
            name: self.episodes.groupby("episode")[column].first()
            for name, column in (("ratio", "reference"), ("bound_share", "bound"))
            if column in self.episodes
        }
        if reference is not None:
            bases["ratio"] = self.returns(
                checks.choice("reference", reference, self.policies)
            ).mean()
        several = self.episodes["run"].max() > 0
        rows = {}
        for policy, played in self.episodes.groupby("policy", sort=False):
            returns = self.returns(policy)
            row: dict[str, Any] = {"episodes": returns.shape[1], "runs": len(returns)}
            row |= self._columns("return", mean_interval(returns.mean()))
            for name, base in bases.items():
                row |= self._columns(name, paired_ratio(returns.mean(), base))
            if several and "ratio" in bases:
                ratios = returns.mean(axis=1) / (bases["ratio"].mean() or np.nan)
                row |= {"ratio_min": ratios.min(), "ratio_max": ratios.max()}
            row |= played[["defaults", "budget_used", "gini"]].mean().to_dict()
            row["decision_seconds"] = played["decision_seconds"].median()
            rows[policy] = row | {"observes": self.observes[policy]}
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="policy"))

    def _columns(self, name: str, estimate: Estimate) -> dict[str, float]:
        value, low, high = estimate
        if self.settings["deterministic"]:
            low = high = np.nan
        return {name: value, f"{name}_low": low, f"{name}_high": high}
