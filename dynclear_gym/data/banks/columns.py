"""The headers under which each item of a balance sheet or of an exposure is looked for."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from dynclear_gym.data.banks.headings import read_heading
from dynclear_gym.data.banks.units import not_money
from dynclear_gym.data.ledger import as_keyword, some
from dynclear_gym.data.tables.cells import Dataset
from dynclear_gym.data.tables.header import Schema, columns_found, simplified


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
for _item, _names in AMOUNTS.items():
    if _item.startswith(("external", "interbank")):
        _names += [spelt for name in _names for spelt in (f"total_{name}", f"{name}_total")]

EBA = {
    "equity": _listed("cet1 cet1_capital common_equity_tier_1 common_equity_tier_1_capital"),
    "interbank_assets": ["institutions"],
}
"""The words of the EBA's tables. They are a last resort, and bring a warning."""

_ITEMS = {
    read_heading(name).item
    for names in (*AMOUNTS.values(), *EBA.values(), ["assets", "liabilities"])
    for name in names
}
_NAMES = _listed("name bank_name bank company_name institution_name institution entity node")
_LONGER_NAME = re.compile("(bank|company|institution|entity|short|legal|full).*name")
_CODES = _listed("bank_id id lei lei_code bank_code code key ticker cert index")
CASES = _listed(
    "date year period quarter time reporting_date report_date repdte fiscal_year scenario"
)
"""The columns for each of whose values a table may repeat all its rows."""
EXPOSURES = {
    "lender": _listed("lender creditor lender_id creditor_id lender_name lending_bank"),
    "borrower": _listed("borrower debtor borrower_id debtor_id borrower_name borrowing_bank"),
    "amount": _listed("amount exposure exposures value weight weights loan"),
}

SHARES = "min_"
"""How the purpose of a further column begins, if that holds shares and not money."""

RESHAPE = (
    "a table with one row for each bank and item must be pivoted first, as with pandas' "
    'table.pivot(index="bank", columns="item", values="amount"), and one with a column for each '
    "bank must be transposed"
)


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


@dataclass(frozen=True)
class SheetColumns(Schema):
    """The columns that the user named, and the `usual` items, which the sheets may have too."""

    usual: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Mapping[str, str | None], shares_where: bool) -> SheetColumns:
        named = {key: [name] for key, name in given.items() if name and key not in EXPOSURES}
        usual = {key: names for key, names in AMOUNTS.items() if key not in given}
        return cls(named, advice=RESHAPE, shares_where=shares_where, usual=usual)

    def fit(self, row: Sequence[object]) -> tuple[float, int]:
        """A header has two items or more. Failing that, an error shows the row of most words."""
        present = set(map(simplified, _with_items(row)))
        wanted = {**self.usual, **self.required}.values()
        found = sum(not present.isdisjoint(map(simplified, names)) for names in wanted)
        return (1, 0) if found > 1 else (0, sum(simplified(cell)[:1].isalpha() for cell in row))

    def add_usual(self, table: Dataset) -> dict[str, str]:
        """Have the table read the usual items; return why those that it has in vain are unfit."""
        unfit = {}
        for item, spellings in self.usual.items():
            try:
                place = _amount_column(table.source.header, item, spellings, table.positions)
                table.positions |= {} if place is None else {item: place}
            except _Unfit as problem:
                unfit[item] = str(problem)
        return unfit

    def add_from_eba(self, table: Dataset, item: str) -> dict[str, str]:
        """`add_usual` for one item, under the EBA's word for it."""
        if item in table.positions or item not in self.usual:
            return {}
        unfit = replace(self, usual={item: EBA[item]}).add_usual(table)
        if item in table.positions:
            table.ledger.warn(
                f"{table.heading(item)!r} was taken as {item.replace('_', ' ')}, as in the EBA's "
                f'tables; to confirm that or choose another column, set columns={{"{item}": "..."}}'
            )
        return unfit


class _LoanColumns(Schema):
    """The three columns of a list of exposures, whose amount may have a unit in its header."""

    def fit(self, row: Sequence[object]) -> tuple[float, int]:
        return super().fit(_with_items(row))

    def locate(self, header: Sequence[str], name: str) -> dict[str, int]:
        required = dict(self.required)
        if required["amount"] is EXPOSURES["amount"]:
            try:
                place = _amount_column(header, "amount", required["amount"], {})
            except _Unfit as problem:
                raise ValueError(f"{name}, {problem}") from None
            required |= {} if place is None else {"amount": [header[place]]}
        return Schema.locate(replace(self, required=required), header, name)


def exposure_columns(given: Mapping[str, str | None]) -> Schema:
    wanted = {key: [name] if (name := given.get(key)) else EXPOSURES[key] for key in EXPOSURES}
    return _LoanColumns(
        wanted,
        advice="who owes whom is never guessed, so for a list name its columns, as "
        'columns={"lender": "...", "borrower": "...", "amount": "..."}, and for a matrix say '
        'rows="borrowers" or rows="lenders"',
        shares_where=True,
    )


class _Unfit(ValueError):
    """The header has an item only as a ratio, or more than once."""


def _with_items(row: Sequence[object]) -> list[object]:
    """The cells, and those that are words also without their units."""
    words = [text for text in map(str, row) if any(map(str.isalpha, text))]
    return [*row, *(read_heading(text).item for text in words)]


def _amount_column(
    header: Sequence[str], item: str, spellings: Sequence[str], taken: Mapping[str, int]
) -> int | None:
    """The place of an item: under a bare spelling, or else under one with a unit or a year.

    Of several, that one is chosen whose unit and year are those of a column that is `taken`.
    """
    free = {at: read_heading(text) for at, text in enumerate(header) if at not in taken.values()}
    money, names = [at for at in free if not free[at].is_ratio], list(map(simplified, spellings))
    items = [read_heading(name).item for name in spellings]
    bare = [[at for at in money if simplified(header[at]) == name] for name in names]
    dressed = [[at for at in money if free[at].item == name] for name in items]
    if places := next(filter(None, [*bare, *dressed]), []):
        known = [read_heading(header[at])[1:] for key, at in taken.items() if key in AMOUNTS]
        places = [at for at in places if header[at].strip() in spellings] or places
        places = [at for at in places if free[at][1:] in known] or places
        if len(places) == 1:
            return places[0]
        choice = as_keyword("columns", {item: header[places[0]].strip()})
        raise _Unfit(
            f"{len(places)} columns could be {item} ({some([header[at] for at in places])}); "
            f"rename all but one, or choose one, as {choice}"
        )
    for at, heading in free.items():
        if heading.item in items:
            raise _Unfit(f"column {header[at].strip()!r} {not_money(item)}")
    return None


def is_item(header: str) -> bool:
    return read_heading(header).item in _ITEMS


def add_further(table: Dataset, what: str, patterns: Sequence[str]) -> list[str]:
    """Have the table read the columns that these headers or patterns name; return their keys."""
    header, places = [name.strip() for name in table.source.header], set()
    for pattern in patterns:
        wild, plain = "*" in pattern or "?" in pattern, simplified(pattern)
        literal = _spaced(pattern).replace("[", "[[]")  # as in "Loss [EUR m]"
        found = [at for at, name in enumerate(header) if fnmatchcase(_spaced(name), literal)]
        for spelt in () if wild else (simplified, lambda name: read_heading(name).item):
            found = found or [at for at, name in enumerate(header) if spelt(name) == plain]
        if not found or (len(found) > 1 and not wild):
            raise ValueError(
                f"{what} names {pattern!r}, which fits {len(found) or 'no'} columns of "
                f"{table.name}; give a header, or a pattern with * for several to add up; "
                + columns_found(header)
            )
        places.update(found)
    if len({header[place] for place in places}) < len(places):
        raise ValueError(f"{table.name} has two columns of one name for {what}; rename one")
    keys = {f"{what} {number}": place for number, place in enumerate(sorted(places))}
    table.positions |= keys
    return list(keys)


def _spaced(header: str) -> str:
    return re.sub(r"[\s_-]+", " ", header.casefold())


def key_headers(table: Dataset) -> list[str]:
    """The headers under which the banks may be named, the most readable first."""
    longer = [name for name in table.source.header if _LONGER_NAME.match(simplified(name))]
    return [*_NAMES, *longer, *_CODES]


def ask_for(table: Dataset, headers: Sequence[str]) -> list[str]:
    """Have the table read the columns with these headers too; return their keys, best first."""
    found = [simplified(name) for name in table.source.header]
    return table.ask_for(found.index(name) for name in map(simplified, headers) if name in found)
