"""Sorting inside a kernel, which cannot allocate."""

import numpy as np

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.types import Floats, Integers


@kernel()
def sort_falling(order: Integers, keys: Floats, ties: Floats) -> None:
    """Rearrange the node numbers in `order` by falling key, and equal keys by falling `ties`.

    This is Shell's sort, which is quick on short lists and on ones that are nearly in order.
    """
    gap = 1
    while gap < len(order) // 9:
        gap = 3 * gap + 1
    while gap:
        for start in range(gap, len(order)):
            node, place = np.uint64(order[start]), start
            key, tie = keys[node], ties[node]
            while place >= gap:
                other = np.uint64(order[np.uint64(place - gap)])
                if keys[other] > key or (keys[other] == key and ties[other] >= tie):
                    break
                order[np.uint64(place)] = other
                place -= gap
            order[np.uint64(place)] = node
        gap //= 3
