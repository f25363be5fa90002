"""What the generated scenarios share: a compiled draw, and the core-periphery block model."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.randomness import minus_log, uniform, uniforms
from dynclear_gym.kernels.records import ShockArrays
from dynclear_gym.kernels.types import Floats, Key
from dynclear_gym.model import Shock, checks
from dynclear_gym.model.arrays import require_pairwise
from dynclear_gym.model.hidden import estimate
from dynclear_gym.scenarios.base import MAX_NODES, MAX_ROUNDS, Memory, Scenario, overrides

PAPER_CHANCES = (0.6, 0.35, 0.1)
"""The chance of a debt within the core, between core and periphery, and within the periphery."""


class Generated(Scenario):
    """A scenario whose shocks come from counter-based random numbers.

    Attributes:
        draws_in_kernel: whether the compiled step may call `add_shock` in place of `from_key`. The
            signals are then the scenario's memory.
        add_shock: the kernel `add_shock(parameters, key, round, out: ShockArrays)`.
        parameters: a NamedTuple of numbers and arrays, for that kernel.
    """

    draws_in_kernel = False
    add_shock: ClassVar[Callable[..., None]]
    parameters: tuple[object, ...]

    def __init__(self, n_nodes: int, horizon: int, network_seed: int = 0) -> None:
        self.n_nodes = checks.count("n_nodes", n_nodes, 1, MAX_NODES)
        self.horizon = checks.count("horizon", horizon, 1, MAX_ROUNDS)
        self.network_seed = checks.count("network_seed", network_seed, 0, 2**63)
        self.attributes = {"minority": self.fixed_uniforms(0, self.n_nodes)}

    def fixed_uniforms(self, stream: int, *shape: int) -> Floats:
        """Uniform draws that are the same in every episode."""
        return uniforms(self.network_seed, stream, *shape)

    def choose_core(self, n_core: int | None = None) -> int:
        """Make the first `n_core` nodes the core, a fifth by default, and return their number."""
        if n_core is None:
            n_core = max(1, round(self.n_nodes / 5))
        n_core = checks.count("n_core", n_core, 0, self.n_nodes)
        self.add_attribute("core", np.arange(self.n_nodes) < n_core)
        return n_core

    def add_attribute(self, name: str, values: ArrayLike) -> None:
        """Offer one more node attribute to the property Gini."""
        self.attributes = {**self.attributes, name: np.array(values, float)}

    @abstractmethod
    def from_key(self, key: int, round: int, memory: Memory) -> tuple[Shock, Memory]:
        """`draw`, with a key in place of the generator."""

    def draw(self, round: int, memory: Memory, rng: np.random.Generator) -> tuple[Shock, Memory]:
        return self.from_key(int(rng.integers(2**63)), round, memory)

    def shock_at(self, key: int, round: int, memory: Memory) -> tuple[Shock, Memory]:
        if type(self).draw is not Generated.draw:  # a user's subclass
            return super().shock_at(key, round, memory)
        return self.from_key(key, round, memory)


class Compiled(Generated):
    """A generated scenario with a table of all pairs, which the compiled step can draw."""

    draws_in_kernel = True
    fixed_debts: ClassVar[str | None] = None
    """The field of `parameters` with the (n * n,) network that all episodes share, if any."""

    def __init__(self, n_nodes: int, horizon: int, network_seed: int = 0) -> None:
        super().__init__(n_nodes, horizon, network_seed)
        require_pairwise(self.n_nodes, f"{type(self).__name__}", "use DynClear/Sparse-v0")

    def block_chances(
        self, n_core: int | None = None, chances: tuple[float, float, float] = PAPER_CHANCES
    ) -> Floats:
        """(n, n), the chance that i takes on a debt to j."""
        outside_core = 1 * (np.arange(self.n_nodes) >= self.choose_core(n_core))
        matrix = np.array(chances)[outside_core[:, None] + outside_core[None, :]]
        np.fill_diagonal(matrix, 0)
        return matrix

    def fixed_network(self) -> Floats:
        """(n, n), one draw of the block model with exponential weights, kept for all episodes."""
        draws = self.fixed_uniforms(1, self.n_nodes, self.n_nodes)
        return np.log(np.maximum(self.block_chances() / draws, 1))

    def estimated(self) -> Scenario:
        if self.fixed_debts is None:
            return self
        twin, given = copy.copy(self), cast(Any, self.parameters)
        debts = estimate(getattr(given, self.fixed_debts).reshape(self.n_nodes, -1))
        twin.parameters = given._replace(**{self.fixed_debts: debts.ravel()})
        if has_kernel(self):  # else a user's draws may need the seed, which gives the network too
            del twin.network_seed
        return twin

    def from_key(self, key: int, round: int, memory: Memory) -> tuple[Shock, Memory]:
        n = self.n_nodes
        signals = np.zeros((n, self.n_signals)) if memory is None else memory.copy()
        out = ShockArrays(np.zeros(n * n), np.zeros(n), np.zeros(n), signals, np.full(n, np.inf))
        type(self).add_shock(self.parameters, np.uint64(key), round, out)
        shown = signals.copy() if self.n_signals else None
        return Shock(out.debts.reshape(n, n), out.external, out.assets, shown), signals


def has_kernel(scenario: Scenario) -> bool:
    """Whether the compiled step can draw the scenario's shocks: no user's subclass changes them."""
    declared = isinstance(scenario, Generated) and scenario.draws_in_kernel
    return declared and not overrides(scenario, "draw", "shock_at", "from_key")


def inverse_chances(chances: Floats) -> Floats:
    """The table that `add_random_debts` reads."""
    return 1 / np.maximum(chances.ravel(), 1e-100)


@kernel()
def add_random_debts(inverses: Floats, key: Key, debts: Floats) -> None:
    """With each pair's chance, add an exponential debt with mean 1.

    One uniform draw decides both: given that it is below the chance, their ratio is uniform.
    """
    for pair in range(len(debts)):
        ratio = uniform(key, pair) * inverses[pair]
        debts[pair] += minus_log(ratio if ratio < 1 else 1.0)
