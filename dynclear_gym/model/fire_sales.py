"""Fire sales, after Cifuentes, Ferrucci and Shin (2005), as a rule of clearing."""

from __future__ import annotations

from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.model import checks
from dynclear_gym.model.account import Cleared
from dynclear_gym.model.arrays import Floats, Matrix
from dynclear_gym.model.labels import Names, by_name
from dynclear_gym.model.own_rule import Clear

MAX_STEPS = 50_000
_ACCURACY = 1e-11
_ROUNDING = 1e-13  # of its assets, by which a node may miss the minimum and sell nothing


class FireSales:
    """A rule for `clearing=`: nodes in trouble sell an asset, and its price falls for all.

    A defaulter sells all that it holds, and a solvent node what brings it back to `min_capital`.
    The round clears at the highest price that these sales bear out. The fall in value counts as
    `lost`, and the next round starts at price 1 again.

    Args:
        holdings: the part of each node's cash in a round that is this asset: one amount, (n,), or
            a Series by name. It counts for no more than that cash.
        price_impact: the share by which the price falls if all is sold.
        min_capital: the least ratio of equity to assets. At 0, only defaulters sell.
    """

    def __init__(self, holdings: ArrayLike, price_impact: float, min_capital: float = 0.03) -> None:
        shape = checks.numbers("holdings", holdings).shape[:1]
        checks.amounts("holdings", holdings, shape, ("node",) * len(shape))
        for name, share in (("price_impact", price_impact), ("min_capital", min_capital)):
            if checks.amount(name, share) >= 1:
                raise ValueError(f"{name} must be a share below 1, as 0.05 is for 5%")
        self.holdings, self.price_impact, self.min_capital = holdings, price_impact, min_capital

    def __repr__(self) -> str:
        return f"FireSales(price_impact={self.price_impact:g}, min_capital={self.min_capital:g})"

    def for_nodes(self, n_nodes: int, names: Names) -> FireSales:
        """This rule, with one holding for each of these nodes in their order."""
        held = by_name("holdings", self.holdings, names)
        held = held if np.ndim(held) else np.full(n_nodes, held)
        fitted = copy(self)
        fitted.holdings = checks.amounts("holdings", held, (n_nodes,), ("node",))
        return fitted

    def __call__(self, debts: Matrix, external: Floats, cash: Floats, clear: Clear) -> Cleared:
        fall = self.fall(cash, self.price(debts, external, cash, clear))
        cleared = clear(debts, external, cash - fall)
        return Cleared(cleared.to_nodes, cleared.to_outside, cleared.lost + fall)

    def fall(self, cash: Floats, price: float) -> Floats:
        """(n,), what each node's holdings lose at this price."""
        return (1 - price) * np.minimum(np.asarray(self.holdings), cash)

    def price(self, debts: Matrix, external: Floats, cash: Floats, clear: Clear) -> float:
        """The price of the greatest equilibrium, to a relative 1e-9."""
        held, owed = self.fall(cash, 0), external + debts.sum(axis=1)
        if not (self.price_impact and held.any()):
            return 1.0

        def after_sales(price: float) -> float:
            worth = cash - (1 - price) * held
            cleared, sold = clear(debts, external, worth), 0.0
            if self.min_capital:
                assets = worth + cleared.to_nodes @ debts
                lacking = self.min_capital * assets - (assets - owed)
                sold = lacking * (lacking > _ROUNDING * assets) / (self.min_capital * price)
            sales = np.where(cleared.defaulted, held, np.minimum(sold, held))
            return float((1 - self.price_impact) ** (sales.sum() / held.sum()))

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
