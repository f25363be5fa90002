"""The paper's policy: the best allocation for this round alone."""

from dataclasses import dataclass

import numpy as np

from dynclear_baselines.myopic.plain_round import solve_plain
from dynclear_baselines.myopic.round_problem import RoundProblem
from dynclear_baselines.myopic.small_round import is_small, solve_small
from dynclear_baselines.policy import BETWEEN_ROUNDS, Policy, as_in_paper, is_gini_limited, thrifty
from dynclear_gym.compiled import Floats
from dynclear_gym.model import State, checks


@dataclass(frozen=True)
class MyopicLP(Policy):
    """The paper's policy: the aid with which most is paid in this round, if a default is free.

    It maximises the round's reward within the budget, the caps and the Gini limit, and is the model
    of `ReferenceLP`, solved faster.

    The same state always gets the same answer, and no money is spent that raises no payment, except
    as the Gini limit demands. In discrete mode the solution is rounded by largest remainders. Under
    a reward function of the user's own, which it cannot read, it maximises the sum of payments. It
    plays under every rule, but ignores default costs and senior outside debt; `GreedyRescue` and
    `BestRescue` do not.

    Args:
        tolerance: with over 2,000 defaulters, how far below the round's optimum it may stay, as a
            share of it. Smaller rounds are solved exactly.

    Raises:
        SolverError: if no solver reaches an answer that passes its check.
    """

    tolerance: float = 1e-4
    observes = "the network"
    knows = BETWEEN_ROUNDS

    def __post_init__(self) -> None:
        checks.amount("tolerance", self.tolerance, 1, positive=True)

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        return thrifty(state, self.fractional(state))

    def fractional(self, state: State) -> Floats:
        """(n,), the optimal money before any rounding to units."""
        state = as_in_paper(state)
        if is_small(state) and (money := solve_small(state)) is not None:
            return money
        problem = RoundProblem.of(state)
        if problem is None:
            return np.zeros(state.n_nodes)
        if state.rules.objective.kind == "log":
            from dynclear_baselines.myopic.log_round import solve_log

            return solve_log(state, problem)
        if not is_gini_limited(state):
            return solve_plain(state, problem, self.tolerance)
        from dynclear_baselines.myopic.fair_round import solve_fair

        return solve_fair(state, problem)
