"""Rescues under `FireSales`, where aid can also hold up the price by sparing a node its sales.

At a fixed price the round is a plain one. If the aid keeps the sales at that price as low as the
price needs, the round clears at that price or a higher one. So the search is over prices.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from dynclear_baselines.policy import spendable
from dynclear_baselines.rescue.defaulters import priced, reward_of, rounded_up
from dynclear_gym.compiled import Floats
from dynclear_gym.kernels.dense_clearing import SOLVENT
from dynclear_gym.kernels.rounding import ACTION_ROUNDING
from dynclear_gym.model import FireSales, State

Rescues = Callable[[State, Floats], Floats]
"""Given a round without fire sales and some aid: that aid, and the rescues that the rest buys."""

_PRICES, _ZOOMS, _LARGEST = 8, 5, 4
_MARGIN = 1 + 1e-5  # more than a float32 action loses, since the price may be at a tipping point
_LAST_CHOICES = 6


def under_sales(state: State, sales: FireSales, floor: Floats, rescues: Rescues) -> Floats:
    """`floor`, and the best aid on top of it that was found; of two equal answers, the cheaper."""
    budget, unaided = spendable(state)[0], state.account(floor)
    if not unaided.cleared.defaulted.any():
        return floor
    best, highest = unaided, reward_of(state, floor)
    tolerance, tried = 1e-10 * abs(highest), set[float]()

    def consider(money: Floats) -> float:
        """Keep this money if it is the best so far, and return the price that it leads to."""
        nonlocal best, highest
        fits = money.sum() <= budget * _MARGIN
        account = state.account(state.within_budget(money) if fits else money)
        gain = reward_of(state, account) - highest
        if fits and gain > (-tolerance if money.sum() < best.allocation.sum() else tolerance):
            best, highest = account, highest + max(gain, 0)
        return account.sales.price

    def try_prices(prices: Iterable[float]) -> list[float]:
        new = {round(price, 8): price for price in prices if lowest <= price <= 1}
        fresh = [price for key, price in new.items() if key not in tried]
        tried.update(new)
        return [
            consider(one) for price in fresh for one in _at(state, sales, price, floor, rescues)
        ]

    lowest = consider(floor)
    consider(priced(state, np.ones(state.n_nodes, bool), floor))
    # A price is cheapest to hold where the last node that aid spares just stops selling.
    sold, stopped = np.sort(unaided.sales.sold), np.zeros(1)
    for amount in sold[-_LARGEST:][sold[-_LARGEST:] > sold.sum() / _PRICES / 2]:
        stopped = np.append(stopped, stopped + amount)
    corners = lowest ** (1 - stopped / (sold.sum() or 1)).clip(0)
    try_prices(try_prices([*np.linspace(lowest, 1, _PRICES + 1), *corners]))
    for step in (1 - lowest) / _PRICES / 2 ** np.arange(1, _ZOOMS + 1):
        try_prices(best.sales.price + np.array([0, -step, step]))
    # A float32 action rounds all aid up, and to cut it back to the budget would undo the rescues.
    rounding = ACTION_ROUNDING * state.caps[best.allocation > 0].sum() * (state.unit is None)
    if best.allocation.sum() > budget - rounding > floor.sum():
        poorer = replace(state, saved=state.saved - rounding)
        for money in _at(poorer, sales, best.sales.price, floor, rescues):
            lost, gained = highest - reward_of(state, money), highest - reward_of(state, floor)
            if money.sum() <= budget - rounding / 2 and lost <= 1e-4 * gained:
                return money
    return best.allocation


def _at(
    state: State, sales: FireSales, price: float, floor: Floats, rescues: Rescues
) -> Iterator[Floats]:
    """Ways to hold this price and rescue nodes. They may cost more than the budget."""
    hole = ((1 - price) * sales.holdings - state.assets).clip(0)  # aid fills this first
    fixed = replace(
        state.without({"clearing"}),
        assets=state.assets - sales.fall(state.assets, price),
        external_debts=state.external_debts + hole,
    )
    free, reserve = spendable(state)[0] - floor.sum(), 0.0
    support = floor
    for _ in range(2):  # the first aid raises the receipts, which makes the second cheaper
        before, support = support, _supported(fixed, sales, price, floor, support)
        if not np.isfinite(support).all():
            break
        if support.sum() != before.sum() or before is floor:
            yield rescues(fixed, support)
    # The other way round: a rescued node is nearer to selling nothing, as are its creditors.
    for caution in (0, 0, 1, 1):
        saving = rescues(replace(fixed, saved=fixed.saved - reserve), floor)
        money = _supported(fixed, sales, price, saving, saving)
        if (needed := (money - saving).sum()) > free:
            return
        if (money - floor).sum() <= free * _MARGIN:
            yield money
            return
        reserve = min(needed + caution * (needed - reserve), free)


def _supported(
    fixed: State, sales: FireSales, price: float, given: Floats, hoped: Floats
) -> Floats:
    """`given`, and the cheapest further aid found with which the sales bear out this price.

    The nodes count on the receipts that they would have if all got the `hoped` aid.
    """
    least = np.broadcast_to(sales.min_capital, fixed.n_nodes)
    assets = fixed.assets + given + fixed.account(hoped).receipts
    sold = sales.sold(assets, fixed.owed, assets < fixed.owed * SOLVENT, price)
    excess = sold.sum() - sales.bearable(price)
    if excess <= 1e-9 * sold.sum():
        return given

    caps = np.where(fixed.caps < fixed.budget, fixed.caps, np.inf)  # the cost may yet fall

    def cost_of(cut: Floats) -> Floats:
        """What each node needs to sell this much less; infinite if it cannot."""
        needed = np.maximum((fixed.owed - least * price * (sold - cut)) / (1 - least), fixed.owed)
        cost = rounded_up(fixed, (needed - assets).clip(0) * _MARGIN)
        return np.where((cut <= sold * (1 + 1e-9)) & (given + cost <= caps), cost, np.inf)

    # Whole nodes in the order of their price for a unit, and then the one that ends it cheapest.
    whole = np.where(sold > 0, cost_of(sold), np.inf)
    order = np.argsort(whole / np.maximum(sold, 1e-300), kind="stable")
    count = min(int(np.searchsorted(sold[order].cumsum(), excess)), fixed.n_nodes - 1)
    cheapest = np.full(fixed.n_nodes, np.inf)
    for taken in (order[:k] for k in range(max(0, count - _LAST_CHOICES), count + 1)):
        aid, last = np.zeros(fixed.n_nodes), cost_of(excess - sold[taken].sum() + 0 * sold)
        aid[taken], last[taken] = whole[taken], np.inf
        aid[last.argmin()] += last.min()
        cheapest = aid if aid.sum() < cheapest.sum() else cheapest
    return given + cheapest
