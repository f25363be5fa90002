"""For code of your own that is compiled too: the kernels' decorator, and the types of arrays."""

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.types import Floats, Integers, Mask, Singles

__all__ = ["Floats", "Integers", "Mask", "Singles", "kernel"]
