"""Telling the rows that add up others from the banks.

A real bank's figures can add up by chance, so a row is left out only on a second sign: its name,
or that such rows divide the whole table into groups.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dynclear_gym.data.tables.header import simplified
from dynclear_gym.data.totals import named_like_totals
from dynclear_gym.kernels.types import Floats, Integers, Mask

PLAIN = ("total", "totals", "subtotal", "grandtotal")
_GROUP = re.compile(
    r"\b((sub|sous|sotto)?tota+l[est]?|totaux|sum|suma|soma|all|alle|tous|toutes|todos|todas|tutte"
    r"|\w*summe|(ins)?gesamt|zusammen|ensemble|razem|ogółem|celkem|spolu|összesen|toplam|yhteensä"
    r"|i alt|ukupno|jumlah|tổng|итого|всего|усього|разом|σύνολο|aggregate|sector|system|industry"
    r"|banks|banques|bancos|banche|banki|банки|institutions|sparkassen"
    r"|(landes|genossenschafts|kredit|kantonal|regional|gross|groß|privat|auslands)banken)\b"
    r"|[合小总總総][计計]|[합소총]계|مجموع|إجمالي",
    re.IGNORECASE,
)
"""Words that make a row a sum if its figures add up too."""

_ONE_BANK = re.compile(
    r"\b(bank|banca|banco|banque|bancorp|holdings?|ab|ag|inc|ltd|nv|plc|s\.?a)\b", re.IGNORECASE
)
"""Words that outweigh those, as in "All Saints Bank"."""


def find_sums(amounts: Floats, labels: Sequence[str], nameless: Mask) -> tuple[Mask, Mask, Mask]:
    """The sums that are named as such, those known by their figures alone, and doubtful rows.

    Args:
        amounts: (rows, items), NaN where a cell is empty.
        nameless: the rows with an empty cell where the banks have their names.
    """
    rows = np.arange(len(amounts))
    like_totals = np.isin(rows, named_like_totals(labels))
    plain = np.isin(list(map(simplified, labels)), PLAIN)
    like_groups = [bool(_GROUP.search(text)) and not _ONE_BANK.search(text) for text in labels]
    named = like_totals | nameless | np.array(like_groups, bool)
    figures = _Figures(amounts, named, plain)
    parts, counted = figures.sums()
    adds_up = np.isin(rows, list(parts))
    # Figures of few digits agree by chance, and the more rows are tried, the sooner.
    digits = np.log10(np.maximum(1, np.abs(figures.amounts) / (figures.step + 1e-9))).sum(axis=1)
    telling = like_totals | (digits > 3 + 2 * np.log10(max(1, named.sum() / 10)))
    telling |= np.isin(rows, [row for row, run in parts.items() if len(run) == len(rows) - 1])
    certain = plain | (adds_up & named & telling)
    groups = {row: run for row, run in parts.items() if len(run) > 1}
    banks = np.flatnonzero(~adds_up & ~plain & (figures.size > 0))
    divided = len(groups) > 1 and np.isin(banks, np.concatenate([*parts.values()])).all()
    grouping = adds_up & ~certain & (divided and not figures.are_alike(banks))
    # With one or two items, some row of a long table equals the sum of its neighbours by chance.
    items = np.count_nonzero(figures.amounts, axis=1)
    odd = [row for row, run in groups.items() if items[row] > 2 or len(run) == len(rows) - 1]
    odd += list(counted) if len(counted) > 1 else []  # the total may have added up subtotals too
    doubtful = like_totals | (adds_up & named) | (np.isin(rows, odd) & (len(rows) > 3))
    doubtful |= _outsized(figures.size * ~(certain | grouping), np.array(like_groups, bool))
    return certain, grouping, doubtful & ~certain & ~grouping


def _outsized(size: Floats, like_groups: Mask) -> Mask:
    """The rows that may be totals which also cover banks that are not listed.

    They are as large as all smaller rows together, of which there are three times as many or
    more; or they are larger than any bank, and named like a group.
    """
    ranked = np.sort(size[size > 0])[::-1]
    top = ranked[: min(3, len(ranked) // 4)]
    towering = top[top >= 0.98 * (ranked.sum() - top.cumsum())]
    largest_bank = size[~like_groups].max(initial=0) or np.inf
    return (size >= towering.min(initial=np.inf)) | (like_groups & (size > largest_bank))


def last_digits(amounts: Floats) -> Floats:
    """For each column, the value of the last digit that it shows; 0 if it is not rounded."""
    step = np.zeros(amounts.shape[1])
    for digits in range(6, -1, -1):
        step[np.isclose(amounts, amounts.round(digits), 1e-14, 0).all(axis=0)] = 10.0**-digits
    return step


class _Figures:
    """The amounts, and how far rounding lets a sum differ from its parts."""

    def __init__(self, amounts: Floats, named: Mask, plain: Mask) -> None:
        self.amounts, self.named, self.plain = np.nan_to_num(amounts), named, plain
        self.stated = ~np.isnan(amounts)
        self.size = self.amounts[:, self.amounts.sum(axis=0).argmax()].clip(0)
        self.step = last_digits(self.amounts)

    def sums(self) -> tuple[dict[int, Integers], set[int]]:
        """Each row that adds up a stretch of others, with these; and the rows that only seem to.

        A pass finds the innermost sums. Without them, the sums around stand beside their banks.
        """
        parts: dict[int, Integers] = {}
        runs: dict[int, list[set[int]]] = defaultdict(list)  # those in which each row stands
        counted: set[int] = set()

        def uncounted(found: dict[int, Integers]) -> dict[int, Integers]:
            """A row that another sum counts beside its supposed parts is a bank."""
            for row, run in found.items():
                if not self.named[row] and any(other.issuperset(run) for other in runs[row]):
                    counted.add(row)
            return {row: run for row, run in found.items() if row not in counted}

        left = np.arange(len(self.size))
        while True:
            found = self._beside(left)
            for run in (set(run) for run in found.values() if len(run) > 1):
                for part in run:
                    runs[part].append(run)
            if not (found := uncounted(found) or uncounted(self._twins(left, parts))):
                break
            parts |= found
            left = np.setdiff1d(left, list(found))
        banks = left[~self.named[left]]
        for row in left[(left < banks[0]) | (left > banks[-1])] if len(banks) else ():  # a summary
            lengths = self._runs(np.full(len(banks), row), banks, np.arange(len(banks)))
            if lengths.max() > 1:
                parts[row] = banks[lengths.argmax() :][: lengths.max()]
        return parts, counted

    def are_alike(self, banks: Integers) -> bool:
        """Whether all are multiples of one sheet. Made-up banks often are, and add up easily."""
        shares = self.amounts[banks] / self.size[banks, None]
        return np.allclose(shares, shares[:1])

    def _runs(self, sums: Integers, among: Integers, starts: Integers) -> Integers:
        """For each sum, how many rows of `among` from its start on add up to it; 0 if none do."""
        sizes = np.append(0, self.size[among].cumsum())
        totals = np.vstack([0 * self.step, self.amounts[among].cumsum(axis=0)])
        whole, lengths = self.amounts[sums], np.zeros(len(sums), int)
        past = sizes.searchsorted(sizes[starts] + self.size[sums])
        for ends in (np.maximum(past - 1, starts), past.clip(starts, len(among))):
            rounding = self.step * (ends - starts + 1)[:, None] / 2
            slack = np.where(
                self.named[sums, None],
                np.maximum(rounding, 1e-3 * np.abs(whole)),
                np.minimum(rounding, 0.02 * np.abs(whole)) + 1e-9 * np.abs(whole),
            )
            agrees = (np.abs(totals[ends] - totals[starts] - whole) <= slack) | ~self.stated[sums]
            lengths = np.where(agrees.all(axis=1) & (self.size[sums] > 0), ends - starts, lengths)
        return lengths

    def _beside(self, rows: Integers) -> dict[int, Integers]:
        """The rows that add up some of those just above or below them."""
        found = {}
        for order in (rows, rows[::-1]):
            lengths = self._runs(order, order, np.arange(len(order)) + 1)
            for place in np.flatnonzero(lengths):
                row, run = order[place], order[place + 1 : place + 1 + lengths[place]]
                alone = self.named[row] and not self.named[run[0]]  # a group of one bank
                if (len(run) > 1 or alone) and not self.plain[run].any():
                    found[row] = run
        return found

    def _twins(self, rows: Integers, parts: dict[int, Integers]) -> dict[int, Integers]:
        """Two equal rows among other groups are a group of one bank, in the others' order."""
        if not parts:
            return {}
        step = 1 if np.mean([row > run[0] for row, run in parts.items()]) > 0.5 else -1
        equal = (self.amounts[rows[1:]] == self.amounts[rows[:-1]]).all(axis=1)
        pairs = (rows[place : place + 2][::step] for place in np.flatnonzero(equal))
        return {pair[1]: pair[:1] for pair in pairs}
