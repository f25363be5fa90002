"""Counter-based random numbers: draw i of a stream is a hash of the stream's key and i.

No generator state passes from draw to draw. So loops vectorise, threads cannot change a result,
and a seed's episodes do not depend on the version of NumPy. The hash is SplitMix64's.
"""

import numpy as np

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.types import Floats, Key


@kernel(inline=True)
def subkey(key: Key, index: int) -> np.uint64:
    """The key of stream `index` under `key`; both keys are uint64."""
    bits = np.uint64(key) + (np.uint64(index) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel(inline=True)
def uniform(key: Key, index: int) -> float:
    """Draw `index` of the stream `key`, uniform strictly between 0 and 1."""
    bits = (subkey(key, index) >> np.uint64(12)) | np.uint64(0x3FF0000000000000)
    return float(np.uint64(bits).view(np.float64) - (1 - 2.0**-53))


@kernel(fuse=True, inline=True)
def minus_log(value: float) -> float:
    """`-log(value)` of a positive number, to 1e-15, in operations that vectorise."""
    bits = np.float64(value).view(np.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa from 0.707 to 1.414
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    fourth = square * square
    even = 1 + fourth * (1 / 5 + fourth * (1 / 9 + fourth * (1 / 13 + fourth * (1 / 17))))
    odd = 1 / 3 + fourth * (1 / 7 + fourth * (1 / 11 + fourth * (1 / 15)))
    return float(-2 * ratio * (even + square * odd) - np.int32(exponent) * 0.6931471805599453)


@kernel(inline=True)
def exponential(key: Key, index: int) -> float:
    """Draw `index` of the stream `key`, exponential with mean 1."""
    return minus_log(uniform(key, index))


@kernel()
def _fill(key: Key, out: Floats) -> None:
    for index in range(len(out)):
        out[index] = uniform(key, index)


def uniforms(seed: int, stream: int, *shape: int) -> Floats:
    """An array of uniform draws, for the parts of a scenario that all its episodes share."""
    out = np.empty(shape)
    _fill(np.uint64(subkey(np.uint64(seed), stream)), out.reshape(-1))
    return out
