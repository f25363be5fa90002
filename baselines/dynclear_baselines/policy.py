"""What every baseline is, what can be handed out in a round, and what of it is of any use."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.compiled import Floats
from dynclear_gym.model import Cleared, Rules, State
from dynclear_gym.model.allocation import whole_part
from dynclear_gym.model.gini import GINI_SLACK

BETWEEN_ROUNDS = frozenset({"budgets", "keep_cash", "keep_budget"})
"""The rules that leave a round's clearing alone: all that they do to it shows in the `State`."""


class Policy(ABC):
    """Turns a `State` into money per node. Write `request`; callers use `allocate`.

    ```python
    class ByDebt(Policy):
        observes = "debt totals"

        def request(self, state, rng):
            return state.owed  # `allocate` brings it within budget, caps, unit and Gini limit
    ```

    Attributes:
        observes: what the policy reads, in a few words, for tables.
        knows: the optional rules that it takes into account, by their names in `Rules.in_force`.
            With None, the default, it is never said to ignore a rule.
    """

    observes: str = "the state"
    knows: frozenset[str] | None = None

    def allocate(self, state: State, rng: np.random.Generator | int | None = None) -> Floats:
        """(n,), money that keeps the budget, the caps, the unit and the Gini limit of `state`.

        Args:
            rng: a generator or a seed. It is the only source of a policy's randomness.
        """
        if not isinstance(state, State):
            raise ValueError(
                f"allocate needs env.unwrapped.state, not an observation; got {state!r:.60}"
            )
        return state.feasible(self.request(state, np.random.default_rng(rng)))

    def ignores(self, rules: Rules) -> frozenset[str]:
        """The rules in force that the policy plays under, but does not take into account."""
        if self.knows is None:
            return frozenset()
        return (rules.in_force & getattr(self, "supports", rules.in_force)) - self.knows

    def reset(self) -> None:  # noqa: B027
        """An episode starts. A policy that remembers earlier rounds forgets them here."""

    @abstractmethod
    def request(self, state: State, rng: np.random.Generator) -> ArrayLike:
        """(n,), the money that the policy asks for. It need not be feasible."""


def spendable(state: State) -> tuple[float, Floats]:
    """The budget and the caps; no cap above the budget, and whole units in discrete mode."""
    budget = state.budget
    return whole_part(state, budget), whole_part(state, np.minimum(state.caps, budget))


def in_whole_units(state: State) -> State:
    """The state in discrete mode. A continuous one gets a unit of 1."""
    return state if state.unit else replace(state, rules=replace(state.rules, unit=1.0))


def steps(state: State, all_or_nothing: bool) -> tuple[Floats, Floats]:
    """In discrete mode: the money of one step for each node, and how many steps it may get."""
    caps, unit = spendable(state)[1], state.unit or 1.0
    sizes = np.maximum(caps, unit) if all_or_nothing else np.full(state.n_nodes, unit)
    return sizes, np.rint(caps / sizes)


def relaxed(state: State) -> State:
    """The state in continuous mode, with the budget and the caps that it can really spend."""
    if state.unit is None:
        return state
    budget, caps = spendable(state)
    rules = replace(state.rules, unit=None, budget=float(budget))
    return replace(state, caps=caps, rules=rules, saved=0.0)


def as_in_paper(state: State) -> State:
    """The state with the paper's clearing: every rule that changes a clearing is switched off."""
    return state.without(state.rules.in_force - BETWEEN_ROUNDS)


def is_gini_limited(state: State) -> bool:
    """Whether a Gini limit excludes any allocation."""
    return state.gini_limit is not None and state.gini_limit < 1


def is_allowed(state: State, money: Floats) -> bool:
    """Whether money that is within the caps keeps the budget and the Gini limit."""
    if money.sum() > state.budget * (1 + 1e-12):
        return False
    return state.gini_limit is None or state.gini(money) <= state.gini_limit + GINI_SLACK


def useful_part(state: State, money: Floats, cleared: Cleared | None = None) -> Floats:
    """The least of `money` that leads to the same clearing, which is found if not given."""
    cleared = state.clear(money) if cleared is None else cleared
    lacking = state.owed + cleared.lost - state.assets - cleared.to_nodes @ state.debts
    is_passed_on = state.rules.recovery[0] > 0
    least = np.where(cleared.defaulted, money * is_passed_on, np.minimum(money, lacking.clip(0)))
    if state.rules.own_clearing is None:
        return least
    # Under such a rule a surplus can matter, as one that spares a fire sale does.
    paid = cleared.payments(state.owed, state.external_debts)
    return least if (state.payments(least) >= paid * (1 - 1e-9)).all() else money


def useful_steps(state: State, money: Floats, all_or_nothing: bool = False) -> Floats:
    """The `useful_part` of feasible money, in whole steps, if the Gini limit allows it."""
    least = useful_part(state, money)
    if state.unit is not None:
        sizes = steps(state, all_or_nothing)[0]
        least = np.minimum(np.ceil(least / sizes - 1e-12) * sizes, money) + 0.0
    return least if is_allowed(state, least) else money


def thrifty(state: State, request: Floats, all_or_nothing: bool = False) -> Floats:
    """The request or, where the budget is kept, the part of it that raises a payment."""
    if not state.rules.keep_budget:
        return request
    return useful_steps(state, state.feasible(request), all_or_nothing)
