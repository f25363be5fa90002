"""What a report says in words, to a reader who never saw the manual. All of it is plain text."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from dynclear_bench.show import tables
from dynclear_bench.show.notes import has_sales
from dynclear_bench.show.text import listing
from dynclear_bench.stats.measurements import TAIL_EPISODES, Measurements, Settings

_RULES = {
    "recovery": "what a default destroys",
    "keep_cash": "that cash is kept",
    "keep_budget": "that money can be kept",
    "budgets": "that budgets differ by round",
    "senior_external": "that outside creditors come first",
    "clearing": "the user's own rule of clearing",
    "reward": "the user's own reward",
    "hidden_network": "that the network is only an estimate",
}
_REWARDS = {
    "payments": "all that is paid in an episode",
    "timely": "all that is paid in an episode, where a payment counts less the later it is made",
    "weighted": "a weighted sum of an episode's payments",
    "log": "the sum of the logarithms of an episode's payments",
    "custom": "the sum of the user's own reward over an episode",
}
OUTSIDE = "depositors and other outside creditors"
SALES = (
    "A failed bank sells all of the marketable asset, and a bank under the minimum ratio of equity "
    "to assets sells what brings it back there. The price falls with the share that is sold, and "
    "all holders bear that fall."
)


def in_terms(settings: Settings, text: str) -> str:
    """The product's own text, which in a stress test calls the nodes banks."""
    if "about_banks" not in settings:
        return text
    return re.sub(r"\b([Nn])ode(?=s?\b)", lambda n: "Bank" if n[1] == "N" else "bank", text)


def ignored(settings: Settings, policy: str) -> str:
    """The rules in force that a policy does not take into account."""
    rules = settings.get("ignores", {}).get(policy)
    words = _RULES | ({"clearing": "the fire sales"} if has_sales(settings) else {})
    named = [f"{words[rule]} ({rule})" if rule in words else rule for rule in rules or ()]
    return "not known" if rules is None else listing(named) or "nothing"


def caveat(settings: Settings, policies: Iterable[str]) -> str:
    """That these policies do not show what money can do, if some of them ignore a rule."""
    names = [name for name in policies if settings.get("ignores", {}).get(name)]
    clauses = [f"{name} ignores {ignored(settings, name)}" for name in names]
    text = f"Since {listing(clauses)}, the same money may do more than is shown here."
    return text if clauses else ""


def opening(results: Measurements) -> list[str]:
    """The few sentences that a reader in a hurry needs."""
    settings, summary = results.settings, results.summary()
    if "about_banks" in settings:
        return list(_of_banks(results))
    best = summary["return"].idxmax()
    row, places = summary.loc[best], tables.decimals(summary["return"].abs().max())
    sentences = [
        f"{sentence(tables.facts(settings))} In each round a policy hands out money, and the "
        "nodes then pay their debts as far as they can.",
        f"The highest return is that of {best}, {tables.interval(row, 'return', places)}.",
    ]
    if settings.get("reward") == "timely":
        slowest = summary.loc[summary["mean_wait"].idxmax()]
        wait = f"Under it a unit of debt waits {tables.interval(row, 'mean_wait', 2)} rounds"
        wait += " until it is paid or the episode ends"
        other = f", against {tables.interval(slowest, 'mean_wait', 2)} under {slowest.name}"
        sentences.append(wait + other * (slowest.name != best) + ".")
    return sentences


def _of_banks(results: Measurements) -> Iterator[str]:
    settings, about = results.settings, results.settings["about_banks"]
    alone, fixed = settings.get("without_help"), settings["deterministic"]
    is_whole = about["horizon"] == settings["horizon"]  # else a time limit cut the episodes short
    shock = about["shock"] if fixed else "the banks suffer the random losses set out below"
    if alone is not None and is_whole and not fixed and alone.get("direct_loss", 0) > 0:
        shock += f" ({amount(alone['direct_loss'])} in all, on average)"
    yield (
        f"This test starts from {about['source']}, and assumes that {shock}, and that a bank that "
        f"fails {_pays(settings)}; {about['network']}."
    )
    count = settings["episodes"]
    mean = f"on average over {count:,} random episodes" if count > 1 else "in one random episode"
    if alone is not None:
        yield f"Without help{'' if fixed else f', {mean}'}, {_failures(alone, settings)}."
        yield f"In that case {_unpaid(alone)}{_owners(alone, about['equity']) * is_whole}."
        if parts := destroyed(alone.get("lost_on_sales", 0), alone.get("default_cost", 0), amount):
            yield f"The losses include {parts}."
    yield _fund(results, alone)
    if np.any(settings["budget"]) and "estimated" in about["network"]:
        yield (
            "The exact amounts rest on the estimate of who owes whom. On the true network, a "
            "rescue that is priced so exactly can fail, so a real fund needs a margin."
        )


def destroyed(on_sales: float, on_defaults: float, money: Callable[[float], str]) -> str:
    """The two losses that come on top of the direct ones, as far as there are any."""
    causes = {"lost to the fall in price": on_sales, "in costs of default": on_defaults}
    return listing([f"{money(lost)} {words}" for words, lost in causes.items() if lost])


def _owners(totals: Mapping[str, float], equity: float) -> str:
    if (lost := totals.get("shareholders_lose")) is None:  # in a file of an earlier release
        return ""
    change = f"{'gain' if lost < 0 else 'lose'} {_money(abs(lost), equity) if lost else 'nothing'}"
    return f"; shareholders {change}, on an equity of {amount(equity)}"


def _failures(totals: Mapping[str, float], settings: Settings) -> str:
    failed, count = totals["defaulted"], settings["n_nodes"]
    if not failed:
        return "no bank fails"
    half = (totals.get("defaulted_high", 0) - totals.get("defaulted_low", 0)) / 2
    spread = f" ± {_count(half)}" if half > 0 else ""
    how = "none of them by contagion alone: each would fail even if the other banks paid it"
    how += " in full and on time" + ", and no price fell" * has_sales(settings)
    if contagion := totals["by_contagion"]:
        why = "other banks do not pay them"
        if totals.get("lost_on_sales"):
            is_price = totals["by_sales"] >= contagion * (1 - 1e-9) or not totals["not_received"]
            why = "prices fall" + f" and {why}" * (not is_price)
        how = f"{_count(contagion)} of them by contagion alone, that is, only because {why}"
    return f"{_count(failed)}{spread} of the {count:,} banks fail{'s' * (failed == 1)}, {how}"


def _unpaid(totals: Mapping[str, float]) -> str:
    if not totals["unpaid"]:
        return "all debts are paid"
    unpaid, outside, inside = (
        _money(totals[name], totals["unpaid"])
        for name in ("unpaid", "unpaid_outside", "not_received")
    )
    return (
        f"debts of {unpaid} stay unpaid ({tables.share_interval(totals, 'unpaid_share')} of all "
        f"debt), of which {OUTSIDE} lose {outside} and other banks {inside}"
    )


def _fund(results: Measurements, alone: Mapping[str, float] | None) -> str:
    settings, summary = results.settings, results.summary()
    if not np.any(settings["budget"]):
        return "No rescue fund was tested."
    best = summary["unpaid_share"].idxmin()
    nodes = results.nodes[results.nodes["policy"] == best]
    totals = nodes.groupby("run").sum(numeric_only=True).mean()
    money = f"With {tables.money(settings).replace('; ', ', where ')}"
    if alone is not None and totals["unpaid"] >= (1 - 1e-9) * alone["unpaid"]:
        if not alone["unpaid"]:
            return f"{money}, there is nothing to buy."
        return f"{money}, no policy tested does better. {caveat(settings, summary.index)}".strip()
    who = f"the best policy tested, {best}," if len(summary) > 1 else f"the policy {best}"
    failed = totals["defaulted"]
    fail = {0: "no bank fails", 1: "1 bank fails"}.get(failed, f"{_count(failed)} banks fail")
    return (
        f"{money}, {who} spends {amount(totals['given'])}; then {fail}, and "
        f"{_unpaid({**totals, **summary.loc[best]})}. {caveat(settings, [best] * bool(failed))}"
    ).strip()


def assumptions(settings: Settings) -> Iterator[str]:
    """The data, the shock, the rules of the round and the terms, a short paragraph each."""
    if about := settings.get("about_banks"):
        rounds, played = about["horizon"], settings["horizon"]
        data = f"The data are {about['source']}, and all amounts are in their unit."
        yield f"{data} {sentence(about['network'])}"
        if rounds == 1:
            yield "All debts fall due at once, and all external assets are collected to pay them."
        else:
            cut = f" Only the first {played:,} were played." * (played < rounds)
            yield (
                f"In each of {rounds:,} rounds, an equal part of every debt falls due, "
                f"and an equal part of the external assets is collected.{cut}"
            )
        shock = sentence(about["shock"])
        yield f"{shock} External assets are all but the loans to the other banks of this test."
    yield from (in_terms(settings, text) for text in _rules(settings))


def _rules(settings: Settings) -> Iterator[str]:
    about, rules = settings.get("about_banks"), settings.get("rules", ())
    rounds, count = settings["horizon"], settings["episodes"]
    yield (
        f"A node {'fails' if about else 'defaults'} if it cannot pay all that is due"
        f"{' in some round' * (rounds > 1)}, however little it lacks. It then {_pays(settings)}."
    )
    if rounds > 1:
        cash = "goes to its shareholders" if about else "is gone by the next round"
        cash = "stays with it as a buffer" if "keep_cash" in rules else cash
        yield f"Unpaid debt is due again in the next round. Cash that a node has left {cash}."
    if "clearing" in rules:
        own = settings["env_kwargs"].get("clearing", "")
        text = f"The user's own rule of clearing, {own}, applies on top of this."
        yield f"{SALES.replace('bank', 'node')} The rule is {own}." if has_sales(settings) else text
    yield " ".join(_help(settings))
    if "hidden_network" in rules:
        yield "A policy knows each node's totals, and only an estimate of who owes whom."
    if varied := list(settings.get("vary", ())):
        yield (
            f"Each episode draws its own {listing(varied)} from the lists in the settings below. "
            "Where that switches on a further rule, it takes the place of what is said above."
        )
    if others := [name for name in rules if name not in _RULES]:
        yield f"Also in force: {listing(others)}."
    if not settings["deterministic"]:
        interval = "; ± gives the 95% interval of a mean" * (count > 1)
        tail = f" A figure for the worst episodes needs {TAIL_EPISODES} of them, so none is given."
        yield (
            f"An episode is one random draw of all that happens in the test. Every policy played "
            f"the same {count:,}, and the figures are means over them{interval}."
            + ("" if tables.has_tail(settings) else tail)
        )
    elif about:
        yield "An episode is one run of the test. With fixed losses there is no interval."


def _help(settings: Settings) -> Iterator[str]:
    keywords = settings["env_kwargs"]
    yield f"A policy decides which nodes get help. It has {tables.money(settings)}."
    if settings.get("action_mode") == "discrete":
        yield "Help comes in whole units."
    if isinstance(cap := keywords.get("cap"), int | float):
        yield f"A node gets at most {amount(cap)} in a round."
    elif cap is not None:
        yield "What a node may get in a round is capped."
    if (limit := keywords.get("gini_limit")) is not None:
        yield f"Help must be spread evenly, with a Gini coefficient of at most {limit!s:.60}."


def reward(settings: Settings) -> str:
    """What the return is."""
    given = "" if "reward" in {*settings["env_kwargs"], *settings.get("vary", ())} else "payments"
    words = _REWARDS.get(settings.get("reward", given), "the sum of an episode's rewards")
    return f"The return is {words}, and higher is better."


def limits(settings: Settings) -> Iterator[str]:
    """What to know before quoting a figure."""
    about = settings.get("about_banks")
    if about:
        if "senior_external" in settings.get("rules", ()):
            yield (
                "All outside creditors come first, bondholders as well as depositors, and all "
                "debts between banks are unsecured. That puts the most weight on contagion."
            )
        else:
            yield (
                "Deposits are not senior. In many countries depositors are paid first; other banks "
                "then bear more of the loss, and many more of them can fail."
            )
        if "clearing" not in settings.get("rules", ()):
            yield "There are no fire sales: a failure does not lower the price of others' assets."
        yield (
            "There are no runs: no depositor withdraws early, and no bank calls in a loan, hoards "
            "cash or raises capital."
        )
        yield (
            "A bank fails only when it cannot pay, not when it falls below a capital requirement. "
            "It is not closed, and no deposit insurance steps in."
        )
        if "estimated" in about["network"]:
            yield (
                "The network is an estimate. Maximum entropy spreads each bank's loans evenly and "
                "tends to understate contagion; minimum density tends to overstate it."
            )
        yield "The losses are an assumption, and no forecast."
    else:
        yield "Debts and income do not react to defaults or to help, and no node acts on its own."
    yield "Help is a gift, which is never repaid, and expecting it changes nobody's behaviour."
    if not settings["deterministic"] and settings["episodes"] > 1:
        yield "An interval covers the luck of the draw only, and no error in the data or the model."


def _pays(settings: Settings) -> str:
    rules = settings.get("rules", ())
    outside = OUTSIDE if "about_banks" in settings else "the outside"
    recovery = settings.get("recovery") if "recovery" in rules else (1, 1)
    return pays(recovery, "senior_external" in rules, outside)


def pays(recovery: Sequence[float] | None, senior_external: bool, outside: str) -> str:
    """What a defaulter does. A `recovery` of None differs from episode to episode."""
    order = f"pays {outside} first" if senior_external else "pays all its creditors the same share"
    if recovery is None:
        return f"{order}, after losing part of its money"
    assets, claims = (f"{100 * (1 - share):.4g}%" for share in recovery)
    lost = f"{assets} of its own cash and {claims} of what its debtors pay"
    lost = f"{assets} of its money" if assets == claims else lost
    return order + f", after losing {lost} to the costs of default" * (min(recovery) < 1)


def exact(money: float) -> float:
    """Money without the last digits, in which two ways to the same sum differ."""
    return float(f"{money:.12g}")


def amount(money: float) -> str:
    """Money in words. Sums that are equal print as equal."""
    return tables.amount(exact(money))


def _money(part: float, whole: float) -> str:
    """An amount with no more decimals than the whole, unless it would then be 0."""
    return amount(round(exact(part), max(0, tables.decimals(abs(whole)) - 1)) or part)


def _count(mean: float) -> str:
    """A mean number of banks, which is never rounded to none."""
    return f"{mean:,.1f}".removesuffix(".0") if mean >= 0.095 else f"{mean:.1g}"


def sentence(clause: str) -> str:
    """The clause with a capital and a full stop."""
    return clause[:1].upper() + clause[1:].removesuffix(".") + "."
