"""All inequalities of a `FairProgram` as one linear map, for the interior-point kernels."""

from typing import NamedTuple, Self

import numpy as np

from dynclear_baselines.myopic.fair_program import FairProgram
from dynclear_baselines.solvers.cholesky import add_to, dot
from dynclear_gym.compiled import Floats, kernel
from dynclear_gym.kernels.types import Indices


class Inequalities(NamedTuple):
    """Maximise `gains @ x` with `apply(x) <= limits`.

    The head of x is the rises and the money, and its tail is the pairs' excesses. The inequalities
    are the dense rows, the pairs, the head's upper bounds, and all lower bounds, in that order.

    Attributes:
        upper: bounds on all of x that some optimum keeps.
        first, second: each pair's places in the head.
        open: over the head; 0 for the money of a node that may get none.
        masked: scratch storage of the head's size.
    """

    gains: Floats
    rows: Floats
    limits: Floats
    upper: Floats
    first: Indices
    second: Indices
    excess_costs: Floats
    open: Floats
    masked: Floats

    @classmethod
    def of(cls, fair: FairProgram) -> Self:
        start, size, zeros = fair.money.start, len(fair.gains), np.zeros(len(fair.first))
        first, second = ((nodes + start).astype(np.uint32) for nodes in (fair.first, fair.second))
        return cls(
            np.concatenate([fair.gains, zeros]),
            fair.rows,
            np.concatenate([fair.limits, zeros, fair.upper, np.zeros(size), zeros]),
            np.concatenate([fair.upper, fair.upper[first]]),
            first,
            second,
            fair.excess_costs,
            np.concatenate([np.ones(start), fair.open]),
            np.empty(size),
        )


@kernel()
def differences(problem: Inequalities, head: Floats, out: Floats) -> None:
    """Each pair's first money less its second."""
    masked, first, second = problem.masked, problem.first, problem.second
    for i in range(len(masked)):
        masked[i] = head[i] * problem.open[i]
    for pair in range(len(first)):
        out[pair] = masked[first[pair]] - masked[second[pair]]


@kernel()
def gather(problem: Inequalities, by_pair: Floats, head: Floats) -> None:
    """Add the transpose of `differences` to `head`."""
    masked, first, second = problem.masked, problem.first, problem.second
    for i in range(len(masked)):
        masked[i] = 0.0
    for pair in range(len(first)):
        value = by_pair[pair]
        masked[first[pair]] += value
        masked[second[pair]] -= value
    for i in range(len(masked)):
        head[i] += masked[i] * problem.open[i]


@kernel(inline=True)
def parts(problem: Inequalities, y: Floats) -> tuple[Floats, Floats, Floats]:
    """The entries of `y` for the pairs, the upper bounds and the lower bounds."""
    pairs = len(problem.rows)
    upper = pairs + len(problem.first)
    lower = upper + len(problem.open)
    return y[pairs:upper], y[upper:lower], y[lower:]


@kernel()
def apply(problem: Inequalities, x: Floats, out: Floats) -> None:
    """The left sides of all inequalities."""
    rows, (by_pair, upper, lower) = problem.rows, parts(problem, out)
    excess = x[len(upper) :]
    for row in range(len(rows)):
        out[row] = dot(rows[row], x)
    out[len(rows) - 1] += dot(problem.excess_costs, excess)
    differences(problem, x, by_pair)
    add_to(by_pair, -1.0, excess)
    for i in range(len(upper)):
        upper[i] = x[i]
    for i in range(len(lower)):
        lower[i] = -x[i]


@kernel()
def transposed(problem: Inequalities, y: Floats, out: Floats) -> None:
    """The transpose of `apply`."""
    rows, (by_pair, upper, lower) = problem.rows, parts(problem, y)
    head, excess, gini_price = out[: len(upper)], out[len(upper) :], y[len(rows) - 1]
    for i in range(len(head)):
        head[i] = upper[i]
    for row in range(len(rows)):
        add_to(head, y[row], rows[row])
    gather(problem, by_pair, head)
    for pair in range(len(excess)):
        excess[pair] = gini_price * problem.excess_costs[pair] - by_pair[pair]
    add_to(out, -1.0, lower)
