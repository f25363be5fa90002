"""The losses, the holdings, the minimums and the unit of a stress test, as its user gave them."""

import re
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from dynclear_gym.compiled import Floats
from dynclear_gym.data.banks.columns import SHARES
from dynclear_gym.data.banks.headings import read_heading
from dynclear_gym.data.banks.reader import BankTable
from dynclear_gym.data.ledger import some
from dynclear_gym.model import checks
from dynclear_gym.model.labels import by_name

_MULTIPLES = {1: "", 1e3: "thousand", 1e6: "million", 1e9: "billion", 1e12: "trillion"}
_SHARES = ("loss_share", SHARES)
_WEIGHTED = re.compile(
    r"(total)?(rwas?|t?rea|riskweighted(assets?|exposures?)|riskexposure)(amounts?)?(total)?"
)


def headers(**given: object) -> dict[str, Sequence[str]]:
    """Those of the arguments that name columns."""
    listed = {what: [value] if isinstance(value, str) else value for what, value in given.items()}
    return {
        what: value
        for what, value in listed.items()
        if isinstance(value, list | tuple | pd.Index)
        and {isinstance(each, str) for each in value} == {True}
    }


def by_bank(what: str, value: Any, table: BankTable, least: float = -np.inf) -> Floats:
    """One number a bank: the sum of the columns that were read for `what`, or else `value`."""
    names, ledger = table.trace.names or (), table.ledger
    if columns := table.further.get(what):
        value = np.sum(list(columns.values()), axis=0)
        ledger.note(f"{what.replace('_', ' ')} came from {some(list(columns), 40)}")
    value = by_name(what, pd.Series(value) if isinstance(value, Mapping) else value, names)
    amounts = checks.numbers(what, value)
    if amounts.shape != (len(names),) and (amounts.ndim or not what.startswith(_SHARES)):
        raise ValueError(f"{what} needs one number for each of the {len(names):,} banks")
    amounts = np.broadcast_to(amounts, len(names))
    if (wrong := ~np.isfinite(amounts) | (amounts < least)).any():
        raise ValueError(f"{what} is {amounts[wrong][0]:g} for {_banks(table, wrong)}; correct it")
    return amounts


def losses(amounts: Any, share: Any, scale: float, table: BankTable) -> Floats:
    """The tested losses, which may still exceed a bank's external assets."""
    assets, warn = table.trace.assets[0], table.ledger.warn
    if share is not None:
        shares = by_bank("loss_share", share, table)
        if np.abs(shares).max() > 1:
            raise ValueError("loss_share must be at most 1, as 0.05 is for 5%")
        lost = shares * assets
    else:
        lost = by_bank("loss_amounts", amounts, table)
        largest, part = np.abs(lost).max(), np.abs(lost).sum() / (assets.sum() or 1)
        if part and ((largest <= 1 and part < 0.01) or (largest <= 100 and part < 0.002)):
            warn(
                f"the losses are at most {largest:g}, like shares or percentages, but were "
                "taken as money; if they are shares, multiply them by the assets, or use loss_share"
            )
    if lost.sum() < 0:
        warn("a negative loss is a gain, and the banks gain in all; write losses as positive")
    if (over := scale * lost > assets).any():
        warn(f"the loss of {_banks(table, over)} exceeds the external assets, and stops at them")
    return scale * lost


def holdings(given: Any, table: BankTable) -> Floats:
    """What each bank holds of the asset that is sold."""
    held = by_bank("holdings", given, table, 0)
    if (over := held > table.trace.assets[0] * (1 + 1e-9)).any():
        whose = _banks(table, over)
        table.ledger.warn(f"what {whose} holds exceeds the external assets, and stops at them")
    return np.minimum(held, table.trace.assets[0])


def minimum(what: str, given: Any, table: BankTable) -> Floats:
    """Each bank's least capital ratio."""
    shares = by_bank(what, given, table, 0)
    if shares.max() >= 1 or len(table.further.get(what, ())) > 1:
        raise ValueError(f"{what} must be a share below 1 for each bank, as 0.05 is for 5%")
    return shares


def weighted_assets(given: Any, table: BankTable) -> Floats | None:
    """The risk-weighted assets. Without them, a column that seems to hold them is pointed out."""
    if given is None:
        for header in map(str.strip, table.header):
            if _WEIGHTED.fullmatch((own := read_heading(header)).item) and not own.is_ratio:
                table.ledger.assume(
                    f"the column {header!r} was not used; to test the risk-weighted minimum too, "
                    f'add --rwa "{header}" to the command, or that header as rwa to stress_test'
                )
                break
        return None
    weighted, assets = by_bank("rwa", given, table, 1e-300), table.trace.assets[0]
    if not 0.02 < weighted.sum() / (assets.sum() or 1) < 20:
        table.ledger.warn("rwa is far from the banks' assets; it must be money, in their unit")
    return weighted


def unit(given: str | None, table: BankTable) -> str:
    """The words that follow an amount: the user's, or else what the headers state."""
    currency, multiple = table.unit
    stated = f"{currency or ''} {_MULTIPLES.get(multiple or 1, f'{multiple or 1:,.0f}s')}".strip()
    if given is None:
        return stated
    if not isinstance(given, str):
        raise ValueError(f'unit must be words, such as "EUR m"; got {given!r:.60}')
    own = read_heading(f"amount ({given})")
    if any(a and b and a != b for a, b in ((currency, own.currency), (multiple, own.multiple))):
        table.ledger.warn(f"the headers say {stated}, and unit={given!r} converts nothing")
    return given.strip()


def _banks(table: BankTable, chosen: np.ndarray) -> str:
    return some(list(compress(table.trace.names or (), chosen)), 3)
