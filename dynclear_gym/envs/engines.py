"""Choosing the engine, and reckoning its memory."""

from __future__ import annotations

from dynclear_gym.envs.compiled_engine import CompiledEngine
from dynclear_gym.envs.engine import PlayingEngine
from dynclear_gym.envs.reference_engine import ReferenceEngine
from dynclear_gym.envs.setup import Setup
from dynclear_gym.model.arrays import as_sparse
from dynclear_gym.scenarios.generated import has_kernel


def engine_class(setup: Setup) -> type[PlayingEngine]:
    """The compiled engine where it serves, and else the one that plays the reference round."""
    return CompiledEngine if CompiledEngine.serves(setup) else ReferenceEngine


def bytes_per_copy(setup: Setup) -> int:
    """About the least memory that a copy takes in its engine. Sparse debts may grow beyond it."""
    n, scenario = setup.rules.n_nodes, setup.scenario
    rows = 1 if setup.reward_unit is None else 2
    debts = as_sparse(next(scenario.shocks(2**63)).liabilities).nnz if setup.sparse else n * n
    graph = 12 * debts * (setup.observation == "graph")
    vectors = 8 * n * (8 + scenario.n_signals)
    if CompiledEngine.serves(setup):
        return rows * (8 * debts + vectors) + 8 * debts * (not has_kernel(scenario)) + graph
    return 2 * rows * ((12 if setup.sparse else 8) * debts + vectors) + graph  # before and after
