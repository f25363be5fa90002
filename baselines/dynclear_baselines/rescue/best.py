"""The best allocation of a round under default costs."""

from dataclasses import dataclass

import numpy as np

from dynclear_baselines.myopic.integer import IntegerSolution
from dynclear_baselines.policy import (
    BETWEEN_ROUNDS,
    Policy,
    is_allowed,
    is_gini_limited,
    useful_steps,
    whole_part,
)
from dynclear_baselines.rescue.defaulters import Defaulters, priced, reward_of, rounded_up
from dynclear_baselines.rescue.greedy import GreedyRescue, first_best
from dynclear_gym.compiled import Floats
from dynclear_gym.model import State, checks


@dataclass(frozen=True)
class BestRescue(Policy):
    """Finds the rescues that are best for this round alone.

    It maximises the round's reward under default costs, by a mixed-integer program on HiGHS.

    It keeps the caps, the unit and the Gini limit, and knows senior outside debt. It needs a plain
    or weighted sum of payments as the reward. Under a reward function of the user's own, it
    maximises their sum. Each rescued node gets just what it lacks, except as a Gini limit demands.

    A round that reaches the time limit gets the best allocation found, which is never worse than
    `GreedyRescue`'s, but then depends on the machine's speed. `solve` reports the gap.

    Args:
        time_limit: seconds for HiGHS's search of one round. Under a Gini limit or weights of 0,
            a second, shorter search with the same limit takes out money that buys nothing.
        tolerance: stop at this relative gap.
    """

    time_limit: float = 10.0
    tolerance: float = 1e-6
    observes = "the network"
    knows = BETWEEN_ROUNDS | {"recovery", "senior_external"}
    supports = knows | {"hidden_network"}

    def __post_init__(self) -> None:
        checks.amount("time_limit", self.time_limit, positive=True)
        checks.amount("tolerance", self.tolerance, 1)

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        return self.solve(state).allocation

    def solve(self, state: State) -> IntegerSolution:
        """The allocation, with its value, a proved bound on that, and the gap between them."""
        state.rules.require(self.supports, "BestRescue")
        if state.rules.objective.kind == "log":
            raise ValueError('BestRescue needs a linear reward, not "log"; GreedyRescue takes any')
        nothing = np.zeros(state.n_nodes)
        defaulters = Defaulters.of(state, nothing)
        money, rise = (nothing, 0.0) if defaulters is None else self._search(state, defaulters)
        value = reward_of(state, money)
        return IntegerSolution(money, value, max(value, reward_of(state, nothing) + rise))

    def _search(self, state: State, defaulters: Defaulters) -> tuple[Floats, float]:
        """The best money found, and a bound on how much any can raise the reward."""
        from dynclear_baselines.rescue.program import Choice, RescueProgram

        fair, all_count = is_gini_limited(state), defaulters.weights.all()
        greedy = GreedyRescue().allocate(state, 0)
        start = Choice(greedy, ~state.clear(greedy).defaulted)
        if start.rescued.all() and all_count and not fair:
            return greedy, 0.0
        program = RescueProgram(state, defaulters)
        best, bound = program.solve(start, self.time_limit, self.tolerance)
        choices, margins = [best], program.margins(best)
        if fair or margins.any() or not all_count:
            choices.insert(0, program.trim(best, margins, self.time_limit))
        if fair:
            return first_best(state, [*(choice.money for choice in choices), greedy]), bound
        # The solver's amounts hold only to its tolerance, so the rescues are priced again. Should
        # they then overspend by a hair, the aid to those who default anyway gives way.
        exact = []
        for money, rescued in choices:
            aid = money * ~rescued
            cuts = (0.0, 1e-7 * aid) if state.unit is None else (0.0, program.rounding)
            for cut in cuts:
                exact.append(priced(state, rescued, whole_part(state, (aid - cut).clip(0))))
        if program.rounding and not any(is_allowed(state, money) for money in exact):
            safe, _ = program.solve(start, self.time_limit, self.tolerance, program.rounding)
            exact.append(priced(state, safe.rescued, rounded_up(state, safe.money * ~safe.rescued)))
        return useful_steps(state, first_best(state, [*exact, greedy])), bound
