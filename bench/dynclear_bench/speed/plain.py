"""The environment as a competent user would write it with NumPy and SciPy alone.

These are the baselines of `dynclear speed`. The tests hold them to the product's results.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from scipy import sparse

from dynclear_gym.envs import NODE_FEATURES
from dynclear_gym.model.arrays import Floats, Matrix
from dynclear_gym.scenarios.generated import PAPER_CHANCES


class PlainEnv(gym.Env[Any, Any]):
    """CorePeriphery on dense arrays, cleared by fictitious default."""

    def __init__(self, n_nodes: int = 50, horizon: int = 10) -> None:
        self.n_nodes, self.horizon = n_nodes, horizon
        self.budget = self.cap = float(n_nodes)
        self.action_space = gym.spaces.Box(-1, 1, (n_nodes,), np.float32)
        self.observation_space = gym.spaces.Box(0, 1, (n_nodes * len(NODE_FEATURES),), np.float32)
        self.prepare()

    def prepare(self) -> None:
        """Work out what all shocks share."""
        periphery = 1 * (np.arange(self.n_nodes) >= self.n_nodes // 5)
        self.chances = np.array(PAPER_CHANCES)[periphery[:, None] + periphery]
        np.fill_diagonal(self.chances, 0)

    def draw(self) -> tuple[Matrix, Floats]:
        """New debts between the nodes, and to the outside."""
        rng, shape = self.np_random, self.chances.shape
        debts = (rng.random(shape) < self.chances) * rng.standard_exponential(shape)
        return debts, rng.standard_exponential(self.n_nodes)

    def clear(self, cash: Floats) -> Floats:
        inflows = (self.debts / self.owed[:, None]).T
        system = np.eye(self.n_nodes) - inflows
        payments, count = self.owed, 0
        while True:
            defaulting = inflows @ payments + cash < self.owed * (1 - 1e-12)
            nodes = np.flatnonzero(defaulting)
            if len(nodes) <= count:
                return payments
            payments, count = np.where(defaulting, 0, self.owed), len(nodes)
            received = (inflows @ payments + cash)[nodes]
            payments[nodes] = np.linalg.solve(system[nodes][:, nodes], received)

    def carry(self, unpaid: Floats) -> None:
        """Keep each node's unpaid share of its debts."""
        self.debts *= unpaid[:, None]

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.round = 0
        self.debts, self.external = self.draw()
        return self.observe(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        money = (np.clip(action, -1, 1, dtype=float) + 1) * (self.cap / 2)
        money *= self.budget / max(money.sum(), self.budget)
        payments = self.clear(money)
        unpaid = 1 - payments / self.owed
        self.carry(unpaid)
        self.external = self.external * unpaid
        self.round += 1
        if self.round < self.horizon:
            debts, external = self.draw()
            self.debts, self.external = self.debts + debts, self.external + external
        return self.observe(), float(payments.sum()), self.round == self.horizon, False, {}

    def observe(self) -> Any:
        """The "nodes" observation."""
        internal, claims = self.debts.sum(axis=1), self.debts.sum(axis=0)
        self.owed = internal + self.external
        rows = np.zeros((len(NODE_FEATURES), self.n_nodes))
        rows[0], rows[1], rows[3] = self.owed, claims, np.maximum(self.owed - claims, 0)
        rows[4], rows[5] = self.cap, self.budget / self.n_nodes
        rows[:6] /= rows[:6] + (self.owed.sum() + self.budget) / self.n_nodes
        rows[6] = internal / np.maximum(self.owed, 1e-300)
        rows[7], rows[8] = 1 - self.round / self.horizon, 1
        return rows.T.astype(np.float32, order="C").ravel()


class PlainSparseEnv(PlainEnv):
    """Sparse-v0 on scipy.sparse, cleared by fixed-point iteration to a relative 1e-9."""

    mean_degree = 10

    def prepare(self) -> None:
        self.cap = 50.0
        n, core = self.n_nodes, self.n_nodes // 5
        groups = ((0, core), (core, n))
        self.blocks = [(rows, columns) for rows in groups for columns in groups]
        sizes = np.array([core, n - core])
        weights = np.outer(sizes, sizes).ravel() * np.array(PAPER_CHANCES)[[0, 1, 1, 2]]
        self.expected = weights / weights.sum() * self.mean_degree * n

    def draw(self) -> tuple[Matrix, Floats]:
        rng, n = self.np_random, self.n_nodes
        blocks = list(zip(self.blocks, rng.poisson(self.expected), strict=True))
        debtors, creditors = (
            np.concatenate([rng.integers(*ends[end], count, np.int32) for ends, count in blocks])
            for end in (0, 1)
        )
        values = rng.standard_exponential(len(debtors)) * (debtors != creditors)
        debts = sparse.csc_array((values, (debtors, creditors)), shape=(n, n))
        return debts, rng.standard_exponential(n)

    def clear(self, cash: Floats) -> Floats:
        inflows, owed = self.debts.T, self.owed
        payments, before = np.minimum(cash, owed), np.inf
        while True:
            following = np.minimum(owed, inflows @ (payments / owed) + cash)
            change = (np.abs(following - payments) / np.maximum(following, 1e-300)).max()
            payments, rate, before = following, change / before, change
            if change * rate <= 1e-9 * (1 - rate) and change < 1e-6:  # the geometric tail
                return payments

    def carry(self, unpaid: Floats) -> None:
        self.debts.data *= unpaid[self.debts.indices]
