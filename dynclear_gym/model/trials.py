"""Trying many allocations on one state, in one compiled call."""

from __future__ import annotations

from functools import cached_property, lru_cache
from threading import get_ident

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.kernels.rescue import Rescues, no_rescues
from dynclear_gym.kernels.trials import CompiledRound, clear_allocations, price_priorities
from dynclear_gym.model import checks
from dynclear_gym.model.arrays import Floats, require_pairwise
from dynclear_gym.model.priority import by_priority
from dynclear_gym.model.state import State

_MOST_NODES = 1_000  # of a dense clearing, whose time grows with their cube


class Trials:
    """Many ways for one round to go. Arguments and answers are (ways, n), a row for each way.

    It is compiled up to 1,000 nodes under the rules that it `supports`, and otherwise asks the
    state once for each row. Each thread needs its own.
    """

    supports = frozenset({"budgets", "recovery", "keep_cash", "keep_budget", "hidden_network"})

    def __init__(self, state: State) -> None:
        if not isinstance(state, State):
            raise ValueError(f"Trials needs env.unwrapped.state, got {state!r:.60}")
        self.state = state
        self._is_compiled = state.n_nodes <= _MOST_NODES and state.rules.in_force <= self.supports

    def paid_shares(self, allocations: ArrayLike) -> Floats:
        """`State.paid_shares` of each allocation. It need not be feasible."""
        money = self._rows("allocations", allocations)
        if money.size and not 0 <= money.min() <= money.max() <= checks.MAX_AMOUNT:
            money = np.array(list(map(self.state.checked, money)))
        if not self._is_compiled:
            return np.reshape(list(map(self.state.paid_shares, money)), money.shape)
        clear_allocations(self.compiled, money, paid := np.empty_like(money))
        return paid

    def by_priority(self, scores: ArrayLike) -> Floats:
        """`by_priority` of each priority action: the allocation that it leads to."""
        state, rows = self.state, self._rows("scores", scores)
        is_written = state.unit is None or state.rules.has_default_costs
        if not (self._is_compiled and is_written) or np.isnan(rows).any():
            return np.reshape([by_priority(state, row) for row in rows], rows.shape)
        price_priorities(self.compiled, rows, money := np.empty_like(rows))
        return money

    @cached_property
    def compiled(self) -> CompiledRound:
        """For a kernel that chooses each try from the last; see `dynclear_gym.compiled`."""
        state, rules = self.state, self.state.rules
        rules.require(self.supports, "Trials.compiled")
        require_pairwise(state.n_nodes, "Trials.compiled", "use its other methods")
        network, rescues = state.dense_network(), _scratch(state.n_nodes, get_ident())
        limits = state.caps.copy(), float(state.budget), float(state.unit or 0)
        return CompiledRound(network, rescues, state.claims.copy(), *limits, bool(rules.keep_cash))

    def _rows(self, name: str, values: ArrayLike) -> Floats:
        rows, n = checks.numbers(name, values), self.state.n_nodes
        if rows.ndim != 2 or rows.shape[1] != n:
            raise ValueError(f"{name} must have the shape (ways, {n}), got {rows.shape}")
        return rows


@lru_cache(maxsize=4)
def _scratch(n_nodes: int, thread: int) -> Rescues:
    return no_rescues(n_nodes)
