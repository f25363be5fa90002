"""The price of a set of rescues on a dense network, and the money of a priority action."""

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.allocation import luck
from dynclear_gym.kernels.dense_clearing import SOLVENCY_SLACK, Network, clear, has_costs, workspace
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.simd import WIDTH, load, load_first, multiply_add, splat, store
from dynclear_gym.kernels.sorting import sort_falling
from dynclear_gym.kernels.stages import Stage, run
from dynclear_gym.kernels.sums import sum_receipts
from dynclear_gym.kernels.types import Floats, Integers, Mask

FIT_SLACK = 1 + 1e-12
"""A price fits a budget or a cap that it exceeds by at most this factor, which is rounding."""

_SWEEPS = 4


class Rescues(NamedTuple):
    """A set of rescues, what `price` found for it, and its scratch storage.

    Attributes:
        held: the nodes that pay in full whatever they have.
        given: aid that counts as handed out already.
        paid: the share of its debts that each node then pays.
        lacking: what each node, held or not, then lacks to pay in full.
        pricing: under another rule than pro rata, the stage that sets `paid` and `lacking`.
        senior: whether the outside is paid first.
    """

    held: Mask
    given: Floats
    paid: Floats
    lacking: Floats
    cash: Floats
    receipts: Floats
    known: Floats
    order: Integers
    work: Floats
    pricing: Stage = Stage()
    senior: bool = False


def no_rescues(n_nodes: int) -> Rescues:
    """An empty set."""
    given, paid, lacking, cash, known = np.zeros((5, n_nodes))
    held, receipts, order = np.zeros(n_nodes, bool), np.zeros(n_nodes + WIDTH), np.arange(n_nodes)
    return Rescues(held, given, paid, lacking, cash, receipts, known, order, workspace(n_nodes))


@kernel(inline=True)
def _add_payment(debts: Floats, n: int, debtor: int, share: float, receipts: Floats) -> None:
    for j in range(0, n, WIDTH):
        owes = load_first(debts, debtor * n + j, n - j)
        store(receipts, j, multiply_add(splat(share), owes, load(receipts, j)))


@kernel()
def price(network: Network, rescues: Rescues) -> float:
    """Clear with the held nodes solvent, set `paid` and `lacking`, and return what those lack."""
    held, owed, total = rescues.held, network.owed, 0.0
    if rescues.pricing.address:
        run(rescues.pricing, (network, held, rescues.given, rescues.paid, rescues.lacking))
        for i in range(len(held)):
            total += rescues.lacking[i] * held[i]
        return total
    for i in range(len(held)):
        rescues.cash[i] = 2 * owed[i] if held[i] else network.assets[i] + rescues.given[i]
    clear(network, rescues.cash, rescues.work, rescues.paid)
    sum_receipts(network.debts, rescues.paid, rescues.receipts)
    for i in range(len(held)):
        lacks = max(0.0, owed[i] - (network.assets[i] + rescues.given[i]) - rescues.receipts[i])
        rescues.lacking[i] = lacks
        total += lacks * held[i]
    return total


@kernel()
def surely_dearer(network: Network, rescues: Rescues, limit: float) -> bool:
    """Whether a few sweeps down from full payment prove the price to be above `limit`.

    It takes a fraction of the time of `price`, and overwrites `paid` but not `lacking`.
    """
    held, paid, receipts, owed = rescues.held, rescues.paid, rescues.receipts, network.owed
    n = len(held)
    for i in range(n):
        paid[i] = 1.0
    sum_receipts(network.debts, paid, receipts)
    for _ in range(_SWEEPS):
        least = 0.0
        for i in range(n):
            cash = network.assets[i] + rescues.given[i]
            if not held[i] and owed[i] * (1 - 2 * SOLVENCY_SLACK) > cash + receipts[i]:
                first = network.external[i] * rescues.senior
                means = network.recovery_on_assets * cash + network.recovery_on_claims * receipts[i]
                share = (means - first) * (1 / (owed[i] - first)) if means > first else 0.0
                _add_payment(network.debts, n, i, share - paid[i], receipts)
                paid[i] = share
        for i in range(n):
            lacks = owed[i] * (1 - SOLVENCY_SLACK) - network.assets[i] - rescues.given[i]
            least += max(0.0, lacks - receipts[i]) * held[i]
        if least > limit:
            return True
    return False


@kernel()
def walk(
    network: Network, scores: Floats, caps: Floats, budget: float, rescues: Rescues, money: Floats
) -> None:
    """Set `money` to what `model.by_priority` returns for continuous amounts."""
    held, given, known = rescues.held, rescues.given, rescues.known
    n, costly, left = len(scores), has_costs(network), budget
    for i in range(n):
        money[i], known[i] = min(scores[i], 1.0), luck(network.owed, i)
        held[i], given[i], rescues.order[i] = scores[i] > -1, 0.0, i
    limit = budget * FIT_SLACK
    if not surely_dearer(network, rescues, limit) and price(network, rescues) <= limit:
        over_cap = 0
        for i in range(n):
            over_cap += held[i] and rescues.lacking[i] > caps[i] * FIT_SLACK
        if not over_cap:
            for i in range(n):
                money[i] = rescues.lacking[i] * held[i]
            return
    for i in range(n):
        held[i] = False
    sort_falling(rescues.order, money, known)
    spent, exact = _known(price(network, rescues), rescues), True
    for node in rescues.order:
        if scores[node] <= -1:
            break
        if known[node] <= SOLVENCY_SLACK * network.owed[node]:
            continue
        held[node] = True
        if known[node] <= caps[node] and spent + known[node] <= left:
            spent, exact = spent + known[node], False
            continue
        if not (costly and surely_dearer(network, rescues, left * FIT_SLACK)):
            total = price(network, rescues)
            if total <= left * FIT_SLACK and rescues.lacking[node] <= caps[node] * FIT_SLACK:
                spent, exact = _known(total, rescues), True
                continue
        held[node] = False
        if not costly:
            if not exact:
                spent, exact = _known(price(network, rescues), rescues), True
            given[node] = max(0.0, min(caps[node], left - spent))
            if caps[node] >= left - spent:
                break
            left -= given[node]
            spent = _known(price(network, rescues), rescues)
    if not exact:
        _known(price(network, rescues), rescues)
    for i in range(n):
        money[i] = known[i] if held[i] else given[i]


@kernel(inline=True)
def _known(total: float, rescues: Rescues) -> float:
    """Keep what `price` has found, and pass on its total."""
    for i in range(len(rescues.known)):
        rescues.known[i] = rescues.lacking[i]
    return total
