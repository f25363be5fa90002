"""The released place of `kernel`, which lives in `dynclear_gym.kernels.jit`."""

from dynclear_gym.kernels.jit import kernel

__all__ = ["kernel"]
