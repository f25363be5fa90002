"""The paper's programs for a whole horizon, which need constant shares."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dynclear_baselines.horizon.problem import (
    HorizonProblem,
    Options,
    constant_shares,
    require_trace,
    rules_of,
    vintages,
)
from dynclear_baselines.policy import BETWEEN_ROUNDS
from dynclear_baselines.solvers.program import SolverError, solve_exactly
from dynclear_gym.model import checks
from dynclear_gym.model.arrays import Floats, Integers, Matrix, edges
from dynclear_gym.model.objective import Reward

if TYPE_CHECKING:
    from dynclear_baselines.solvers.program_builder import ProgramBuilder
    from dynclear_gym.scenarios import Trace

SHARE_TOLERANCE = 1e-9
SUPPORTS = BETWEEN_ROUNDS


@dataclass(frozen=True, eq=False)
class HorizonSolution:
    """The optimum of the horizon LP. A price is the reward that one more unit of money adds.

    Attributes:
        value, dual_value: the optimum, and what the prices say that it is. They agree.
        payments, allocations: (T, n).
        debt_prices: (T, n), of all that a node has come to owe by a round.
        cash_prices: (T, n), of a node's assets.
        cap_prices: (T, n).
        budget_prices: (T,).
    """

    value: float
    dual_value: float
    payments: Floats
    allocations: Floats
    debt_prices: Floats
    cash_prices: Floats
    cap_prices: Floats
    budget_prices: Floats


def has_constant_shares(trace: Trace, tolerance: float = SHARE_TOLERANCE) -> bool:
    """Whether each node splits its new debts among its creditors alike in every round."""
    require_trace(trace)
    return constant_shares(*vintages(trace), checks.amount("tolerance", tolerance, 1)) is not None


def horizon_lp(
    trace: Trace,
    budget: ArrayLike,
    cap: ArrayLike | None = None,
    *,
    recovery: ArrayLike = 1.0,
    keep_cash: bool = False,
    keep_budget: bool = False,
    senior_external: bool = False,
    reward: Reward = "payments",
) -> HorizonSolution:
    """The best payments and allocations with the whole trace known, and their prices.

    The program may let a node hold back a payment that clearing would make at once, so its value
    bounds the best return from above. The other arguments are as in the environment. Default costs,
    which `horizon_bound` takes, and senior outside debt are refused.
    """
    from dynclear_baselines.solvers.program_builder import ProgramBuilder

    options = Options(recovery, keep_cash, keep_budget, senior_external)
    rules = rules_of(trace, budget, cap, reward, options)
    rules.require(SUPPORTS, "horizon_lp")
    problem, builder = HorizonProblem.of(trace, rules), ProgramBuilder()
    owed = problem.new_debts.cumsum(axis=0)
    # The bounds on the payments and the kept cash are too wide to bind, so they have no price.
    paid, aid = builder.columns(2 * owed + 1, problem.weights), builder.columns(problem.caps)
    cash = _cash_rows(builder, _required_shares(problem), problem.assets, paid, aid)
    budgets, debts = builder.rows(problem.spendable), builder.rows(owed)
    for t in range(trace.horizon):
        builder.add(budgets[t], aid[0 if keep_budget else t : t + 1], 1.0)
        builder.add(debts[t:], paid[t], 1.0)
    if keep_cash:
        kept = builder.columns(np.full(owed[1:].shape, 2 * owed[-1].sum() + 1))
        builder.add(cash[:-1], kept, 1.0)
        builder.add(cash[1:], kept, -1.0)
    program = builder.program()
    values, prices = solve_exactly(program, "ipm")

    budget_prices = prices[budgets][::-1].cumsum()[::-1] if keep_budget else prices[budgets]
    cap_prices = np.maximum(prices[cash] - budget_prices[:, None], 0)
    value = float(program.gains @ values)
    dual_value = float(program.limits @ prices + (problem.caps * cap_prices).sum())
    worth = problem.scale * problem.heaviest
    if abs(value - dual_value) > 1e-6 * max(value, 1):
        raise SolverError(
            f"the horizon LP has value {value * worth}, but its prices give {dual_value * worth}"
        )
    return HorizonSolution(
        value=value * worth,
        dual_value=dual_value * worth,
        payments=values[paid] * problem.scale,
        allocations=values[aid] * problem.scale,
        debt_prices=prices[debts] * problem.heaviest,
        cash_prices=prices[cash] * problem.heaviest,
        cap_prices=cap_prices * problem.heaviest,
        budget_prices=budget_prices * problem.heaviest,
    )


def prefix_lp(
    trace: Trace,
    budget: ArrayLike,
    cap: ArrayLike | None = None,
    *,
    recovery: ArrayLike = 1.0,
    keep_cash: bool = False,
    keep_budget: bool = False,
    senior_external: bool = False,
) -> Floats:
    """(T, n), the most that can have been paid by each round if cash and budget carried over.

    It assumes that they do, whatever `keep_cash` and `keep_budget` say, so it relaxes `horizon_lp`:
    the last row's sum is at least that optimum, and the rows' differences need not be payments that
    any policy achieves. Default costs and senior outside debt are refused.
    """
    from dynclear_baselines.solvers.program_builder import ProgramBuilder

    options = Options(recovery, keep_cash, keep_budget, senior_external)
    rules = rules_of(trace, budget, cap, "payments", options)
    rules.require(SUPPORTS, "prefix_lp")
    problem, builder = HorizonProblem.of(trace, rules), ProgramBuilder()
    paid = builder.columns(problem.new_debts.cumsum(axis=0), 1.0)
    aid = builder.columns(problem.caps.cumsum(axis=0))
    _cash_rows(builder, _required_shares(problem), problem.assets.cumsum(axis=0), paid, aid)
    budgets = problem.spendable if keep_budget else problem.spendable.cumsum()
    builder.add(builder.rows(budgets)[:, None], aid, 1.0)
    return solve_exactly(builder.program())[0][paid] * problem.scale


def _cash_rows(
    builder: ProgramBuilder, shares: Matrix, assets: Floats, paid: Integers, aid: Integers
) -> Integers:
    """(T, n) rows: no node pays more than its assets, its aid and its receipts."""
    rows, (debtors, creditors, values) = builder.rows(assets), edges(shares)
    builder.add(rows, paid, 1.0)
    builder.add(rows, aid, -1.0)
    builder.add(rows[:, creditors], paid[:, debtors], -values)
    return rows


def _required_shares(problem: HorizonProblem) -> Matrix:
    shares = constant_shares(problem.new_debts, problem.shares, SHARE_TOLERANCE)
    if shares is None:
        raise ValueError(
            "this LP needs constant shares, but a node of the trace splits its new debts "
            "differently from round to round; horizon_bound holds on every trace"
        )
    return shares
