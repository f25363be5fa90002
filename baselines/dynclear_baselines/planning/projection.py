"""The nearest plans that keep the caps and the budgets."""

from dynclear_baselines.planning.futures import PlannedRules
from dynclear_gym.compiled import Floats, kernel
from dynclear_gym.kernels.simd import item, put


@kernel(reorder=True)
def project(
    plans: Floats, strides: Floats, caps: Floats, terms: PlannedRules, guess: float, levels: Floats
) -> None:
    """Lower each (T, n) plan along its strides, by one level for each round: the price of money.

    A kept budget flows to a later round whose price is higher, so such rounds share one price.
    """
    count, rounds, n = plans.shape
    for future in range(count):
        offset = future * rounds
        for last in range(rounds):
            first, budget = last, terms.budgets[last]
            while True:
                span = (offset + first) * n, (offset + last + 1) * n
                level = _level(plans, strides, caps, span, budget, guess)
                if not (terms.keep_budget and first and level > levels[first - 1]):
                    break
                earlier = levels[first - 1]
                while first and levels[first - 1] == earlier:
                    first -= 1
                    budget += terms.budgets[first]
            for t in range(first, last + 1):
                levels[t] = level
        for t in range(rounds):
            for at in range((offset + t) * n, (offset + t + 1) * n):
                wanted = item(plans, at) - levels[t] * item(strides, at)
                put(plans, at, min(max(wanted, 0.0), item(caps, at)))


@kernel(reorder=True, inline=True)
def _level(
    plans: Floats, strides: Floats, caps: Floats, span: tuple[int, int], budget: float, level: float
) -> float:
    """The least level at which a span keeps the budget: Newton's method, kept in a bracket."""
    low, high = 0.0, 0.0
    for at in range(*span):
        high = max(high, item(plans, at) / item(strides, at))
    for _ in range(40 if budget > 0 else 0):
        over, slope = -budget, 1e-100
        for at in range(*span):
            wanted = item(plans, at) - level * item(strides, at)
            over += min(max(wanted, 0.0), item(caps, at))
            slope += item(strides, at) * ((wanted > 0) & (wanted < item(caps, at)))
        if abs(over) < 1e-6 * budget or (level == 0 and over < 0):
            break
        low, high = (level, high) if over > 0 else (low, min(level, high))
        level = max(level + over / slope, 0.0)
        if level >= high or (level <= low and low > 0):
            level = (low + high) / 2
    return level if budget > 0 else high
