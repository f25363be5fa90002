"""Random roundings that keep each node's expectation."""

import numpy as np

from dynclear_gym.compiled import Floats


def binomial_rounding(amounts: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
    """Independent binomial draws with means `amounts`, each from its whole number of `trials`."""
    chances = np.minimum(1, amounts / np.maximum(trials, 1))
    return rng.binomial(np.rint(trials).astype(np.int64), chances).astype(np.float64)


def dependent_rounding(
    amounts: Floats, rng: np.random.Generator, sizes: Floats | None = None
) -> Floats:
    """Each amount rounded up or down, with the total kept (Srinivasan's scheme).

    Two fractions at a time trade a random amount, with mean 0, that makes one of them whole. The
    last fraction is rounded by itself, so `sizes @ result` is within one size of `sizes @ amounts`,
    and without sizes it never passes a whole number.

    Args:
        sizes: the money that 1 of each amount costs; 1 for all by default.
    """
    result = np.floor(amounts + 1e-9)
    size = np.ones(len(amounts)) if sizes is None else sizes
    parts = (amounts - result) * size
    fractional = rng.permutation(np.flatnonzero(amounts - result > 1e-9))
    if not len(fractional):
        return result
    held, draws = fractional[0], rng.random(len(fractional))
    for node, draw in zip(fractional[1:], draws[1:], strict=True):
        up = min(size[held] - parts[held], parts[node])
        down = min(parts[held], size[node] - parts[node])
        moved = up if draw * (up + down) < down else -down
        parts[held] += moved
        parts[node] -= moved
        if not 1e-12 < parts[held] / size[held] < 1 - 1e-12:
            held, node = node, held
        result[node] += round(parts[node] / size[node])
    result[held] += parts[held] / size[held] > 1e-9 + draws[0] * (1 - 2e-9)
    return result
