"""What a comparison measured."""

from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from dynclear_baselines import Estimate
from dynclear_bench.stats.runs import mean_over_runs, ratio_over_runs, score_over_runs
from dynclear_gym.compiled import Floats
from dynclear_gym.model import checks
from dynclear_gym.scenarios.description import BankDescription

MEASURES = (
    *("return", "defaults", "budget_used", "gini", "correction", "decision_seconds"),
    *("unpaid_share", "default_cost", "mean_wait", "failed", "lost_on_sales"),
)
ACTIONS = {"continuous": "amounts", "discrete": "whole units", "priority": "priorities"}
"""What the actions of each `action_mode` are, in words."""
RIVAL = "the score's rival"
"""Its name among the policies in the settings."""
TAIL_EPISODES = 100
"""With fewer episodes than this, the worst 5% are too few to be shown."""
FUND_COLUMNS = (
    *("policy", "fund", "return", "unpaid_share", "unpaid_share_low", "unpaid_share_high"),
    *("unpaid_share_worst", "default_cost"),
)


class _Stored(TypedDict):
    env_id: str
    env_kwargs: dict[str, object]
    episodes: int
    seed: int
    n_nodes: int
    horizon: int  # the rounds that were played
    budget: float | list[float]
    deterministic: bool
    package_version: str


class Settings(_Stored, total=False):
    """What was compared. Older files lack some or all of the keys below."""

    wrappers: list[str]
    rules: list[str]  # the optional ones that are in force
    rival: str  # only with scores
    rival_chosen: list[dict[str, Any]]  # each "task" to which it was fitted, and the "choice"
    vary: dict[str, str]  # keyword -> its column in the episodes
    differs: list[str]  # "horizon" and "budget", if they are only those of the longest episode
    baselines: list[str]  # the policies that ship with the product and need no training
    how_played: dict[str, list[str]]  # policy -> clauses on what the heading does not suggest
    about_scenario: str
    about_policies: dict[str, str]
    recovery: list[float]  # on assets, and on claims
    reward: str  # "timely", or else the kind of the objective
    action_mode: str
    acts_by: dict[str, str]  # policy -> what its actions were
    ignores: dict[str, list[str]]  # policy -> rules in force; a model or a function does not say
    about_banks: BankDescription  # only for a stress test, as is the next
    without_help: dict[str, float]  # a mean episode's totals of the nodes' columns, and its losses


def _no_funds() -> pd.DataFrame:
    return pd.DataFrame(columns=FUND_COLUMNS, dtype=float).astype({"policy": str})


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """The tables that `compare` fills, and their statistics.

    Attributes:
        episodes: one row for each policy, run and episode. Columns: `policy`, `run`, `episode`,
            `seed`, `return`, `unpaid_share` (of all debt, at the end), `mean_wait` (in rounds),
            `default_cost`, `lost_on_sales`, `failed` (the nodes that defaulted in any round) and
            `budget_used` (a share); the means over rounds of `defaults`, `gini`, `correction` and
            `decision_seconds`; each varied keyword; and, on request, the episode's `bound`, and
            the returns of the myopic LP (`reference`), of the score's ends (`random`, `rival`)
            and, beside a policy that ranks the nodes, of `random_priorities`.
        rounds: `policy`, `run`, `episode`, `round`, `reward`, the money `spent`, and the money
            `kept` for the next round.
        nodes: `policy`, `run`, `node`, `name`; the shares of episodes in which the node
            `defaulted`, and in which it did so `by_contagion` alone, or `by_sales` alone; and the
            means of the money that it was `given` and that it `lost_on_sales`, of its `net_worth`
            (income, aid and receipts, less that loss and all its debts), of its `surplus`,
            and at the end of the debt that it left `unpaid`, of the part of that which is
            `unpaid_outside`, and of what other nodes still owe it (`not_received`).
        settings: the id, keywords, seeds and package version.
        observes: policy -> what it reads.
        errors: policy -> why it is missing.
        funds: with `fund_sizes`, a row for each `policy` and `fund` with figures of the summary.
    """

    episodes: pd.DataFrame
    rounds: pd.DataFrame
    nodes: pd.DataFrame
    settings: Settings
    observes: dict[str, str]
    errors: dict[str, str]
    funds: pd.DataFrame = field(default_factory=_no_funds)

    @property
    def policies(self) -> list[str]:
        return list(self.observes)

    def returns(self, policy: str) -> pd.DataFrame:
        """One policy's returns, with a row for each run and a column for each episode."""
        checks.choice("policy", policy, self.policies)
        rows = self.episodes[self.episodes["policy"] == policy]
        return rows.pivot(index="run", columns="episode", values="return")

    def summary(self, reference: str | None = None, by: str | None = None) -> pd.DataFrame:
        """One row a policy, indexed by its name.

        `return`, `ratio`, `score`, `bound_share`, `unpaid_share` and `mean_wait` come with the ends
        of their 95% intervals, as `ratio_low` and `ratio_high`. These cover the luck of the
        episodes and of a policy's runs, and are NaN for one run on a fixed trace. The runs' own
        ratios span `ratio_min` to `ratio_max`. `unpaid_share_worst` is the mean in the worst 5% of
        episodes.
        `acts_by` says what the policy's actions were, and `ignores` names the rules in force that
        it does not take into account. `how_played` says where that was not as the heading suggests.
        A ratio is NaN unless the reference's return is positive.

        Args:
            reference: the policy to divide by, in place of the fractional `MyopicLP`.
            by: a keyword of `vary`. The index is then its value and the policy.
        """
        if by is not None:
            if by not in (varied := self.settings.get("vary", {})):
                known = ", ".join(varied) or "none here; give env_kwargs a vary"
                raise ValueError(f"by must be a varied keyword ({known}), got {by!r:.60}")
            groups = self.episodes.groupby(varied[by])
            parts = {key: replace(self, episodes=rows).summary(reference) for key, rows in groups}
            return pd.concat(parts, names=[by])
        if reference is not None:
            checks.choice("reference", reference, self.policies)
        several, settings = self.episodes["run"].max() > 0, self.settings
        figures = {policy: figures_of(self, policy) for policy in self.episodes["policy"].unique()}
        fixed, rows = settings["deterministic"], {}
        for policy, played in figures.items():
            returns = played["return"]
            row: dict[str, object] = {"episodes": returns.shape[1], "runs": len(returns)}
            row |= _columns("return", mean_over_runs(returns, fixed=fixed))
            base = played.get("reference") if reference is None else figures[reference]["return"]
            if base is not None:
                base = base if base.mean() > 0 else 0 * base
                row |= _columns("ratio", ratio_over_runs(returns, base, fixed=fixed))
            if "bound" in played:
                share = ratio_over_runs(returns, played["bound"], fixed=fixed)
                row |= _columns("bound_share", share)
            if several and base is not None:
                ratios = returns.mean(axis=1) / (base.mean() or np.nan)
                row |= {"ratio_min": ratios.min(), "ratio_max": ratios.max()}
            row |= {name: played[name].mean() for name in ("defaults", "budget_used", "gini")}
            row["decision_seconds"] = np.median(played["decision_seconds"])
            row["observes"] = self.observes[policy]
            if "random" in played and "rival" in played:
                row |= _columns("score", score_over_runs(*leads_over_random(played), fixed=fixed))
            if "unpaid_share" in played:
                row |= _columns("unpaid_share", mean_over_runs(played["unpaid_share"], fixed=fixed))
                worst = -(-returns.shape[1] // 20)  # 5%, rounded up
                row["unpaid_share_worst"] = np.sort(played["unpaid_share"])[:, -worst:].mean()
                row["default_cost"] = played["default_cost"].mean()
            if "lost_on_sales" in played:
                row["lost_on_sales"] = played["lost_on_sales"].mean()
            if "mean_wait" in played:
                row |= _columns("mean_wait", mean_over_runs(played["mean_wait"], fixed=fixed))
            if "acts_by" in settings:
                row["acts_by"] = settings["acts_by"].get(policy, "unknown")
                row["ignores"] = (
                    ", ".join(settings["ignores"].get(policy, ["unknown"])) or "nothing"
                )
            if any(map(settings.get("how_played", {}).get, self.policies)):
                row["how_played"] = "; ".join(settings["how_played"].get(policy, ()))
            rows[policy] = row
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="policy"))


def _columns(name: str, estimate: Estimate) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))


def figures_of(results: Measurements, policy: str) -> dict[str, Floats]:
    """Each column of numbers in `episodes`, for one policy, as (runs, episodes)."""
    rows = results.episodes[results.episodes["policy"] == policy].sort_values(["run", "episode"])
    numbers, runs = rows.select_dtypes("number"), rows["run"].nunique()
    return {name: column.to_numpy().reshape(runs, -1) for name, column in numbers.items()}


def leads_over_random(figures: dict[str, Floats]) -> tuple[Floats, Floats]:
    """What a score is made of: the policy's leads, (runs, episodes), and the rival's, (episodes,).

    The rival's are NaN if it is not ahead, since the scale would be void or upside down.
    """
    zero, hundred = figures["random"][0], figures["rival"][0]
    is_ahead = (hundred - zero).mean() > 1e-9 * np.abs(hundred).mean()
    return figures["return"] - zero, (hundred - zero) * (is_ahead or np.nan)
