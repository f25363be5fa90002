"""Whole episodes: the horizon LPs, bounds, path rounding and value estimates."""

from dynclear_baselines.horizon.bounds import episode_bound, horizon_bound
from dynclear_baselines.horizon.lps import (
    HorizonSolution,
    has_constant_shares,
    horizon_lp,
    prefix_lp,
)
from dynclear_baselines.horizon.path_rounding import estimate_rounded_value, round_path
from dynclear_baselines.horizon.values import (
    episodes_needed,
    estimate_value,
    path_value,
    price_of_fairness,
)

__all__ = [
    "HorizonSolution",
    "episode_bound",
    "episodes_needed",
    "estimate_rounded_value",
    "estimate_value",
    "has_constant_shares",
    "horizon_bound",
    "horizon_lp",
    "path_value",
    "prefix_lp",
    "price_of_fairness",
    "round_path",
]
