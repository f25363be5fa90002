"""The records in which the compiled engine's arrays travel."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dynclear_gym.kernels.dense_clearing import Network
from dynclear_gym.kernels.types import Floats, Integers

KEEP, STEP, RESET, SKIP = 0, 1, 2, 3
Commands: TypeAlias = NDArray[np.int8]
"""What to do with each copy: `KEEP`, `STEP`, `RESET`, or `SKIP` it and not even observe it."""

TOTALS = np.dtype(
    [
        ("reward", float),
        ("defaults", np.int64),
        ("gini", float),
        ("correction", float),
        ("default_cost", float),
        ("plain_reward", float),
    ]
)


class Report(NamedTuple):
    """What happened in a step, for one copy or with a row for each; zeros unless it stepped."""

    payments: Floats
    allocation: Floats
    totals: Any
    """Records of the type `TOTALS`."""


class Copies(NamedTuple):
    """All that changes from round to round, with a row for each copy. Debts are flat rows.

    Under the relative reward as many rows follow, in which Shortfall plays the same episodes.
    """

    rounds: Integers
    keys: NDArray[np.uint64]
    next_keys: NDArray[np.uint64]
    debts: Floats
    external: Floats
    assets: Floats
    caps: Floats
    signals: Floats
    owed: Floats
    claims: Floats
    kept_cash: Floats
    saved: Floats
    reward_units: Floats
    """0 unless the reward is relative."""


class Terms(NamedTuple):
    """A task's rules as kernels read them. A table with one row holds for every round.

    `caps` is infinite where there is none, `unit` is 0 for continuous amounts, and the Gini limit
    is infinite if there is none. The reward's `weights` may also have one column for all nodes.
    `log_epsilon` is 0 unless the reward is the log.
    """

    horizon: int
    budgets: Floats
    caps: Floats
    gini_limits: Floats
    unit: float
    recovery_on_assets: float
    recovery_on_claims: float
    keep_cash: bool
    keep_budget: bool
    takes_back_trifles: bool
    weights: Floats
    log_epsilon: float


class Round(NamedTuple):
    """One copy as a policy finds it: `State` for kernels."""

    network: Network
    claims: Floats
    caps: Floats
    signals: Floats
    budget: float
    unit: float
    gini_limit: float
    time_left: float


class ShockArrays(NamedTuple):
    """Where a scenario's kernel puts a shock.

    It adds to the flat (n * n,) debts and to the external debts, sets the assets, and advances the
    (n, n_signals) signals, which are its Markov chain's whole state. It may lower the caps.
    """

    debts: Floats
    external: Floats
    assets: Floats
    signals: Floats
    caps: Floats
