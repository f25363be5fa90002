"""The generator `default_rng([key, round])`, in a fraction of the time.

NumPy spends longer on hashing a seed than on drawing a round of real data. The hash is that of
its `SeedSequence`, whose results NumPy keeps the same in all versions.
"""

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import DTypeLike, NDArray

from dynclear_gym.kernels.jit import kernel

_WORD = 2**32 - 1
_POOL = 4


def generator_for(key: int, round: int) -> np.random.Generator:
    """A generator with the draws of `default_rng([key, round])`. It cannot `spawn`."""
    high, low = divmod(key, 2**32)
    if not 0 < high <= _WORD:  # NumPy splits such a key into another number of words
        return np.random.default_rng([key, round])
    return np.random.Generator(np.random.PCG64(_Seed((low, high, round, 0))))  # type: ignore[arg-type]


class _Seed(ISeedSequence):
    def __init__(self, words: tuple[int, int, int, int]) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint32) -> NDArray[np.uint64]:
        """The 64-bit words that PCG64 asks for."""
        state = np.zeros(n_words, np.uint64)
        _hash_seed(np.array(self._words, np.int64), state)
        return state


@kernel()
def _hash_seed(pool: NDArray[np.int64], state: NDArray[np.uint64]) -> None:
    factor = 0x43B0D7E5
    for word in range(_POOL):
        pool[word], factor = _hashed(pool[word], factor, 0x931E8875)
    for source in range(_POOL):
        for target in range(_POOL):
            if source != target:
                hashed, factor = _hashed(pool[source], factor, 0x931E8875)
                mixed = ((0xCA01F9DD * pool[target] & _WORD) - 0x4973F715 * hashed) & _WORD
                pool[target] = mixed ^ (mixed >> 16)
    factor = 0x8B51F9DD
    for half in range(2 * len(state)):
        hashed, factor = _hashed(pool[half % _POOL], factor, 0x58F38DED)
        state[half // 2] |= np.uint64(hashed) << np.uint64(32 * (half % 2))


@kernel(inline=True)
def _hashed(word: int, factor: int, step: int) -> tuple[int, int]:
    """A 32-bit word's hash, and the factor for the next."""
    following = factor * step & _WORD
    word = (word ^ factor) * following & _WORD
    return word ^ (word >> 16), following
