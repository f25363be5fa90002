"""The stages that clear a round and report it: the compiled twin of `State.account`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.dense_clearing import has_costs
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.records import Report, Round, Terms
from dynclear_gym.kernels.rounding import add_rounding, may_explain_default, take_back_trifles
from dynclear_gym.kernels.stages import Stored, call, fetch
from dynclear_gym.kernels.sums import sum_receipts
from dynclear_gym.kernels.types import Floats


class Clearing(NamedTuple):
    """The address of `dense_clearing.clear`, its workspace, and (n,) scratch storage.

    Attributes:
        paid, surplus: what the latest stage found; `surplus` only if the rules need it.
        receipts: has room for a further vector of the processor.
    """

    clear: int
    work: Floats
    cash: Floats
    paid: Floats
    surplus: Floats
    receipts: Floats


@kernel(inline=True)
def _clear(own: Clearing, now: Round, aid: Floats, paid: Floats) -> None:
    for i in range(len(aid)):
        own.cash[i] = now.network.assets[i] + aid[i]
    call(own.clear, (now.network, own.cash, own.work, paid))


@kernel(inline=True)
def _share_out_cash(own: Clearing, now: Round, surplus: Floats) -> float:
    """After `_clear`: set each node's surplus, and return the money that is destroyed."""
    debts, _, owed, _, on_assets, on_claims = now.network
    sum_receipts(debts, own.paid, own.receipts)
    lost = 0.0
    for i in range(len(surplus)):
        surplus[i] = max(0.0, own.cash[i] + own.receipts[i] - owed[i])
        destroyed = (1 - on_assets) * own.cash[i] + (1 - on_claims) * own.receipts[i]
        lost += destroyed * (own.paid[i] < 1)
    return lost


@kernel()
def find_surplus(stored: Stored[Clearing], now: Round, aid: Floats, surplus: Floats) -> None:
    own = fetch(stored)
    _clear(own, now, aid, own.paid)
    _share_out_cash(own, now, surplus)


@kernel()
def settle(stored: Stored[tuple[Clearing, Terms]], now: Round, round: int, report: Report) -> None:
    """Clear with the reported allocation, and report the rest."""
    (own, terms), aid, owed = fetch(stored), report.allocation, now.network.owed
    _clear(own, now, aid, own.paid)
    weights, reward = terms.weights[min(round, len(terms.weights) - 1)], 0.0
    for i in range(len(aid)):
        report.payments[i] = payment = owed[i] * own.paid[i]
        worth = np.log(payment + terms.log_epsilon) if terms.log_epsilon else payment
        reward += worth * weights[min(i, len(weights) - 1)]
    report.totals.reward = reward

    costly, counted, defaults = has_costs(now.network), own.paid, 0
    if terms.keep_cash or costly:
        report.totals.default_cost = _share_out_cash(own, now, own.surplus)
    if terms.takes_back_trifles:
        report.totals.correction += take_back_trifles(aid, own.surplus, now.caps)
    if not (costly or now.unit) and may_explain_default(aid, now.caps, owed, own.paid):
        counted = own.receipts[: len(aid)]
        add_rounding(aid, now.caps, counted)
        _clear(own, now, counted, counted)
    for i in range(len(aid)):
        defaults += counted[i] < 1
    report.totals.defaults = defaults
