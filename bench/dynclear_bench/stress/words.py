"""What a stress test says, to a reader who never saw the manual. All of it is plain text."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dynclear_bench.show.prose import sentence
from dynclear_bench.show.tables import Table, amount, decimals
from dynclear_bench.show.text import listing, one_line
from dynclear_bench.stress.outcome import Outcome
from dynclear_bench.stress.system import MAX_MULTIPLE
from dynclear_gym.scenarios.trace_report import ESTIMATED

_NAMED = 6
_MONEY = {
    "assets": "assets",
    "equity": "equity",
    "loss": "direct loss",
    "lost_on_banks": "lost on banks",
    "lost_on_sales": "lost on sales",
    "equity_after": "equity after",
    "unpaid": "unpaid",
    "to_survive": "aid to survive",
    "to_recapitalise": "aid to minimum",
}
_OUTSIDE = "depositors and other outside creditors"


def opening(test: Outcome) -> list[str]:
    """The paragraphs that a reader in a hurry needs."""
    parts = (_scenario, _failures, _under, _bearers, _funds, _network, _breaking)
    paragraphs = (" ".join(map(sentence, part(test))) for part in parts)
    return list(filter(None, paragraphs))


def _scenario(test: Outcome) -> Iterator[str]:
    totals, sources = test.totals, listing(list(dict.fromkeys(test.table.ledger.sources)))
    loss = f"a {'gain' if totals['loss'] < 0 else 'loss'} of {_money(test, abs(totals['loss']))}"
    yield f"The test covers {_count(len(test.banks))} from {sources}"
    yield (
        f"It assumes {loss if totals['loss'] else 'no loss in all'} ({test.origin}), "
        f"against equity of {_money(test, totals['equity'])}"
    )
    if not test.unit:
        yield "Amounts are in the table's own unit"
    yield _failing(test)
    if sales := test.system.sales:
        fall = f"its price falls by {_percent(1 - test.price)}"
        yield (
            f"Banks hold {_money(test, np.sum(sales.holdings))} of an asset that they sell when "
            f"in trouble, and {fall if test.price < 1 else 'its price does not move'}"
        )


def _failing(test: Outcome) -> str:
    rules = test.system.rules
    assets, claims = (_percent(1 - share) for share in rules.recovery)
    lost = f"{assets} of its external assets and {claims} of what banks pay it"
    lost = f"{assets} of its money" if assets == claims else lost
    costs = f"loses {lost} to the costs of default, and " * rules.has_default_costs
    order = f"{_OUTSIDE} first" if rules.senior_external else "all its creditors the same share"
    return f"A bank that fails {costs}pays {order}."


def _failures(test: Outcome) -> Iterator[str]:
    banks = test.worst_first
    failed, spread = banks["fails"], banks["by_contagion"]
    yield f"{_count(failed.sum(), 'fail')}"
    if (own := failed & ~spread).any():
        yield f"The direct loss exceeds the equity of {_named(own)}"
    causes = {"lost_on_banks": "other banks do not pay", "lost_on_sales": "prices fall"}
    if why := listing([words for key, words in causes.items() if banks[key][spread].any()]):
        yield f"only because {why}, {_count(spread.sum(), 'fail').lower()}: {_named(spread)}"


def _under(test: Outcome) -> Iterator[str]:
    under, failed = test.is_under(), test.banks["fails"]
    minimum = f"under the minimum capital ratio of {_percent(test.system.min_capital)}"
    others = (under & ~failed)[test.worst_first.index]
    who = [f"the {failed.sum():,} that fail{'s' * int(failed.sum() == 1)}"] * int(failed.any())
    who += [_named(others)] if others.any() else []
    yield f"{_count(under.sum(), 'end')} {minimum}{': ' * bool(who)}{', and also '.join(who)}"
    if before := test.is_under(after=False).sum():
        yield f"even before any loss, {_count(before, 'start').lower()} under it"


def _bearers(test: Outcome) -> Iterator[str]:
    totals = test.totals
    money = {name: _money(test, abs(value)) for name, value in totals.items()}
    owners = f"{'gain' if totals['shareholders_lose'] < 0 else 'lose'} {money['shareholders_lose']}"
    yield f"Shareholders {owners}, and {_OUTSIDE} lose {money['unpaid_outside']}"
    causes = {"lost_on_sales": "lost to the fall in price", "default_costs": "in costs of default"}
    if parts := [f"{money[key]} {words}" for key, words in causes.items() if totals[key]]:
        yield f"That includes {listing(parts)}"
    if totals["lost_on_banks"]:
        yield f"Debts of {money['unpaid']} stay unpaid, {money['lost_on_banks']} of them to banks"


def _funds(test: Outcome) -> Iterator[str]:
    survive = "cover the direct losses beyond equity" if test.price < 1 else "prevent all failures"
    aims = {
        "to_survive": survive,
        "to_recapitalise": "keep every bank at the minimum or above",
    }
    for key, aim in aims.items():
        aid = test.banks[key].sort_values(ascending=False, kind="stable")
        fund = f"The least fund to {aim} is {_money(test, test.totals[key])}"
        yield f"{fund}, for {_named(aid > 0, aid)}" if aid.any() else f"No aid is needed to {aim}"
    if test.price < 1 and test.totals["fails"]:
        yield "Only the second sum is sure to be enough, since banks under the minimum still sell"


def _network(test: Outcome) -> Iterator[str]:
    ledger, counts = test.table.ledger, test.failures_in_networks
    yield from (note for note in ledger.notes if note.startswith(ESTIMATED))
    yield from ledger.assumed
    if len(counts):
        span = f"{counts.min():,} to " * int(counts.min() < counts.max())
        failing = f"{span}{counts.max():,} banks fail" if span else _count(counts[0], "fail")
        networks = f"{len(counts):,} network{'s' * (len(counts) > 1)}"
        yield f"In {networks} with the same totals and few, large loans, {failing.lower()}"


def _breaking(test: Outcome) -> Iterator[str]:
    if test.points is None or not test.system.losses.any():
        return
    standing = test.points[~test.banks["fails"]]
    if np.isfinite(least := standing.min()):
        which = "next" if test.totals["fails"] else "first"
        multiple = f"{_multiple(least)} times the tested losses"
        yield f"The {which} to fail would be {_named(standing == least)}, at {multiple}"
    elif len(standing):
        yield f"No further bank fails at up to {MAX_MULTIPLE} times the tested losses"


def assumptions(test: Outcome) -> Iterator[str]:
    """The rules of the test, and its terms."""
    yield (
        "All debts fall due at once, and nobody helps. The direct loss falls on a bank's external "
        "assets, which are all but its loans to the other banks of this test, and stops at them."
    )
    yield (
        "A bank fails if it cannot pay all that it owes, and the banks that lent to it then lose "
        f"in turn. {_failing(test)}"
    )
    yield (
        "The capital ratio is equity over total assets, without risk weights and before any costs "
        "of default. The two funds follow from the direct losses alone, and are alternatives."
    )
    if sales := test.system.sales:
        yield (
            "A failed bank sells all of the marketable asset, and a bank under the minimum sells "
            "what brings it back there. The price falls with the share that is sold, by "
            f"{_percent(sales.price_impact)} if all is, and all holders bear that fall."
        )


def limits(test: Outcome) -> Iterator[str]:
    """What to know before quoting a figure."""
    yield "The losses are an assumption, and no forecast. Banks earn nothing that offsets them."
    yield (
        "There are two ranks of debt at most, and no collateral or deposit insurance. Where "
        "depositors are paid first, other banks bear more of the loss, and many more can fail."
    )
    yield (
        "The fire sales are of one asset, and its reaction to them is an assumption too."
        if test.system.sales
        else "Fire sales were not tested: no bank's trouble lowers the price of another's assets."
    )
    yield "There are no runs: no depositor withdraws early, and no bank calls in a loan."
    if test.table.totals is not None:
        yield (
            "The network is an estimate. Maximum entropy spreads each bank's loans evenly and "
            "tends to understate contagion; few, large loans tend to overstate it."
        )


def table(test: Outcome, banks: pd.DataFrame, brief: bool = False) -> Table:
    """Some rows of the banks, without the columns that are 0 for all."""
    shown = ("equity", "loss", "equity_after") if brief else _MONEY
    keys = [key for key in shown if test.banks[key].any()]
    places, under = max(0, decimals(test.banks["equity"].abs().median()) - 2), test.is_under()
    rows = []
    for name, bank in banks.to_dict("index").items():
        result = "fails" if bank["fails"] else "under minimum" if under[name] else "stands"
        row = {"bank": one_line(name, 40 if brief else None)}
        row["result"] = result + " by contagion" * bank["by_contagion"]
        ratio = bank["capital_ratio"]
        row["capital ratio"] = f"{ratio:.2%}" if np.isfinite(ratio) else "no assets"
        for key in keys:
            is_tiny = bank[key] and not round(bank[key], places)
            row[_MONEY[key]] = amount(bank[key]) if is_tiny else f"{bank[key]:z,.{places}f}"
        if "fails_in_networks" in bank:
            count = len(test.failures_in_networks)
            row["fails in networks"] = f"{bank['fails_in_networks'] * count:,.0f} of {count:,}"
        if test.points is not None:
            row["breaking point"] = _multiple(test.points[name])
        rows.append(row)
    return Table(rows)


def _count(banks: int, verb: str = "") -> str:
    """As in "No bank fails", "1 bank fails" and "2 banks fail"."""
    subject = f"{banks:,} banks" if banks > 1 else f"{banks or 'No'} bank"
    return f"{subject} {verb}{'s' * int(banks < 2)}" if verb else subject


def _named(chosen: pd.Series, money: pd.Series | None = None) -> str:
    """The first few of the chosen banks, each with its amount if there is one."""
    names = chosen.index[chosen]
    most = _NAMED + (len(names) == _NAMED + 1)
    shown = [
        one_line(name, 60) + ("" if money is None else f" ({amount(money[name])})")
        for name in names[:most]
    ]
    return listing(shown + [f"{len(names) - most:,} more"] * (len(names) > most))


def _money(test: Outcome, money: float) -> str:
    return f"{amount(money)} {test.unit}".strip() if money else "nothing"


def _multiple(point: float) -> str:
    """A breaking point, rounded up so that the bank does fail at it."""
    return f"{np.ceil(100 * point) / 100:.2f}" if point < np.inf else f"over {MAX_MULTIPLE}"


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
