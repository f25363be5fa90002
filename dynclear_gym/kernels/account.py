"""The stages that clear a round and report it: the compiled twin of `State.account`."""

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.dense_clearing import Network, has_costs
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.records import Report, Round, Terms
from dynclear_gym.kernels.rounding import add_rounding, may_explain_default, take_back_trifles
from dynclear_gym.kernels.stages import Stage, Stored, call, fetch, run
from dynclear_gym.kernels.sums import sum_receipts
from dynclear_gym.kernels.types import Floats


class Clearing(NamedTuple):
    """How a network clears, and (n,) scratch storage.

    Attributes:
        clear, work: the address of `dense_clearing.clear`, and its workspace.
        rule: if it has an address, it clears instead. It takes the network, the cash and `paid`,
            sets `paid_outside` too, and takes out of the cash whatever it destroys beforehand.
        paid, paid_outside: the shares that nodes and the outside get; pro rata they are one array.
        surplus: set only if the rules need it.
        receipts: has room for a further vector of the processor.
    """

    clear: int
    work: Floats
    rule: Stage
    cash: Floats
    paid: Floats
    paid_outside: Floats
    surplus: Floats
    receipts: Floats


@kernel(inline=True)
def clear_cash(own: Clearing, network: Network, paid: Floats) -> None:
    """Clear with `own.cash`."""
    if own.rule.address:
        run(own.rule, (network, own.cash, paid))
    else:
        call(own.clear, (network, own.cash, own.work, paid))


@kernel(inline=True)
def _clear(own: Clearing, now: Round, aid: Floats, paid: Floats) -> None:
    for i in range(len(aid)):
        own.cash[i] = now.network.assets[i] + aid[i]
    clear_cash(own, now.network, paid)


@kernel(inline=True)
def _share_out_cash(own: Clearing, now: Round, aid: Floats, surplus: Floats) -> float:
    """After `_clear`: set each node's surplus, and return the money that is destroyed."""
    debts, _, owed, assets, on_assets, on_claims = now.network
    sum_receipts(debts, own.paid, own.receipts)
    lost = 0.0
    for i in range(len(surplus)):
        surplus[i] = max(0.0, own.cash[i] + own.receipts[i] - owed[i])
        destroyed = (1 - on_assets) * own.cash[i] + (1 - on_claims) * own.receipts[i]
        defaulted = min(own.paid[i], own.paid_outside[i]) < 1
        lost += destroyed * defaulted + (assets[i] + aid[i] - own.cash[i])
    return lost


@kernel()
def find_surplus(stored: Stored[Clearing], now: Round, aid: Floats, surplus: Floats) -> None:
    own = fetch(stored)
    _clear(own, now, aid, own.paid)
    _share_out_cash(own, now, aid, surplus)


@kernel()
def settle(
    stored: Stored[Clearing], task: Stored[Terms], now: Round, round: int, report: Report
) -> None:
    """Clear with the reported allocation, and report the rest."""
    own, terms, aid, owed = fetch(stored), fetch(task), report.allocation, now.network.owed
    _clear(own, now, aid, own.paid)
    weights, reward = terms.weights[min(round, len(terms.weights) - 1)], 0.0
    for i in range(len(aid)):
        senior = now.network.external[i] * (own.paid_outside[i] - own.paid[i])
        report.payments[i] = payment = owed[i] * own.paid[i] + senior
        worth = np.log(payment + terms.log_epsilon) if terms.log_epsilon else payment
        reward += worth * weights[min(i, len(weights) - 1)]
    report.totals.reward = reward

    jumps = has_costs(now.network) or own.rule.address != 0
    if terms.keep_cash or jumps:
        report.totals.default_cost = _share_out_cash(own, now, aid, own.surplus)
    if terms.takes_back_trifles:
        report.totals.correction += take_back_trifles(aid, own.surplus, now.caps)
    counted, counted_outside, defaults = own.paid, own.paid_outside, 0
    if not (jumps or now.unit) and may_explain_default(aid, now.caps, owed, own.paid):
        counted = counted_outside = own.receipts[: len(aid)]
        add_rounding(aid, now.caps, counted)
        _clear(own, now, counted, counted)
    for i in range(len(aid)):
        defaults += min(counted[i], counted_outside[i]) < 1
    report.totals.defaults = defaults
