"""Upper bounds on what any policy can earn in an episode."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from gymnasium import Env, Wrapper
from gymnasium.wrappers import TimeLimit
from numpy.typing import ArrayLike

from dynclear_baselines.horizon.problem import HorizonProblem, Options, rules_of
from dynclear_baselines.policy import BETWEEN_ROUNDS
from dynclear_baselines.solvers.blas import one_thread
from dynclear_baselines.solvers.program import solve_exactly
from dynclear_gym.model import Rules, checks
from dynclear_gym.model.objective import Reward

if TYPE_CHECKING:
    from dynclear_baselines.horizon.vintage_program import VintageProgram
    from dynclear_gym.envs import DynClearEnv
    from dynclear_gym.scenarios import Trace

SUPPORTS = BETWEEN_ROUNDS | {"recovery", "hidden_network"}  # a bound is of the true network

_ALWAYS_EXACT_ROWS, _EXACT_ROWS = 150, 1_000  # nodes times rounds
_TOLERANCE = 1e-3
_STEPS, _MAX_CHECKS = 100, 500


def horizon_bound(
    trace: Trace,
    budget: ArrayLike,
    cap: ArrayLike | None = None,
    *,
    recovery: ArrayLike = 1.0,
    keep_cash: bool = False,
    keep_budget: bool = False,
    senior_external: bool = False,
    reward: Reward = "payments",
    tolerance: float | None = None,
    tight: bool = False,
) -> float:
    """No policy earns more on this trace, even with hindsight: the vintage bound.

    The debts that a node takes on in one round are a vintage. Clearing pays all of a node's
    vintages by the same fraction; without that one condition, the horizon is an LP. Under constant
    shares it is `horizon_lp`, or lower where cash is kept. Under default costs the LP may also let
    a node be solvent in part. The result always comes from prices, by weak duality, so it is a true
    bound even where the LP is not solved to the end.

    Args:
        trace: the episode's shocks.
        budget: one number, or one for each round.
        cap: the most that a node may be given in a round.
        recovery: what a defaulter pays out: one rate, or (on assets, on claims).
        keep_cash: whether a solvent node keeps what it has left.
        keep_budget: whether unspent money joins the next round's budget.
        senior_external: refused, since the LP shares each payment pro rata.
        reward: "payments", "timely" or weights.
        tolerance: about how far above the LP's optimum the result may lie, as a share of it.
            0 means exact. None means exact up to 1,000 nodes times rounds, and 1e-3 beyond.
        tight: add the linear inequalities that pro rata implies. Lower, and slower. Under default
            costs they are always added.
    """
    options = Options(recovery, keep_cash, keep_budget, senior_external)
    rules = rules_of(trace, budget, cap, reward, options)
    return _bound(trace, rules, tolerance, tight)


def episode_bound(env: Env, *, tolerance: float | None = _TOLERANCE, tight: bool = False) -> float:
    """`horizon_bound` of an environment's current episode, under its rules, caps and reward.

    Whole units and a Gini limit are left out, so the bound holds with and without them. Where a
    time limit cuts the episode short, only the rounds before it count.
    """
    inner = cast("DynClearEnv", env.unwrapped)
    trace, rules, rounds = inner.hindsight(), inner.rules, rounds_played(env)
    if rounds < rules.horizon:
        trace, rules = trace[:rounds], _first_rounds(rules, rounds)
    return _bound(trace, rules, tolerance, tight)


def rounds_played(env: Env[Any, Any]) -> int:
    """The horizon of the current episode, or the time limit if that is less."""
    rounds = cast("DynClearEnv", env.unwrapped).rules.horizon
    while isinstance(env, Wrapper):
        if isinstance(env, TimeLimit):
            rounds = min(rounds, env._max_episode_steps)
        env = env.env
    return rounds


def _first_rounds(rules: Rules, rounds: int) -> Rules:
    objective, budgets, cap = rules.objective, rules.budgets[:rounds], rules.cap[:rounds]
    if objective.weights is not None:
        objective = replace(objective, weights=objective.weights[:rounds])
    return replace(rules, horizon=rounds, budget=budgets, cap=cap, objective=objective)


def _bound(trace: Trace, rules: Rules, tolerance: float | None, tight: bool) -> float:
    rules.require(SUPPORTS, "horizon_bound")
    problem, size = HorizonProblem.of(trace, rules), trace.assets.size
    if tolerance is None:
        tolerance = 0 if size <= _EXACT_ROWS else _TOLERANCE
    tolerance = checks.amount("tolerance", tolerance, 1) * (size > _ALWAYS_EXACT_ROWS)
    # A bound that is solved only to a tolerance can lie above those of looser problems.
    best_weights = np.maximum.accumulate(problem.weights[::-1])[::-1]
    bounds = [(problem.new_debts * best_weights).sum(), _solve(problem, tolerance, tight)]
    if problem.has_default_costs:
        bounds.append(_solve(problem._replace(recovery=(1.0, 1.0)), tolerance, tight))
    return float(min(bounds) * problem.heaviest * problem.scale)


def _solve(problem: HorizonProblem, tolerance: float, tight: bool) -> float:
    from dynclear_baselines.horizon.vintage_program import VintageProgram

    vintage = VintageProgram(problem, tight)
    with one_thread():
        if tolerance == 0:
            return vintage.bound(solve_exactly(vintage.program, "ipm")[1])
        return _approach(vintage, tolerance)


def _approach(vintage: VintageProgram, tolerance: float) -> float:
    """The least bound met before a nearly feasible solution came within the tolerance of it."""
    from dynclear_baselines.solvers.first_order import iterates

    program, bound = vintage.program, np.inf
    for values, prices in islice(iterates(program, _STEPS), _MAX_CHECKS):
        bound = min(bound, vintage.bound(prices))
        overdrawn = np.maximum(program.matrix @ values - program.limits, 0)
        if abs(bound - program.gains @ values) + prices @ overdrawn <= tolerance * bound:
            break
    return bound
