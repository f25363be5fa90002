"""The myopic LP as a careful user of highspy or cvxpy would solve it, round after round.

All of them solve one model. Its variables are the payments, the allocation and, under a Gini limit,
each pair's `max(0, allocation[i] - allocation[j])`. Twice that, less the difference itself, is the
absolute difference, so a pair needs one row and not two. They keep what they can between rounds.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import gymnasium as gym
import highspy
import numpy as np

from dynclear_baselines import MyopicLP
from dynclear_bench.speed.timing import Work, seconds
from dynclear_gym import State
from dynclear_gym.compiled import Floats, Integers
from dynclear_gym.envs import DynClearEnv

Decide = Callable[[State], Floats]


def _gini_row(state: State, first: Integers, second: Integers) -> tuple[Floats, Floats]:
    """The Gini limit's coefficients for the allocation, and for these pairs."""
    n, weights = state.n_nodes, state.gini_weights
    ties = np.ones(len(first)) if weights is None else (weights + weights.T)[first, second]
    as_first, as_second = np.bincount(first, ties, n), np.bincount(second, ties, n)
    return as_second - as_first - (state.gini_limit or 0) * (as_first + as_second), 2 * ties


class Highspy:
    """HiGHS, handed plain arrays. Presolve is off, since it costs more than it saves here.

    Args:
        warm: start from the last round's basis. The model then keeps every pair, since its shape
            must not change; a cold one leaves out the pairs without weight.
    """

    def __init__(self, warm: bool = False, solver: str = "simplex") -> None:
        self.warm, self.highs = warm, highspy.Highs()
        self.basis: highspy.HighsBasis | None = None
        for option in (("output_flag", False), ("presolve", "off"), ("solver", solver)):
            self.highs.setOptionValue(*option)

    def __call__(self, state: State) -> Floats:
        n = state.n_nodes
        rows = np.zeros((n + 1, 2 * n))
        rows[:n, :n], rows[:n, n:], rows[n, n:] = np.eye(n) - state.shares.T, -np.eye(n), 1
        _, columns = places = np.nonzero(rows)
        values, lengths = rows[places], np.count_nonzero(rows, axis=1)
        upper, limits = np.append(state.owed, state.caps), np.append(state.assets, state.budget)
        if state.gini_limit is not None:
            weights = None if self.warm else state.gini_weights
            tied = np.ones((n, n)) if weights is None else weights + weights.T
            first, second = np.nonzero(np.triu(tied, 1))
            m = len(first)
            by_pair = np.column_stack([n + first, n + second, 2 * n + np.arange(m)]).ravel()
            columns = np.concatenate([columns, by_pair, n + np.arange(n + m)])
            values = np.concatenate([values, [1, -1, -1] * m, *_gini_row(state, first, second)])
            lengths = np.concatenate([lengths, np.full(m, 3), [n + m]])
            upper, limits = np.append(upper, np.full(m, np.inf)), np.append(limits, np.zeros(m + 1))
        gains, zeros = np.arange(len(upper)) < n, np.zeros(len(upper))
        sizes = len(upper), len(limits), len(values)
        kinds = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMaximize), 0.0
        bounds = zeros, upper, np.full(len(limits), -np.inf), limits
        matrix = np.cumsum(lengths) - lengths, columns, values
        self.highs.passModel(*sizes, *kinds, gains, *bounds, *matrix, zeros)  # type: ignore[arg-type]
        if self.basis is not None:
            self.highs.setBasis(self.basis)
        self.highs.run()
        if self.warm:
            self.basis = self.highs.getBasis()
        return np.maximum(self.highs.getSolution().col_value[n : 2 * n], 0)


class ParametrisedCvxpy:
    """A cvxpy model that is compiled once. Each round only sets its parameters."""

    def __init__(self, solver: str) -> None:
        self.solver = solver
        self.solve: Decide | None = None

    def __call__(self, state: State) -> Floats:
        self.solve = self.solve or self._compiled(state.n_nodes, state.gini_limit is not None)
        return self.solve(state)

    def _compiled(self, n: int, is_fair: bool) -> Decide:
        import cvxpy as cp

        first, second = np.triu_indices(n, 1)
        payments, money = cp.Variable(n, nonneg=True), cp.Variable(n, nonneg=True)
        shares, budget, by_pair = cp.Parameter((n, n)), cp.Parameter(), cp.Parameter(len(first))
        owed, assets, caps, by_node = (cp.Parameter(n) for _ in range(4))
        rows = [payments <= owed, payments <= shares.T @ payments + assets + money]
        rows += [money <= caps, cp.sum(money) <= budget]
        if is_fair:
            excess = cp.Variable(len(first), nonneg=True)
            rows += [money[first] - money[second] <= excess]
            rows += [by_node @ money + by_pair @ excess <= 0]
        problem = cp.Problem(cp.Maximize(cp.sum(payments)), rows)

        def solve(state: State) -> Floats:
            shares.value, budget.value = state.shares, state.budget
            owed.value, assets.value, caps.value = state.owed, state.assets, state.caps
            if is_fair:
                by_node.value, by_pair.value = _gini_row(state, first, second)
            problem.solve(self.solver, warm_start=True)
            return np.maximum(np.asarray(money.value), 0)

        return solve


PEERS: dict[str, Callable[[], Decide]] = {
    "highspy, cold": Highspy,
    "highspy, warm-started": partial(Highspy, warm=True),
    "highspy, interior point": partial(Highspy, solver="ipm"),
    "parametrised cvxpy, Clarabel": partial(ParametrisedCvxpy, "CLARABEL"),
    "parametrised cvxpy, HiGHS": partial(ParametrisedCvxpy, "HIGHS"),
}
"""Name -> a function that makes the peer."""


def lp_race(
    episodes: int, gini_limit: float | None = None, gini: str = "standard"
) -> tuple[Work, Work]:
    """The decisions of CorePeriphery's episodes, by `MyopicLP` and by the fastest of `PEERS`."""
    made = gym.make("DynClear/CorePeriphery-v0", gini_limit=gini_limit, gini=gini)
    env, states = cast(DynClearEnv, made.unwrapped), []
    ours = partial(MyopicLP().allocate, rng=np.random.default_rng(0))
    for seed in range(episodes):
        env.reset(seed=seed)
        for _ in range(env.rules.horizon):
            states.append(env.state)
            env.step(env.action_for(ours(env.state)))

    def work(name: str, decide: Decide) -> Work:
        decide(states[-1])  # compiles
        # A copy of a state has none of the sums that an earlier turn worked out.
        return Work(lambda: [decide(replace(state)) for state in states], len(states), name)

    peers = [work(name, make()) for name, make in PEERS.items()]
    return work("MyopicLP", ours), min(peers, key=seconds)
