"""One round under default costs, as a mixed-integer program."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dynclear_baselines.myopic.fair_program import FairProgram
from dynclear_baselines.myopic.round_problem import RoundProblem
from dynclear_baselines.policy import is_gini_limited, spendable
from dynclear_baselines.rescue.defaulters import Defaulters
from dynclear_baselines.solvers.program import MAX_STEPS, Option, Program, solve_integer
from dynclear_baselines.solvers.program_builder import ProgramBuilder
from dynclear_gym.compiled import Floats, Integers, Mask
from dynclear_gym.model import State
from dynclear_gym.model.arrays import edges

_MARGIN = 3e-7  # of the highest cap: what a float32 action and the Gini repair can take away
_NOISE = 1e-8  # of what a node owes: more than clearing's error

# The start is nearly optimal, so HiGHS's own search for good solutions only takes time.
_OPTIONS: dict[str, Option] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
}


class Choice(NamedTuple):
    """(n,) each: the money, and who it is meant to make solvent."""

    money: Floats
    rescued: Mask


class RescueProgram:
    """Columns: how much each defaulter's payment rises, whether it is solvent, and the money.

    With `received` for the rise of a node's receipts, its rows are

        lacking * solvent <= money + received
        rise <= on_aid * money + on_receipts * received + jump * solvent
        least * solvent <= money

    `jump` is the least amount that lets a solvent node pay in full, and `least` is what the node
    lacks even at its highest receipts. The third row excludes no allocation, but it shortens the
    search. Under a Gini limit every node has a column for money, and the columns and rows of
    `FairProgram` follow. Money of over `MAX_STEPS` units is continuous here, so it must be rounded
    afterwards, and the bound holds all the more.

    A node with senior debt gets two more columns: what it passes on, and whether it passes on any.

        passed + senior * passes <= rise
        passed <= (highest rise - senior) * passes
    """

    def __init__(self, state: State, defaulters: Defaulters) -> None:
        self.state, self.defaulters = state, defaulters
        nodes, lacking, unit = defaulters.nodes, defaulters.lacking, state.unit
        k, (on_aid, on_receipts) = len(nodes), state.rules.recovery
        # Nobody pays more than if all had their whole caps. Who defaults then is out of reach.
        at_best = state.payments(spendable(state)[1])[nodes]
        reach, savable = (at_best - defaulters.paid).clip(0), at_best == state.owed[nodes]
        savable &= state.rules.clearing.jumps
        jump = defaulters.unpaid - min(on_aid, on_receipts) * lacking
        onward = (reach - defaulters.senior).clip(0)
        least = lacking - onward @ defaulters.shares - _NOISE * state.owed[nodes]
        least = least if unit is None else np.ceil(least / unit) * unit

        builder = ProgramBuilder()
        rises = builder.columns(reach, defaulters.weights)
        self.solvent = builder.columns(1.0 * savable)
        self.recipients: Integers = np.arange(state.n_nodes) if is_gini_limited(state) else nodes
        self.covered, paying = builder.rows(np.zeros((2, k)))
        self.budget = self.covered.size + paying.size  # the place of its row
        spending, sizes = self._add_spending(builder)
        self.money = spending[: len(self.recipients)]
        aid = self.money[np.searchsorted(self.recipients, nodes)]
        self.passed, blocked = rises.copy(), defaulters.senior > 0
        self.passed[blocked] = passed = builder.columns(onward[blocked])
        passes = builder.columns(1.0 * (onward[blocked] > 0))
        passing = builder.at_most(passed, 1.0, rises[blocked])
        builder.add(passing, passes, defaulters.senior[blocked])
        builder.at_most(passed, onward[blocked], passes)
        debtors, creditors, shares = edges(defaulters.shares)
        builder.add(self.covered, self.solvent, lacking)
        builder.add(self.covered, aid, -1.0)
        builder.add(self.covered[creditors], self.passed[debtors], -shares)
        builder.add(paying, rises, 1.0)
        builder.add(paying, self.solvent, -jump)
        builder.add(paying, aid, -on_aid)
        builder.add(paying[creditors], self.passed[debtors], -on_receipts * shares)
        needy = savable & (least > 0)
        builder.at_most(self.solvent[needy], 1 / least[needy], aid[needy])
        self.program = builder.program()

        # What 1 stands for in each column.
        self.sizes = np.concatenate(
            [reach, np.ones(k), sizes, onward[blocked], np.ones(len(passes))]
        )
        self.whole = np.zeros(len(self.sizes), bool)
        self.whole[self.solvent] = self.whole[passes] = True
        self.passes, self.blocked = passes, blocked
        if unit is not None:
            counted = self.money[self.sizes[self.money] <= MAX_STEPS * unit]
            self.whole[counted], self.sizes[counted] = True, unit
        self.rounding = (unit or 0.0) * np.count_nonzero(~self.whole[self.money])
        """The most that rounding a choice up to whole units adds to its cost."""

    def _add_spending(self, builder: ProgramBuilder) -> tuple[Integers, Floats]:
        """Add the budget's row and a Gini limit's. Returns their columns, and typical sizes."""
        state, own, unit = self.state, self.defaulters, self.state.unit
        enough = own.lacking if unit is None else np.ceil(own.lacking / unit) * unit
        budget = own.budget * (1 + 1e-12)
        if not is_gini_limited(state):
            most = np.minimum(own.caps, enough)
            columns = builder.columns(most)
            builder.add(builder.rows(np.array([min(budget, most.sum())])), columns, 1.0)
            return columns, most
        problem = RoundProblem(
            own.nodes, own.shares, own.unpaid, own.weights, own.caps, own.budget, scale=1.0
        )
        fair, k = FairProgram.of(state, problem).program(), len(own.nodes)
        caps, limits = spendable(state)[1], np.zeros(len(fair.limits) - k)
        limits[0] = min(budget, caps.sum())
        columns = builder.columns(np.concatenate([caps, fair.upper[k + state.n_nodes :]]))
        entries = sparse.coo_array(fair.matrix[k:, k:])
        builder.add(builder.rows(limits)[entries.row], columns[entries.col], entries.data)
        return columns, np.full(len(columns), min(caps.max(), enough.max()))

    def solve(
        self, start: Choice, time_limit: float, tolerance: float, reserve: float = 0.0
    ) -> tuple[Choice, float]:
        """The best choice found that leaves `reserve` unspent, and a bound on the reward's rise."""
        limits = self.program.limits.copy()
        if reserve:
            limits[self.budget] = np.clip(self.defaulters.budget - reserve, 0, limits[self.budget])
        return self._solve(self.program._replace(limits=limits), start, time_limit, tolerance)

    def margins(self, choice: Choice) -> Floats:
        """Spare cash for each rescue that rounding its own aid up would not make safe.

        That is one at its cap which relies on aid to a defaulter, and any under a Gini limit.
        """
        state, own = self.state, self.defaulters
        money, rescued = choice.money[own.nodes], choice.rescued[own.nodes]
        if (state.unit and not self.rounding) or not state.rules.clearing.jumps:
            return np.zeros(len(money))
        margin = max(2 * self.rounding, _MARGIN * state.caps.max())
        relies = (1.0 * ~rescued @ own.shares > 0) & money[~rescued].any()
        at_risk = relies & (money > own.caps - margin)
        if is_gini_limited(state):
            at_risk |= own.caps > 0
        return margin * (rescued & at_risk)

    def trim(self, choice: Choice, margins: Floats, time_limit: float) -> Choice:
        """The choice without money that buys nothing, and with `margins` on top of its rescues."""
        weights, (gains, matrix, limits, upper) = self.defaulters.weights, self.program
        gains, upper = gains.copy(), upper.copy()
        gains[self.money] = -1e-5 * weights[weights > 0].min()
        upper[self.solvent] *= choice.rescued[self.defaulters.nodes]
        matrix = matrix + sparse.csc_array((margins, (self.covered, self.solvent)), matrix.shape)
        return self._solve(Program(gains, matrix, limits, upper), choice, time_limit, 1e-9)[0]

    def _solve(
        self, program: Program, start: Choice, time_limit: float, tolerance: float
    ) -> tuple[Choice, float]:
        """Solve with every column and row scaled to about 1, however far apart the amounts are."""
        nodes, sizes = self.defaulters.nodes, self.sizes
        matrix, gains = sparse.csc_array(program.matrix, copy=True), program.gains * sizes
        matrix.data *= np.repeat(sizes * (program.upper > 0), np.diff(matrix.indptr))
        matrix.eliminate_zeros()
        rows, worth = np.zeros(len(program.limits)), gains.max() / 1e3 or 1.0
        np.maximum.at(rows, matrix.indices, np.abs(matrix.data))
        rows[rows == 0] = 1
        matrix.data /= rows[matrix.indices]
        upper = program.upper / np.maximum(sizes, 1e-300)
        upper[self.whole] = np.rint(upper[self.whole])
        scaled = Program(gains / worth, matrix, program.limits / rows, upper)

        begin = np.zeros(len(gains))  # HiGHS completes a start from its whole columns
        begin[self.solvent] = start.rescued[nodes]
        begin[self.money] = start.money[self.recipients] / (self.state.unit or np.inf)
        if len(self.passes):
            passing = self.state.payments(start.money) > self.state.external_debts
            begin[self.passes] = passing[nodes][self.blocked]
        begin *= self.whole
        begin = np.minimum(np.rint(begin), upper)
        values, bound = solve_integer(scaled, self.whole, time_limit, tolerance, begin, **_OPTIONS)
        bound = min(bound * worth, float(self.program.gains @ self.program.upper))
        if values is None:
            return start, bound
        values = np.where(self.whole, np.rint(values), values) * sizes
        money, rescued = np.zeros_like(start.money), np.zeros_like(start.rescued)
        money[self.recipients] = values[self.money]
        cash = money[nodes] + values[self.passed] @ self.defaulters.shares
        rescued[nodes] = (values[self.solvent] > 0) | (cash >= self.defaulters.lacking * (1 - 1e-9))
        return Choice(money, rescued), bound
