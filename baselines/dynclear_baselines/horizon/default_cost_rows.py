"""What default costs add to the vintage LP.

Each node and round gets a column for "solvent", and its cash is split into the part that it holds
while solvent and the rest. Only the recovered share of the rest pays debts. Every real episode
keeps these rows with 0 or 1 in that column; the LP may put anything between.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dynclear_baselines.horizon.problem import HorizonProblem
from dynclear_baselines.solvers.program_builder import ProgramBuilder
from dynclear_gym.compiled import Integers
from dynclear_gym.kernels.dense_clearing import SOLVENCY_SLACK


class Flows(NamedTuple):
    """Columns of the LP. `paid` is by vintage; `kept` is (T - 1, n), or empty if cash is lost."""

    paid: list[Integers]
    aid: Integers
    kept: Integers


def add_default_costs(
    builder: ProgramBuilder, problem: HorizonProblem, flows: Flows
) -> tuple[Integers, Integers]:
    """Add the rows. Returns the (T, n) rows that still need the payments, and the receipts."""
    assets, new, (on_assets, on_claims) = problem.assets, problem.new_debts, problem.recovery
    earlier, later = slice(len(flows.kept)), slice(1, len(flows.kept) + 1)
    most_cash, most_received = problem.most_aid, problem.new_claims.cumsum(axis=0)
    most_cash[later] += problem.most_kept[earlier]

    solvent, receipts = builder.columns(np.ones_like(new)), builder.columns(most_received)
    receiving = builder.rows(np.zeros_like(new))
    builder.add(receiving, receipts, 1.0)

    # What a node has while it is solvent: of its aid and kept cash, and of its receipts.
    solvent_cash, solvent_receipts = builder.columns(most_cash), builder.columns(most_received)
    builder.at_most(solvent_cash, most_cash, solvent)
    builder.add(builder.at_most(solvent_cash, 1.0, flows.aid)[later], flows.kept, -1.0)
    builder.at_most(solvent_receipts, most_received, solvent)
    within_receipts = builder.at_most(solvent_receipts, 1.0, receipts)
    for t, shares in enumerate(map(sparse.coo_array, problem.shares)):
        # A creditor that is half solvent can receive only half of a new debt while it is solvent.
        debts = shares.data * new[t, shares.row]
        in_default, rows = builder.columns(debts), builder.rows(np.zeros_like(debts))
        builder.add(rows, flows.paid[t][0, shares.row], shares.data)
        builder.add(rows, solvent[t, shares.col], -debts)
        builder.add(rows, in_default, -1.0)
        builder.add(within_receipts[t, shares.col], in_default, 1.0)

    # While solvent, it pays its new debts in full, some old ones, and may keep the rest.
    old_paid = _old_debts_paid(builder, problem, flows, solvent)
    covered = builder.rows(np.zeros_like(new))
    builder.add(covered, solvent, new - assets - 2 * SOLVENCY_SLACK * new.cumsum(axis=0))
    builder.add(covered, old_paid, 1.0)
    builder.add(covered[earlier], flows.kept, 1.0)
    builder.add(covered, solvent_cash, -1.0)
    builder.add(covered, solvent_receipts, -1.0)

    # All its other payments come from the recovered share of its other cash.
    paying = builder.rows(on_assets * assets)
    builder.add(paying, solvent, on_assets * assets - new)
    builder.add(paying, old_paid, -1.0)
    builder.add(paying, flows.aid, -on_assets)
    builder.add(paying[later], flows.kept, -on_assets)
    builder.add(paying, solvent_cash, on_assets)
    builder.add(paying, receipts, -on_claims)
    builder.add(paying, solvent_receipts, on_claims)
    return paying, receiving


def _old_debts_paid(
    builder: ProgramBuilder, problem: HorizonProblem, flows: Flows, solvent: Integers
) -> Integers:
    """(T, n) columns for what a node pays on earlier vintages while it is solvent."""
    new = problem.new_debts
    old = new.cumsum(axis=0) - new
    old_paid, within = builder.columns(old), builder.rows(np.zeros_like(new))
    builder.at_most(old_paid, old, solvent)
    builder.add(within, old_paid, 1.0)
    for s, columns in enumerate(flows.paid):
        builder.add(within[s + 1 :], columns[1:], -1.0 * (new[s] > 0))
    newest_in_full = builder.rows(np.zeros_like(new))
    builder.add(newest_in_full, solvent, np.where(new > 0, new, 1))
    builder.add(newest_in_full, [columns[0] for columns in flows.paid], -1.0)
    return old_paid
