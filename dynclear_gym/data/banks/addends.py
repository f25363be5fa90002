"""Columns that a stress test adds up, such as losses, and those among them that do not belong."""

import re
from collections.abc import Mapping
from itertools import compress

import numpy as np

from dynclear_gym.data.banks.subtotals import last_digits
from dynclear_gym.data.ledger import Ledger, some
from dynclear_gym.kernels.types import Floats, Mask

_RATE = re.compile(r"(?<!interest)(?<!exchange)(?<!fx) (rates?|share|fraction|pc|pd|lgd) ")
_TOTAL = re.compile(
    r" ((sub|grand)?tot(als?)?|sum|all|overall|aggregate|combined|cum(ulative)?|gesamt|summe) "
)
_SCENARIO = re.compile(r" (base(line)?|(severely )?adverse|severe|mild|harsh|scenario \w+)(?= )")
_TRIED_BANKS = 40


def addends(what: str, columns: Mapping[str, Floats], ledger: Ledger) -> dict[str, Floats]:
    """The columns without rates beside amounts, and without named sums of the others.

    Made-up figures often add up by chance, so a sum that is not named as one only gets a warning.
    """
    kept, fix = dict(columns), f"to choose, list the columns in {what}"

    def named(words: re.Pattern[str]) -> list[str]:
        return [header for header in kept if words.search(_words(header))]

    def warn(text: str) -> None:
        ledger.warn(text)
        ledger.assume(text)

    rates = [header for header in named(_RATE) if not (np.abs(kept[header]) > 100).any()]
    if 0 < len(rates) < len(kept):
        warn(f"these columns hold rates, and were left out of {what}: {some(rates)}")
        kept = {header: kept[header] for header in kept if header not in rates}
    elif rates:
        warn(f"the header {rates[0]!r} names a rate, but {what} was taken as money")
    scenarios = {found[1] for header in kept for found in _SCENARIO.finditer(_words(header))}
    if len(scenarios) > 1 and all(len(_SCENARIO.findall(_words(one))) < 2 for one in kept):
        warn(f"the columns of several scenarios ({some(sorted(scenarios))}) were added up; {fix}")
    totals = named(_TOTAL)
    for header in sorted(kept, key=lambda header: -np.nansum(kept[header])):
        others = [other for other in kept if other != header and np.any(kept[other])]
        parts = _parts(kept[header], [kept[other] for other in others], header in totals)
        summed = f"{header!r} is the sum of the other columns {some(list(compress(others, parts)))}"
        if parts.any() and header in totals:
            warn(f"{summed}, and was left out of {what}")
            del kept[header]
        elif parts.any():
            warn(f"{summed}, which so count twice; {fix}")
        elif header in totals and len(totals) < len(columns) and len(kept) > 1:
            warn(f"{header!r} was added to the other columns, though it may include some; {fix}")
    return kept


def _words(header: str) -> str:
    """The header's words in lower case, each between blanks."""
    apart = re.sub("(?<=[a-z])(?=[A-Z])", " ", header).casefold()
    return f" {' '.join(re.findall(r'[a-z]+|[0-9]+', apart))} "


def _parts(total: Floats, others: list[Floats], is_named: bool) -> Mask:
    """Some of the others that add up to `total` but for rounding; none if there are no such."""
    table, none = np.nan_to_num([total, *others]).T, np.zeros(len(others), bool)
    total, parts, fewest = table[:, 0], table[:, 1:], 2 - is_named
    share = 0.1 if is_named else 0.02 * (len(total) > 5)  # the most that rounding may explain
    rounding = min(last_digits(table).max() * table.shape[1] / 2, share * np.abs(total).max())
    slack = np.maximum(rounding, 1e-3 * np.abs(total))
    fits = (parts <= (total + slack)[:, None]).all(axis=0) | (parts < 0).any()
    if fits.sum() < fewest or not total.any():
        return none
    from scipy.optimize import milp

    rows = np.argsort(-np.abs(total))[:_TRIED_BANKS]
    scaled = np.column_stack([total - slack, total + slack, parts])[rows] / np.abs(total).max()
    limits = [(scaled[:, 2:], *scaled[:, :2].T), (np.ones(len(fits)), fewest, np.inf)]
    found = milp(0.0 * fits, integrality=1, bounds=(0, fits), constraints=limits).x
    chosen = none if found is None else found > 0.5
    return chosen & (np.abs(parts @ chosen - total) <= slack + 1e-9 * np.abs(total).max()).all()
