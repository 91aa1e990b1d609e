"""Names for the array types that the physics passes around, and what numpy does otherwise on a 32-bit system."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def time_range(start: int, stop: int, step: int) -> Ints:
    """`np.arange` for seconds since 1970. On a 32-bit system that gives 32 bits, in which two times cannot be added."""
    return np.arange(start, stop, step, dtype=np.int64)


def bincount(index: ArrayLike, weights: Any = None, minlength: int = 0) -> NDArray[Any]:
    """numpy's own refuses a 64-bit index on a 32-bit system, and an index that is worked out from times is one."""
    return np.bincount(np.asarray(index, np.intp), weights, minlength)
