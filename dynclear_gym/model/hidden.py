"""What a policy sees of a hidden network: the network of maximum entropy with the same totals."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dynclear_gym.kernels.entropy import WORK_ROWS, max_entropy
from dynclear_gym.model.arrays import Matrix, as_sparse, is_sparse
from dynclear_gym.model.shock import Shock
from dynclear_gym.model.state import Future, State


def as_seen(state: State) -> State:
    """The true state as a policy may know it: itself, unless the network is hidden."""
    if not state.rules.hidden_network:
        return state
    future = state._future and partial(_estimated_shocks, state._future)
    return replace(state, debts=estimate(state.debts), _future=future)


def estimate(debts: Matrix) -> Matrix:
    """The network of maximum entropy with the totals of these debts, held as they are."""
    n = debts.shape[0]
    out, ones = np.empty(n * n), np.ones(n)
    max_entropy(ones @ debts, debts @ ones, np.empty((WORK_ROWS, n)), out)
    return as_sparse(out.reshape(n, n)) if is_sparse(debts) else out.reshape(n, n)


def _estimated_shocks(future: Future, rng: np.random.Generator) -> Iterator[Shock]:
    return (shock._replace(liabilities=estimate(shock.liabilities)) for shock in future(rng))
