"""Row and column sums of a small matrix inside a kernel, in the same order on every processor."""

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.simd import (
    WIDTH,
    add,
    load,
    load_first,
    multiply_add,
    splat,
    store,
    store_first,
    total,
)
from dynclear_gym.kernels.types import Floats


@kernel(inline=True)
def sum_row(array: Floats, start: int, count: int) -> float:
    """The sum of `count` numbers from position `start`."""
    whole = count & -WIDTH
    lanes = load_first(array, start + whole, count - whole)
    for column in range(0, whole, WIDTH):
        lanes = add(lanes, load(array, start + column))
    return total(lanes)


@kernel()
def sum_columns(array: Floats, stride: int, size: int, out: Floats) -> None:
    """Set `out` to the column sums of a square of `size`, whose rows lie `stride` apart."""
    for column in range(0, size, WIDTH):
        count = size - column
        even = load_first(array, (size - 1) * stride + column, count * (size % 2))
        odd = splat(0.0)
        for row in range(0, size - 1, 2):
            even = add(even, load_first(array, row * stride + column, count))
            odd = add(odd, load_first(array, (row + 1) * stride + column, count))
        store_first(out, column, add(even, odd), count)


@kernel()
def sum_receipts(debts: Floats, paid: Floats, receipts: Floats) -> None:
    """Set `receipts`, which has `WIDTH` numbers to spare, to what each node receives."""
    n = len(paid)
    for j in range(0, n, WIDTH):
        lanes = splat(0.0)
        for i in range(n):
            lanes = multiply_add(splat(paid[i]), load_first(debts, i * n + j, n - j), lanes)
        store(receipts, j, lanes)
