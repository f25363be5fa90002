"""The paper's Algorithm 2: round a whole fractional path at once."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from dynclear_baselines.horizon.paths import Path, follow, later_shocks
from dynclear_baselines.horizon.values import episode_seeds
from dynclear_baselines.myopic.lp import MyopicLP
from dynclear_baselines.myopic.rounding import binomial_rounding
from dynclear_baselines.parallel import map_tasks
from dynclear_baselines.policy import in_whole_units
from dynclear_baselines.statistics import Estimate, mean_interval, paired_ratio
from dynclear_gym.compiled import Floats
from dynclear_gym.kernels.allocation import UNIT_SLACK
from dynclear_gym.model import Shock, State, checks
from dynclear_gym.scenarios import Trace

SUPPORTS = frozenset({"budgets"})
"""The guarantee is the paper's theorem, which knows no default costs and nothing that is kept."""


class RoundedPath(NamedTuple):
    """One sample path, with fractional and with rounded allocations.

    Attributes:
        guarantee: 1 less the greatest connectivity on the fractional path. The paper's theorem
            promises this share of the fractional return, in expectation.
        accepted: whether a draw kept every limit and the guarantee. If not, the last was repaired.
    """

    rounded: Path
    fractional: Path
    guarantee: float
    draws: int
    accepted: bool

    @property
    def ratio(self) -> float:
        """The share of the fractional return that the rounding kept."""
        whole = self.fractional.rewards.sum()
        return float(self.rounded.rewards.sum() / whole) if whole else 1.0


class RoundedValue(NamedTuple):
    """Mean returns over many paths, their ratio, the worst guarantee, and the share accepted."""

    value: Estimate
    fractional_value: Estimate
    ratio: Estimate
    guarantee: float
    accepted: float


def round_path(
    state: State,
    future: Trace | Iterable[Shock],
    max_draws: int = 1000,
    rng: np.random.Generator | int | None = None,
) -> RoundedPath:
    """Solve the myopic LPs along a path, and round all their allocations binomially.

    The rounds are drawn again together until all keep their limits and the return keeps the
    guarantee, at most `max_draws` (the paper's tau) times. Acceptance looks at the whole path, so
    this estimates a value and is no policy: `RoundedLP` is. `future` is as in `path_value`.
    """
    checks.count("max_draws", max_draws)
    shocks, rng = later_shocks(state, future), np.random.default_rng(rng)
    state.rules.require(SUPPORTS, "round_path")
    state = in_whole_units(state)
    fractional, unit = follow(state, shocks, MyopicLP().fractional), state.unit or 1.0
    guarantee = max(0.0, 1 - float(fractional.connectivity.max()))
    budgets, promised = state.rules.budgets[state.round :], guarantee * fractional.rewards.sum()
    trials = np.floor(np.minimum(fractional.caps, budgets[:, None]) / unit + UNIT_SLACK)
    for draws in range(1, max_draws + 1):
        plan = unit * binomial_rounding(fractional.allocations / unit, trials, rng)
        if draws < max_draws and (plan.sum(axis=1) > budgets + UNIT_SLACK * unit).any():
            continue
        rounded = follow(state, shocks, partial(_planned, plan))
        kept = np.abs(rounded.allocations - plan).max() < unit / 2
        if accepted := bool(kept and rounded.rewards.sum() >= promised):
            break
    return RoundedPath(rounded, fractional, guarantee, draws, accepted)


def estimate_rounded_value(
    state: State,
    max_draws: int = 1000,
    *,
    episodes: int = 100,
    seed: int = 0,
    n_jobs: int | None = None,
    backend: str = "joblib",
    address: str | None = None,
) -> RoundedValue:
    """`round_path` over the paths that `estimate_value` draws, with 95% intervals."""
    task = partial(_sampled, state, max_draws)
    state.rules.require(SUPPORTS, "estimate_rounded_value")
    seeds = episode_seeds(episodes, seed)
    results = map_tasks(task, seeds, n_jobs=n_jobs, backend=backend, address=address)
    rounded, fractional, guarantees, accepted = np.transpose(results)
    means = mean_interval(rounded), mean_interval(fractional)
    ratio = paired_ratio(rounded, fractional)
    return RoundedValue(*means, ratio, float(guarantees.min()), float(accepted.mean()))


def _planned(plan: Floats, state: State) -> Floats:
    return state.feasible(plan[state.round - state.horizon])


def _sampled(state: State, max_draws: int, seed: int) -> tuple[float, ...]:
    rng = np.random.default_rng([seed, 1])
    path = round_path(state, state.sample_future(rng), max_draws, rng)
    return path.rounded.rewards.sum(), path.fractional.rewards.sum(), path.guarantee, path.accepted
