"""The reference round. Every compiled engine, rollout and gradient is tested against it."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.kernels.sparse_carry import carry_over
from dynclear_gym.model import checks
from dynclear_gym.model.account import Account
from dynclear_gym.model.arrays import DENSE_NODES, Floats, Matrix, as_dense, as_sparse, is_sparse
from dynclear_gym.model.rules import Rules
from dynclear_gym.model.shock import Shock
from dynclear_gym.model.state import State


def transition(
    state: State, allocation: ArrayLike | Account, shock: Shock | None
) -> tuple[Floats, State]:
    """This round's payments, and the next round's state. Changes none of its arguments.

    Args:
        state: the round to play.
        allocation: money per node, applied as it is; `state.feasible` brings it within the rules.
            Its `state.account` may stand in for it, which spares a clearing.
        shock: what arrives in the next round, or None if nothing does.
    """
    account = allocation if isinstance(allocation, Account) else state.account(allocation)
    rules, (to_nodes, to_outside, _) = state.rules, account.cleared
    shock = _no_shock(state) if shock is None else shock
    kept_cash = account.surplus if rules.keep_cash else 0.0
    saved = max(0.0, state.budget - float(account.allocation.sum())) if rules.keep_budget else 0.0
    return account.payments, State(
        round=state.round + 1,
        debts=_carried(state.debts, 1 - to_nodes, shock.liabilities),
        external_debts=state.external_debts * (1 - to_outside) + shock.external_liabilities,
        assets=np.add(shock.assets, kept_cash),
        caps=rules.caps(state.round + 1, shock.caps, saved),
        signals=_signals(shock),
        rules=rules,
        saved=saved,
    )


def initial_state(shock: Shock, rules: Rules, storage: str = "auto") -> State:
    """The state of round 0, when `shock` arrives at a network that owes nothing."""
    convert = as_sparse if holds_sparsely(storage, rules.n_nodes) else as_dense
    debts, external = convert(shock.liabilities).copy(), np.array(shock.external_liabilities, float)
    assets, caps = np.array(shock.assets, float), rules.caps(0, shock.caps)
    return State(0, debts, external, assets, caps, _signals(shock), rules)


def holds_sparsely(storage: str, n_nodes: int) -> bool:
    """Whether the `storage` keyword means a sparse matrix of debts at this size."""
    checks.choice("storage", storage, ("auto", "dense", "sparse"))
    return n_nodes > DENSE_NODES if storage == "auto" else storage == "sparse"


def _carried(debts: Matrix, factors: Floats, new: Matrix) -> Matrix:
    """Each node's debts times its factor, plus the new debts."""
    if is_sparse(debts):
        return carry_over(as_sparse(debts), factors, as_sparse(new))
    return debts * factors[:, None] + as_dense(new)


def _no_shock(state: State) -> Shock:
    no_debts = type(state.debts)(state.debts.shape) if is_sparse(state.debts) else 0.0
    return Shock(no_debts, np.zeros(state.n_nodes), np.zeros(state.n_nodes), 0 * state.signals)


def _signals(shock: Shock) -> Floats:
    return np.zeros((len(shock.assets), 0)) if shock.signals is None else np.array(shock.signals)
