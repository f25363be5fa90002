"""Whose each node is, and the round as one planner finds it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from dynclear_gym.envs.recent import Recent
from dynclear_gym.kernels.allocation import UNIT_SLACK
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model import Objective, Rules, State, checks
from dynclear_gym.model.labels import by_name

Labels: TypeAlias = int | Iterable[Any]
Shares: TypeAlias = Mapping[Any, float] | None
Helps: TypeAlias = Literal["own", "all"]

_MISSING = "None", "nan", "<NA>", "NaT"


class Groups:
    """The planners, in the order of their first nodes.

    Attributes:
        names, shares: (k,), each planner's name and its share of the budget.
        mine, allowed: (k, n), 1 at a planner's own nodes, and at those that it may help; else 0.
        counted: (k, n), 1 at the nodes whose payments reward it.
    """

    def __init__(
        self,
        rules: Rules,
        groups: Labels,
        shares: Shares,
        helps: Helps,
        rewards: str = "own",
        names: Sequence[str] = (),
    ) -> None:
        self._given = (
            list(groups) if isinstance(groups, Iterator) else groups,
            shares,
            helps,
            rewards,
        )
        labels, self._nodes = _labels(self._given[0], rules), rules.names
        self.names = list(names or dict.fromkeys(labels))
        require_planners("groups", dict.fromkeys(labels), self.names)
        self.mine = np.equal.outer(self.names, labels).astype(float)
        self.shares = self.mine.mean(axis=1) if shares is None else _shares(shares, self.names)
        everyone = np.ones_like(self.mine)
        own = checks.choice("helps", helps, ("own", "all")) == "own"
        self.allowed = self.mine if own else everyone
        own = checks.choice("rewards", rewards, ("own", "team")) == "own"
        self.counted = self.mine if own else everyone
        self._rules = Recent[tuple[Rules, int], Rules](len(self.names))
        for name, most in zip(self.names, self.shares * rules.largest_budget, strict=True):
            if 0 < most < (rules.unit or 0) * (1 - UNIT_SLACK):
                message = f"{name!r} never has a whole unit to give; lower unit= or raise budget="
                warnings.warn(message, stacklevel=4)

    def under(self, rules: Rules) -> Groups:
        """The same planners in an episode whose nodes may have other names, or another order."""
        return self if rules.names == self._nodes else Groups(rules, *self._given, self.names)

    def view(self, state: State, planner: int, saved: float) -> State:
        """The state with a planner's own budget, caps and weights, if it has `saved` this much."""
        key = state.rules, planner
        rules = self._rules.get(key) or self._rules.keep(key, self._own_rules(*key))
        is_budget = np.isinf(rules.cap[min(state.round, state.horizon - 1)])
        is_budget &= state.caps == state.budget  # else the scenario set the cap
        caps = np.where(is_budget, rules.new_budget(state.round) + saved, state.caps)
        return replace(state, rules=rules, caps=caps * self.allowed[planner], saved=float(saved))

    def _own_rules(self, rules: Rules, planner: int) -> Rules:
        objective, counted = rules.objective, self.counted[planner]
        if objective.kind != "log" and not counted.all():
            weights = np.ones_like(rules.cap) if objective.weights is None else objective.weights
            objective = Objective("weighted", weights * counted)
        cap, share = np.where(self.allowed[planner], rules.cap, 0.0), float(self.shares[planner])
        return replace(rules, budget=rules.budget * share, cap=cap, objective=objective)

    def rewards(self, objective: Objective, round: int, payments: Floats) -> Floats:
        """(k,), what each planner earns by these payments."""
        if objective.weights is not None:
            payments = objective.weights[round] * payments
        is_log = objective.kind == "log"
        return self.counted.dot(np.log(payments + objective.epsilon) if is_log else payments)

    def budgets(self, rules: Rules, round: int, saved: Floats) -> Floats:
        """(k,), what each planner may spend in a round."""
        return self.shares * rules.new_budget(round) + saved


def require_split(gini_limit: object, reward: object) -> None:
    """Refuse what cannot be split among the planners, node by node."""
    if gini_limit is not None or callable(reward):
        what = "a reward function" if callable(reward) else "a gini_limit"
        raise ValueError(f"{what} cannot be split among several planners by node; leave it out")


def _labels(groups: Any, rules: Rules) -> list[str]:
    n, names = rules.n_nodes, rules.names
    if isinstance(groups, str):
        raise ValueError(f"groups must be the labels themselves, as in table[{groups!r:.60}]")
    if not isinstance(groups, Iterable):
        count = checks.count("groups", groups, 1, n)
        return [f"planner_{node % count}" for node in range(n)]
    if isinstance(groups, Mapping):
        groups = [groups.get(node, groups.get(names and names[node])) for node in range(n)]
    labels = list(by_name("groups", groups, names))
    if len(labels) != n or any(map(np.ndim, labels)):
        raise ValueError(f"groups must have one label for each of the {n:,} nodes: {labels!r:.60}")
    for node, label in enumerate(labels):
        if not str(label).strip() or (str(label) in _MISSING and not isinstance(label, str)):
            place = checks.place("node", node, names)
            raise ValueError(f"{place} has no planner: its label in groups is {label!r}; give one")
    return list(map(str, labels))


def _shares(shares: Any, names: list[str]) -> Floats:
    if not hasattr(shares, "items"):
        raise ValueError(f"shares must be a dict by planner, as in {{{names[0]!r}: 0.5, ...}}")
    given = {str(name): share for name, share in shares.items()}
    require_planners("shares", given, names)
    given = {name: checks.amount(f"the share of {name!r}", given[name], 1) for name in names}
    if abs((total := sum(given.values())) - 1) > 1e-6:
        raise ValueError(f"shares must add up to 1, but add up to {total:.7g}: {given!r:.600}")
    return np.array(list(given.values())) / total


def require_planners(what: str, given: Mapping[Any, Any], names: list[str]) -> None:
    """Raise unless `given` has an entry for each planner, and no other."""
    faults = [f"there is no planner {name!r:.60}" for name in given if name not in names]
    faults += [f"{name!r} is missing" for name in names if name not in given]
    if faults:
        raise ValueError(f"{what} must have each planner, but {' and '.join(faults[:6])}")
