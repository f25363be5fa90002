"""What a policy knows when it has to decide."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.kernels import rounding
from dynclear_gym.kernels.allocation import fit_amounts, fit_units
from dynclear_gym.kernels.dense_clearing import Network
from dynclear_gym.kernels.gini import Pairs, keep_limit, make_pairs
from dynclear_gym.kernels.gini_units import keep_limit_in_units
from dynclear_gym.kernels.types import Floats, Mask
from dynclear_gym.model import checks
from dynclear_gym.model.account import Account, Cleared
from dynclear_gym.model.arrays import Matrix, as_dense, read_only, scale_rows
from dynclear_gym.model.gini import coefficient, pair_list
from dynclear_gym.model.labels import by_name
from dynclear_gym.model.own_rule import OwnRule
from dynclear_gym.model.rules import Rules
from dynclear_gym.model.shock import Shock

Future = Callable[[np.random.Generator], Iterator[Shock]]
Amounts = TypeVar("Amounts", bound=Any)


def shortfall(owed: Amounts, claims: Amounts, assets: Amounts) -> Amounts:
    """What a node would lack even if all its debtors paid, for NumPy arrays or torch tensors."""
    return (owed - claims - assets).clip(min=0)


@dataclass(frozen=True, eq=False)
class State:
    """A round after its shock has arrived and before the policy allocates. Read-only, float64.

    Matrices are NumPy arrays on small networks and scipy.sparse arrays on large ones.

    Attributes:
        round: from 0. It equals `horizon` when the episode is over.
        debts: (n, n); [i, j] is what i owes j, new and carried over.
        external_debts: (n,), owed to the outside, new and carried over.
        assets: (n,), this round's income, plus the cash that was kept from the last.
        caps: (n,), the most that each node may be given.
        signals: (n, n_signals), what the scenario shows of its own state.
        rules: the constraints and the reward of the whole episode.
        saved: the budget that was kept from earlier rounds.
    """

    round: int
    debts: Matrix = field(repr=False)
    external_debts: Floats = field(repr=False)
    assets: Floats = field(repr=False)
    caps: Floats = field(repr=False)
    signals: Floats = field(repr=False)
    rules: Rules = field(repr=False)
    _future: Future | None = field(default=None, repr=False)
    saved: float = field(default=0.0, repr=False)

    def __post_init__(self) -> None:
        for array in (self.debts, self.external_debts, self.assets, self.caps, self.signals):
            read_only(array)

    def __reduce__(self) -> tuple[object, ...]:
        return State, tuple(getattr(self, part.name) for part in fields(self))

    @property
    def n_nodes(self) -> int:
        return self.rules.n_nodes

    @property
    def horizon(self) -> int:
        return self.rules.horizon

    @property
    def budget(self) -> float:
        """What may be spent now."""
        return self.rules.new_budget(self.round) + self.saved

    @property
    def unit(self) -> float | None:
        """Money per discrete step, or None if allocations are continuous."""
        return self.rules.unit

    @cached_property
    def owed(self) -> Floats:
        """(n,), all that each node owes."""
        return read_only(self.external_debts + self.debts.sum(axis=1))

    @cached_property
    def claims(self) -> Floats:
        """(n,), what the other nodes owe each node."""
        return read_only(self.debts.sum(axis=0))

    @cached_property
    def shortfall(self) -> Floats:
        """(n,), what each node would lack even if all its debtors paid."""
        return read_only(shortfall(self.owed, self.claims, self.assets))

    @cached_property
    def shares(self) -> Matrix:
        """(n, n); [i, j] is the share of i's debts that it owes to j."""
        return read_only(scale_rows(self.debts, 1 / np.maximum(self.owed, 1e-300)))

    @property
    def gini_limit(self) -> float | None:
        """This round's limit, or None."""
        limits = self.rules.gini_limits
        return None if limits is None else float(limits[min(self.round, self.horizon - 1)])

    @cached_property
    def gini_weights(self) -> Matrix | None:
        """(n, n), the weights of the Gini coefficient in force; None for the standard one."""
        fairness = self.rules.fairness
        return None if fairness.kind == "standard" else fairness.weights(self.shares)

    @cached_property
    def _pairs(self) -> Pairs:
        return pair_list(self.gini_weights, self.n_nodes)

    def checked(self, allocation: ArrayLike) -> Floats:
        """A float64 copy of an allocation. A solver's rounding error below zero becomes zero."""
        money = checks.numbers("allocation", by_name("allocation", allocation, self.rules.names))
        if money.shape == (self.n_nodes,) and 0 <= money.min() <= money.max() <= checks.MAX_AMOUNT:
            return money
        money[(money < 0) & (money >= -1e-9 * self.budget)] = 0
        name = f"allocation in round {self.round}"
        return checks.amounts(name, money, (self.n_nodes,), ("node",))

    def gini(self, allocation: ArrayLike) -> float:
        """The Gini coefficient in force, of an allocation."""
        return coefficient(self.checked(allocation), self._pairs)

    def within_budget(self, allocation: ArrayLike) -> Floats:
        """The allocation cut to the caps, scaled down to the budget, and rounded to the unit."""
        money, caps, budget = self.checked(allocation), self.caps.copy(), float(self.budget)
        if self.unit is not None:
            fit_units(money, caps, budget, self.unit, self.owed.copy(), np.empty(self.n_nodes))
            return money
        np.minimum(money, caps, out=money)
        if self.rules.clearing.jumps and (excess := rounding.overspend(money, caps, budget)):
            rounding.take_from_surplus(money, self.account(money).surplus, excess)
        fit_amounts(money, caps, budget)
        return money

    def feasible(self, allocation: ArrayLike) -> Floats:
        """What the environment applies when asked for `allocation`: itself, if it is allowed."""
        money, rules, limit = self.within_budget(allocation), self.rules, self.gini_limit
        if limit is not None and limit < 1:
            # The kernels write to the scratch storage, which threads must not share.
            pairs, caps = make_pairs(*self._pairs[:4]), self.caps.copy()
            if self.unit is None:
                keep_limit(pairs, money, caps, float(self.budget), limit)
            else:
                keep_limit_in_units(pairs, money, caps, self.unit, limit, self.owed.copy())
        elif rules.takes_back_trifles:
            rounding.take_back_trifles(money, self.account(money).surplus, self.caps.copy())
        return money

    def clear(self, allocation: ArrayLike) -> Cleared:
        """How this round would clear. The allocation need not be feasible."""
        return self._clear(self.assets + self.checked(allocation))

    def _clear(self, cash: Floats) -> Cleared:
        return self.rules.clearing(self.debts, self.external_debts, cash, f" in round {self.round}")

    def account(self, allocation: ArrayLike) -> Account:
        """`clear`, with all the amounts that follow from it."""
        aid = self.checked(allocation)
        cleared = self._clear(self.assets + aid)
        defaulted = cleared.defaulted
        if self.unit is None and not self.rules.clearing.jumps:  # else `action_for` rounds up
            caps, ample = self.caps.copy(), np.empty(self.n_nodes)
            if rounding.may_explain_default(aid, caps, self.owed.copy(), cleared.to_nodes):
                rounding.add_rounding(aid, caps, ample)
                defaulted = self._clear(self.assets + ample).defaulted
        given = self.debts, self.external_debts, self.owed, self.assets
        return Account(*given, aid, cleared, defaulted)

    def payments(self, allocation: ArrayLike) -> Floats:
        """(n,), what each node would pay this round."""
        return self.clear(allocation).payments(self.owed, self.external_debts)

    def paid_shares(self, allocation: ArrayLike) -> Floats:
        """(n,), the share of all its debts that each node would pay this round."""
        cleared, outside = self.clear(allocation), self.external_debts
        return cleared.payments(np.ones(self.n_nodes), outside / np.maximum(self.owed, 1e-300))

    def receipts(self, payments: Floats) -> Floats:
        """(n,), what each node receives from the others when they make these payments."""
        self.rules.require(self.rules.in_force - {"clearing"}, "receipts, unlike State.account,")
        paid = by_name("payments", payments, self.rules.names) / np.maximum(self.owed, 1e-300)
        to_nodes, _ = self.rules.built_in.split(np.asarray(paid), self.external_debts, self.debts)
        return to_nodes @ self.debts

    def surplus(self, allocation: Floats, paid_shares: Floats | None = None) -> Floats:
        """The `surplus` of the allocation's `account`, or what it would be with other shares."""
        if paid_shares is None or self.rules.own_clearing is not None:
            return self.account(allocation).surplus
        receipts = self.receipts(self.owed * paid_shares)
        return np.maximum(0, self.assets + self.checked(allocation) + receipts - self.owed)

    def default_costs(self, allocation: Floats, payments: Floats | None = None) -> Floats:
        """What is `lost` when the allocation clears, which also fixes the payments."""
        return self.clear(allocation).lost

    def lacking(self, held: Mask, given: Floats | None = None) -> Floats:
        """(n,), what each node lacks to pay in full, if the `held` ones do whatever they have.

        `given` is aid that counts as handed out already.
        """
        held = np.asarray(by_name("held", held, self.rules.names))
        cash = self.assets if given is None else self.assets + self.checked(given)
        if isinstance(rule := self.rules.clearing, OwnRule):
            when = f" in round {self.round}"
            return rule.lacking(self.debts, self.external_debts, cash, held, when)
        cleared = self._clear(np.where(held, 2 * self.owed, cash))
        return np.maximum(0, self.owed - cash - cleared.to_nodes @ self.debts)

    def rescue(self, held: Mask, given: Floats | None = None) -> Floats:
        """(n,), the aid beyond `given` with which all the `held` nodes pay in full.

        It is the least such aid, except under fire sales or a rule of the user's.
        """
        return self.lacking(held, given) * np.asarray(by_name("held", held, self.rules.names))

    def without(self, rules: Set[str]) -> State:
        """This state with some optional rules switched off, for a policy that ignores them."""
        off = self.rules.in_force & rules
        return replace(self, rules=self.rules.without(off)) if off else self

    def dense_network(self) -> Network:
        """A copy of this round as the dense kernels read it."""
        vectors = (self.external_debts.copy(), self.owed.copy(), self.assets.copy())
        return Network(as_dense(self.debts).flatten(), *vectors, *self.rules.recovery)

    def reward(self, allocation: Floats, payments: Floats) -> float:
        """The reward of this round for an allocation and the payments that it led to."""
        objective = self.rules.objective
        if objective.function is None:
            return float(objective.value(self.round, payments))
        value = checks.numbers("reward", objective.function(self, allocation, payments))
        if value.shape != () or not np.isfinite(value):
            raise ValueError(
                f"reward must return one finite number, got {value} in round {self.round}"
            )
        return float(value)

    def sample_future(self, rng: np.random.Generator) -> list[Shock]:
        """Possible shocks of the remaining rounds. They come from `rng`, never from the episode."""
        if self._future is None:
            raise ValueError("this state has no scenario to draw from; use env.unwrapped.state")
        return list(self._future(rng))
