"""The compiled twin of `model.fire_sales`."""

from typing import NamedTuple

from dynclear_gym.kernels.account import Clearing, clear_cash
from dynclear_gym.kernels.dense_clearing import SOLVENCY_SLACK, Network
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.stages import Stored, fetch
from dynclear_gym.kernels.sums import sum_receipts, sum_row
from dynclear_gym.kernels.types import Floats, Mask

MAX_STEPS = 50_000
ACCURACY = 1e-11  # of the price
ROUNDING = 1e-13  # of its assets, by which a node may miss the minimum and sell nothing


class Market(NamedTuple):
    """The terms of the sales, the clearing that they build on, and (n,) scratch storage.

    Attributes:
        cash: what each node has at price 1.
        floor: all that a node owes if it is kept solvent at any price, and else 0.
    """

    holdings: Floats
    min_capital: Floats
    price_impact: float
    clearing: Clearing
    cash: Floats
    floor: Floats


@kernel(reorder=True)
def _after_sales(market: Market, owed: Floats, price: float) -> float:
    """The price that the sales at `price` lead to, with the latest clearing's receipts."""
    holdings, least, impact, clearing, cash, floor = market
    sold = 0.0
    for i in range(len(owed)):
        worth = max(0.0, cash[i] - (1 - price) * holdings[i])
        assets = max(worth + clearing.receipts[i], floor[i])
        lacking = least[i] * assets - (assets - owed[i])
        needed = min(lacking / (least[i] * price), holdings[i])
        needed = needed if (lacking > ROUNDING * assets) & (least[i] > 0) else 0.0
        sold += holdings[i] if min(clearing.paid[i], clearing.paid_outside[i]) < 1 else needed
    return (1 - impact) ** (sold / sum_row(holdings, 0, len(owed)))


@kernel()
def _find_price(market: Market, network: Network) -> float:
    """The price of the greatest equilibrium. It leaves the clearing at that price."""
    holdings, _, impact, clearing, cash, floor = market
    price = 1.0
    for _ in range(MAX_STEPS):
        for i in range(len(cash)):
            clearing.cash[i] = cash[i] - min((1 - price) * holdings[i], cash[i]) + 2 * floor[i]
        clear_cash(clearing, network, clearing.paid)
        sum_receipts(network.debts, clearing.paid, clearing.receipts)
        lower = _after_sales(market, network.owed, price) if impact else price
        if lower >= price:
            return price
        price = min(lower, price * (1 - ACCURACY))
    raise RuntimeError(
        "the price in the fire sales did not stop falling; the market is at a tipping point, so "
        "change price_impact a little"
    )


@kernel()
def clear_with_sales(stored: Stored[Market], network: Network, cash: Floats, paid: Floats) -> None:
    """A `Clearing.rule`, whose shares are those of the market's clearing."""
    market = fetch(stored)
    for i in range(len(cash)):
        market.cash[i], market.floor[i] = cash[i], 0.0
    _find_price(market, network)
    for i in range(len(cash)):
        cash[i], paid[i] = market.clearing.cash[i], market.clearing.paid[i]


@kernel()
def price_with_sales(
    stored: Stored[Market], network: Network, held: Mask, given: Floats, paid: Floats, lacks: Floats
) -> None:
    """A `Rescues.pricing`: `FireSales.lacking`. Without a price impact it is the plain price."""
    market, owed = fetch(stored), network.owed
    for i in range(len(held)):
        market.cash[i], market.floor[i] = network.assets[i] + given[i], owed[i] * held[i]
    price = _find_price(market, network)
    for i in range(len(held)):
        uncovered, paid[i] = owed[i] - market.clearing.receipts[i], market.clearing.paid[i]
        lacking = max(0.0, uncovered + (1 - price) * market.holdings[i] - market.cash[i])
        lacks[i] = lacking * (uncovered > SOLVENCY_SLACK / 2 * owed[i])
