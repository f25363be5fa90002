"""From balance sheets to a Trace."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Literal, NamedTuple, Unpack, get_args

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.data.banks.balance import Faults, Interbank, balance
from dynclear_gym.data.banks.columns import EXPOSURES, checked
from dynclear_gym.data.banks.exposures import Loans, read_list
from dynclear_gym.data.banks.matrix import is_array, read_matrix
from dynclear_gym.data.banks.sheets import Sheets, read_sheets
from dynclear_gym.data.flow_rows import NEGATIVE
from dynclear_gym.data.ledger import Ledger, some
from dynclear_gym.data.tables.formats import Data
from dynclear_gym.data.tables.source import Reading, ReadingOptions
from dynclear_gym.model import checks
from dynclear_gym.model.arrays import DENSE_NODES, Floats, Matrix, as_dense
from dynclear_gym.scenarios import Trace
from dynclear_gym.scenarios.reconstruction import TOLERANCE, Method, reconstruct
from dynclear_gym.scenarios.trace_matrices import SparseRounds
from dynclear_gym.scenarios.trace_report import ESTIMATED


class BankTable(NamedTuple):
    """A Trace of banks, and what else a stress test needs of their table.

    Attributes:
        totals: those from which the network was estimated; None if it was given.
        further: purpose -> header -> each bank's amount, in the Trace's unit.
        unit: the currency and the multiple, where the headers give them.
        ledger: the reader's, for further notes.
        header: the names of all columns.
    """

    trace: Trace
    totals: Interbank | None
    further: dict[str, dict[str, Floats]]
    unit: tuple[str | None, float | None]
    ledger: Ledger
    header: list[str]


def read_banks(
    data: Data,
    exposures: Data | ArrayLike | None = None,
    rows: Literal["borrowers", "lenders"] | None = None,
    columns: Mapping[str, str | None] | None = None,
    *,
    method: Method = "max-entropy",
    seed: int = 0,
    negative: Literal["error", "drop", "reverse", "absolute"] = "error",
    **reading: Unpack[ReadingOptions],
) -> Trace:
    """A Trace of one round in which all debts fall due and all external assets come in.

    Banks keep the order of the sheets, and each keeps its total assets and equity. The Trace's
    `report` lists every assumption, and ends with the largest debt in words.

    Args:
        data: the balance sheets, one row a bank.
        exposures: who owes whom: a list with the columns `lender`, `borrower` and `amount`, or a
            matrix. Without it, the network is reconstructed from the interbank totals.
        rows: what the rows of a matrix of exposures are, "borrowers" or "lenders".
        columns: item -> the file's own header, or None to ignore an item. The items are `name`,
            `total_assets`, `equity`, `external_assets`, `external_liabilities`,
            `interbank_assets`, `interbank_liabilities`, `total_liabilities`, and the three
            columns of a list of exposures.
        method: of the reconstruction, "max-entropy" or "min-density".
        seed: fixes the draws of "min-density".
        negative: what a negative exposure is: "error", "drop", "reverse" (the lender owes the
            borrower) or "absolute".
        **reading: `where` and the other options of `Reading`. `where` applies to the sheets, to a
            list of exposures or to both, whichever has the column. With `unreadable="drop"`, a
            row that cannot be a balance sheet is left out and not refused.
    """
    choices = exposures, rows, columns, method, seed, negative
    return read_with({}, data, *choices, **reading).trace


def read_with(
    further: Mapping[str, Sequence[str]],
    data: Data,
    exposures: Data | ArrayLike | None = None,
    rows: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    method: Method = "max-entropy",
    seed: int = 0,
    negative: str = "error",
    **reading: Unpack[ReadingOptions],
) -> BankTable:
    """`read_banks`, with the columns that the headers or patterns in `further` name."""
    given, ledger = checked(columns), Ledger()
    _check_choices(exposures, rows, given, method, seed)
    if seed and method == "max-entropy":
        ledger.warn('the seed has no effect, since it serves only method="min-density"')
    if checks.choice("negative", negative, NEGATIVE) != "error" and exposures is None:
        raise ValueError("negative is for exposures, and there are none; leave it out")
    for name in ("dayfirst", "time_format", "timezone"):
        if reading.get(name) is not None:
            raise ValueError(f"read_banks reads no times; leave out {name}")
    form = None if exposures is None else "matrix" if rows else "list"
    sheets = read_sheets(data, given, Reading.of(reading), ledger, form, further)
    faults, totals = Faults(sheets), None
    if exposures is None:
        assets, liabilities, stated = balance(sheets, None, faults)
    else:
        if rows:
            loans = read_matrix(exposures, rows, sheets, negative)
        else:
            loans = read_list(exposures, given, sheets, negative)
        loans = _between_two(_positive(loans, negative, ledger), sheets)
        exposed = _sums(loans, len(sheets.names))
        assets, liabilities, stated = balance(sheets, exposed, faults)
        _compare(stated, exposed, sheets)
        if (gone := faults.dropped & np.any(exposed, axis=0)).any():
            ledger.warn(f"debts to and from {sheets.banks(gone)}, which was left out, are external")
    kept = np.flatnonzero(~faults.dropped)
    if not len(kept):
        raise ledger.nothing_left()
    names = [sheets.names[bank] for bank in kept]
    if exposures is None:
        totals = _levelled(stated.lent[kept], stated.borrowed[kept], ledger)
        try:
            debts = reconstruct(*totals, method, seed=seed, names=names, sparse=True)
        except ValueError as error:  # its figures follow from what was assumed
            raise ValueError("\nNote: ".join([str(error), *ledger.notes])) from None
        how = "maximum entropy" if method == "max-entropy" else f"minimum density, seed {seed}"
        if debts.nnz:
            ledger.note(f"{ESTIMATED} {how}")
    else:
        debts = _matrix(loans, len(sheets.names))[kept][:, kept]
    trace = _trace(debts, assets[kept], liabilities[kept], names, ledger)
    more = {what: {k: v[kept] for k, v in group.items()} for what, group in sheets.further.items()}
    return BankTable(trace, totals, more, sheets.units.stated, ledger, sheets.table.source.header)


def _check_choices(
    exposures: object, rows: str | None, given: Mapping[str, object], method: str, seed: int
) -> None:
    checks.choice("rows", rows, (None, "borrowers", "lenders"))
    checks.choice("method", method, get_args(Method))
    checks.count("seed", seed, 0)
    if exposures is None and rows:
        raise ValueError('rows describes a matrix of exposures; give one, as exposures="..."')
    if exposures is not None and (method != "max-entropy" or seed):
        raise ValueError("with exposures nothing is reconstructed; leave out the method and seed")
    if (exposures is None or rows) and (listed := [key for key in given if key in EXPOSURES]):
        raise ValueError(f"columns has {some(listed)}, but there is no list of exposures")
    if not rows and is_array(exposures):
        raise ValueError('for a matrix of exposures, say rows="borrowers" or rows="lenders"')


def _positive(loans: Loans, negative: str, ledger: Ledger) -> Loans:
    below = loans.amounts < 0
    if below.any():
        done = {"drop": "left out", "reverse": "taken as owed by the lender"}.get(negative)
        total = _money(loans.amounts[below].sum())
        say = ledger.warn if negative == "drop" else ledger.note
        say(f"negative exposures, {total} in all, were {done or 'taken as positive'}")
    ends = loans.borrowers, loans.lenders
    borrowers, lenders = np.where(below & (negative == "reverse"), ends[::-1], ends)
    kept = ~(below & (negative == "drop"))
    return Loans(borrowers[kept], lenders[kept], np.abs(loans.amounts[kept]))


def _between_two(loans: Loans, sheets: Sheets) -> Loans:
    own = (loans.borrowers == loans.lenders) & (loans.lenders >= 0)
    if own.any():
        banks = sheets.banks(np.isin(np.arange(len(sheets.names)), loans.lenders[own]))
        sheets.table.ledger.warn(
            f"debts of a bank to itself, {_money(loans.amounts[own].sum())} in all, were left "
            f"out of the network: {banks}"
        )
    return Loans(*(column[~own] for column in loans))


def _sums(loans: Loans, n: int) -> Interbank:
    ends = loans.lenders, loans.borrowers
    sums = (np.bincount(end + 1, loans.amounts, n + 1)[1:].astype(float) for end in ends)
    return Interbank(*sums)


def _matrix(loans: Loans, n: int) -> Matrix:
    from scipy.sparse import csc_array

    inner = (loans.borrowers >= 0) & (loans.lenders >= 0)
    places = loans.borrowers[inner], loans.lenders[inner]
    return csc_array((loans.amounts[inner], places), shape=(n, n))


def _compare(items: Interbank, exposed: Interbank, sheets: Sheets) -> None:
    """Say where the exposures do not add up to the interbank items of the sheets."""
    stated, found = np.array(items), np.array(exposed)
    off = np.logical_or(*(np.abs(stated - found) > 1e-6 * np.maximum(stated, found)))
    if off.any():
        sheets.table.ledger.note(
            f"the exposures of {sheets.banks(off)} do not add up to the sheets' interbank items "
            f"({_money(found[0].sum())} lent against {_money(stated[0].sum())} in all); total "
            "assets and equity were kept, and the difference counts as external"
        )
        if np.abs(stated - found[::-1]).sum() < np.abs(stated - found).sum() / 2:
            sheets.table.ledger.warn(
                "the exposures would fit the sheets much better with lenders and borrowers "
                "exchanged; check which is which"
            )


def _levelled(lent: Floats, borrowed: Floats, ledger: Ledger) -> Interbank:
    """The totals with the larger side scaled down to the other."""
    sums = lent.sum(), borrowed.sum()
    if max(sums) - min(sums) > TOLERANCE * max(sums):
        ledger.assume(
            f"the banks lent {_money(sums[0])} but borrowed {_money(sums[1])}, so each bank's "
            f"{'lending' if sums[0] > sums[1] else 'borrowing'} was scaled down to "
            f"{100 * min(sums) / max(sums):.4g}%, and the rest of it counts as external"
        )
    return Interbank(*(side * (min(sums) / (side.sum() or 1)) for side in (lent, borrowed)))


def _trace(
    debts: Matrix, assets: Floats, liabilities: Floats, names: list[str], ledger: Ledger
) -> Trace:
    """The round in which whatever is not in the network is external."""
    outside = np.array([assets - debts.sum(axis=0), liabilities - debts.sum(axis=1)])
    noise = TOLERANCE * np.array([assets, liabilities])
    equity = assets - liabilities
    for chosen, text in (
        ((outside < -noise).any(axis=0), "have an external item that rounding took below 0, now 0"),
        (assets == 0, "have no assets"),
        (equity < -noise[0], "have negative equity, so that they default even without a loss"),
    ):
        if chosen.any():
            ledger.note(f"these banks {text}: {some(list(compress(names, np.ravel(chosen))), 3)}")
    share = f" ({100 * equity.sum() / assets.sum():.3g}%)" if assets.any() else ""
    ledger.note(
        f"the {len(names):,} banks have assets of {_money(assets.sum())}, equity of "
        f"{_money(equity.sum())}{share}, and {debts.nnz:,} debts to one another of "
        f"{_money(debts.sum())} in all"
    )
    if debts.nnz:
        largest = debts.data.argmax()
        debtor, creditor = debts.indices[largest], debts.indptr.searchsorted(largest, "right") - 1
        amount = _money(debts.data[largest])
        ledger.note(f"the largest debt: {names[debtor]} owes {names[creditor]} {amount}")
    else:
        ledger.note("no bank owes another, so that no default can spread")
    income, owed = np.where(outside > 1e-5 * noise, outside, 0)
    rounds = as_dense(debts)[None] if len(names) <= DENSE_NODES else SparseRounds(debts)
    return Trace(rounds, owed[None], income[None], names, report=ledger.report())


def _money(amount: float) -> str:
    return f"{amount:,.1f}".removesuffix(".0") if abs(amount) >= 1000 else f"{amount:.5g}"
