"""The paper's values beside ours."""

import numpy as np

from dynclear_baselines import Estimate
from dynclear_baselines.horizon.paths import Path
from dynclear_baselines.statistics import mean_interval, paired_ratio
from dynclear_bench.reproduce.experiments import PAPER_LIMIT, Experiments
from dynclear_bench.reproduce.figures import fairness_settings, limit_label
from dynclear_bench.reproduce.fits import FEATURES, by_node, fit
from dynclear_bench.show.tables import Table, decimals
from dynclear_gym.compiled import Floats

_PRINTED = (
    f"price of fairness, spatial limit {PAPER_LIMIT}",
    f"price of fairness, standard limit {PAPER_LIMIT}",
    "r, interventions and total payments, no limit",
    "r, interventions and mean connectivity, no limit",
    f"r, interventions and mean connectivity, spatial limit {PAPER_LIMIT}",
)
PAPER: dict[str, tuple[float, tuple[str, ...]]] = {
    "synthetic": (50, ("1.001", "1.011", "0.74", "positive", "negative")),
    "tlc": (100, ("1.007", "1.009", "0.36", "positive", "positive")),
    "venmo": (50, ("1.019", "1.017", "0.61", "positive", "positive")),
    "safegraph": (500_000, ("1.037", "1.102", "0.887", "positive", "")),
}
"""Data set -> the budget of the paper's fairness runs, and what it reports for `_PRINTED`."""


def estimates(runs: Experiments) -> dict[str, Estimate]:
    """Our values, by name."""
    free, rounded = _returns(runs.fractional), _returns(runs.discrete)
    # On a fixed Trace there is one fractional path, and the roundings alone vary.
    values = {
        "return, fractional": mean_interval(free),
        "return, discrete": mean_interval(rounded),
        "discrete / fractional": paired_ratio(rounded, np.broadcast_to(free, rounded.shape)),
        "its guarantee, 1 - worst connectivity": _exact(runs.guarantees.min()),
        "roundings accepted without repair": _exact(runs.accepted.mean()),
    }
    for kind, paths in runs.fair.items():
        price = paired_ratio(free, _returns(paths))
        values[f"price of fairness, {kind} {limit_label(runs)}"] = price
    for feature, name in FEATURES.items():
        for label, paths in fairness_settings(runs).items():
            correlation = fit(*by_node(paths, feature)).r
            values[f"r, interventions and {name}, {label}"] = _exact(correlation)
    for budget, paths in runs.by_budget.items():
        values[f"return, budget {budget:,g}"] = mean_interval(_returns(paths))
    return values


def beside_paper(values: dict[str, Estimate], dataset: str | None, title: str) -> Table:
    """The values as a table, with the paper's for `dataset` beside them."""
    printed = dict(zip(_PRINTED, PAPER[dataset][1], strict=True)) if dataset else {}
    rows = []
    for name, estimate in values.items():
        places = decimals(abs(estimate.value)) if name.startswith("return") else 3
        if 0 < abs(estimate.value) < 0.001:
            places = decimals(abs(estimate.value)) - 3
        ours = "n/a" if np.isnan(estimate.value) else f"{estimate:,.{places}f}"
        paper = {"paper": printed.get(name, "")} if dataset else {}
        rows.append({"quantity": name, **paper, "ours": ours})
    notes = ["±: 95% interval. r: Pearson's, over nodes; the paper prints it as R squared."]
    if dataset:
        notes.append(f"paper: its {dataset} data, with a budget of {PAPER[dataset][0]:,}.")
    return Table(rows, title, notes)


def _returns(paths: Path) -> Floats:
    return paths.rewards.sum(axis=1)


def _exact(value: float) -> Estimate:
    return Estimate(float(value), np.nan, np.nan)
