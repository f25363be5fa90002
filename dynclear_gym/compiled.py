"""For code of your own that is compiled too, or works on bare arrays. Nothing here checks input."""

from dynclear_gym.kernels.batches import adjoint_batch, clear_batch
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.trials import CompiledRound, carried_over, try_rescues
from dynclear_gym.kernels.types import Floats, Integers, Mask, Singles

__all__ = [
    "CompiledRound",
    "Floats",
    "Integers",
    "Mask",
    "Singles",
    "adjoint_batch",
    "carried_over",
    "clear_batch",
    "kernel",
    "try_rescues",
]
