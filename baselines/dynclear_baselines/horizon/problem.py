"""A whole episode's numbers, scaled for a solver."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.model import Rules
from dynclear_gym.model.arrays import Floats, Matrix, as_sparse, scale_rows
from dynclear_gym.model.objective import Reward
from dynclear_gym.scenarios import Trace


class HorizonProblem(NamedTuple):
    """Arrays are (T, n). Money is in multiples of `scale`, and weights in multiples of `heaviest`.

    Attributes:
        new_debts: all that a node newly owes in a round: one vintage.
        shares: T sparse matrices, each vintage's shares.
        spendable: (T,), each round's budget; where it is kept, all that has come by that round.
    """

    new_debts: Floats
    shares: list[Matrix]
    assets: Floats
    caps: Floats
    weights: Floats
    spendable: Floats
    recovery: tuple[float, float]
    keep_cash: bool
    keep_budget: bool
    scale: float
    heaviest: float

    @classmethod
    def of(cls, trace: Trace, rules: Rules) -> Self:
        if rules.objective.kind not in ("payments", "weighted"):
            raise ValueError(
                "the horizon's LPs need a reward that is a sum of payments, plain or weighted, "
                f"but this one is {rules.objective.kind!r}"
            )
        new_debts, shares = vintages(trace)
        spendable = rules.budgets.cumsum() if rules.keep_budget else rules.budgets
        saved = spendable - rules.budgets
        own = [None] * trace.horizon if trace.caps is None else trace.caps
        caps = np.array([rules.caps(t, own[t], saved[t]) for t in range(trace.horizon)])
        # Cash beyond all debts is of no use, and would only strain the solver.
        ample = 2 * new_debts.sum() or 1.0
        assets, caps = np.minimum(trace.assets, ample), np.minimum(caps, ample)
        spendable = np.minimum(spendable, ample)
        cash = assets.mean() + min(rules.budgets.mean() / trace.n_nodes, caps.mean())
        scale = min(cash or np.inf, new_debts.mean()) or 1.0
        given = rules.objective.weights
        weights = np.ones_like(assets) if given is None else given
        heaviest = float(weights.max()) or 1.0
        return cls(
            new_debts=new_debts / scale,
            shares=shares,
            assets=assets / scale,
            caps=caps / scale,
            weights=weights / heaviest,
            spendable=spendable / scale,
            recovery=rules.recovery,
            keep_cash=rules.keep_cash,
            keep_budget=rules.keep_budget,
            scale=scale,
            heaviest=heaviest,
        )

    @property
    def has_default_costs(self) -> bool:
        return min(self.recovery) < 1

    @property
    def new_claims(self) -> Floats:
        """What the other nodes newly owe each node in a round."""
        return np.array([new @ own for new, own in zip(self.new_debts, self.shares, strict=True)])

    @property
    def most_aid(self) -> Floats:
        """The most that a node can be given and use."""
        owed = self.new_debts.sum(axis=0) if self.keep_cash else self.new_debts.cumsum(axis=0)
        return np.minimum(np.minimum(self.caps, self.spendable[:, None]), owed)

    @property
    def most_kept(self) -> Floats:
        """The most cash that a node can have left after a round, and use."""
        income = self.assets + self.most_aid + self.new_claims - self.new_debts
        to_come = self.new_debts.sum(axis=0) - self.new_debts.cumsum(axis=0)
        return np.minimum(income.cumsum(axis=0), to_come).clip(0)


class Options(NamedTuple):
    """A user's keywords for the optional rules of the round, not yet checked."""

    recovery: ArrayLike
    keep_cash: bool
    keep_budget: bool
    senior_external: bool


def rules_of(
    trace: Trace, budget: ArrayLike, cap: ArrayLike | None, reward: Reward, options: Options
) -> Rules:
    """The rules that a user's arguments describe."""
    require_trace(trace)
    shape, keywords = (trace.n_nodes, trace.horizon), options._asdict()
    keywords["names"] = trace.names
    return Rules.create(*shape, budget=budget, cap=cap, reward=reward, **keywords)


def require_trace(trace: object) -> None:
    if not isinstance(trace, Trace):
        raise ValueError(
            "trace must be a Trace, such as env.unwrapped.hindsight() or Trace.load(path); "
            f"got {trace!r:.60}"
        )


def vintages(trace: Trace) -> tuple[Floats, list[Matrix]]:
    """(T, n) new debts, and each round's sparse matrix of their shares."""
    matrices = [as_sparse(matrix) for matrix in trace.liabilities]
    totals = trace.external_liabilities + [matrix.sum(axis=1) for matrix in matrices]
    inverses = 1 / np.maximum(totals, 1e-300)
    return totals, list(map(scale_rows, matrices, inverses))


def constant_shares(new_debts: Floats, shares: list[Matrix], tolerance: float) -> Matrix | None:
    """The shares, if each node's are the same in all rounds in which it takes on debt."""
    parts = new_debts / np.maximum(new_debts.sum(axis=0), 1e-300)
    mean = sum(map(scale_rows, shares[1:], parts[1:]), scale_rows(shares[0], parts[0]))
    for own, amounts in zip(shares, new_debts, strict=True):
        if abs(own - scale_rows(mean, 1.0 * (amounts > 0))).max() > tolerance:
            return None
    return mean
