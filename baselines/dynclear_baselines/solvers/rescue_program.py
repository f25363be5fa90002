"""One round under default costs, as a mixed-integer program."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dynclear_baselines.limits import is_gini_limited, spendable
from dynclear_baselines.solvers.defaulters import Defaulters
from dynclear_baselines.solvers.fair_program import FairProgram
from dynclear_baselines.solvers.program import Option, Program, solve_integer
from dynclear_baselines.solvers.round_problem import RoundProblem
from dynclear_gym.kernels.types import Mask
from dynclear_gym.model import State
from dynclear_gym.model.arrays import Floats, Integers, Matrix, as_sparse

_MARGIN = 3e-7  # of the highest cap: what a float32 action and the Gini repair can take away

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

    With `received` for the rise of a node's receipts, its two rows are

        lacking * solvent <= money + received
        rise <= on_aid * money + on_receipts * received + jump * solvent

    where `jump` is the least amount that lets a solvent node pay in full. Under a Gini limit every
    node has a column for money, and the columns and rows of `FairProgram` follow.
    """

    def __init__(self, state: State, defaulters: Defaulters) -> None:
        self.state, self.defaulters = state, defaulters
        nodes, lacking, caps = defaulters.nodes, defaulters.lacking, spendable(state)[1]
        k, (on_aid, on_receipts) = len(nodes), state.rules.recovery
        # Nobody pays more than if all had their whole caps. Who defaults then is out of reach.
        at_best = state.payments(caps)[nodes]
        reach, savable = (at_best - defaulters.paid).clip(0), at_best == state.owed[nodes]
        jump = defaulters.unpaid - min(on_aid, on_receipts) * lacking
        savable &= state.rules.has_default_costs

        self.recipients: Integers = np.arange(state.n_nodes) if is_gini_limited(state) else nodes
        spending, most, size = self._spending(caps)
        own = np.searchsorted(self.recipients, nodes)
        aid = sparse.csr_array((np.ones(k), (np.arange(k), own)), (k, len(most)))
        received, diagonal = as_sparse(defaulters.shares).T, sparse.diags_array
        blocks = [
            [-received, diagonal(lacking * savable), -aid],
            [
                sparse.eye_array(k) - on_receipts * received,
                diagonal(-jump * savable),
                -on_aid * aid,
            ],
            [None, None, spending],
        ]
        self.matrix = sparse.block_array(blocks, format="csr")
        self.gains = np.pad(defaulters.weights, (0, k + len(most)))
        self.upper = np.concatenate([reach, savable, most])
        self.sizes = np.concatenate([reach, np.ones(k), size])  # what 1 stands for in each column
        self.solvent, self.money = slice(k, 2 * k), slice(2 * k, 2 * k + len(self.recipients))
        self.whole = np.zeros(len(self.gains), bool)
        self.whole[self.solvent] = True
        if state.unit is not None:
            self.whole[self.money], self.sizes[self.money] = True, state.unit

    def _spending(self, caps: Floats) -> tuple[Matrix, Floats, Floats]:
        """The budget's row and a Gini limit's rows; their columns' bounds and typical sizes."""
        state, own, unit = self.state, self.defaulters, self.state.unit
        enough = own.lacking if unit is None else np.ceil(own.lacking / unit) * unit
        if not is_gini_limited(state):
            most = np.minimum(own.caps, enough)
            return sparse.csr_array(np.ones((1, len(most)))), most, most
        problem = RoundProblem(
            own.nodes, own.shares, own.unpaid, own.weights, own.caps, own.budget, scale=1.0
        )
        fair, k = FairProgram.of(state, problem).program(), len(own.nodes)
        most = np.concatenate([caps, fair.upper[k + state.n_nodes :]])
        return fair.matrix[k:, k:], most, np.full(len(most), min(caps.max(), enough.max()))

    def solve(self, start: Choice, time_limit: float, tolerance: float) -> tuple[Choice, float]:
        """The best choice found, and a bound on how much the reward can rise."""
        return self._solve(self.matrix, self.gains, self.upper, start, (time_limit, tolerance))

    def margins(self, choice: Choice) -> Floats:
        """Spare cash for each rescue that rounding its own aid up would not make safe.

        That is one at its cap which relies on aid to a defaulter, and any under a Gini limit.
        """
        state, own = self.state, self.defaulters
        money, rescued = choice.money[own.nodes], choice.rescued[own.nodes]
        if state.unit is not None or not state.rules.has_default_costs:
            return np.zeros(len(money))
        margin = _MARGIN * state.caps.max()
        relies = (1.0 * ~rescued @ own.shares > 0) & money[~rescued].any()
        at_risk = relies & (money > own.caps - margin)
        if is_gini_limited(state):
            at_risk |= own.caps > 0
        return margin * (rescued & at_risk)

    def trim(self, choice: Choice, margins: Floats, time_limit: float) -> Choice:
        """The choice without money that buys nothing, and with `margins` on top of its rescues."""
        weights, k = self.defaulters.weights, len(margins)
        gains, upper = self.gains.copy(), self.upper.copy()
        gains[self.money] = -1e-5 * weights[weights > 0].min()
        upper[self.solvent] *= choice.rescued[self.defaulters.nodes]
        places = np.arange(k), k + np.arange(k)
        matrix = self.matrix + sparse.csr_array((margins, places), self.matrix.shape)
        return self._solve(matrix, gains, upper, choice, (time_limit, 1e-9))[0]

    def _solve(
        self, matrix: Matrix, gains: Floats, upper: Floats, start: Choice, stop: tuple[float, float]
    ) -> tuple[Choice, float]:
        """Solve with every column and row scaled to about 1, however far apart the amounts are."""
        nodes, sizes, k = self.defaulters.nodes, self.sizes, len(self.defaulters.nodes)
        matrix, gains = matrix @ sparse.diags_array(sizes * (upper > 0)), gains * sizes
        rows = abs(matrix).max(axis=1).toarray().ravel()
        rows[rows == 0] = 1
        limits, worth = np.zeros(len(rows)), gains.max() / 1e3 or 1.0
        limits[2 * k] = min(self.defaulters.budget * (1 + 1e-12), upper[self.money].sum())
        upper = upper / np.maximum(sizes, 1e-300)
        upper[self.whole] = np.rint(upper[self.whole])
        matrix = sparse.diags_array(1 / rows) @ matrix
        program = Program(gains / worth, matrix, limits / rows, upper)

        begin = np.zeros(len(gains))  # HiGHS completes a start from its whole columns
        begin[self.solvent] = start.rescued[nodes]
        begin[self.money] = start.money[self.recipients] / (self.state.unit or np.inf)
        begin = np.minimum(np.rint(begin), upper)
        values, bound = solve_integer(program, self.whole, *stop, begin, **_OPTIONS)
        bound = min(bound * worth, float(self.gains @ self.upper))
        if values is None:
            return start, bound
        values = np.where(self.whole, np.rint(values), values) * sizes
        money, rescued = np.zeros_like(start.money), np.zeros_like(start.rescued)
        money[self.recipients] = values[self.money]
        cash = money[nodes] + values[:k] @ self.defaulters.shares
        rescued[nodes] = (values[self.solvent] > 0) | (cash >= self.defaulters.lacking * (1 - 1e-9))
        return Choice(money, rescued), bound
