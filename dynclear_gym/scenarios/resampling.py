"""Drawing the amounts of one shock anew, with a single call of NumPy's generator."""

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.model import Shock
from dynclear_gym.model.arrays import Floats, Integers, is_sparse

_LARGEST_COUNT = 1e15
"""Past this count the noise is a few parts in 1e8, and NumPy's Poisson overflows."""


class Noise(NamedTuple):
    """How amounts are drawn.

    Attributes:
        whole: whether counts are Poisson. Otherwise they are gamma.
        unit: the amount of one count.
        fixed: the part of each external liability that is not drawn.
        least: what each external liability is raised to afterwards.
    """

    whole: bool
    unit: float
    fixed: float
    least: float


def resample(observed: Shock, noise: Noise, rng: np.random.Generator) -> Shock:
    """A shock whose debts, external liabilities and assets have the observed ones as means."""
    debts, external, assets, signals, caps = observed
    sparse, n = is_sparse(debts), len(assets)
    amounts = np.concatenate((debts.data if sparse else debts.ravel(), external, assets))
    places, counts = np.empty(len(amounts), np.int64), np.empty(len(amounts))
    means = counts[: _take_counts(amounts, n, noise.unit, noise.fixed, places, counts)]
    drawn = rng.poisson(means) if noise.whole else rng.standard_gamma(means)
    _add_counts(amounts, n, noise.unit, noise.least, places, drawn)
    if sparse:
        debts = debts.copy()
        debts.data = amounts[: -2 * n].copy()
        debts.eliminate_zeros()
    else:
        debts = amounts[: -2 * n].reshape(n, n)
    return Shock(debts, amounts[-2 * n : -n], amounts[-n:], signals, caps)


@kernel()
def _take_counts(
    amounts: Floats, n: int, unit: float, fixed: float, places: Integers, counts: Floats
) -> int:
    """Take what is to be drawn out of `amounts`, as counts and their places; return how many.

    `amounts` holds the debts, then n external liabilities, then n assets.
    """
    taken, first_asset = 0, len(amounts) - n
    for place in range(len(amounts)):
        if amounts[place] > 0:
            kept = fixed if first_asset - n <= place < first_asset else 0.0
            mean = amounts[place] - kept
            if 0 < mean < _LARGEST_COUNT * unit:
                amounts[place], places[taken], counts[taken] = kept, place, mean / unit
                taken += 1
    return taken


@kernel()
def _add_counts(
    amounts: Floats, n: int, unit: float, least: float, places: Integers, drawn: Integers | Floats
) -> None:
    for index in range(len(drawn)):
        amounts[places[index]] += drawn[index] * unit
    for place in range(len(amounts) - 2 * n, len(amounts) - n):
        amounts[place] = max(amounts[place], least)
