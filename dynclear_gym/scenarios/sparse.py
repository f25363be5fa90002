"""Core-periphery with a fixed mean degree, drawn in time and memory proportional to the edges."""

import numpy as np

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.randomness import exponential, subkey
from dynclear_gym.kernels.sparse_clearing import Columns
from dynclear_gym.kernels.types import Floats, Key
from dynclear_gym.model import Shock, checks
from dynclear_gym.scenarios.generated import PAPER_CHANCES, Generated

_MAX_EDGES = 200_000_000


@kernel()
def _draw_edges(
    key: Key, round: int, n_core: int, gaps: Floats, external: Floats, out: Columns
) -> int:
    """Fill the arrays of a `csc_array`, jumping from edge to edge by geometric gaps."""
    (starts, debtors, values), key = out, subkey(key, round)
    gap_key, value_key, external_key = subkey(key, 0), subkey(key, 1), subkey(key, 2)
    n, count, draws = len(external), 0, 0
    for j in range(n):
        starts[j] = count
        for block in range(2):
            i, end = (n_core - 1, n) if block else (-1, n_core)
            mean_gap = gaps[block + (j >= n_core)]
            while count < len(values):
                i += 1 + int(min(exponential(gap_key, draws) * mean_gap, n))
                draws += 1
                if i >= end:
                    break
                if i != j:
                    debtors[count] = i
                    count += 1
    starts[n] = count
    for j in range(n):
        external[j] = exponential(external_key, j)
    for edge in range(count):
        values[edge] = exponential(value_key, edge)
    return count


class Sparse(Generated):
    """`CorePeriphery` with the paper's chances scaled so that the mean degree stays as n grows.

    Args:
        mean_degree: new debts per node and round. A small network may not have room for as many.
        n_core: the first nodes form the core; a fifth of all by default.
    """

    def __init__(
        self,
        n_nodes: int = 1000,
        horizon: int = 10,
        mean_degree: float = 10.0,
        n_core: int | None = None,
    ) -> None:
        super().__init__(n_nodes, horizon)
        self.n_core = core = self.choose_core(n_core)
        rest = self.n_nodes - core
        expected = checks.amount("mean_degree", mean_degree, positive=True) * self.n_nodes
        if expected > _MAX_EDGES:
            raise ValueError(f"n_nodes times mean_degree must be at most {_MAX_EDGES:,}")
        pairs = np.array([core * (core - 1), 2 * core * rest, rest * (rest - 1)])
        chances = np.array(PAPER_CHANCES) * expected / max(pairs @ PAPER_CHANCES, 0.1)
        self._gaps = -1 / np.log1p(-np.minimum(chances, 1 - 1e-16))
        self._room = int(expected + 12 * np.sqrt(expected)) + 100  # too little once in 1e30 rounds
        self.default_budget = float(self.n_nodes)

    def from_key(self, key: int, round: int, memory: None) -> tuple[Shock, None]:
        from scipy import sparse

        n = self.n_nodes
        external, starts = np.empty(n), np.empty(n + 1, np.int32)
        debtors, values = np.empty(self._room, np.int32), np.empty(self._room)
        out = Columns(starts, debtors, values)
        count = _draw_edges(np.uint64(key), round, self.n_core, self._gaps, external, out)
        debts = sparse.csc_array((values[:count], debtors[:count], starts), shape=(n, n))
        return Shock(debts, external, np.zeros(n)), None
