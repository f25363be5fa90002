"""What a scenario of banks assumes, in words for a reader who never saw the manual.

All of it follows from what a scenario's file holds, so it is the same after saving and loading.
"""

from typing import TypedDict

import numpy as np

from dynclear_gym.model.account import without_residue
from dynclear_gym.scenarios.banks import Banks
from dynclear_gym.scenarios.base import Scenario, overrides
from dynclear_gym.scenarios.stressed import Stressed
from dynclear_gym.scenarios.trace import Trace
from dynclear_gym.scenarios.trace_report import ESTIMATED, NOTE_OF_BANKS


class BankDescription(TypedDict):
    """A scenario of banks. The texts are clauses in lower case, without a full stop.

    Attributes:
        source: where the balance sheets come from.
        network: how it is known who owes whom.
        shock: what the banks lose.
        assets: the external assets of all banks together, before any loss.
        equity: what shareholders then have to lose, which is nothing in an insolvent bank.
        horizon: the rounds over which the balance sheets run off.
    """

    source: str
    network: str
    shock: str
    assets: float
    equity: float
    horizon: int


def describe_banks(scenario: Scenario) -> BankDescription | None:
    """The description of `Stressed`, or of what `read_banks` returns; None for other scenarios."""
    if isinstance(scenario, Stressed):
        banks, shock = scenario.history, _shock(scenario)
    elif isinstance(scenario, Trace) and _was_read_as_banks(scenario):
        banks, shock = scenario, "no loss is applied to the balance sheets"
    else:
        return None
    source, network = "balance sheets that were given as arrays", "who owes whom was given"
    if isinstance(scenario, Banks):
        source, network = "made-up balance sheets", f"{_ESTIMATE} maximum entropy"
    elif banks.report:
        ways = [n.removeprefix(ESTIMATED) for n in banks.report.notes if n.startswith(ESTIMATED)]
        network = _ESTIMATE + ways[0] if ways else network
        exposures = " and exposures" * (not ways and len(banks.report.sources) > 1)
        source = f"the balance sheets{exposures} in {', '.join(banks.report.sources)}"
    debts, external, assets, *_ = banks.shock(0)
    equity = assets + debts.sum(axis=0) - debts.sum(axis=1) - external
    return BankDescription(
        source=source,
        network=network,
        shock=shock,
        assets=float(assets.sum()),
        equity=float(without_residue(equity, assets).clip(0).sum()),
        horizon=scenario.horizon,
    )


_ESTIMATE = "who owes whom was estimated from each bank's totals by"


def _was_read_as_banks(trace: Trace) -> bool:
    notes = trace.report.notes if trace.report else ()
    return trace.horizon == 1 and any(map(NOTE_OF_BANKS.match, notes))


def _shock(scenario: Stressed) -> str:
    if overrides(scenario, "draw", "shock_at", "from_key"):
        return f"the losses are those that the class {type(scenario).__name__} draws"
    stress, losses, rounds = (
        scenario.parameters.stress,
        scenario.parameters.losses,
        scenario.horizon,
    )
    if len(losses):
        # Equal parts of the assets come in in every round, so a bank's loss is its mean one.
        low, high = (_percent(end(losses.mean(axis=0))) for end in (np.min, np.max))
        text = f"each bank loses between {low} and {high}"
        text = f"every bank loses {low}" if low == high else text
        spread = "evenly" if (losses == losses[0]).all() else "unevenly"
        return f"{text} of its external assets" + f", {spread} over {rounds:,} rounds" * (
            rounds > 1
        )
    due = "its external assets" if rounds == 1 else "the external assets that it collects then"
    parts = []
    if stress.p_crisis and stress.severity:
        chances = f"a crisis starts with a chance of {_percent(stress.p_crisis)}"
        if rounds > 1:
            chances = f"in each of {rounds:,} rounds {chances} or ends with one of "
            chances += _percent(stress.p_recovery)
        parts.append(
            f"{chances}, and in a round of crisis every bank loses the same random share, up to "
            f"{_percent(stress.severity)}, of {due}"
        )
    if stress.noise:
        parts.append(
            f"in every round each bank has a random gain or loss of its own on {due}, with a "
            f"standard deviation of {_percent(stress.noise)}".replace(due, "them" if parts else due)
        )
    return "; ".join(parts) or "no loss is applied to the balance sheets"


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"
