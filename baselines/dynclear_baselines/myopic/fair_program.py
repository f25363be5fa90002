"""One round under a Gini limit, as a program with one column for each weighted pair."""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from dynclear_baselines.myopic.round_problem import RoundProblem
from dynclear_baselines.policy import spendable
from dynclear_baselines.solvers.program import Program
from dynclear_gym.model import State
from dynclear_gym.model.arrays import Floats, Integers, as_dense

MAX_FAIR_NODES = 2_000


@lru_cache(maxsize=1)
def _all_pairs(n_nodes: int) -> tuple[Integers, Integers]:
    first, second = np.triu_indices(n_nodes, 1)
    order = np.argsort(second - first, kind="stable")  # neighbours share no node: faster sums
    return first[order], second[order]


class FairProgram(NamedTuple):
    """Columns: the defaulters' rises, every node's money, and each pair's excess.

    A pair's excess is at least 0 and at least `money[first] - money[second]`. Twice the excess,
    less that difference, is the pair's absolute difference, so one row a pair is enough.

    Attributes:
        rows, limits: each defaulter's cash, the budget and the Gini limit, over the first two
            kinds of column. Dense.
        excess_costs: the Gini row's entries for the pairs.
        open: 1 for a node that may get money. The others' columns are empty.
    """

    gains: Floats
    rows: Floats
    limits: Floats
    upper: Floats
    first: Integers
    second: Integers
    excess_costs: Floats
    open: Floats

    @classmethod
    def of(cls, state: State, problem: RoundProblem) -> Self:
        n, k, weights = state.n_nodes, len(problem.nodes), state.gini_weights
        if n > MAX_FAIR_NODES:
            raise ValueError(
                f"the LP under a Gini limit needs n-by-n arrays and is limited to "
                f"{MAX_FAIR_NODES:,} nodes, but this network has {n:,}; the heuristics and "
                "Planner keep the limit at any size"
            )
        weights = np.ones((n, n)) if weights is None else as_dense(weights)
        first, second = _all_pairs(n)
        values = weights[first, second] + weights[second, first]
        tied = values > 0
        first, second, values = first[tied], second[tied], values[tied]
        values = values * (n / (values.sum() or 1))
        as_first, as_second = np.bincount(first, values, n), np.bincount(second, values, n)
        caps = spendable(state)[1] / problem.scale
        is_open = (caps > 0).astype(np.float64)

        rows = np.zeros((k + 2, k + n))
        rows[:k, :k] = np.eye(k) - as_dense(problem.shares).T
        rows[np.arange(k), k + problem.nodes] = -1
        rows[k, k:] = 1
        rows[k + 1, k:] = as_second - as_first - (state.gini_limit or 0) * (as_first + as_second)
        rows[:, k:] *= is_open
        limits = np.zeros(k + 2)
        limits[k] = problem.budget
        gains = np.concatenate([problem.weights, np.zeros(n)])
        upper = np.concatenate([problem.unpaid, np.where(is_open, caps, 1)])
        return cls(gains, rows, limits, upper, first, second, 2 * values, is_open)

    @property
    def money(self) -> slice:
        """The columns of the money."""
        return slice(len(self.gains) - len(self.open), len(self.gains))

    def program(self) -> Program:
        """The same as a sparse `Program`, for a general solver."""
        m, picks = len(self.first), sparse.diags_array(self.open, format="csr")
        no_rises = sparse.csr_array((m, self.money.start))
        differences = sparse.hstack([no_rises, picks[self.first] - picks[self.second]])
        costs = sparse.vstack([sparse.csr_array((len(self.rows) - 1, m)), self.excess_costs[None]])
        blocks = [[sparse.csr_array(self.rows), costs], [differences, -sparse.eye_array(m)]]
        return Program(
            np.pad(self.gains, (0, m)),
            sparse.block_array(blocks, format="csc"),
            np.pad(self.limits, (0, m)),
            np.concatenate([self.upper, self.upper[self.money][self.first]]),
        )
