"""What one picture or one page of text shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.types import Floats
from dynclear_gym.model import Account, State
from dynclear_gym.model.account import without_residue

_ROUNDING = 1e-6  # a smaller share is what a float32 action left over, and is not shown


class Totals(NamedTuple):
    """One round's sums over all nodes. `budget` is what could have been given."""

    reward: float
    budget: float
    given: float
    destroyed: float
    kept: float


@dataclass(frozen=True, eq=False)
class Frame:
    """A round that has cleared, or round 0 before the policy has acted.

    Attributes:
        state: the round before clearing.
        account, allocation: of the round, or None before the first step.
        rounds: the totals of each round so far.
    """

    state: State
    account: Account | None = None
    allocation: Floats | None = None
    rounds: tuple[Totals, ...] = ()

    def after(self, state: State, allocation: Floats, reward: float) -> Frame:
        """The next frame, in which `state` has cleared."""
        in_use = state.budget > _ROUNDING * state.rules.largest_budget or not state.saved
        account, budget = state.account(allocation), state.budget * in_use
        allocation = without_residue(allocation, state.owed) * in_use
        frame = Frame(state, account, allocation)
        sums = (float(part.sum()) for part in (allocation, frame.destroyed, frame.kept))
        return replace(frame, rounds=(*self.rounds, Totals(reward, budget, *sums)))

    @cached_property
    def destroyed(self) -> Floats:
        """(n,), the money that each node's default destroyed."""
        return np.zeros(self.state.n_nodes) if self.account is None else self.account.cleared.lost

    @cached_property
    def kept(self) -> Floats:
        """(n,), the cash that each node takes into the next round."""
        if self.account is None or not self.state.rules.keep_cash:
            return np.zeros(self.state.n_nodes)
        surplus = self.account.surplus
        return surplus * (surplus > _ROUNDING * self.state.owed)

    @property
    def unspent(self) -> float:
        """What is left of the round's budget."""
        left = self.state.budget - (self.rounds[-1].given if self.rounds else 0.0)
        return left if left > _ROUNDING * self.state.rules.largest_budget else 0.0

    @property
    def budget_varies(self) -> bool:
        """Whether what may be spent can differ from round to round."""
        return not self.state.rules.in_force.isdisjoint({"budgets", "keep_budget"})

    @property
    def paid_shares(self) -> Floats:
        """(n,): 1 for a node that owes nothing, and NaN for all before the first step."""
        owed = self.state.owed
        if self.account is None:
            return np.full(len(owed), np.nan)
        return np.divide(self.account.payments, owed, out=np.ones(len(owed)), where=owed > 0)

    @property
    def headline(self) -> str:
        """The round, counted from 1, and its totals."""
        state = self.state
        owed = amount(state.owed.sum())
        if self.account is None:
            when = "in the first round" if self.budget_varies else "a round"
            return f"Start: {owed} owed, and a budget of {amount(state.budget)} {when}"
        last, paid = self.rounds[-1], amount(self.account.payments.sum())
        return (
            f"Round {state.round + 1} of {state.horizon}: {paid} of {owed} "
            f"paid, {amount(last.given)} of {amount(last.budget)} given"
        )


def amount(value: float) -> str:
    """A number in a few characters."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"


def node_label(names: Sequence[str] | None, node: int, width: int = 20) -> str:
    """A node's name or number: printable, and at most `width` long."""
    name = str(node if names is None else names[node])
    name = "".join(character if character.isprintable() else " " for character in name)
    return name if len(name) <= width else name[: width - 1] + "…"
