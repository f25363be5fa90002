"""The dynamic Eisenberg-Noe transition: clear, carry over what is unpaid, add the next shock."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynclear_gym.kernels.dense_clearing import clear_dense, workspace
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.simd import WIDTH, item, load, multiply, put, splat, store
from dynclear_gym.kernels.sparse_carry import carry_over
from dynclear_gym.model import checks
from dynclear_gym.model.arrays import (
    DENSE_NODES,
    Floats,
    Matrix,
    as_dense,
    as_sparse,
    is_sparse,
)
from dynclear_gym.model.clearing import paid_shares
from dynclear_gym.model.rules import Rules
from dynclear_gym.model.shock import Shock
from dynclear_gym.model.state import State

DEFAULT_BELOW = 1 - 1e-5
"""A node that pays less than this share has defaulted. The gap absorbs float32 actions."""


def holds_sparsely(storage: str, n_nodes: int) -> bool:
    """Whether the `storage` keyword means a sparse matrix of debts at this size."""
    checks.choice("storage", storage, ("auto", "dense", "sparse"))
    return n_nodes > DENSE_NODES if storage == "auto" else storage == "sparse"


def initial_state(shock: Shock, rules: Rules, storage: str = "auto") -> State:
    """The state of round 0, when `shock` arrives at a network that owes nothing."""
    convert = as_sparse if holds_sparsely(storage, rules.n_nodes) else as_dense
    debts, external = convert(shock.liabilities).copy(), np.array(shock.external_liabilities, float)
    return _state(0, debts, external, shock, rules)


def transition(state: State, allocation: Any, shock: Shock | None) -> tuple[Floats, State]:
    """This round's payments, and the next round's state. Changes none of its arguments.

    Args:
        allocation: money per node, applied as it is; `state.feasible` brings it within the rules.
        shock: what arrives in the next round, or None if nothing does.
    """
    cash, external = state.assets + state.checked(allocation), state.external_debts.copy()
    if shock is None:
        no_debts = type(state.debts)(state.debts.shape) if is_sparse(state.debts) else 0.0
        shock = Shock(no_debts, 0 * external, 0 * external, 0 * state.signals)
    if is_sparse(state.debts):
        paid = paid_shares(state.debts, external, cash)
        debts = carry_over(as_sparse(state.debts), 1 - paid, as_sparse(shock.liabilities))
        external *= 1 - paid
    else:
        debts, paid = state.debts.copy(), np.empty(state.n_nodes)
        settle_dense(debts.ravel(), external, cash, workspace(state.n_nodes), paid)
        debts += as_dense(shock.liabilities)
    external += shock.external_liabilities
    return state.owed * paid, _state(state.round + 1, debts, external, shock, state.rules)


@kernel()
def settle_dense(debts: Floats, external: Floats, cash: Floats, work: Floats, paid: Floats) -> None:
    """Clear in place: set the `paid` shares, and leave the debts that carry over.

    `transition` runs this on a copy, and the compiled environments on their own storage.
    """
    clear_dense(debts, external, cash, work, paid)
    n = len(external)
    whole = n & -WIDTH
    for i in range(n):
        external[i] *= 1 - paid[i]
        unpaid = splat(1 - paid[i])
        for at in range(i * n, i * n + whole, WIDTH):
            store(debts, at, multiply(load(debts, at), unpaid))
        for at in range(i * n + whole, i * n + n):
            put(debts, at, item(debts, at) * (1 - paid[i]))


def _state(round: int, debts: Matrix, external: Floats, shock: Shock, rules: Rules) -> State:
    signals = np.zeros((rules.n_nodes, 0)) if shock.signals is None else np.array(shock.signals)
    assets, caps = np.array(shock.assets, float), rules.caps(round, shock.caps)
    return State(round, debts, external, assets, caps, signals, rules)
