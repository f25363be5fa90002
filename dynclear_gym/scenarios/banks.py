"""Generated balance sheets under stress."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.kernels.randomness import uniforms
from dynclear_gym.model import checks
from dynclear_gym.model.arrays import DENSE_NODES, MAX_PAIRWISE_NODES, Floats
from dynclear_gym.scenarios.reconstruction import reconstruct
from dynclear_gym.scenarios.stressed import Stressed
from dynclear_gym.scenarios.trace import Trace

ASSETS_PER_ROUND = 500.0
"""The mean bank's total assets, for each round of the episode."""

FUND = 0.005
"""The default budget: one fund of this share of all banks' assets, which arrives in round 0."""


class Banks(Stressed):
    """`Stressed` on made-up banks, whose spread is that of the EBA's 2016 stress test.

    Sizes are log-normal, with a standard deviation of 1 in the logarithm. The median bank's equity
    is 4.9% of its assets and its loans to other banks are 6%, both with a long tail. A bank borrows
    what it lends, and the network is the maximum-entropy one.

    Args:
        network_seed: fixes the balance sheets, which all episodes share.
    """

    saved_as = "Stressed"

    def __init__(
        self,
        n_nodes: int = 30,
        horizon: int = 12,
        p_crisis: float = 0.25,
        p_recovery: float = 0.4,
        severity: float = 0.2,
        noise: float = 0.03,
        losses: ArrayLike | None = None,
        network_seed: int = 0,
    ) -> None:
        n = checks.count("n_nodes", n_nodes, 1, MAX_PAIRWISE_NODES)
        self.network_seed = checks.count("network_seed", network_seed, 0, 2**63)
        total = ASSETS_PER_ROUND * n * checks.count("horizon", horizon)
        banks = _balance_sheets(n, total, self.network_seed)
        super().__init__(banks, horizon, p_crisis, p_recovery, severity, noise, losses)
        self.default_budget = np.zeros(self.horizon)
        self.default_budget[0] = round(FUND * total, 6)


def _balance_sheets(n: int, total: float, seed: int) -> Trace:
    sizes = _log_normal(n, seed, stream=1, median=1, spread=1)
    sizes *= total / sizes.sum()
    equity = sizes * np.minimum(_log_normal(n, seed, stream=2, median=0.049, spread=0.3), 0.2)
    lent = sizes * np.minimum(_log_normal(n, seed, stream=3, median=0.06, spread=0.8), 0.5)
    largest = lent.argmax()
    lent[largest] = min(lent[largest], np.delete(lent, largest).sum())  # it cannot lend to itself
    debts = reconstruct(lent, lent, sparse=n > DENSE_NODES)
    attributes = {"minority": uniforms(seed, 0, n), "large": sizes >= np.quantile(sizes, 0.8)}
    return Trace([debts], [sizes - equity - lent], [sizes - lent], attributes=attributes)


def _log_normal(n: int, seed: int, stream: int, median: float, spread: float) -> Floats:
    """The n evenly spaced quantiles in a random order, so that a few banks have the spread too."""
    from scipy.special import ndtri

    ranks = np.argsort(uniforms(seed, stream, n))
    return median * np.exp(spread * ndtri((ranks + 0.5) / n))
