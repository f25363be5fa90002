"""The best allocation of one round for the sum of logs.

Solvers fail where debts differ by many orders of magnitude, as real ones do. So each variable here
is a share of the most that it can be, and each row is divided by its largest entry. Where the conic
solver fails even so, LPs over the logs' tangents close in on the optimum.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from dynclear_baselines.myopic.fair_program import FairProgram
from dynclear_baselines.myopic.fair_round import solve_fair
from dynclear_baselines.myopic.round_problem import RoundProblem
from dynclear_baselines.policy import is_gini_limited, relaxed, spendable, useful_part
from dynclear_baselines.solvers.cvxpy_solver import solve_model
from dynclear_baselines.solvers.program import Program, SolverError, in_shares, solve_exactly
from dynclear_gym.compiled import Floats
from dynclear_gym.model import State

_STRAIGHT = 1e-5  # a log that can rise by less is a straight line to within a solver's accuracy
_MAX_TANGENTS = 30


def solve_log(state: State, problem: RoundProblem) -> Floats:
    """Money for every node."""
    state, k, is_fair = relaxed(state), len(problem.nodes), is_gini_limited(state)
    program = FairProgram.of(state, problem).program() if is_fair else problem.program()
    paid = state.payments(np.zeros(state.n_nodes))[problem.nodes]
    rises = np.maximum(state.payments(spendable(state)[1])[problem.nodes] - paid, 0)
    most = np.concatenate([np.minimum(rises / problem.scale, problem.unpaid), program.upper[k:]])
    program, _ = in_shares(program._replace(upper=most))

    # Up to a constant, a node's reward is log(1 - part + part * share).
    rises, floors = most[:k] * problem.scale, paid + state.rules.objective.epsilon
    parts = np.minimum(rises / (rises + floors), 1 - 1e-12)
    try:
        values = most * np.maximum(_by_cones(program, parts, state), 0)
    except SolverError:
        values = most * _by_tangents(program, parts)

    if is_fair:  # the least fair money that buys these rises
        return solve_fair(state, problem._replace(unpaid=np.maximum(values[:k], 1e-12)))
    return useful_part(state, state.feasible(problem.allocation(values[k:], state.n_nodes)))


def _by_cones(program: Program, parts: Floats, state: State) -> Floats:
    shares, curved = cp.Variable(len(program.upper), bounds=[0, 1]), parts > _STRAIGHT
    rises = shares[: len(parts)]
    reward = (parts * ~curved) @ rises
    if curved.any():
        reward += cp.sum(cp.log((1 - parts + cp.multiply(parts, rises))[curved]))
    rows = program.matrix @ shares <= program.limits
    solve_model(
        cp.Problem(cp.Maximize(reward / (parts.max() or 1)), [rows]),
        f"round {state.round}",
        "CLARABEL",
    )
    return np.asarray(shares.value)


def _by_tangents(program: Program, parts: Floats) -> Floats:
    """Each log's gain gets a column below its tangents, and each solution adds a tangent."""
    k, size = len(parts), len(program.upper)
    growth = np.maximum(parts / (1 - parts), 1e-300)
    tops = np.log1p(growth)
    gains = np.concatenate([np.zeros(size), tops / tops.max()])
    blocks, limits, shares = [[program.matrix, None]], [program.limits], np.ones(k)
    for _ in range(_MAX_TANGENTS):
        shares = np.maximum(shares, 1e-9)
        slopes = growth / (1 + growth * shares) / tops
        blocks.append([sparse.diags_array(-slopes, shape=(k, size)), sparse.eye_array(k)])
        limits.append(np.maximum(np.log1p(growth * shares) / tops - slopes * shares, 0))
        matrix = sparse.block_array(blocks, format="csc")
        values, _ = solve_exactly(Program(gains, matrix, np.concatenate(limits), np.ones(size + k)))
        shares = values[:k]
        if tops @ values[size:] - np.log1p(growth * shares).sum() <= 1e-7 * tops.max():
            break
    return values[:size]
