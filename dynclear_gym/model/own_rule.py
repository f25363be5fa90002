"""A rule of clearing that the user wrote, and the checks of its answers."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.kernels.dense_clearing import SOLVENCY_SLACK
from dynclear_gym.kernels.types import Floats, Mask
from dynclear_gym.model import checks
from dynclear_gym.model.account import Clear, Cleared
from dynclear_gym.model.arrays import Matrix
from dynclear_gym.model.clearing import ProRata
from dynclear_gym.model.fire_sales import as_fire_sales
from dynclear_gym.model.labels import Names, by_name

ClearingRule: TypeAlias = Callable[[Matrix, Floats, Floats, Clear], Cleared]
"""A `Clear` with the environment's own rule as a fourth argument."""

_OVERDRAFT = 4 * SOLVENCY_SLACK  # what clearing forgives, and its own error
_RAISES = 10  # of a node's aid, sixteenfold each, before it counts as beyond help
_PRICING_STEPS = 30


def checked_rule(rule: Any, n_nodes: int, names: Names) -> ClearingRule | None:
    """An environment's `clearing` keyword. A rule that has `for_nodes` is fitted to the nodes."""
    if rule is None:
        return None
    if callable(rule) and not isinstance(rule, type):
        rule = rule.for_nodes(n_nodes, names) if hasattr(rule, "for_nodes") else rule
        with suppress(TypeError):
            with suppress(ValueError):  # it has no signature
                inspect.signature(rule).bind(*range(4))
            return rule
    raise ValueError(
        f"clearing must be a function of (debts, external_debts, cash, clear), got {rule!r:.60}"
    )


@dataclass(frozen=True)
class OwnRule:
    """The user's `rule`, which may build on the environment's `built_in` one."""

    rule: ClearingRule
    built_in: ProRata
    names: Names
    jumps = True  # for all that is known

    def __call__(self, debts: Matrix, external: Floats, cash: Floats, when: str = "") -> Cleared:
        """The rule's answer, checked. `when` names the round in errors."""
        if as_fire_sales(self.rule):  # which needs no checks
            return self.rule(debts, external, cash, self.built_in)
        answer = self.rule(debts, external, cash.copy(), self._clear)
        if not isinstance(answer, Cleared):
            raise ValueError(f"clearing must return a Cleared{when}, got {answer!r:.60}")
        parts = []
        for name, part in answer._asdict().items():
            what, high = f"the clearing's {name}{when}", checks.MAX_AMOUNT if name == "lost" else 1
            part = by_name(what, part, self.names)
            parts.append(checks.amounts(what, part, cash.shape, ("node",), high, self.names))
        cleared, owed = Cleared(*parts), external + debts.sum(axis=1)
        payments, has = cleared.payments(owed, external), cash + cleared.to_nodes @ debts
        if (overdrawn := payments + cleared.lost - has > _OVERDRAFT * (owed + has)).any():
            node = int(overdrawn.argmax())
            raise ValueError(
                f"clearing lets {checks.place('node', node, self.names)} pay {payments[node]:.10g} "
                f"and lose {cleared.lost[node]:.10g}{when}, but it has only {has[node]:.10g}, "
                "receipts included; take what is lost out of the cash before you clear"
            )
        solvent = owed - payments <= SOLVENCY_SLACK * owed
        cleared.to_nodes[solvent] = cleared.to_outside[solvent] = 1
        return cleared

    def lacking(
        self, debts: Matrix, external: Floats, cash: Floats, held: Mask, when: str = ""
    ) -> Floats:
        """(n,), what each node lacks to pay in full, if the `held` ones get what they lack.

        It gives ample aid, and takes back what is not needed. A node that no aid saves lacks more
        than any budget.
        """
        if sales := as_fire_sales(self.rule):
            return sales.lacking(debts, external, cash, self.built_in, held)
        owed = external + debts.sum(axis=1)

        def tried(aid: Floats) -> tuple[Mask, Floats]:
            cleared = self(debts, external, cash + aid, when)
            needs = owed + cleared.lost - cleared.to_nodes @ debts - cash
            return cleared.defaulted & held, np.maximum(0, needs)

        aid, steps = 2 * owed * held, np.ones(len(cash))
        hopeless, needed = tried(aid)
        for _ in range(_RAISES):
            if hopeless.any():
                aid = np.where(hopeless, np.minimum(16 * needed.clip(aid), checks.MAX_AMOUNT), aid)
                hopeless, needed = tried(aid)
        for _ in range(_PRICING_STEPS):
            spare = np.minimum(steps * np.maximum(0, aid - needed), aid) * ~hopeless
            if (spare <= SOLVENCY_SLACK * owed).all():
                break
            failing, then_needed = tried(aid - spare)
            if (felled := failing & ~hopeless).any():
                steps[felled if spare[felled].any() else held] /= 2
                continue
            # Where the rule takes a share of the aid, the need falls with it: step further.
            slopes = 1 - (needed - then_needed) / np.maximum(spare, 1e-300)
            steps = np.where(steps < 1, steps, 1 / slopes.clip(1e-3, 1))
            aid, needed = aid - spare, then_needed
        return np.where(held, aid, needed)

    def _clear(self, debts: Matrix, external_debts: ArrayLike, cash: ArrayLike) -> Cleared:
        """The built-in rule, whose kernels trust their arguments."""
        n = np.size(cash)
        return self.built_in(
            checks.matrix("the debts given to clear", debts, n),
            checks.amounts("the external debts given to clear", external_debts, (n,), ("node",)),
            checks.amounts("the cash given to clear", cash, (n,), ("node",)),
        )
