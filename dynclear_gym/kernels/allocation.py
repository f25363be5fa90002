"""Bringing a request within the budget and the caps, in money or in whole units."""

import numpy as np

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.randomness import uniform
from dynclear_gym.kernels.types import Floats

UNIT_SLACK = 1e-9
"""Added before rounding down to whole units, so that 0.3 holds three units of 0.1."""

_MAX_REQUEST = 1e12  # units; keeps sums of absurd discrete actions finite


@kernel()
def first_unfit(action: Floats, whole: bool) -> int:
    """The place of the first value that is not finite, or not whole if it must be; else -1."""
    for i in range(len(action)):
        if not np.isfinite(action[i]) or (whole and action[i] != np.floor(action[i])):
            return i
    return -1


@kernel()
def decode(action: Floats, caps: Floats, unit: float, money: Floats) -> None:
    """Set `money` to what the action asks for. `unit` is 0 for continuous actions."""
    if unit == 0:
        for i in range(len(money)):
            money[i] = (min(max(action[i], -1.0), 1.0) + 1) / 2 * caps[i]
    else:
        for i in range(len(money)):
            money[i] = min(max(action[i], 0.0), _MAX_REQUEST) * unit


@kernel()
def share_out(lacking: Floats, caps: Floats, budget: float, unit: float, money: Floats) -> None:
    """Set `money` to the greatest share of `lacking`, cut to the caps, that fits the budget."""
    n, share = len(money), 0.0
    if unit:
        budget = np.floor(budget / unit + UNIT_SLACK) * unit
    for i in range(n):
        money[i] = np.floor(caps[i] / unit + UNIT_SLACK) * unit if unit else caps[i]
    for _ in range(n + 1):
        left, rest = budget, 0.0
        for i in range(n):
            capped = lacking[i] * share > money[i]
            left -= money[i] * capped
            rest += lacking[i] * (not capped)
        if rest == 0 or min(1.0, left / rest) <= share:
            break
        share = min(1.0, left / rest)
    for i in range(n):
        money[i] = min(money[i], lacking[i] * share)


@kernel(inline=True)
def luck(owed: Floats, node: int) -> float:
    """A hash of the node and what it owes, in (0, 1). It breaks ties, favouring no node number."""
    return uniform(np.float32(owed[node]).view(np.uint32), node)


@kernel()
def fill_luck(owed: Floats, out: Floats) -> None:
    """Set `out` to every node's `luck`."""
    for node in range(len(out)):
        out[node] = luck(owed, node)


@kernel()
def apportion(units: Floats, wanted: float, owed: Floats, scores: Floats) -> None:
    """Round `units` to whole numbers that sum to `wanted`: the largest remainders round up."""
    n, left = len(units), wanted
    for i in range(n):
        whole = np.floor(units[i])
        scores[i] = units[i] - whole + 1e-7 * luck(owed, i) if units[i] > whole else -1.0
        units[i] = whole
        left -= whole
    low, high = 0.0, 2.0
    for _ in range(64):
        middle, above = (low + high) / 2, 0
        for i in range(n):
            above += scores[i] > middle
        if above > left:
            low = middle
        else:
            high = middle
            if above == left:
                break
    for i in range(n):
        units[i] += scores[i] > high


@kernel()
def fit_amounts(money: Floats, caps: Floats, budget: float) -> None:
    """Cut `money` to the caps, and scale it down to the budget."""
    n, spent = len(money), 0.0
    for i in range(n):
        money[i] = min(money[i], caps[i])
        spent += money[i]
    if spent > budget:
        factor = budget / spent * (1 - (n + 2) * 2.3e-16)  # within budget in any order of sum
        for i in range(n):
            money[i] *= factor


@kernel()
def fit_units(
    money: Floats, caps: Floats, budget: float, unit: float, owed: Floats, scratch: Floats
) -> None:
    """`fit_amounts`, and then rounding to whole units."""
    n, spent = len(money), 0.0
    for i in range(n):
        money[i] = min(money[i] / unit, np.floor(caps[i] / unit + UNIT_SLACK))
        spent += money[i]
    available = np.floor(budget / unit + UNIT_SLACK)
    if spent > available:
        for i in range(n):
            money[i] = money[i] * available / spent
    apportion(money, min(np.rint(spent), available), owed, scratch)
    for i in range(n):
        money[i] = min(money[i] * unit, caps[i])
