"""Statistics that outliers do not upset, and ways to cut a series into runs and level stretches.

numpy's own median is avoided because it loads `numpy.ma`, which would add to the daemon's memory.
"""

import math
from array import array
from itertools import pairwise

import numpy as np

from ..arrays import Floats, Mask

_DEVIATION_PER_MAD = 1.4826  # a normal distribution's standard deviation over its median absolute deviation
_LEVELS_PER_STEP = 5  # how finely `segments` spaces the levels that it tries
_MOST_OUTLIER_COST = 4  # the most log-likelihood that one value can cost a level


def quantile(values: Floats, share: float, weights: Floats | None = None) -> float:
    """Return the weighted quantile at `share`, from 0 to 1, of the finite values, or NaN if there are none."""
    known = np.isfinite(values)
    if not known.any():
        return math.nan
    order = np.argsort(values[known])
    sorted_weights = np.ones(len(order)) if weights is None else weights[known][order]
    cumulative = np.cumsum(sorted_weights)
    return float(np.interp(share * cumulative[-1], cumulative - sorted_weights / 2, values[known][order]))


def median(values: Floats, weights: Floats | None = None) -> float:
    """Return the weighted median of the finite values, or NaN if there are none."""
    return quantile(values, 0.5, weights)


def scatter(values: Floats) -> float:
    """Estimate the values' standard deviation from their median absolute deviation, which ignores outliers."""
    return _DEVIATION_PER_MAD * median(abs(values - median(values)))


def runs(mask: Mask) -> list[tuple[int, int]]:
    """Return the start and stop index of each run of True, as a slice would take them."""
    padded = np.concatenate([[False], mask, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1]).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def sum_around(values: Floats | Mask, reach: int) -> Floats:
    """Return, for each value, the sum of it and the `reach` values on either side of it."""
    return np.convolve(values, np.ones(2 * reach + 1))[reach : reach + len(values)]


def segments(values: Floats, noise: Floats, least_step: float, penalty: float) -> list[tuple[int, int]]:
    """Return the start and stop index of each stretch over which `values` hold one level, outliers aside.

    `noise` is each value's standard deviation. A change of level costs `penalty` in log-likelihood, and neighbouring
    stretches whose medians are less than `least_step` apart are joined.
    """
    if not len(values):
        return []
    cuts = _likeliest_cuts(values, noise, least_step, penalty)
    while len(cuts) > 2:
        steps = abs(np.diff([median(values[start:stop]) for start, stop in pairwise(cuts)]))
        if steps.min() >= least_step:
            break
        del cuts[int(steps.argmin()) + 1]
    return list(pairwise(cuts))


def _likeliest_cuts(values: Floats, noise: Floats, least_step: float, penalty: float) -> list[int]:
    """Return 0, each index at which the values change level, and their count.

    This is Viterbi's algorithm: it finds the cheapest path through a set of levels, where a change costs `penalty`.
    """
    level_numbers = sorted(set(np.rint(values * _LEVELS_PER_STEP / least_step).tolist()))
    levels = np.array(level_numbers) * least_step / _LEVELS_PER_STEP
    cost = np.zeros(len(levels))  # of the best path that ends at each level
    entered = np.zeros(len(levels), np.int64)  # the index at which that path came to the level
    stretch_start = np.zeros(len(values), np.int64)  # of the last stretch on the best path to each value
    for index, value in enumerate(values):
        cost_of_change = cost.min() + penalty
        should_change = cost > cost_of_change
        cost[should_change] = cost_of_change
        entered[should_change] = index
        misfit = 2.5 * np.log1p(((value - levels) / noise[index]) ** 2 / 4)  # Student's t with 4 degrees of freedom
        cost += np.minimum(misfit, _MOST_OUTLIER_COST)
        stretch_start[index] = entered[cost.argmin()]
    cuts = [len(values)]
    while cuts[0]:
        cuts.insert(0, int(stretch_start[cuts[0] - 1]))
    return cuts


class DayRows:
    """A growing table of numbers, usually with a row for each day, that takes no more memory than an array."""

    def __init__(self, width: int) -> None:
        """Start an empty table with `width` columns."""
        self._width = width
        self._cells = array("d")

    def add(self, *row: float) -> None:
        """Append a row, which must have a number for each column."""
        self._cells.extend(row)

    def columns(self) -> Floats:
        """Return a transposed copy of the table, which unpacks into its columns."""
        return np.array(self._cells).reshape(-1, self._width).T
