"""Actions and the allocations that they ask for."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, DTypeLike, NDArray

from dynclear_gym.kernels.allocation import UNIT_SLACK, decode, first_unfit
from dynclear_gym.kernels.gini import GINI_SLACK
from dynclear_gym.kernels.rounding import TRIFLE
from dynclear_gym.kernels.types import Floats, Integers
from dynclear_gym.model import Rules, State, by_priority, checks
from dynclear_gym.model.labels import by_name

_TOLERATED_LOSS = 1e-4  # of all that is owed, when an allocation is rounded to an action


def action_space(rules: Rules, own_caps: Floats | None = None) -> spaces.Box | spaces.MultiDiscrete:
    """Priorities, shares of the caps, or whole units up to the most that a node can ever get."""
    if rules.unit is None:
        box = spaces.Box(-1.0, 1.0, (rules.n_nodes,), np.float32)
        vars(box)["priority"] = rules.priority  # a learner sees only the spaces, which look alike
        return box
    most = np.minimum(rules.cap.max(axis=0), rules.largest_budget)
    most = most if own_caps is None else np.minimum(most, own_caps)
    return spaces.MultiDiscrete(np.floor(most / rules.unit + UNIT_SLACK).astype(np.int64) + 1)


def checked_actions(
    action: ArrayLike, shape: tuple[int, ...], rules: Rules, rounds: Sequence[int] | Integers
) -> Floats:
    """One action (n,) or a batch (copies, n) as float64. `rounds` is only for the error."""
    if type(action) is np.ndarray and action.dtype.kind in "fi":
        values = action.astype(float, "C")
    else:
        values = checks.numbers("action", by_name("action", action, rules.names))
    if values.shape != shape:
        raise ValueError(f"action must have shape {shape}, got {values.shape}")
    discrete = rules.unit is not None
    if (bad := first_unfit(values.ravel(), discrete)) >= 0:
        copy, node = divmod(bad, shape[-1])
        place = f"node {node}, round {rounds[copy]}" + (f", copy {copy}" if len(shape) > 1 else "")
        wanted = "whole numbers of units" if discrete else "finite"
        raise ValueError(f"action must be {wanted}, but is {values.flat[bad]} at {place}")
    return values


def request_for(state: State, action: ArrayLike) -> Floats:
    """The money per node that an action asks for, before `state.feasible` corrects it."""
    values = checked_actions(action, (state.n_nodes,), state.rules, [state.round])
    if state.rules.priority:
        return by_priority(state, values)
    money = np.empty(state.n_nodes)
    decode(values, state.caps.copy(), state.unit or 0.0, money)
    return money


def action_for(state: State, allocation: ArrayLike, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """The action that asks for `allocation`, cut to the caps.

    A float32 action fixes an amount to 3e-8 of the node's cap, and a warning says when that is
    coarse beside the debts; `step` also takes `np.float64`. Under default costs or senior outside
    debt it is rounded so that every rescue still holds. In discrete mode the action is int64, and
    a fractional allocation is rounded to whole units by largest remainders.
    """
    if state.rules.priority:
        raise ValueError(
            "priority actions rank the nodes and cannot name amounts; "
            'play amounts on the twin with action_mode="continuous"'
        )
    if state.unit is not None:
        return np.rint(state.within_budget(allocation) / state.unit).astype(np.int64)
    money = np.minimum(state.checked(allocation), state.caps)
    if state.rules.clearing.jumps:
        money = state.within_budget(money) if money.sum() > state.budget else money
        action = _keeping_rescues(state, money, dtype)
    else:
        action = _rounded(state, money, dtype)
    kept = request_for(state, action)
    lost = np.abs(np.minimum(kept, state.owed) - np.minimum(money, state.owed)).sum()
    if lost > _TOLERATED_LOSS * state.owed.sum():
        finer = "" if action.dtype == np.float64 else ", or call action_for(allocation, np.float64)"
        warnings.warn(
            f"the caps are so far above the debts that a {action.dtype} action cannot hold this "
            f"allocation; lower the cap or the budget{finer}",
            RuntimeWarning,
            stacklevel=3,
        )
    return action


def _rounded(state: State, money: Floats, dtype: DTypeLike, towards: int = 0) -> NDArray[Any]:
    """The nearest action; or the nearest that asks for no less (`towards` 1) or no more (-1)."""
    exact = 2 * np.divide(money, state.caps, out=np.zeros_like(money), where=state.caps > 0) - 1
    action = exact.astype(dtype)
    missed = towards * (money - request_for(state, action)) > 0
    return np.nextafter(action, np.where(missed, towards, action))


def _keeping_rescues(state: State, money: Floats, dtype: DTypeLike) -> NDArray[Any]:
    """Round the defaulters' aid down, and the others' up to what they then need."""
    if state.rules.own_clearing is not None:  # what the rescued need is known only roughly
        return _rounded(state, money, dtype, 1)
    solvent, lower = ~state.clear(money).defaulted, _rounded(state, money, dtype, -1)
    needed = state.rescue(solvent, request_for(state, lower) * ~solvent)
    needed[needed <= 1e-12 * state.owed] = 0
    if (needed > state.caps).any():  # such a node depends on all the aid to its debtors
        action = _rounded(state, money, dtype, 1)
    else:
        action = np.where(solvent, _rounded(state, np.maximum(money, needed), dtype, 1), lower)
    if state.gini_limit is None or state.gini(money) > state.gini_limit + GINI_SLACK:
        return action
    # Rounding can break a Gini limit, whose repair can undo a rescue. A trifle more prevents that.
    ample = _rounded(state, np.minimum(money * (1 + TRIFLE), state.caps), dtype, 1)
    for candidate in (action, ample):
        if not state.clear(state.feasible(request_for(state, candidate))).defaulted[solvent].any():
            return candidate
    warnings.warn(
        f"this allocation lies exactly on several limits, and as a {action.dtype} action it loses "
        "a rescue; call action_for(allocation, np.float64)",
        RuntimeWarning,
        stacklevel=4,
    )
    return action
