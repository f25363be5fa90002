"""A network of debts from each bank's totals alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.kernels.entropy import WORK_ROWS, max_entropy
from dynclear_gym.kernels.types import Floats, Mask
from dynclear_gym.model import checks
from dynclear_gym.model.arrays import Matrix
from dynclear_gym.model.labels import by_name, names_of

Method: TypeAlias = Literal["max-entropy", "min-density"]

MAX_ENTRIES = 100_000_000
TOLERANCE = 1e-9
_ROUNDING = 1e-13


def reconstruct(
    lent: ArrayLike,
    borrowed: ArrayLike,
    method: Method = "max-entropy",
    *,
    seed: int = 0,
    names: Sequence[str] | None = None,
    sparse: bool = False,
) -> Matrix:
    """An (n, n) array in which [i, j] is what bank i owes bank j.

    Row i adds up to `borrowed[i]` and column j to `lent[j]`, each to a relative 1e-9, and no bank
    owes itself. If no such network exists, the error names the bank that rules it out.

    Args:
        lent: (n,), what each bank has lent to the others.
        borrowed: (n,), what each has borrowed from them. The two sums must be equal.
        method: "max-entropy" spreads the debts as evenly as the totals allow. "min-density" draws
            a network with few links, after Anand, Craig and von Peter (2015).
        seed: fixes the draws of "min-density".
        names: of the banks, in the order of the answer. A pandas Series is matched to them, and
            by default they are the labels of the first one.
        sparse: return a `scipy.sparse.csc_array`.
    """
    checks.choice("method", method, get_args(Method))
    rng = np.random.default_rng(checks.count("seed", seed, 0))
    lent, borrowed = _checked(lent, borrowed, names)
    n = len(lent)
    if not sparse and n * n > MAX_ENTRIES:
        raise ValueError(f"an n-by-n array for {n:,} banks is too large; set sparse=True")
    if method == "max-entropy":
        return _spread(_max_entropy(lent, borrowed), lent > 0, borrowed > 0, sparse)
    from scipy.sparse import csc_array

    debtors, creditors, amounts = np.reshape(_min_density(lent, borrowed, rng), (-1, 3)).T
    debts = csc_array((amounts, (debtors.astype(int), creditors.astype(int))), shape=(n, n))
    debts.eliminate_zeros()
    return debts if sparse else debts.toarray(order="C")


def _checked(
    lent: ArrayLike, borrowed: ArrayLike, names: Sequence[str] | None
) -> tuple[Floats, Floats]:
    """Copies with equal sums, which some network meets."""
    shape = checks.numbers("lent", lent).shape
    if len(shape) != 1 or shape == (0,):
        raise ValueError(f"lent must hold one number a bank, but has shape {shape}")
    names = names_of(lent) or names_of(borrowed) if names is None else list(names)
    banks = range(shape[0]) if names is None else names
    if len(banks) != shape[0]:
        raise ValueError(f"names must have {shape[0]:,} entries, one a bank, got {len(banks):,}")
    lent = checks.amounts("lent", by_name("lent", lent, names), shape, ("bank",))
    borrowed = checks.amounts("borrowed", by_name("borrowed", borrowed, names), shape, ("bank",))
    if abs(lent.sum() - borrowed.sum()) > TOLERANCE * lent.sum():
        raise ValueError(
            f"the banks lent {lent.sum():,.12g} in all, but borrowed {borrowed.sum():,.12g}; "
            "scale the larger side down until the sums are equal, as read_banks does"
        )
    if lent.any():
        factor = np.sqrt(borrowed.sum() / lent.sum())
        lent, borrowed = lent * factor, borrowed / factor
    for bank in np.argsort(lent + borrowed)[-2:].tolist():
        if _left_over(bank, lent, borrowed) < -TOLERANCE / 2 * min(lent[bank], borrowed[bank]):
            raise ValueError(
                f"no network meets these totals: bank {banks[bank]!r} lent {lent[bank]:,.10g}, "
                f"but all other banks together borrowed {np.delete(borrowed, bank).sum():,.10g}, "
                "so it would have to owe itself; add the banks that are missing, or count part "
                "of its lending and borrowing as external"
            )
    return lent, borrowed


def _left_over(bank: int, lent: Floats, borrowed: Floats) -> float:
    """The sum of the debts in which `bank` has no part. It is negative if no network exists."""
    small, large = (lent, borrowed) if lent[bank] < borrowed[bank] else (borrowed, lent)
    return large[:bank].sum() + large[bank + 1 :].sum() - small[bank]  # loses the fewest digits


def _max_entropy(lent: Floats, borrowed: Floats) -> Floats:
    """The debts of the banks that borrow (rows) to those that lend (columns).

    Banks that only borrow have their creditors in the same proportions, so they are solved as one.
    So are those that only lend.
    """
    borrowers, lenders = np.flatnonzero(borrowed), np.flatnonzero(lent)
    if len(borrowers) * len(lenders) > MAX_ENTRIES:
        raise ValueError(
            f"{len(borrowers):,} borrowers and {len(lenders):,} lenders make more than "
            f'{MAX_ENTRIES:,} debts; use method="min-density", or fewer banks'
        )
    both = (lent > 0) & (borrowed > 0)
    groups, n = np.where(both, both.cumsum() + 1, lent > 0), both.sum() + 2
    lends, owes = (np.bincount(groups, side, n) for side in (lent, borrowed))
    debts, rows, columns = np.empty(n * n), groups[borrowers], groups[lenders]
    max_entropy(lends, owes, np.empty((WORK_ROWS, n)), debts)
    debts = debts.reshape(n, n)[np.ix_(rows, columns)]
    debts *= (borrowed[borrowers] / owes[rows])[:, None]
    debts *= lent[lenders] / lends[columns]
    return debts


def _spread(block: Floats, lenders: Mask, borrowers: Mask, sparse: bool) -> Matrix:
    """The (n, n) matrix with `block` in the rows of the borrowers and columns of the lenders."""
    n = len(lenders)
    if sparse:
        from scipy.sparse import csc_array

        rows = np.tile(np.flatnonzero(borrowers).astype(np.int32), block.shape[1])
        starts = np.append(0, np.cumsum(lenders * len(block))).astype(np.int32)
        debts = csc_array((block.ravel(order="F"), rows, starts), shape=(n, n))
        debts.eliminate_zeros()
        return debts
    if block.shape == (n, n):
        return block
    whole = np.zeros((n, n))
    whole[np.ix_(borrowers, lenders)] = block
    return whole


def _min_density(
    lent: Floats, borrowed: Floats, rng: np.random.Generator
) -> list[tuple[int, int, float]]:
    """Debtor, creditor and amount of each link. There are fewer links than totals above zero.

    Each link that is drawn carries all that its debtor still has to borrow or its creditor to
    lend. It is cut short if it would leave a third bank with only itself to deal with; that bank
    then takes the other side of all that remains.
    """
    lends, owes = lent.copy(), borrowed.copy()
    links = []
    while pair := _draw_pair(lends, owes, rng):
        debtor, creditor = pair
        amount, volumes = min(owes[debtor], lends[creditor]), lends + owes
        volumes[[debtor, creditor]] = 0
        hub = int(volumes.argmax())
        room = max(0.0, _left_over(hub, lends, owes)) if lends[hub] and owes[hub] else np.inf
        last = room < amount * (1 - _ROUNDING)
        if last:
            amount = room if room > _ROUNDING * min(amount, lends[hub], owes[hub]) else 0.0
        links.append((debtor, creditor, amount))
        for left, whole, bank in ((owes, borrowed, debtor), (lends, lent, creditor)):
            left[bank] -= amount
            left[bank] *= left[bank] > _ROUNDING * whole[bank]
        if last:
            lends[hub] = owes[hub] = 0
            links += [(bank, hub, owes[bank]) for bank in np.flatnonzero(owes).tolist()]
            links += [(hub, bank, lends[bank]) for bank in np.flatnonzero(lends).tolist()]
            break
    return links


def _draw_pair(lends: Floats, owes: Floats, rng: np.random.Generator) -> tuple[int, int] | None:
    """A debtor and another bank, by the larger of the two ratios of what they have left.

    So small banks deal with large ones. A pair is proposed by the sum of the two ratios, which
    takes no n-by-n array, and is kept with the larger one's share of that sum.
    """
    debtors, creditors = np.flatnonzero(owes > 0), np.flatnonzero(lends > 0)
    if len({*debtors[:2], *creditors[:2]}) < 2 or not (len(debtors) and len(creditors)):
        return None
    of_creditor = np.zeros((2, len(lends) + 2))  # a row for each ratio, with a zero at either end
    of_creditor[:, creditors + 1] = lends[creditors], 1 / lends[creditors]
    before, after = of_creditor.cumsum(axis=1), of_creditor[:, ::-1].cumsum(axis=1)[:, ::-1]
    others = before.take(debtors, axis=1) + after.take(debtors + 2, axis=1)
    of_debtor = others * [1 / owes[debtors], owes[debtors]]
    while True:
        ratio, place = divmod(_pick(of_debtor, rng), len(debtors))
        debtor = int(debtors[place])
        weights = of_creditor[ratio, creditors + 1] * (creditors != debtor)
        creditor = int(creditors[_pick(weights, rng)])
        pair = owes[debtor], lends[creditor]
        if rng.random() * (1 + (min(pair) / max(pair)) ** 2) < 1:
            return debtor, creditor


def _pick(weights: Floats, rng: np.random.Generator) -> int:
    """A flat index, drawn in proportion to the weights."""
    sums = weights.cumsum()
    return int(sums.searchsorted((1 - rng.random()) * sums[-1]))
