"""The one account of a round: what the clearing found, and all figures that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from dynclear_gym.kernels.dense_clearing import SOLVENCY_SLACK, SOLVENT
from dynclear_gym.kernels.types import Floats, Mask
from dynclear_gym.model.arrays import Matrix


class Cleared(NamedTuple):
    """How a network has cleared. What is not paid carries over.

    Attributes:
        to_nodes, to_outside: (n,), the share of each kind of debt that a node pays.
        lost: (n,), the money destroyed at each node.
    """

    to_nodes: Floats
    to_outside: Floats
    lost: Floats

    @property
    def defaulted(self) -> Mask:
        """(n,), who is short by more than 1e-9 of its debts. The others pay exactly all."""
        return np.minimum(self.to_nodes, self.to_outside) < SOLVENT

    def payments(self, owed: Floats, external_debts: Floats) -> Floats:
        """(n,), what each node pays, if it owes this much in all and to the outside."""
        if self.to_outside is self.to_nodes:
            return owed * self.to_nodes
        return owed * self.to_nodes + external_debts * (self.to_outside - self.to_nodes)


Clear: TypeAlias = Callable[[Matrix, Floats, Floats], Cleared]
"""A function of the debts, the external debts and the cash."""


class Sales(NamedTuple):
    """A round's fire sales: the price, and (n,) what each node sold, and lost to the price."""

    price: float
    sold: Floats
    lost: Floats


class ClearedWithSales(Cleared):
    """What `FireSales` answers. Its `lost` includes that of the `sales`."""

    sales: Sales


@dataclass(frozen=True, eq=False)
class Account:
    """A round in money, as `State.account` gives it. Every figure is (n,).

    Attributes:
        debts, external_debts, owed, assets: the state's.
        defaulted: those whom a step counts. They are `cleared.defaulted`, less the nodes that lack
            only what a float32 action may have rounded off the allocation.
    """

    debts: Matrix
    external_debts: Floats
    owed: Floats
    assets: Floats
    allocation: Floats
    cleared: Cleared
    defaulted: Mask

    @cached_property
    def payments(self) -> Floats:
        return self.cleared.payments(self.owed, self.external_debts)

    @cached_property
    def receipts(self) -> Floats:
        """What each node receives from the others."""
        return self.cleared.to_nodes @ self.debts

    @cached_property
    def surplus(self) -> Floats:
        """What a node neither pays nor loses."""
        has = self.assets + self.allocation + self.receipts
        return np.maximum(0, has - self.payments - self.cleared.lost)

    @property
    def sales(self) -> Sales:
        """The fire sales. Without that rule, nothing is sold and the price is 1."""
        return getattr(self.cleared, "sales", None) or Sales(1.0, 0 * self.owed, 0 * self.owed)

    @property
    def default_costs(self) -> Floats:
        """All that is lost, but for the loss on `sales`."""
        return self.cleared.lost - self.sales.lost

    @property
    def net_worth(self) -> Floats:
        """Cash and receipts less the debts and the loss on `sales`, before any default costs."""
        return self.assets + self.allocation + self.receipts - self.sales.lost - self.owed

    @property
    def fails_though_paid(self) -> Mask:
        """Who would default at this price even if all its debtors paid."""
        worth = without_residue(self.net_worth + self.not_received, self.owed)
        return self.defaulted & (worth < 0)

    @property
    def unpaid(self) -> Floats:
        """What the `defaulted` leave unpaid."""
        return (self.owed - self.payments) * self.defaulted

    @property
    def unpaid_outside(self) -> Floats:
        """The part of `unpaid` that is owed to the outside."""
        return self.external_debts * (1 - self.cleared.to_outside) * self.defaulted

    @property
    def not_received(self) -> Floats:
        """What the `defaulted` still owe each node."""
        return ((1 - self.cleared.to_nodes) * self.defaulted) @ self.debts


def without_residue(money: Floats | float, scale: Floats | float) -> Floats:
    """`money`, or 0 where it is only the rounding error of amounts as large as `scale`."""
    return np.where(np.abs(money) > SOLVENCY_SLACK * scale, money, 0.0)
