"""What a stress test says, to a reader who never saw the manual. All of it is plain text."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from math import ceil

import numpy as np
import pandas as pd

from dynclear_bench.show.prose import OUTSIDE, SALES, amount, destroyed, exact, pays, sentence
from dynclear_bench.show.tables import Table, decimals
from dynclear_bench.show.text import listing, one_line
from dynclear_bench.stress.findings import Findings
from dynclear_bench.stress.system import MAX_MULTIPLE, RATIOS
from dynclear_gym.scenarios.trace_report import ESTIMATED

_NAMED = 6
_MONEY = {
    "assets": "assets",
    "equity": "equity",
    "aid": "of that, aid",
    "loss": "direct loss",
    "lost_on_banks": "lost on banks",
    "lost_on_sales": "lost on sales",
    "equity_after": "equity after",
    "unpaid": "unpaid",
    "to_survive": "aid to survive",
    "to_recapitalise": "aid to minimum",
}
_ADVICE = ("aid", "to_survive", "to_recapitalise")
_MULTIPLES = (1, 1.5, 2)
_OVERVIEW = {
    "loss": "direct loss",
    "shareholders_lose": "shareholders lose",
    "unpaid_outside": "outside creditors lose",
    "unpaid": "debt unpaid",
}


def opening(test: Findings) -> list[str]:
    """The paragraphs that a reader in a hurry needs."""
    parts = (_scenario, _aid, _failures, _under, _bearers, _funds, _impacts, _network, _breaking)
    paragraphs = (" ".join(map(sentence, part(test))) for part in parts)
    return list(filter(None, paragraphs))


def _scenario(test: Findings) -> Iterator[str]:
    totals, sources = test.totals, listing(list(dict.fromkeys(test.table.ledger.sources)))
    loss = f"a {'gain' if totals['loss'] < 0 else 'loss'} of {_money(test, abs(totals['loss']))}"
    yield f"The test covers {_count(len(test.banks))} from {sources}"
    yield (
        f"It assumes {loss if totals['loss'] else 'no loss in all'} ({test.origin}), "
        f"against equity of {_money(test, totals['equity'] - totals.get('aid', 0))}"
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


def _failing(test: Findings) -> str:
    rules = test.system.rules
    return f"A bank that fails {pays(rules.recovery, rules.senior_external, OUTSIDE)}."


def _aid(test: Findings) -> Iterator[str]:
    if test.funds is None:
        return
    fund, before = _money(test, test.fund, enough), test.funds.system
    unpaid, aid = before.account.unpaid.sum(), given(test)
    without = f"Without the fund, {_count(before.account.defaulted.sum(), 'fail').lower()}"
    yield without + f", and debts of {_money(test, unpaid)} stay unpaid" * bool(unpaid)
    if aid.any():
        spent = _money(test, min(aid.sum(), test.fund), enough)
        spent = "all" if spent == fund else spent
        yield f"Of a fund of {fund}, {spent} goes to {_named(aid > 0, aid)}"
        yield "All that follows is after this aid, which counts as equity and leaves no margin"
    elif test.fund:
        yield f"{'No use was found for' if unpaid else 'There is no need for'} the fund of {fund}"
    else:
        yield "The fund is empty"


def given(test: Findings) -> pd.Series:
    """What each bank gets of the fund, the most first."""
    earlier = test.funds and test.funds.system.aid
    aid = test.banks["aid"] - (0 if earlier is None else earlier)
    return aid.sort_values(ascending=False, kind="stable")


def _failures(test: Findings) -> Iterator[str]:
    banks = test.worst_first
    failed, spread = banks["fails"], banks["by_contagion"]
    yield f"{_count(failed.sum(), 'fail')}"
    if (insolvent := failed & ~spread & (banks["equity"] < 0)).any():
        yield f"Even before any loss, the debts exceed the assets of {_named(insolvent)}"
    if (own := failed & ~spread & ~insolvent).any():
        yield f"The direct loss exceeds the equity of {_named(own)}"
    by_price = spread & pd.Series(test.account.fails_though_paid, test.banks.index)[banks.index]
    by_banks = spread & ~by_price & (banks["equity_after"] + banks["lost_on_sales"] < 0)
    for why, chosen in (
        ("prices fall", by_price),
        ("other banks do not pay", by_banks),
        ("prices fall and other banks do not pay", spread & ~by_price & ~by_banks),
    ):
        if chosen.any():
            yield f"only because {why}, {_count(chosen.sum(), 'fail').lower()}: {_named(chosen)}"


def _under(test: Findings) -> Iterator[str]:
    under, failed, system = test.is_under(), test.banks["fails"], test.system
    minimum = f"under the minimum capital ratio of {_span(system.min_capital)}"
    if system.rwa is not None:
        minimum += f" of total assets or {_span(system.min_weighted_capital)} of risk-weighted ones"
    others = (under & ~failed)[test.worst_first.index]
    who = [f"the {failed.sum():,} that fail{'s' * int(failed.sum() == 1)}"] * int(failed.any())
    who += [_named(others)] if others.any() else []
    yield f"{_count(under.sum(), 'end')} {minimum}{': ' * bool(who)}{', and also '.join(who)}"
    if system.rwa is not None and under.any():
        weighted = replace(system, min_capital=0 * system.min_capital)
        count = (weighted.lacking(test.account.net_worth, system.assets_after) > 0).sum()
        yield f"{_count(count, 'end')} under the risk-weighted minimum"
    if before := test.is_under(after=False).sum():
        which = "it" if system.rwa is None else "one of the two"
        yield f"even before any loss, {_count(before, 'start').lower()} under {which}"


def _bearers(test: Findings) -> Iterator[str]:
    totals = test.totals
    money = {name: _money(test, abs(value)) for name, value in totals.items()}
    owners = f"{'gain' if totals['shareholders_lose'] < 0 else 'lose'} {money['shareholders_lose']}"
    who = "Shareholders" + " and the fund" * bool(totals.get("aid"))
    yield f"{who} {owners}, and {OUTSIDE} lose {money['unpaid_outside']}"
    if parts := destroyed(totals["lost_on_sales"], totals["default_costs"], partial(_money, test)):
        yield f"That includes {parts}"
    if totals["lost_on_banks"]:
        yield f"Debts of {money['unpaid']} stay unpaid, {money['lost_on_banks']} of them to banks"


def _funds(test: Findings) -> Iterator[str]:
    totals, aims = test.totals, ("prevent all failures", "keep every bank at the minimum or above")
    further = "further " * bool(totals.get("aid"))
    for key, aim in zip(("to_survive", "to_recapitalise"), aims, strict=True):
        aid = test.banks[key].sort_values(ascending=False, kind="stable")
        total = _money(test, totals[key], enough)
        fund = f"The least {further}fund to {aim} is {total}"
        if key == "to_survive" and test.price < 1:
            fund = f"A {further}fund of {total} is enough to {aim}"
        none = f"No {further}aid is needed to {aim}"
        yield f"{fund}, for {_named(aid > 0, aid)}" if aid.any() else none
    if totals["to_recapitalise"] < totals["to_survive"]:
        yield "The second sum prevents all failures too, and is smaller, since then nobody sells"


def _impacts(test: Findings) -> Iterator[str]:
    if test.impacts_found is None:
        return
    name, (failures, loss) = next(ranked(test).iterrows())
    if not loss:
        yield "No bank's failure would cost the other banks anything"
        return
    yield (
        f"The failure that would hurt most is that of {one_line(name, 60)}: if it lost all its "
        f"external assets, the other banks would lose a further {_money(test, loss)}, and "
        + (f"{failures:,.0f} more" if failures else "no more")
        + " of them would fail"
    )
    if _is_estimated(test):
        yield (
            "On an estimated network, this ranking mostly follows what each bank borrowed"
            + " and what it would sell" * bool(test.system.sales)
        )


def ranked(test: Findings) -> pd.DataFrame:
    """The impacts, the greatest loss first."""
    return pd.DataFrame(test.impacts_found).nlargest(len(test.banks), "further_loss")


def _is_estimated(test: Findings) -> bool:
    return test.table.totals is not None and bool(test.table.totals.lent.any())


def _network(test: Findings) -> Iterator[str]:
    ledger, counts = test.table.ledger, test.failures_in_networks
    yield from (note for note in ledger.notes if note.startswith(ESTIMATED))
    yield from ledger.assumed
    if len(counts):
        span = f"{counts.min():,} to " * int(counts.min() < counts.max())
        failing = f"{span}{counts.max():,} banks fail" if span else _count(counts[0], "fail")
        networks = f"{len(counts):,} network{'s' * (len(counts) > 1)}"
        yield f"In {networks} with the same totals and few, large loans, {failing.lower()}"
        if test.funds or test.impacts_found is not None:
            yield "All other figures, and the choice of any aid, are for the estimated network"


def _breaking(test: Findings) -> Iterator[str]:
    if test.points is None or not test.system.losses.any():
        return
    standing = test.points[~test.banks["fails"]]
    if np.isfinite(least := standing.min()):
        which = "next" if test.totals["fails"] else "first"
        multiple = f"{_multiple(least)} times the tested losses"
        yield f"The {which} to fail would be {_named(standing == least)}, at {multiple}"
    elif len(standing):
        yield f"No further bank fails at up to {MAX_MULTIPLE} times the tested losses"


def assumptions(test: Findings) -> Iterator[str]:
    """The rules of the test, and its terms."""
    yield (
        f"All debts fall due at once, and {'only the fund' if test.funds else 'nobody'} helps. The "
        "direct loss falls on a bank's external assets, which are all but its loans to the other "
        "banks of this test, and stops at them."
    )
    yield (
        "A bank fails if it cannot pay all that it owes, and the banks that lent to it then lose "
        f"in turn. {_failing(test)}"
    )
    yield (
        "The capital ratio is equity over total assets, without risk weights and before any costs "
        "of default. The aid to survive and the aid to the minimum are alternatives."
    )
    if test.system.rwa is not None:
        yield "The weighted ratio is equity after the test over the risk-weighted assets before it."
    if sales := test.system.sales:
        yield (
            f"{SALES} If all is sold, it falls by {_percent(sales.price_impact)}. A bank that "
            "stands repays debt with the proceeds, so these leave its total assets."
        )
    if test.funds:
        yield (
            "Aid is a gift. It goes where it leaves the least debt unpaid, which need not save the "
            "most banks. Under fire sales, or if many fail, the search can miss the best choice."
        )


def limits(test: Findings) -> Iterator[str]:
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
    if _is_estimated(test):
        yield (
            "The network is an estimate. Maximum entropy spreads each bank's loans evenly and "
            "tends to understate contagion; few, large loans tend to overstate it."
        )


def overview(test: Findings) -> Table:
    """The totals at some multiples of the tested losses, without any fund and with its aid."""
    systems = [test.funds.system] if test.funds else []
    rows = []
    for multiple, system in product(_MULTIPLES, [*systems, test.system]):
        own = system if multiple == 1 else replace(system, losses=multiple * system.losses)
        totals = own.totals(own.table())
        row = {"times the tested losses": f"{multiple:g}"}
        row |= {"aid": enough(totals.get("aid", 0))} if test.funds else {}
        row |= {"banks that fail": f"{totals['fails']:,.0f}"}
        row |= {"under the minimum": f"{own.is_under.sum():,}"}
        row |= {words: amount(totals[key]) for key, words in _OVERVIEW.items()}
        rows.append(row | {"fund that is enough": enough(totals["to_survive"])})
    notes = [
        f"Amounts are in {test.unit}. " * bool(test.unit)
        + f"The tested losses are {test.origin}. Banks that fail count as under the minimum. "
        + f"The last column is a {'further ' * bool(test.funds)}fund with which no bank fails. "
        + "Funds and aid are rounded up."
        + " The aid is the same in each row, as chosen for the tested losses." * bool(test.funds)
    ]
    return Table(rows, notes=notes)


def table(test: Findings, banks: pd.DataFrame, brief: bool = False) -> Table:
    """Some rows of the banks, without the columns that are 0 for all."""
    shown = ("equity", "aid", "loss", "equity_after") if brief else _MONEY
    keys = [key for key in shown if key in banks and test.banks[key].any()]
    places = max(0, decimals(test.banks["equity"].abs().median()) - 2)
    rows = []
    for name, bank in banks.to_dict("index").items():
        row = {"bank": one_line(name, 40 if brief else None), "result": result(test, name)}
        for key in sorted(bank.keys() & RATIOS):
            row[key.replace("_", " ")] = f"{bank[key]:z.2%}" if bank[key] > -np.inf else "no assets"
        for key in keys:
            row[_MONEY[key]] = _cell(bank[key], places, key in _ADVICE)
        if "fails_in_networks" in bank:
            count = len(test.failures_in_networks)
            row["fails in networks"] = f"{bank['fails_in_networks'] * count:,.0f} of {count:,}"
        if test.points is not None:
            row["breaking point"] = _multiple(test.points[name])
        if test.impacts_found is not None and not brief:
            failures, loss = test.impacts_found.loc[name]
            row |= {"further failures": f"{failures:,.0f}", "further loss": f"{loss:z,.{places}f}"}
        rows.append(row)
    return Table(rows)


def _cell(money: float, places: int, is_advice: bool) -> str:
    if money and not round(money, places):
        return enough(money) if is_advice else amount(money)
    return f"{_rounded_up(money, places) if is_advice else exact(money):z,.{places}f}"


def result(test: Findings, name: str) -> str:
    """What becomes of a bank."""
    if test.banks.at[name, "fails"]:
        return "fails" + " by contagion" * bool(test.banks.at[name, "by_contagion"])
    return "under minimum" if test.system.is_under[test.banks.index.get_loc(name)] else "stands"


def _count(banks: int, verb: str = "") -> str:
    """As in "No bank fails", "1 bank fails" and "2 banks fail"."""
    subject = f"{banks:,} banks" if banks > 1 else f"{banks or 'No'} bank"
    return f"{subject} {verb}{'s' * int(banks < 2)}" if verb else subject


def _named(chosen: pd.Series, money: pd.Series | None = None) -> str:
    """The first few of the chosen banks, each with its aid if that is given."""
    names = chosen.index[chosen]
    most = _NAMED + (len(names) == _NAMED + 1)
    shown = [
        one_line(name, 60) + ("" if money is None else f" ({enough(money[name])})")
        for name in names[:most]
    ]
    return listing(shown + [f"{len(names) - most:,} more"] * (len(names) > most))


def _money(test: Findings, money: float, in_words: Callable[[float], str] = amount) -> str:
    return f"{in_words(money)} {test.unit}".strip() if money else "nothing"


def enough(money: float) -> str:
    """An `amount` of aid, rounded up so that whoever gives what is printed gives enough."""
    return amount(_rounded_up(money, max(0, decimals(abs(exact(money))) - 1)))


def _rounded_up(money: float, places: int) -> float:
    return ceil(exact(money * 10**places)) / 10**places


def _multiple(point: float) -> str:
    """A breaking point, rounded up so that the bank does fail at it."""
    return f"{np.ceil(100 * point) / 100:.2f}" if point < np.inf else f"over {MAX_MULTIPLE}"


def _span(shares: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(map(_percent, (shares.min(), shares.max()))))


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
