"""How the money that nodes get relates to their place in the network."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from dynclear_baselines.horizon.paths import Path
from dynclear_gym.compiled import Floats

_HUBER_T = 1.345  # 95% as efficient as least squares on normal errors

FEATURES = {"payments": "total payments", "connectivity": "mean connectivity"}


class Fit(NamedTuple):
    """Pearson's r, and two lines as (slope, intercept). All are NaN if either side is constant."""

    r: float
    least_squares: tuple[float, float]
    huber: tuple[float, float]


def by_node(paths: Path, feature: str) -> tuple[Floats, Floats]:
    """One of `FEATURES` and the total interventions, for each node, as means over episodes."""
    payments, connectivity = paths.payments.sum(axis=1), paths.connectivity.mean(axis=1)
    values = payments if feature == "payments" else connectivity
    return values.mean(axis=0), paths.allocations.sum(axis=1).mean(axis=0)


def fit(x: Floats, y: Floats) -> Fit:
    """Fit y to x. Huber's scale is the residuals' median absolute size, renewed with each fit."""
    if any(np.ptp(side) <= 1e-7 * np.abs(side).max() for side in (x, y)):
        return Fit(np.nan, (np.nan, np.nan), (np.nan, np.nan))
    plain = stats.linregress(x, y)
    across, up = stats.zscore(x), stats.zscore(y)

    def residuals(line: Floats) -> Floats:
        return line[0] * across + line[1] - up

    line = np.array([plain.rvalue, 0])
    for _ in range(20):
        scale = max(float(np.median(np.abs(residuals(line)))) / stats.norm.ppf(0.75), 1e-9)
        line = optimize.least_squares(residuals, line, loss="huber", f_scale=_HUBER_T * scale).x
    slope = line[0] * y.std() / x.std()
    intercept = y.mean() + line[1] * y.std() - slope * x.mean()
    return Fit(plain.rvalue, (plain.slope, plain.intercept), (slope, intercept))
