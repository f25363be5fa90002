"""Completing each bank's balance sheet from the items that are known."""

import re
from typing import NamedTuple

import numpy as np

from dynclear_gym.data.banks.columns import AMOUNTS
from dynclear_gym.data.banks.sheets import Sheets
from dynclear_gym.data.ledger import as_keyword
from dynclear_gym.data.tables.cells import Dataset
from dynclear_gym.data.tables.header import columns_found, simplified
from dynclear_gym.kernels.types import Floats, Mask

_INTERBANK = re.compile("interbank|(to|from|by|with)(other)?(banks|creditinstitutions)")

ROUNDING = 1e-3
"""The share of a bank's size by which rounded figures may overshoot their total."""

LARGEST_GAP = 0.2
"""The share of a bank's size by which its two sides may differ, as by minority interests."""

LEAST_EQUITY = 0.005
"""Hardly any real bank has a smaller share of its assets as equity."""


class Interbank(NamedTuple):
    """What each bank lent to banks, and what it borrowed from them."""

    lent: Floats
    borrowed: Floats


class Faults:
    """The rows that cannot be a balance sheet. They are refused, or dropped on request."""

    def __init__(self, sheets: Sheets) -> None:
        self.sheets = sheets
        self.dropped = np.zeros(len(sheets.names), bool)

    def add(self, wrong: Mask, problem: str, *figures: Floats) -> None:
        """Refuse or drop the banks of a mask. The `figures` of the first one are shown."""
        table, wrong = self.sheets.table, wrong & ~self.dropped
        if not wrong.any():
            return
        first = wrong.argmax()
        shown = " against ".join(f"{column[first]:,.10g}" for column in figures)
        more = f" and {wrong.sum() - 1:,} more" if wrong.sum() > 1 else ""
        message = f"bank {self.sheets.names[first]!r:.60}{more}: {problem}"
        message += f" ({shown})" if shown else ""
        if table.reading.unreadable != "drop":
            fix = 'or leave such banks out with unreadable="drop"'
            fix = fix if wrong.mean() < 0.5 else "and see that all are in one unit"
            raise ValueError(
                f"{table.name}, {message}; correct the cell or the choice of columns, {fix}"
            )
        table.ledger.drop("cannot be a balance sheet", wrong.sum())
        table.ledger.assume(f"left out {message}")
        self.dropped |= wrong


def balance(
    sheets: Sheets, exposed: Interbank | None, faults: Faults
) -> tuple[Floats, Floats, Interbank]:
    """Each bank's total assets and total liabilities, and the interbank part of each.

    Where items disagree, total assets and equity stand. `exposed` holds the sums of the exposures,
    if the user gave any.
    """
    column, note = sheets.column, sheets.table.ledger.note
    empty = np.full(len(sheets.names), np.nan)
    cells = {item: sheets.amounts.get(item, empty) for item in AMOUNTS}
    for item, values in sheets.amounts.items():
        if item != "equity":
            faults.add(values < 0, f"{column(item)} is negative", values)
    for what, group in sheets.further.items():
        advice = "; write 0 if there is no such amount" * (what in ("loss_amounts", "holdings"))
        for header, values in group.items():
            faults.add(np.isnan(values), f"{header!r} is empty{advice}")
    equity = cells["equity"]
    if np.allclose(cells["total_liabilities"], cells["total_assets"], 1e-6, 0) and np.any(equity):
        note(f"{column('total_liabilities')} equals total assets, so it includes equity: not used")
        cells["total_liabilities"] = empty

    lent, borrowed = _interbank(sheets, cells, exposed)
    stated = _first(cells["total_liabilities"], cells["external_liabilities"] + borrowed)
    assets = _first(cells["total_assets"], cells["external_assets"] + lent, stated + equity)
    liabilities = _first(assets - equity, stated)
    unknown = np.isnan(assets + liabilities)
    for item, values in sheets.amounts.items():
        if not item.startswith("interbank"):
            faults.add(np.isnan(values) & unknown, f"{column(item)} is empty")
    faults.add(unknown, "a column for equity is needed")

    size = np.maximum(np.abs(assets), np.abs(liabilities))
    of_assets = column("total_assets")
    if "equity" in sheets.amounts:
        of_liabilities = f"{of_assets} less {column('equity')}"
    else:
        of_liabilities = column("total_liabilities")
    parts = [
        (equity, column("equity"), assets, of_assets),
        (lent, column("interbank_assets"), assets, of_assets),
        (borrowed, column("interbank_liabilities"), liabilities, of_liabilities),
        (cells["external_assets"], column("external_assets"), assets, of_assets),
    ]
    if exposed is not None:
        parts += [(exposed.lent, "what it lent in the exposures", assets, of_assets)]
        parts += [(exposed.borrowed, "what it owes in the exposures", liabilities, of_liabilities)]
    for part, of_part, whole, of_whole in parts:
        faults.add(part > whole + ROUNDING * size, f"{of_part} exceeds {of_whole}", part, whole)

    for item, others, whole, of_whole in (
        ("external_assets", lent, assets, of_assets),
        ("external_liabilities", borrowed, liabilities, of_liabilities),
        ("total_liabilities", 0, liabilities, of_liabilities),
    ):
        side = cells[item] + others
        gap = np.abs(side - whole) / np.maximum(size, 1e-300)
        what = column(item) + (" plus the interbank part" if item.startswith("external") else "")
        if item.startswith("external"):
            faults.add(gap > LARGEST_GAP, f"{what} is far from {of_whole}", side, whole)
        if (off := (gap > 1e-6) & ~faults.dropped).any():
            note(
                f"{what} differs from {of_whole} for {sheets.banks(off)}, by up to "
                f"{100 * gap[off].max():.2g}% of a bank's assets; total assets and equity were "
                "kept, and the difference counts as external"
            )
    if ((equity > 0) & (equity < LEAST_EQUITY * assets)).mean() > 0.5:
        sheets.table.ledger.warn(
            f"{column('equity')} is below {LEAST_EQUITY:.1%} of most banks' assets; if it is a "
            "ratio, or in another unit, convert it first"
        )
    return assets, liabilities, Interbank(lent, borrowed)


def _interbank(sheets: Sheets, cells: dict[str, Floats], exposed: Interbank | None) -> Interbank:
    """The interbank items: as stated, as the other items imply, or else as the exposures add up."""
    equity, note = cells["equity"], sheets.table.ledger.assume
    held_outside, owed_outside = cells["external_assets"], cells["external_liabilities"]
    assets = _first(cells["total_assets"], cells["total_liabilities"] + equity)
    liabilities = _first(cells["total_liabilities"], assets - equity)
    lent = _first(cells["interbank_assets"], _rest(assets, held_outside))
    borrowed = _first(cells["interbank_liabilities"], _rest(liabilities, owed_outside))
    if exposed is not None:
        return Interbank(_first(lent, exposed.lent), _first(borrowed, exposed.borrowed))
    assets = _first(assets, held_outside + lent)
    liabilities = _first(liabilities, owed_outside + borrowed, assets - equity)
    sides = {
        "interbank_assets": _first(lent, _rest(liabilities + equity, held_outside)),
        "interbank_liabilities": _first(borrowed, _rest(liabilities, owed_outside)),
    }
    known = [item for item, side in sides.items() if not np.isnan(side).all()]
    if not known and sheets.unlinked:
        return Interbank(*np.zeros((2, len(assets))))
    if not known:
        raise ValueError(
            f"{sheets.table.name} does not say what the banks lent to one another or borrowed; "
            'name the column, as columns={"interbank_assets": "..."}, or give exposures="..."; '
            'to test banks without such loans, set columns={"interbank_assets": ""}; '
            + columns_found(sheets.table.source.header)
        )
    for item, side in sides.items():
        words = item.replace("_", " ")
        if item not in known and item not in sheets.amounts:
            other = np.nan_to_num(sides[known[0]])
            room = assets if "assets" in item else liabilities
            sides[item] = np.fmin(other, room.clip(0))
            but = f", as far as the sheet of {sheets.banks(other > room)} allows"
            note(
                f"no column gives {words}, so each bank was taken to borrow as much as it lends"
                + but * bool((other > room).any())
            )
            _point_out_unused(sheets.table, item)
        elif np.isnan(side).any():
            note(f"{sheets.column(item)} is empty for {sheets.banks(np.isnan(side))}: taken as 0")
            sides[item] = np.nan_to_num(side)
    return Interbank(*sides.values())


def _point_out_unused(table: Dataset, item: str) -> None:
    """Warn of a column that may hold the interbank item that is missing."""
    for place, name in enumerate(table.source.header):
        if _INTERBANK.search(simplified(name)) and place not in table.positions.values():
            table.ledger.warn(
                f"the column {name!r} was not used; if it holds the {item.replace('_', ' ')}, "
                f"set {as_keyword('columns', {item: name.strip()})}"
            )
            return


def _rest(whole: Floats, part: Floats) -> Floats:
    """What `part` leaves of `whole`, and 0 if that is negative or a mere rounding error."""
    return np.where(whole - part < 1e-12 * np.abs(whole), 0, whole - part)


def _first(*choices: Floats) -> Floats:
    """For each bank, the first of the choices that is not NaN."""
    chosen = choices[0]
    for other in choices[1:]:
        chosen = np.where(np.isnan(chosen), other, chosen)
    return chosen
