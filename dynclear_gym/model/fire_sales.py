"""Fire sales, after Cifuentes, Ferrucci and Shin (2005), as a rule of clearing."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.kernels.dense_clearing import SOLVENCY_SLACK
from dynclear_gym.kernels.types import Floats, Mask
from dynclear_gym.model import checks
from dynclear_gym.model.account import Clear, Cleared, ClearedWithSales, Sales
from dynclear_gym.model.arrays import Matrix
from dynclear_gym.model.labels import Names, by_name

MAX_STEPS = 50_000
_ACCURACY = 1e-11
_ROUNDING = 1e-13  # of its assets, by which a node may miss the minimum and sell nothing


class FireSales:
    """A rule for `clearing=`: nodes in trouble sell an asset, and its price falls for all.

    A defaulter sells all that it holds, and a solvent node what brings it back to `min_capital`.
    The round clears at the highest price that these sales bear out. The fall in value comes out of
    a node's cash, as far as that goes, and counts as `lost`. The next round starts at price 1
    again. What a node holds does not depend on its cash, so more cash never lowers a payment.

    Args:
        holdings: what each node holds of the asset: one amount, (n,), or a Series by name.
        price_impact: the share by which the price falls if all is sold.
        min_capital: the least ratio of equity to assets, given in the same ways. At 0, only
            defaulters sell.
    """

    def __init__(
        self, holdings: ArrayLike, price_impact: float, min_capital: ArrayLike = 0.03
    ) -> None:
        checks.amount("price_impact", price_impact)
        self.holdings: Any = holdings
        self.price_impact = price_impact
        self.min_capital: Any = min_capital
        for name, value in vars(self).items():
            shape = checks.numbers(name, value).shape[:1]
            amounts = checks.amounts(name, value, shape, ("node",) * len(shape))
            if name != "holdings" and (amounts >= 1).any():
                raise ValueError(f"{name} must be a share below 1, as 0.05 is for 5%")

    def __repr__(self) -> str:
        least = "<by node>" if np.ndim(self.min_capital) else f"{self.min_capital:g}"
        return f"FireSales(price_impact={self.price_impact:g}, min_capital={least})"

    def for_nodes(self, n_nodes: int, names: Names) -> FireSales:
        """This rule, with one holding for each of these nodes in their order."""
        fitted = copy(self)
        if not np.ndim(self.holdings):
            fitted.holdings = np.full(n_nodes, self.holdings)
        for name in ("holdings", "min_capital"):
            if np.ndim(value := by_name(name, getattr(fitted, name), names)):
                setattr(fitted, name, checks.amounts(name, value, (n_nodes,), ("node",)))
        return fitted

    def __call__(self, debts: Matrix, external: Floats, cash: Floats, clear: Clear) -> Cleared:
        price = self.price(debts, external, cash, clear)
        fall = self.fall(cash, price)
        after = clear(debts, external, cash - fall)
        assets, owed = cash - fall + after.to_nodes @ debts, external + debts.sum(axis=1)
        cleared = ClearedWithSales(after.to_nodes, after.to_outside, after.lost + fall)
        cleared.sales = Sales(price, self.sold(assets, owed, after.defaulted, price), fall)
        return cleared

    def fall(self, cash: Floats, price: float) -> Floats:
        """(n,), what each node's cash loses at this price."""
        return np.minimum((1 - price) * np.asarray(self.holdings), cash)

    def sold(self, assets: Floats, owed: Floats, defaulted: Mask, price: float) -> Floats:
        """(n,), what each node sells, if it has these total assets at this price."""
        held, least = np.asarray(self.holdings), np.asarray(self.min_capital)
        lacking = least * assets - (assets - owed)
        must_sell = (lacking > _ROUNDING * assets) & (least > 0)
        needed = np.divide(lacking, least * price, out=np.zeros(len(owed)), where=must_sell)
        return np.where(defaulted, held, np.minimum(needed, held))

    def bearable(self, price: float) -> float:
        """The sales, of all nodes together, that bring the price down to this."""
        share = np.log(price) / np.log1p(-self.price_impact) if self.price_impact else 1
        return float(share * np.sum(self.holdings))

    def price(
        self, debts: Matrix, external: Floats, cash: Floats, clear: Clear, kept: Mask | None = None
    ) -> float:
        """The price of the greatest equilibrium, to a relative 1e-9.

        At every price, the `kept` nodes are given just what keeps them solvent.
        """
        owed = external + debts.sum(axis=1)
        total = np.broadcast_to(self.holdings, len(cash)).sum()
        floor = 0.0 if kept is None else owed * kept

        def after_sales(price: float) -> float:
            worth = cash - self.fall(cash, price)
            cleared = clear(debts, external, worth + 2 * floor)
            assets = np.maximum(worth + cleared.to_nodes @ debts, floor)
            sold = self.sold(assets, owed, cleared.defaulted, price)
            return float((1 - self.price_impact) ** (sold.sum() / total))

        return _greatest_fixed_point(after_sales) if self.price_impact and total else 1.0

    def lacking(
        self, debts: Matrix, external: Floats, cash: Floats, clear: Clear, kept: Mask
    ) -> Floats:
        """(n,), the aid that makes each node solvent at the price which `kept` leads to.

        It is enough for the `kept`. Less can do, since aid may also spare a node its sales.
        """
        price, owed = self.price(debts, external, cash, clear, kept), external + debts.sum(axis=1)
        cleared = clear(debts, external, cash - self.fall(cash, price) + 2 * owed * kept)
        uncovered = owed - cleared.to_nodes @ debts
        lacking = uncovered + (1 - price) * np.asarray(self.holdings) - cash
        return np.maximum(lacking, 0) * (uncovered > SOLVENCY_SLACK / 2 * owed)


def as_fire_sales(rule: object) -> FireSales | None:
    """The rule, if it is `FireSales` itself: a subclass may clear in another way."""
    return rule if type(rule) is FireSales else None


def _greatest_fixed_point(after_sales: Callable[[float], float]) -> float:
    price = 1.0
    for _ in range(MAX_STEPS):
        lower, floor = after_sales(price), price * (1 - _ACCURACY)
        # Small steps prove nothing, since they can grow again. A floor that holds does.
        if lower >= price or (lower >= floor and after_sales(floor) >= floor):
            return price
        price = lower
    raise RuntimeError(
        f"the price in the fire sales was still falling after {MAX_STEPS:,} steps, at "
        f"{price:.9g}; the market is at a tipping point, so change price_impact a little"
    )
