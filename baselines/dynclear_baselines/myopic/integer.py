"""Each round's exact integer program."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynclear_baselines.myopic.round_problem import RoundProblem
from dynclear_baselines.myopic.rounded import RoundedLP
from dynclear_baselines.policy import (
    BETWEEN_ROUNDS,
    Policy,
    in_whole_units,
    is_gini_limited,
    steps,
    useful_steps,
)
from dynclear_baselines.solvers.program import MAX_STEPS, solve_integer
from dynclear_gym.compiled import Floats
from dynclear_gym.model import State, checks


class IntegerSolution(NamedTuple):
    """The best allocation found, its payments' (weighted) sum, and a proved bound on that sum."""

    allocation: Floats
    value: float
    bound: float

    @property
    def gap(self) -> float:
        """The share of the bound that a better allocation could still add."""
        return 1 - self.value / self.bound if self.bound else 0.0


@dataclass(frozen=True)
class MyopicIP(Policy):
    """Maximises this round's payments over whole units (of 1 in continuous mode), with HiGHS.

    A round that reaches the time limit gets the best allocation found, which is never worse than a
    dependent rounding of the LP, but then depends on the machine's speed. `solve` reports the gap.
    Default costs are refused: the exact program for them is `BestRescue`.

    Args:
        time_limit: seconds for one round.
        tolerance: stop at this relative gap.
        all_or_nothing: give each node its whole cap or nothing.
    """

    time_limit: float = 10.0
    tolerance: float = 1e-6
    all_or_nothing: bool = False
    observes = "the network"
    knows = BETWEEN_ROUNDS
    supports = knows | {"hidden_network"}

    def __post_init__(self) -> None:
        checks.amount("time_limit", self.time_limit, positive=True)
        checks.amount("tolerance", self.tolerance, 1)

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        return self.solve(state).allocation

    def solve(self, state: State) -> IntegerSolution:
        """The allocation, with its value, its bound and the gap between them."""
        state.rules.require(self.supports, "MyopicIP")
        state, objective = in_whole_units(state), state.rules.objective
        if objective.kind == "log":
            raise ValueError('MyopicIP needs a linear reward, not "log"; RoundedLP takes any')

        last = min(state.round, state.horizon - 1)
        weights = np.ones(state.n_nodes) if objective.weights is None else objective.weights[last]

        def value(money: Floats) -> float:
            return float(state.payments(money) @ weights)

        problem, nothing = RoundProblem.of(state), np.zeros(state.n_nodes)
        if problem is None:
            return IntegerSolution(nothing, value(nothing), value(nothing))
        found, most = self._search(state, problem)
        rounded = RoundedLP("dependent", self.all_or_nothing).allocate(state, 0)
        money = max(state.feasible(found), rounded, key=value)
        money = useful_steps(state, money, self.all_or_nothing)
        bound = value(nothing) + most * problem.scale * weights[problem.nodes].max()
        return IntegerSolution(money, value(money), max(value(money), float(bound)))

    def _search(self, state: State, problem: RoundProblem) -> tuple[Floats, float]:
        """HiGHS's best money, and its bound in the problem's scale."""
        from scipy import sparse

        from dynclear_baselines.myopic.fair_program import FairProgram

        nodes, k = problem.nodes, len(problem.nodes)
        if is_gini_limited(state):
            program, nodes = FairProgram.of(state, problem).program(), np.arange(state.n_nodes)
        else:
            program = problem.program()
        sizes, most = (array[nodes] for array in steps(state, self.all_or_nothing))
        # Steps that are tiny beside a node's usual money are left to rounding. The bound holds.
        coarse, aid = sizes * MAX_STEPS >= problem.scale, slice(k, k + len(nodes))
        whole, factors = np.zeros(len(program.gains), bool), np.ones(len(program.gains))
        whole[aid], factors[aid] = coarse, np.where(coarse, sizes / problem.scale, 1)
        most = np.where(coarse, most, most * sizes / problem.scale)
        program.upper[aid], program.gains[aid] = most, 0
        program = program._replace(matrix=program.matrix @ sparse.diags_array(factors))
        values, bound = solve_integer(program, whole, self.time_limit, self.tolerance)
        money = np.zeros(state.n_nodes)
        if values is not None:
            money[nodes] = np.where(
                coarse, np.rint(values[aid]) * sizes, values[aid] * problem.scale
            )
        return money, min(bound, float(problem.weights @ problem.unpaid))
