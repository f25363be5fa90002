"""The headers under which each item of a balance sheet or of an exposure is looked for."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from dynclear_gym.data.ledger import some
from dynclear_gym.data.tables import Columns, Table, simplified


def _listed(text: str) -> list[str]:
    return text.split()


AMOUNTS = {
    "total_assets": _listed("total_assets total_asset"),
    "equity": _listed("equity total_equity capital"),
    "external_assets": _listed("external_assets external_asset ext_assets ext_asset"),
    "external_liabilities": _listed(
        "external_liabilities external_liability ext_liabilities ext_liability"
    ),
    "interbank_assets": _listed(
        "interbank_assets interbank_asset loans_to_banks loans_and_advances_to_banks due_from_banks"
    ),
    "interbank_liabilities": _listed(
        "interbank_liabilities interbank_liability deposits_from_banks due_to_banks"
    ),
    "total_liabilities": _listed("total_liabilities total_liability"),
}
"""Only headers with one meaning: `assets` and `liabilities` may be total, external or interbank."""

_NAMES = _listed("name bank_name bank company_name institution_name institution entity node")
_LONGER_NAME = re.compile("(bank|company|institution|entity|short|legal|full).*name")
_CODES = _listed("bank_id id lei lei_code bank_code code key ticker cert index")
DATES = _listed("date year period quarter time reporting_date report_date repdte fiscal_year")
EXPOSURES = {
    "lender": _listed("lender creditor lender_id creditor_id lender_name lending_bank"),
    "borrower": _listed("borrower debtor borrower_id debtor_id borrower_name borrowing_bank"),
    "amount": _listed("amount exposure exposures value weight weights loan"),
}


def checked(columns: Mapping[str, str | None] | None) -> dict[str, str | None]:
    """The user's `columns`, whose keys must be known."""
    if not isinstance(columns, Mapping | None):
        raise ValueError(
            f'columns must map items to headers, as {{"equity": "cet1"}}; got {columns!r:.60}'
        )
    known = ["name", *AMOUNTS, *EXPOSURES]
    if unknown := [key for key in columns or {} if key not in known]:
        raise ValueError(
            f"columns has {some(unknown)}, but its keys must be among {', '.join(known)}; "
            'the file\'s header is the value, as in columns={"equity": "cet1"}'
        )
    return {key: None if name is None else str(name) for key, name in (columns or {}).items()}


class SheetColumns(Columns):
    """The columns that the user named, and any other items that the sheets turn out to have."""

    @classmethod
    def of(cls, given: Mapping[str, str | None]) -> SheetColumns:
        named = {key: [name] for key, name in given.items() if name and key not in EXPOSURES}
        taken = {simplified(name) for (name,) in named.values()}
        usual = {
            key: [name for name in names if simplified(name) not in taken]
            for key, names in AMOUNTS.items()
            if key not in given
        }
        return cls(named, usual)

    def fit(self, row: Sequence[object]) -> tuple[float, int]:
        """A header has two items or more. Failing that, an error shows the row of most words."""
        present = set(map(simplified, row))
        wanted = {**self.optional, **self.required}.values()
        found = sum(not present.isdisjoint(map(simplified, names)) for names in wanted)
        return (1, 0) if found > 1 else (0, sum(simplified(cell)[:1].isalpha() for cell in row))


def exposure_columns(given: Mapping[str, str | None]) -> Columns:
    """The three columns of a list of exposures."""
    wanted = {key: [name] if (name := given.get(key)) else EXPOSURES[key] for key in EXPOSURES}
    return Columns(
        wanted,
        advice="who owes whom is never guessed, so for a list name its columns, as "
        'columns={"lender": "...", "borrower": "...", "amount": "..."}, and for a matrix say '
        'rows="borrowers" or rows="lenders"',
    )


def key_headers(table: Table) -> list[str]:
    """The headers under which the banks may be named, the most readable first."""
    longer = [name for name in table.source.header if _LONGER_NAME.match(simplified(name))]
    return [*_NAMES, *longer, *_CODES]


def ask_for(table: Table, headers: Sequence[str]) -> list[str]:
    """Have the table read the columns with these headers too; return their keys, best first."""
    found = [simplified(name) for name in table.source.header]
    places = [found.index(name) for name in map(simplified, headers) if name in found]
    table.positions |= {f"column {place}": place for place in places}
    return [f"column {place}" for place in dict.fromkeys(places)]
