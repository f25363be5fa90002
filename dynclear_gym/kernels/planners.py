"""Several planners on the compiled engine's first copy: the fast path of `planners.groups`."""

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.observations import write_nodes
from dynclear_gym.kernels.records import Copies, Round, Terms
from dynclear_gym.kernels.stages import Stage, Stored, fetch, run
from dynclear_gym.kernels.step import round_of
from dynclear_gym.kernels.types import Floats, Singles


class Funds(NamedTuple):
    """The tables of `Groups`, the `ask` and `fit` stages, and storage for one planner's round."""

    terms: Terms
    copies: Copies
    shares: Floats
    mine: Floats
    allowed: Floats
    ask: Stage
    fit: Stage
    caps: Floats
    signals: Floats


@kernel(inline=True)
def _own_round(funds: Funds, planner: int, saved: float) -> Round:
    """`Groups.view`, with the planner's nodes as a last signal."""
    terms, round = funds.terms, funds.copies.rounds[0]
    network, claims, caps, signals, pooled, unit, limit, left = round_of(terms, funds.copies, 0)
    budget = terms.budgets[min(round, len(terms.budgets) - 1)] * funds.shares[planner] + saved
    for i in range(len(caps)):
        is_budget = terms.caps[min(round, len(terms.caps) - 1), i] == np.inf and caps[i] == pooled
        funds.caps[i] = (budget if is_budget else caps[i]) * funds.allowed[planner, i]
        for signal in range(signals.shape[1]):
            funds.signals[i, signal] = signals[i, signal]
        funds.signals[i, -1] = funds.mine[planner, i]
    return Round(network, claims, funds.caps, funds.signals, budget, unit, limit, left)


@kernel()
def ask_each(own: Stored[Funds], saved: Floats, rows: Floats) -> None:
    """Of the (3, k, n) rows, turn the actions into the requests, and these into what is given."""
    funds = fetch(own)
    for planner in range(len(saved)):
        now = _own_round(funds, planner, saved[planner])
        request, given = rows[1, planner], rows[2, planner]
        run(funds.ask, (now, rows[0, planner], request))
        for i in range(len(given)):
            given[i] = request[i]
        run(funds.fit, (now, given))


@kernel()
def observe_each(own: Stored[Funds], saved: Floats, out: Singles) -> None:
    """Write each planner's rows of the nodes to the start of its row of `out`."""
    funds = fetch(own)
    for planner in range(len(saved)):
        write_nodes(None, _own_round(funds, planner, saved[planner]), out[planner], 0)


@kernel()
def enter(address: int, own: int, saved: Floats, out: Floats | Singles) -> None:
    """Run one of the two stages above. Python calls this far sooner than one that takes `Funds`."""
    run(Stage(address, own), (saved, out))


@kernel()
def pool(given: Floats, caps: Floats, unit: float, action: Floats) -> None:
    """Set the action that asks for all that the (k, n) planners give, up to the caps."""
    for i in range(len(action)):
        money = 0.0
        for planner in range(len(given)):
            money += given[planner, i]
        action[i] = np.rint(money / unit) if unit else 2 * money / max(caps[i], 1e-300) - 1


@kernel()
def charge(applied: Floats, requests: Floats, given: Floats, totals: Floats) -> None:
    """Cut what the (k, n) planners give a node in proportion, to what it got.

    Add each planner's spending to the first row of `totals`, and its correction to the second.
    """
    for i in range(len(applied)):
        money = 0.0
        for planner in range(len(given)):
            money += given[planner, i]
        for planner in range(len(given)):
            given[planner, i] *= applied[i] / money if money > applied[i] else 1.0
            totals[0, planner] += given[planner, i]
            totals[1, planner] += abs(given[planner, i] - requests[planner, i])
