"""Choosing the engine."""

from __future__ import annotations

from dynclear_gym.envs.compiled_engine import CompiledEngine
from dynclear_gym.envs.engine import Engine
from dynclear_gym.envs.reference_engine import ReferenceEngine
from dynclear_gym.envs.setup import Setup


def make_engine(setup: Setup, copies: int, threads: int) -> Engine:
    """The compiled engine where it serves, and else the one that plays the reference round."""
    kind = CompiledEngine if CompiledEngine.serves(setup) else ReferenceEngine
    return kind(setup, copies, threads)
