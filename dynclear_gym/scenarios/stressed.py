"""Banks' balance sheets that run off over an episode, under losses on their external assets."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.randomness import exponential, subkey, uniform
from dynclear_gym.kernels.records import ShockArrays
from dynclear_gym.kernels.types import Floats, Key
from dynclear_gym.model import Shock, checks
from dynclear_gym.model.arrays import DENSE_NODES, as_dense, as_sparse, read_only
from dynclear_gym.model.hidden import estimate
from dynclear_gym.model.state import Future
from dynclear_gym.scenarios.archive import Settings
from dynclear_gym.scenarios.base import MAX_ROUNDS, Memory, overrides
from dynclear_gym.scenarios.from_trace import FromTrace
from dynclear_gym.scenarios.generated import Generated
from dynclear_gym.scenarios.seen import RoundStore
from dynclear_gym.scenarios.trace import Trace


class Stress(NamedTuple):
    """The settings of the random losses."""

    p_crisis: float = 0.25
    p_recovery: float = 0.4
    severity: float = 0.2
    noise: float = 0.03


class StressedParameters(NamedTuple):
    """What falls due in one round, and the losses.

    Attributes:
        debts: (n * n,). Empty for a large network, whose sparse matrix all rounds share.
        external, assets: (n,); the assets before any loss.
        losses: (horizon, n); one row for all rounds; or no row, if they are drawn.
    """

    debts: Floats
    external: Floats
    assets: Floats
    losses: Floats
    stress: Stress


@kernel()
def add_stressed(parameters: StressedParameters, key: Key, round: int, out: ShockArrays) -> None:
    stress, losses = parameters.stress, parameters.losses
    for pair in range(len(parameters.debts)):
        out.debts[pair] += parameters.debts[pair]
    key = subkey(key, round)
    market_key, size_key, angle_key = subkey(key, 0), subkey(key, 1), subkey(key, 2)
    chance = 1 - stress.p_recovery if round and out.signals[0, 0] else stress.p_crisis
    in_crisis = len(losses) == 0 and uniform(market_key, 0) < chance
    market_loss = stress.severity * uniform(market_key, 1) if in_crisis else 0.0
    for i in range(len(out.assets)):
        if len(losses):
            loss = losses[min(round, len(losses) - 1), i]
            in_crisis = in_crisis or loss > 0
        else:
            size = math.sqrt(2 * exponential(size_key, i))
            angle = 2 * math.pi * uniform(angle_key, i)
            loss = market_loss + stress.noise * size * math.cos(angle)  # Box and Muller's normal
        out.external[i] += parameters.external[i]
        out.assets[i] = parameters.assets[i] * max(0.0, 1 - loss)
    for i in range(len(out.assets)):
        out.signals[i, 0] = in_crisis


class Stressed(FromTrace, Generated):
    """A stress test: banks' balance sheets run off over the episode, and their assets lose value.

    In each round 1/`horizon` of every debt falls due, and 1/`horizon` of the external assets comes
    in, less a loss. The economy moves between calm and crisis, and is calm before the first
    round. The one signal is 1 in a crisis.

    ```python
    banks = Trace([[[0, 2], [1, 0]]], external_liabilities=[[90, 45]], assets=[[100, 50]])
    static_test = Stressed(banks, horizon=1, losses=0.05)
    ```

    Args:
        banks: a Trace of one round, as `read_banks` returns it. Its caps hold in every round.
        horizon: the rounds of an episode.
        p_crisis, p_recovery: the chance of moving from calm to crisis, and back, in one round.
        severity: in each round of a crisis, all banks lose one share that is uniform up to this.
        noise: the standard deviation of each bank's own normal loss, in calm rounds too.
        losses: the lost shares outright, instead of all these draws: one number, (n,) or
            (horizon, n). The signal is then 1 in each round with a loss. Later rounds stay hidden
            from a policy: its sampled futures repeat the rounds that it has seen.
    """

    saved_as = "Stressed"
    history: Trace
    parameters: StressedParameters
    add_shock = add_stressed

    def __init__(
        self,
        banks: Trace,
        horizon: int = 12,
        p_crisis: float = 0.25,
        p_recovery: float = 0.4,
        severity: float = 0.2,
        noise: float = 0.03,
        losses: ArrayLike | None = None,
    ) -> None:
        super().__init__(_checked_banks(banks))
        self.horizon, self.n_signals = checks.count("horizon", horizon, 1, MAX_ROUNDS), 1
        given = Stress(p_crisis, p_recovery, severity, noise)._asdict()
        stress = Stress._make(checks.amount(name, value, 1) for name, value in given.items())
        n, table = self.n_nodes, np.zeros((0, self.n_nodes))
        self.losses, self.deterministic = None, losses is not None
        if losses is not None:
            _warn_if_set(stress)
            self.losses = checks.table("losses", losses, self.horizon, n, 1, self.names)
            table = self.losses[: None if self.losses.strides[0] else 1].copy()
        debts, external, assets, _, self._caps = banks.shock(0)
        self._sparse_debts = None
        if n > DENSE_NODES:
            debts = as_sparse(debts)
            parts = (debts.data / self.horizon, debts.indices, debts.indptr)
            self._sparse_debts, debts = read_only(type(debts)(parts, shape=(n, n))), np.zeros(0)
        pairs, rounds = as_dense(debts).ravel(), self.horizon
        self.parameters = StressedParameters(
            pairs / rounds, external / rounds, assets / rounds, table, stress
        )
        self._copies = RoundStore[Floats]()
        self.draws_in_kernel = n <= DENSE_NODES and self._caps is None

    @property
    def settings(self) -> Settings:
        table = self.parameters.losses
        losses = None if len(table) == 0 else table[0] if len(table) == 1 else table
        return {"horizon": self.horizon, **self.parameters.stress._asdict(), "losses": losses}

    def from_key(self, key: int, round: int, memory: Memory) -> tuple[Shock, Memory]:
        return self._shock(self.parameters, key, round, memory)

    def _shock(
        self, parameters: StressedParameters, key: int, round: int, memory: Memory
    ) -> tuple[Shock, Floats]:
        n = self.n_nodes
        signals = np.zeros((n, 1)) if memory is None else memory.copy()
        out = ShockArrays(
            np.zeros(len(parameters.debts)), np.zeros(n), np.zeros(n), signals, np.zeros(n)
        )
        add_stressed(parameters, np.uint64(key), round, out)
        debts = out.debts.reshape(n, n) if self._sparse_debts is None else self._sparse_debts
        return Shock(debts, out.external, out.assets, signals.copy(), self._caps), signals

    def future(self, round: int, memory: Memory, rng: np.random.Generator) -> Iterator[Shock]:
        if self.losses is None:
            return super().future(round, memory, rng)
        seen = rng.integers(round + 1, size=max(0, self.horizon - round - 1))
        rows = [np.array(self.losses[earlier], ndmin=2) for earlier in seen]
        return (self._shock(self.parameters._replace(losses=row), 0, 0, None)[0] for row in rows)

    def outlook(self, round: int, memory: Memory) -> Future:
        losses, twin = self.losses, self
        if losses is not None and not overrides(self, "future"):
            seen = self._copies.first(min(round + 1, self.horizon), lambda t: losses[t].copy())
            hidden = self.parameters._replace(losses=np.zeros((0, self.n_nodes)))
            twin = copy.copy(self)
            vars(twin).update(losses=seen, parameters=hidden, _copies=None)
        return super(Stressed, twin).outlook(round, memory)

    def estimated(self) -> Self:
        twin, banks = copy.copy(self), self.history
        twin.history = banks.replace(liabilities=[estimate(banks.liabilities[0])])
        plain = Stressed(twin.history, self.horizon)
        twin.parameters = self.parameters._replace(debts=plain.parameters.debts)
        twin._sparse_debts = plain._sparse_debts
        return twin

    def __repr__(self) -> str:
        """Without the settings of the random losses, if given losses replace those."""
        losses, shown = self.parameters.losses, self.parameters.stress._asdict()
        if len(losses):
            alike = (losses == losses[0, 0]).all()
            shape = losses.shape[len(losses) == 1 :]
            shown = {"losses": losses[0, 0] if alike else f"<{shape}>"}
        settings = "".join(f", {name}={value}" for name, value in shown.items())
        return f"{type(self).__name__}({self.history!r}, horizon={self.horizon}{settings})"

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """Share the arrays, which nothing writes to: `gym.make` deep-copies its keywords."""
        return copy.copy(self)


def _checked_banks(banks: Trace) -> Trace:
    if not isinstance(banks, Trace):
        raise ValueError(
            f"banks must be a Trace of one round, as read_banks returns it; got {banks!r:.60}"
        )
    if banks.horizon != 1:
        raise ValueError(
            f"banks must be the balance sheets of one date, but this Trace has {banks.horizon:,} "
            "rounds; choose one, as in trace[-1:]"
        )
    if banks.n_signals:
        raise ValueError("Stressed sets its own signal; pass banks.replace(signals=None)")
    return banks


def _warn_if_set(stress: Stress) -> None:
    values, defaults = stress._asdict(), Stress._field_defaults
    if unused := [name for name, value in values.items() if value not in (0, defaults[name])]:
        message = f"losses= replaces the random losses, so {' and '.join(unused)} will not be used"
        warnings.warn(message, stacklevel=3)
