"""What a policy may do, how a round goes, and what is rewarded, over a whole episode."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from dataclasses import Field, dataclass, field, fields, replace
from functools import cache, cached_property
from itertools import dropwhile
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.model import checks
from dynclear_gym.model.arrays import Floats, Matrix, read_only, require_pairwise
from dynclear_gym.model.clearing import FULL_RECOVERY, ProRata, recovery_rates
from dynclear_gym.model.gini import Fairness
from dynclear_gym.model.labels import Names
from dynclear_gym.model.objective import Objective, Reward
from dynclear_gym.model.own_rule import ClearingRule, OwnRule, checked_rule
from dynclear_gym.model.seniority import OutsideFirst

MAX_UNITS = 10**9

ActionMode: TypeAlias = Literal["continuous", "discrete", "priority"]


class UnsupportedRule(ValueError):
    """A rule is in force that a policy, a bound or a trainer does not know."""


@dataclass(frozen=True, eq=False)
class Rules:
    """The constraints and the reward of an episode. `Rules.create` checks them.

    Each field from `recovery` on is an optional rule of the round. Where it differs from its
    default it is `in_force`, and whatever has not declared it must hand over to `transition`, or
    refuse.

    Attributes:
        budget: the new money of each round: one number, or (horizon,) if the rounds differ.
        cap: (horizon, n), infinite where the user set none.
        unit: money per discrete step, or None if allocations are continuous.
        gini_limits: (horizon,), or None.
        priority: whether actions rank the nodes instead of naming amounts.
        names: the nodes', by which labelled values are matched.
        recovery: the shares of its cash and of its receipts that a defaulter pays out.
        keep_cash: whether a solvent node keeps what it has left for the next round.
        keep_budget: whether money that was not handed out joins the next round's budget.
        senior_external: whether a node pays the outside before it pays other nodes.
        own_clearing: the user's rule of clearing, which is in force as "clearing".
        hidden_network: whether a policy sees only an estimate of who owes whom.
    """

    n_nodes: int
    horizon: int
    budget: float | Floats
    cap: Floats
    unit: float | None
    gini_limits: Floats | None
    fairness: Fairness
    objective: Objective
    priority: bool = False
    names: Names = field(default=None, kw_only=True, repr=False)
    recovery: tuple[float, float] = FULL_RECOVERY
    keep_cash: bool = False
    keep_budget: bool = False
    senior_external: bool = False
    own_clearing: ClearingRule | None = None
    hidden_network: bool = False

    @classmethod
    def create(
        cls,
        n_nodes: int,
        horizon: int,
        attributes: Mapping[str, Floats] | None = None,
        *,
        budget: ArrayLike,
        cap: ArrayLike | None = None,
        action_mode: ActionMode | str = "continuous",
        unit: float = 1.0,
        recovery: ArrayLike = 1.0,
        keep_cash: bool = False,
        keep_budget: bool = False,
        senior_external: bool = False,
        clearing: ClearingRule | None = None,
        hidden_network: bool = False,
        reward: Reward = "payments",
        log_epsilon: float = 1.0,
        gini_limit: ArrayLike | None = None,
        gini: str | Matrix = "standard",
        gini_attributes: str | Sequence[str] | ArrayLike | None = None,
        gini_adjacent: bool = True,
        gini_combine: str = "mean",
        names: Names = None,
    ) -> Rules:
        """The rules that an environment's keywords describe, for a scenario of these nodes."""
        checks.choice("action_mode", action_mode, ("continuous", "discrete", "priority"))
        unit = checks.amount("unit", unit, positive=True)
        no_cap = np.broadcast_to(np.inf, (horizon, n_nodes))
        fairness = (gini_attributes, gini_adjacent, gini_combine)
        rules = cls(
            n_nodes,
            horizon,
            _budget(budget, horizon),
            no_cap if cap is None else checks.table("cap", cap, horizon, n_nodes, names=names),
            unit if action_mode == "discrete" else None,
            None if gini_limit is None else _by_round("gini_limit", gini_limit, horizon, 1),
            Fairness.create(gini, n_nodes, attributes or {}, *fairness, names),
            Objective.create(reward, horizon, n_nodes, log_epsilon, names),
            priority=action_mode == "priority",
            names=names,
            recovery=recovery_rates(recovery),
            keep_cash=checks.flag("keep_cash", keep_cash),
            keep_budget=checks.flag("keep_budget", keep_budget),
            senior_external=checks.flag("senior_external", senior_external),
            own_clearing=checked_rule(clearing, n_nodes, names),
            hidden_network=checks.flag("hidden_network", hidden_network),
        )
        if hidden_network:
            require_pairwise(n_nodes, "hidden_network=True", "use fewer nodes, or show the network")
        if rules.unit is not None and rules.largest_budget / unit > MAX_UNITS:
            raise ValueError(f"budget holds over {MAX_UNITS:,} units of {unit:g}; raise unit")
        return rules

    @cached_property
    def in_force(self) -> frozenset[str]:
        """The names of the optional rules that are on; "budgets" if the rounds' budgets differ."""
        optional = _optional(fields(self)).items()
        names = {name for name, (at, off) in optional if getattr(self, at) != off}
        return frozenset(names | {"budgets"} if isinstance(self.budget, np.ndarray) else names)

    def without(self, names: Set[str]) -> Rules:
        """These rules, with some of the optional ones switched off."""
        return replace(self, **dict(_optional(fields(self))[name] for name in names))

    def require(self, supported: Set[str], user: str) -> None:
        """Raise `UnsupportedRule` if a rule is in force that `user` does not support."""
        if unknown := sorted(self.in_force - supported):
            names = ["a budget that differs by round" if n == "budgets" else n for n in unknown]
            raise UnsupportedRule(
                f"{user} does not support {' or '.join(names)}, and would give a wrong answer; "
                "switch that off, or use something else"
            )

    @cached_property
    def built_in(self) -> ProRata:
        """The rule of clearing that `recovery` and `senior_external` choose."""
        return (OutsideFirst if self.senior_external else ProRata)(self.recovery)

    @cached_property
    def clearing(self) -> ProRata | OwnRule:
        """How the network clears: a function of the debts, the external debts and the cash."""
        own = self.own_clearing
        return self.built_in if own is None else OwnRule(own, self.built_in, self.names)

    @cached_property
    def takes_back_trifles(self) -> bool:
        """Whether what rounding added to a rescue stays in the fund, for a later one."""
        exact = self.unit is None and self.gini_limits is None and not self.hidden_network
        return exact and self.keep_budget and self.has_default_costs

    @property
    def has_default_costs(self) -> bool:
        """Whether a default destroys money."""
        return self.recovery != FULL_RECOVERY

    @property
    def waiting_pays(self) -> bool:
        """Whether it matters when to spend: default costs, a kept budget and the timely reward."""
        return self.has_default_costs and self.keep_budget and self.objective.is_timely

    @property
    def destroys_money(self) -> bool:
        """Whether a clearing may have anything `lost`."""
        return self.has_default_costs or self.own_clearing is not None

    @property
    def budgets(self) -> Floats:
        """(horizon,), the new money of each round."""
        return np.broadcast_to(self.budget, self.horizon)

    @property
    def largest_budget(self) -> float:
        """The most that can ever be spent in one round."""
        return float(self.budgets.sum() if self.keep_budget else self.budgets.max())

    def new_budget(self, round: int) -> float:
        """The money that arrives in a round. After the last round, that one's is repeated."""
        if isinstance(self.budget, np.ndarray):
            return float(self.budget[min(round, self.horizon - 1)])
        return self.budget

    def caps(self, round: int, own: Floats | None = None, saved: float = 0.0) -> Floats:
        """The caps of a round: the lower of `cap` and the shock's `own`, or else the budget."""
        caps = self.cap[min(round, self.horizon - 1)]
        if own is not None:
            caps = np.minimum(caps, own)
        return np.where(np.isinf(caps), self.new_budget(round) + saved, caps)


@cache
def _optional(parts: tuple[Field[Any], ...]) -> dict[str, tuple[str, Any]]:
    """For the keyword of each optional rule: its field, and the value that means "off"."""
    rules = dropwhile(lambda rule: rule.name != "recovery", parts)
    return {rule.name.removeprefix("own_"): (rule.name, rule.default) for rule in rules}


def _by_round(name: str, value: ArrayLike, horizon: int, high: float) -> Floats:
    given = checks.numbers(name, value)
    if given.ndim and given.shape != (horizon,):
        raise ValueError(
            f"{name} must be one number, or a list with one for each of the {horizon:,} rounds; "
            f"got shape {given.shape}"
        )
    checked = checks.amounts(name, given, given.shape, ("round",)[: given.ndim], high)
    return np.broadcast_to(checked, horizon)


def _budget(budget: ArrayLike, horizon: int) -> float | Floats:
    if np.isscalar(budget) or budget is None:
        return checks.amount("budget", budget)
    budgets = _by_round("budget", budget, horizon, checks.MAX_AMOUNT)
    return float(budgets[0]) if (budgets == budgets[0]).all() else read_only(budgets.copy())
