"""Means and paired ratios over episodes, with confidence intervals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.compiled import Floats
from dynclear_gym.model import checks


class Estimate(NamedTuple):
    """A value with its confidence interval. From one episode, `low` and `high` are NaN."""

    value: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2

    def __format__(self, spec: str) -> str:
        spec = spec or ".6g"
        interval = "" if np.isnan(self.half_width) else f" ± {self.half_width:{spec}}"
        return f"{self.value:{spec}}{interval}"


def mean_interval(values: ArrayLike, confidence: float = 0.95) -> Estimate:
    """The mean of independent values, with Student's interval."""
    sample = _sample("values", values)
    return _around(sample.mean(), sample, confidence)


def paired_ratio(values: ArrayLike, reference: ArrayLike, confidence: float = 0.95) -> Estimate:
    """The ratio of two means over the same episodes, with the delta method's interval.

    All three numbers are NaN if the reference's mean is 0.
    """
    sample, base = _sample("values", values), _sample("reference", reference)
    if len(sample) != len(base):
        raise ValueError(
            f"values and reference must be paired, but have {len(sample)} and {len(base)} episodes"
        )
    if base.mean() == 0:
        return Estimate(np.nan, np.nan, np.nan)
    ratio = sample.mean() / base.mean()
    return _around(ratio, (sample - ratio * base) / base.mean(), confidence)


def _sample(name: str, values: ArrayLike) -> Floats:
    sample = checks.numbers(name, values)
    if sample.ndim != 1 or not len(sample) or not np.isfinite(sample).all():
        raise ValueError(f"{name} must be one finite number for each episode, and at least one")
    return sample


def _around(centre: float, terms: Floats, confidence: float) -> Estimate:
    from scipy.special import stdtrit

    if not 0 < confidence < 1:
        raise ValueError(f"confidence must be above 0 and below 1, got {confidence}")
    count, half = len(terms), np.nan
    if count > 1:
        half = stdtrit(count - 1, (1 + confidence) / 2) * terms.std(ddof=1) / np.sqrt(count)
    return Estimate(float(centre), float(centre - half), float(centre + half))
