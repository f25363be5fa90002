"""The LP that pays each vintage of debt separately, and the bound that any prices give on it."""

import numpy as np
from scipy import sparse

from dynclear_baselines.horizon.default_cost_rows import Flows, add_default_costs
from dynclear_baselines.horizon.problem import HorizonProblem
from dynclear_baselines.myopic.round_problem import best_spending
from dynclear_baselines.solvers.program_builder import ProgramBuilder
from dynclear_gym.compiled import Floats

MAX_ENTRIES = 60_000_000


class VintageProgram:
    """Each vintage is paid at most once, and no node pays more in a round than it holds.

    Attributes:
        paid: for each vintage s, the (T - s, n) columns of its payments.
        aid: the (T, n) columns of the allocations.
    """

    def __init__(self, problem: HorizonProblem, tight: bool) -> None:
        self.problem, (horizon, n) = problem, problem.assets.shape
        lives = np.arange(horizon, 0, -1)
        tight |= problem.has_default_costs  # without it, the LP would dodge most of the costs
        edges = np.array([shares.nnz for shares in problem.shares])
        count = int(lives @ (edges + (6 if tight else 2) * n))
        count += problem.has_default_costs * (4 * edges.sum() + 30 * horizon * n)
        if count > MAX_ENTRIES:
            raise ValueError(
                f"the bound's LP would have {count:,} entries, and is limited to {MAX_ENTRIES:,}; "
                "they grow with the square of the rounds, so take longer rounds or a slice"
            )
        # A vintage of nothing stands in with size 1 and moves no money: `tight` links its shares.
        real, builder = problem.new_debts > 0, ProgramBuilder()
        self.sizes = np.where(real, problem.new_debts, 1)
        self.paid = [
            builder.columns(np.tile(self.sizes[s], (lives[s], 1)), problem.weights[s:] * real[s])
            for s in range(horizon)
        ]
        self.aid = builder.columns(problem.most_aid)
        kept = builder.columns(problem.most_kept[:-1] if problem.keep_cash else np.zeros((0, n)))

        once, budgets = builder.rows(self.sizes), builder.rows(problem.spendable)
        self._n_own_rows = once.size + budgets.size  # `bound` keeps these itself
        for t in range(horizon):
            builder.add(budgets[t], self.aid[0 if problem.keep_budget else t : t + 1], 1.0)
        if problem.has_default_costs:
            flows = Flows(self.paid, self.aid, kept)
            paying, receiving = add_default_costs(builder, problem, flows)
        else:
            paying = receiving = builder.rows(problem.assets)
            builder.add(paying, self.aid, -1.0)
            builder.add(paying[: len(kept)], kept, 1.0)
            builder.add(paying[1 : len(kept) + 1], kept, -1.0)
        for s, shares in enumerate(map(sparse.coo_array, problem.shares)):
            builder.add(once[s], self.paid[s], 1.0)
            builder.add(paying[s:], self.paid[s], real[s])
            builder.add(receiving[s:, shares.col], self.paid[s][:, shares.row], -shares.data)
            if tight and s:
                self._link(builder, s)
        self.program = builder.program()

    def _link(self, builder: ProgramBuilder, vintage: int) -> None:
        """Add what clearing implies for this vintage and the one before it.

        Clearing pays the same share of what is left of each, and less is left of the older one.
        Measured as shares of their sizes, the older so gets no more in any round, and no less over
        the whole horizon.
        """
        older, newer = self.paid[vintage - 1], self.paid[vintage]
        sizes = self.sizes[vintage - 1 : vintage + 1]
        of_older, of_newer = sizes.min(axis=0) / sizes
        rows = builder.rows(np.zeros(older.shape))
        builder.add(rows[1:], older[1:], of_older)
        builder.add(rows[1:], newer, -of_newer)
        builder.add(rows[0], older, -of_older)
        builder.add(rows[0], newer, of_newer)

    def bound(self, prices: Floats) -> float:
        """No solution earns more, whatever the prices of the rows are (weak duality).

        Each vintage is paid in its best round, the budgets go to the dearest cash, and any other
        column is at the better of its bounds.
        """
        program, prices, others = self.program, np.maximum(prices, 0), self.aid.max() + 1
        prices[: self._n_own_rows] = 0
        margins = np.maximum(program.gains - prices @ program.matrix, 0)
        total = program.limits @ prices + margins[others:] @ program.upper[others:]
        for sizes, columns in zip(self.sizes, self.paid, strict=True):
            total += sizes @ margins[columns].max(axis=0)
        return float(total + self._best_spending(margins[self.aid]))

    def _best_spending(self, prices: Floats) -> float:
        """The greatest sum of prices times aid. A kept budget may be spent in any later round."""
        problem = self.problem
        rounds = zip(prices, problem.most_aid, problem.spendable, strict=True)
        if not problem.keep_budget:
            return sum(best_spending(*round) for round in rounds)
        worth = amounts = np.zeros(0)
        for new_worth, caps, limit in rounds:
            worth, amounts = np.append(worth, new_worth), np.append(amounts, caps)
            order = np.argsort(-worth)
            worth = worth[order]
            amounts = np.diff(np.minimum(np.cumsum(amounts[order]), limit), prepend=0)
        return float(worth @ amounts)
