"""What is put down to the rounding of a float32 action. `State` and the compiled step share it."""

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.types import Floats

ACTION_ROUNDING = 1e-7
"""Rounding an amount to a float32 action changes it by at most this share of the node's cap."""

TRIFLE = 1e-5
"""No more than this share of a node's aid is ever taken back as that rounding."""

# Cycles of debt and many debtors magnify a rounding, to at most this share of a node's debts plus
# this share of the largest cap.
_OF_DEBTS, _OF_CAP = 1e-5, 10 * ACTION_ROUNDING


@kernel(inline=True)
def _rounding(money: Floats, caps: Floats) -> tuple[float, float]:
    """All the money, and the most by which rounding may have changed it."""
    spent = rounding = 0.0
    for i in range(len(money)):
        spent += money[i]
        rounding += ACTION_ROUNDING * caps[i] * (money[i] > 0)
    return spent, rounding


@kernel(reorder=True)
def overspend(money: Floats, caps: Floats, budget: float) -> float:
    """What is spent beyond the budget if rounding explains it, and else 0."""
    spent, rounding = _rounding(money, caps)
    return spent - budget if 1e-13 * budget < spent - budget <= rounding else 0.0


@kernel()
def take_from_surplus(money: Floats, surplus: Floats, excess: float) -> None:
    """Take `excess` out of `money`, from the nodes that can spare it."""
    spare = 0.0
    for i in range(len(money)):
        spare += min(money[i], surplus[i])
    for i in range(len(money)):
        money[i] -= min(money[i], surplus[i]) * (excess / max(spare, excess))


@kernel()
def take_back_trifles(money: Floats, surplus: Floats, caps: Floats) -> float:
    """Take what rounding added to a rescue out of `money` and `surplus`, and return its sum."""
    taken = 0.0
    for i in range(len(money)):
        if surplus[i] <= min(ACTION_ROUNDING * caps[i], TRIFLE * money[i]):
            money[i] -= surplus[i]
            taken, surplus[i] = taken + surplus[i], 0.0
    return taken


@kernel()
def add_rounding(money: Floats, caps: Floats, ample: Floats) -> None:
    """Set `ample` to the most that may have been meant by `money`.

    A node loses its own rounding, and its part of the others' when the sum is scaled down to the
    budget. To round to the nearest action never takes off more than half of what it leaves.
    """
    spent, rounding = _rounding(money, caps)
    for i in range(len(money)):
        lost = ACTION_ROUNDING * caps[i] + rounding * money[i] / max(spent, 1e-300)
        ample[i] = money[i] + min(lost, money[i] / 2)


@kernel(reorder=True)
def may_explain_default(money: Floats, caps: Floats, owed: Floats, paid: Floats) -> bool:
    """Whether any node is so near to solvency that `add_rounding` might save it."""
    largest, near = 0.0, 0
    for i in range(len(money)):
        largest = max(largest, caps[i] * (money[i] > 0))
    for i in range(len(money)):
        near += (paid[i] < 1) & (owed[i] * (1 - _OF_DEBTS - paid[i]) <= _OF_CAP * largest)
    return largest > 0 and near > 0
