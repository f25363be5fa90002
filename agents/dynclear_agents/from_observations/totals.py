"""Rescues that are priced from the nodes' totals alone, and packed into the budget."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import GraphInstance
from numpy.typing import ArrayLike, NDArray
from torch import Tensor, nn

from dynclear_agents.actor import Actor
from dynclear_agents.facts import Facts
from dynclear_agents.from_observations.rows import node_rows
from dynclear_agents.observed import money, money_scale
from dynclear_baselines import pack
from dynclear_gym.compiled import Floats, Singles
from dynclear_gym.envs import NODE_FEATURES, observe
from dynclear_gym.model import State

_FEATURES, _OUTPUTS = 14, 3
_CONNECTIVITY, _TIME_LEFT = map(NODE_FEATURES.index, ("connectivity", "time_left"))
_MARGIN = 1e-5  # far above what float32 observations and actions blur


class TotalsActor(Actor):
    """One small network that all nodes share. It fits any number of them.

    For each node it says how much of its claims to count on, which fixes the price of its rescue;
    what a coin is worth in that rescue; and what a coin is worth there without a rescue.
    """

    needs = ("n_signals", "recovery")
    observes = "node totals"
    ranks = False
    searches = True  # `pack` tries several sets of rescues, at the prices that the network guesses

    def __init__(self, n_signals: int, width: int) -> None:
        super().__init__()
        self.keywords = {"kind": "totals", "n_signals": n_signals, "width": width}
        weights = torch.zeros(width + _OUTPUTS, _FEATURES + n_signals + width)
        weights[:width, :-width].normal_(std=0.5)
        self.weights = nn.Parameter(weights)

    def requests(self, states: Sequence[State]) -> Floats:
        scales = np.array([[money_scale(state)] for state in states])
        rows = np.array([observe(state).reshape(state.n_nodes, -1) for state in states])
        units = (np.array([[state.unit or 0] for state in states]) / scales).astype(np.float32)
        keeps = np.array([[state.rules.keep_budget] for state in states])
        return allocations(rows, self.weights.detach().numpy(), keeps, units) * scales

    def actions(self, observations: Tensor | GraphInstance, target: Facts) -> Tensor:
        flat = node_rows(observations, target.n_signals).flatten(1).numpy()
        return torch.from_numpy(actions_of(flat, self.weights.detach().numpy(), target))


def actions_of(observations: Singles, weights: Singles, target: Facts) -> NDArray[np.generic]:
    """(batch, n) actions for "nodes" observations, under one set of weights or one for each."""
    rows = observations.reshape(len(observations), -1, len(NODE_FEATURES) + target.n_signals)
    keeps = "keep_budget" in target.optional_rules
    if (budget_units := target.observed_units()) is None:
        shares = allocations(rows, weights, keeps, 0) / money(rows, "cap").clip(min=1e-30)
        return (2 * shares - 1).clip(max=1).astype(np.float32)
    units = (money(rows[:, :1], "budget") * rows.shape[1] / (budget_units or 1)).clip(min=1e-30)
    return np.rint(allocations(rows, weights, keeps, units) / units).astype(np.int64)


def allocations(rows: Singles, weights: Singles, keeps: ArrayLike, units: Any) -> Floats:
    """(batch, n) money for (batch, n, columns) rows, in their scale and in any (batch, 1) units."""
    owed, claims, assets, caps = (money(rows, x) for x in ("owed", "claims", "assets", "cap"))
    even, inside = money(rows[:, :1], "budget"), rows[..., _CONNECTIVITY]
    lack = owed - assets + _MARGIN * (owed + caps / 50) * (owed > 0)
    paid = even + assets.mean(1, keepdims=True)  # roughly, the share of the debts that will be paid
    features = _features(rows, lack, even, paid)
    width = weights.shape[-2] - _OUTPUTS
    hidden = np.maximum(weights[..., :width, :-width] @ features, 0)
    outputs = weights[..., width:, :-width] @ features + weights[..., width:, -width:] @ hidden
    in_rescue, trust, in_default = outputs.swapaxes(0, 1)

    prices = (lack - (paid * (1.3 + 0.2 * trust)).clip(0, 1) * claims).clip(min=0)
    budgets, room = even * rows.shape[1], np.minimum(caps, lack).clip(min=0)
    if np.all(units):
        prices = np.ceil(prices / units) * units
        budgets, room = (np.floor(x / units + 1e-3) * units for x in (budgets, room))
    worth = (1 + 0.2 * in_rescue) * ((prices > 0) & (prices <= caps * (1 + _MARGIN)))
    given, funds = np.zeros(prices.shape), budgets.ravel().astype(float) * (1 + _MARGIN / 10)
    offers = worth.astype(float), prices.astype(float)
    pack(np.argsort(-worth), *offers, funds, np.empty(rows.shape[1]), given)

    uses = inside + 0.05 * in_default  # money that can be kept goes only where this is positive
    order = np.argsort(-uses - 100 * (given < prices))  # nodes in need before margins for others
    at = np.arange(len(rows))[:, None], order
    room = ((room - given).clip(min=0) * ((uses > 0) | np.logical_not(keeps)))[at]
    rest = budgets - given.sum(1, keepdims=True)
    given[at] += (rest - (room.cumsum(1) - room)).clip(0, room)
    return given


def _features(rows: Singles, lack: Singles, even: Singles, paid: Singles) -> Singles:
    """(batch, features, n), each between about -2 and 2. Three are of all nodes together."""

    def beside(amount: Singles, unit: Singles | float) -> NDArray[Any]:
        return 4 * amount / (np.abs(amount) + unit + 1e-30)

    owed, claims = money(rows, "owed"), money(rows, "claims")
    outside, left = 1 - rows[..., _CONNECTIVITY], rows[:, :1, _TIME_LEFT]
    columns = np.broadcast_arrays(
        np.ones_like(left),
        beside(owed, 1) - 2,
        beside(claims, 1) - 2,
        4 * outside - 1,
        beside(claims, owed) - 2,
        beside(lack - claims, 2 * even) / 2,
        beside(lack - 2 * paid * claims, 5 * even) - 2,
        beside(claims, 2 * even) - 2,
        beside(lack, 3 * even) - 2,
        2 * left - 1,
        0.2 / left.clip(min=0.1) - 0.5,
        beside(paid, 0.3) - 1,
        10 * (outside * owed).mean(1, keepdims=True) - 2,
        2 * beside(money(rows, "shortfall").mean(1, keepdims=True), 2 * even) - 4,
    )
    signals = 2 * rows[..., len(NODE_FEATURES) :].swapaxes(1, 2) - 1
    return np.concatenate([np.stack(columns, 1), signals], 1)
