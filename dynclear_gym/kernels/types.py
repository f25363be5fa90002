"""The types of the arrays that kernels take."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Integers: TypeAlias = NDArray[np.int64]
Indices: TypeAlias = NDArray[np.integer]
"""The index arrays of a sparse matrix, whose width depends on its size."""
Mask: TypeAlias = NDArray[np.bool_]
SparseMatrix: TypeAlias = Any
"""A `scipy.sparse.csc_array`. SciPy ships no types, and importing it would slow the start."""
Key: TypeAlias = int | np.uint64
"""The 64 bits that fix a stream of random numbers."""
