"""Whole episodes whose return is differentiable in the allocations."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dynclear_agents.facts import require_written
from dynclear_agents.through_model.differentiable.batch import Batch
from dynclear_agents.through_model.differentiable.debts import stack_debts
from dynclear_gym.model import Rules, Shock, holds_sparsely

SUPPORTS = frozenset({"budgets", "keep_cash", "keep_budget"})
"""Not "recovery": a rescue is a jump in the payments, which no gradient sees."""


def require_gradient(rules: Rules) -> None:
    """Refuse rules that the torch model does not cover."""
    require_written(rules, SUPPORTS, "the gradient through the clearing")
    if rules.gini_limits is not None or rules.objective.kind == "custom":
        raise ValueError(
            "the gradient of the return is not available under a gini_limit or a custom reward; "
            "leave them out, or train with ppo"
        )


class DifferentiableEpisodes:
    """A batch of episodes with their shocks drawn, to be played any number of times.

    Money is counted in multiples of `scale`, so that float32 serves any currency.

    Args:
        shocks: for each episode, those of all its rounds.
        rules: an environment's `rules`.
        storage: "auto", "dense" or "sparse".
    """

    def __init__(
        self,
        shocks: Sequence[Iterable[Shock]],
        rules: Rules,
        storage: str = "auto",
        dtype: torch.dtype = torch.float32,
    ) -> None:
        require_gradient(rules)
        self.rules, self.dtype = rules, dtype
        self.scale = float(rules.budgets.max()) / rules.n_nodes or 1.0
        self._sparsely = holds_sparsely(storage, rules.n_nodes)
        rounds = zip(*shocks, strict=True)
        self._arrivals = [self._arrival(round, some) for round, some in enumerate(rounds)]

    def _arrival(self, round: int, shocks: Sequence[Shock]) -> Batch:
        """The state that the shocks alone would make, with the caps infinite where none is set."""
        rules, no_signals = self.rules, np.zeros((self.rules.n_nodes, 0))

        def tensor(values: ArrayLike, scale: float = self.scale) -> Tensor:
            return torch.from_numpy(np.array(values) / scale).to(self.dtype)

        own = [np.inf if shock.caps is None else shock.caps for shock in shocks]
        caps = [np.minimum(rules.cap[round], one) for one in own]
        budget = np.full((len(shocks), 1), rules.new_budget(round))
        debts = [shock.liabilities / self.scale for shock in shocks]
        return Batch(
            stack_debts(debts, self._sparsely, self.dtype),
            tensor([shock.external_liabilities for shock in shocks]),
            tensor([shock.assets for shock in shocks]),
            tensor(caps),
            tensor([no_signals if shock.signals is None else shock.signals for shock in shocks], 1),
            tensor(budget),
            tensor([[1 - round / rules.horizon]] * len(shocks), 1),
        )

    def play(self, allocate: Callable[[int, Batch], Tensor]) -> Tensor:
        """(batch,), the returns if `allocate(round, state)` gives each (batch, n) allocation.

        It sees and gives money in multiples of `scale`, and must keep the budget and the caps.
        """
        state, rewards = self._arrivals[0], []
        for round in range(len(self._arrivals)):
            offered = self._offered(state)
            allocation = allocate(round, offered)
            paid = offered.paid_shares(allocation)
            rewards.append(self._reward(round, (offered.owed * paid).double() * self.scale))
            if round + 1 < len(self._arrivals):
                state = self._following(state, allocation, paid, self._arrivals[round + 1])
        return torch.stack(rewards).sum(0)

    def _offered(self, state: Batch) -> Batch:
        """The state with no cap above the budget, and with both in whole units if there are any."""
        caps, budget = state.caps.minimum(state.budget), state.budget
        if self.rules.unit is not None:
            unit = self.rules.unit / self.scale
            caps, budget = (_round_down(money / unit) * unit for money in (caps, budget))
        return replace(state, caps=caps, budget=budget)

    def _following(self, state: Batch, allocation: Tensor, paid: Tensor, new: Batch) -> Batch:
        unpaid, assets, budget = 1 - paid, new.assets, new.budget
        if self.rules.keep_cash:
            left = state.assets + allocation + state.debts.received(paid) - state.owed
            assets = assets + left.relu() * (paid == 1)
        if self.rules.keep_budget:  # never negative but for rounding, which must keep its gradient
            saved = state.budget - allocation.sum(1, keepdim=True)
            budget = budget + saved - saved.detach().clamp(max=0)
        debts = state.debts.carried(unpaid, new.debts)
        external = state.external_debts * unpaid + new.external_debts
        return replace(new, debts=debts, external_debts=external, assets=assets, budget=budget)

    def _reward(self, round: int, payments: Tensor) -> Tensor:
        objective = self.rules.objective
        if objective.weights is not None:
            return payments @ torch.tensor(objective.weights[round])
        terms = (payments + objective.epsilon).log() if objective.kind == "log" else payments
        return terms.sum(1)


def _round_down(units: Tensor) -> Tensor:
    """To whole numbers, allowing for float32. Gradients pass straight through."""
    return (units.detach() * (1 + 1e-6) + 1e-4).floor() + (units - units.detach())
