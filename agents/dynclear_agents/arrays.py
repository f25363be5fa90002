"""From tensors to the arrays that kernels read."""

import numpy as np
from torch import Tensor

from dynclear_gym.compiled import Floats


def as_floats(tensor: Tensor) -> Floats:
    """A tensor's values as the kernels read them."""
    return np.ascontiguousarray(tensor.detach().numpy(), np.float64)
