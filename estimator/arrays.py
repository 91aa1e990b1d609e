"""The array types that the physics passes around, averaging into bins, and helpers that are safe on 32-bit systems."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def time_range(start: int, stop: int, step: int) -> Ints:
    """Return `np.arange` in 64 bits, for times. On a 32-bit system numpy chooses 32, in which their sums overflow."""
    return np.arange(start, stop, step, dtype=np.int64)


def bincount(index: ArrayLike, weights: Any = None, minlength: int = 0) -> NDArray[Any]:
    """Count the rows in each bin, or add up their `weights`, as `np.bincount` does.

    On a 32-bit system numpy's own refuses a 64-bit index, and an index that is worked out from times is one.
    """
    return np.bincount(np.asarray(index, np.intp), weights, minlength)


def bin_mean(index: ArrayLike, values: ArrayLike, size: int = 0, weights: ArrayLike | None = None) -> Floats:
    """Average `values` into bins, leaving out those that are NaN or infinite.

    `index` gives each value's bin, counted from 0 and in any order. The result has at least `size` bins. `weights`,
    such as the rows' lengths in seconds, make it a weighted mean. A bin with no value, or no weight, is NaN.
    """
    known = np.isfinite(values)
    terms = np.where(known, values, 0.0)
    if weights is None:
        total_weight = bincount(index, known, size)
    else:
        known_weights = np.where(known, weights, 0.0)
        terms = terms * known_weights
        total_weight = bincount(index, known_weights, size)
    means: Floats = bincount(index, terms, size) / np.where(total_weight > 0, total_weight, np.nan)
    return means
