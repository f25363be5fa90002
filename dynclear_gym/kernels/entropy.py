"""The network of maximum entropy with given totals, in which no node owes itself.

Off its diagonal, the answer is a matrix of rank one. Give node i the diagonal entry `own[i]` of
that matrix, and let `total` be the sum of all entries. Then [i, j] is
`(borrowed[i] + own[i]) * (lent[j] + own[j]) / total`, which for i = j is a quadratic equation in
`own[i]`. Every node but the largest, the hub, takes the smaller root. One unknown is left: `rest`,
the sum of the entries outside the hub's row and column, and bisection finds it. Scaling rows and
columns in turn has the same limit, but crawls when `rest` is small.
"""

import numpy as np

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.types import Floats

WORK_ROWS = 3
"""`max_entropy` needs scratch storage of this many rows, with a column for each node."""

_ROUNDING = 4e-15  # of a sum


@kernel()
def max_entropy(lent: Floats, borrowed: Floats, work: Floats, out: Floats) -> None:
    """Set the flat (n * n,) `out` to the debts. Some network must have these totals."""
    n, lends, owes, own = len(lent), work[0], work[1], work[2]
    market, hub, largest = 1e-300, 0, 0.0
    for i in range(n):
        market += lent[i]
        size = np.sqrt(lent[i]) + np.sqrt(borrowed[i])
        hub, largest = (i if size > largest else hub), max(size, largest)
    for i in range(n):
        lends[i], owes[i] = lent[i] / market * (i != hub), borrowed[i] / market * (i != hub)
    hub_lends, hub_owes = lent[hub] / market, borrowed[hub] / market
    # The debts in which the hub has no part, found in the way that loses the fewest digits.
    others, of_hub = _sum(owes if hub_lends < hub_owes else lends), min(hub_lends, hub_owes)
    left_over = others - of_hub if others - of_hub > _ROUNDING * of_hub else 0.0

    rest = _rest(lends, owes, hub_lends, hub_owes, left_over, own)
    for i in range(n):
        owes[i] = (owes[i] + own[i]) / (hub_lends + rest)
        lends[i] = (lends[i] + own[i]) / (hub_owes + rest)
    for i in range(n):
        factor = hub_owes if i == hub else owes[i] * rest * (left_over > 0)
        for j in range(n):
            out[i * n + j] = factor * lends[j]
        out[i * n + hub], out[i * n + i] = hub_lends * owes[i], 0.0
    for _ in range(2):  # restores the unit, and the last digits of totals that are tiny
        _scale(lent, borrowed, own, out)


@kernel(reorder=True)
def _sum(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel()
def _rest(
    lends: Floats, owes: Floats, hub_lends: float, hub_owes: float, left_over: float, own: Floats
) -> float:
    """The root of `rest = left_over + own.sum()`. It leaves the diagonal entries in `own`."""
    rest = low = high = max(left_over, 1e-150)
    for i in range(len(own)):
        high += np.sqrt(lends[i] * owes[i])
    for _ in range(64):
        rest = np.sqrt(low * high)
        total = (hub_lends + rest) * (hub_owes + rest) / rest
        for i in range(len(own)):
            half, mean = (total - lends[i] - owes[i]) / 2, np.sqrt(lends[i] * owes[i])
            root = np.sqrt(max(half - mean, 0.0)) * np.sqrt(max(half + mean, 0.0))
            own[i] = lends[i] * owes[i] / max(half + root, mean + 1e-300)
        if not low < rest < high:
            break
        low, high = (rest, high) if rest < left_over + _sum(own) else (low, rest)
    return rest


@kernel()
def _scale(lent: Floats, borrowed: Floats, sums: Floats, debts: Floats) -> None:
    """Scale the rows to their totals, and then the columns."""
    n = len(lent)
    for j in range(n):
        sums[j] = 0.0
    for i in range(n):
        row = debts[i * n : (i + 1) * n]
        total = _sum(row)
        for j in range(n):
            row[j] = row[j] / total * borrowed[i] if total > 0 else 0.0
            sums[j] += row[j]
    for j in range(n):
        sums[j] = lent[j] / sums[j] if sums[j] > 0 else 0.0
    for i in range(n):
        for j in range(n):
            debts[i * n + j] *= sums[j]
