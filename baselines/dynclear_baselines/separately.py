"""Several planners who each play a policy alone, as one policy on the plain id."""

from collections.abc import Iterator
from copy import deepcopy

import numpy as np

from dynclear_baselines.policy import Policy
from dynclear_baselines.timing.scheduled import require_policy
from dynclear_gym.compiled import Floats
from dynclear_gym.kernels.planners import charge
from dynclear_gym.model import Rules, State, checks
from dynclear_gym.planners.groups import Groups, Helps, Labels, Shares, require_split


class Separately(Policy):
    """Splits the fund among planners, who each spend theirs as if the others gave nothing.

    Each plays a copy of `policy` on its own view of the state, in which only its own nodes'
    payments earn anything, unless the reward is the log. The other arguments are those of
    `dynclear_gym.parallel_env`.
    """

    def __init__(
        self, policy: Policy, groups: Labels, *, shares: Shares = None, helps: Helps = "own"
    ) -> None:
        require_policy(policy)
        self.policy, self.observes = policy, policy.observes
        self.groups = list(groups) if isinstance(groups, Iterator) else groups
        self.shares, self.helps = shares, checks.choice("helps", helps, ("own", "all"))
        self.reset()

    def ignores(self, rules: Rules) -> frozenset[str]:
        return self.policy.ignores(rules)

    def reset(self) -> None:
        self._episode: tuple[Rules, Groups, list[Policy], dict[int, Floats]] | None = None

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        rules, round = state.rules, state.round
        require_split(rules.gini_limits, rules.objective.function)
        if self._episode is None or self._episode[0] is not rules:
            groups = Groups(rules, self.groups, self.shares, self.helps)
            self.policy.reset()
            self._episode = rules, groups, [deepcopy(self.policy) for _ in groups.names], {}
        _, groups, policies, saved_by_round = self._episode
        saved = saved_by_round.get(round, 0 * groups.shares)
        # Money of rounds that it did not play was saved by all alike.
        saved = np.maximum(0, saved + groups.shares * (state.saved - saved.sum()))
        given = np.array(
            [
                policy.allocate(groups.view(state, planner, saved[planner]), rng)
                for planner, policy in enumerate(policies)
            ]
        )
        pooled = state.feasible(given.sum(axis=0))
        if rules.keep_budget:
            charge(pooled, given, given, totals := np.zeros((2, len(given))))
            left = groups.budgets(rules, round, saved) - totals[0]
            saved_by_round |= dict.fromkeys(range(round + 1, state.horizon), left)
        return pooled
