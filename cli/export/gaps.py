"""Fills the gaps in a weather file's column, whose rows make up whole days."""

import numpy as np

from heliolog.config.times import DAY, HOUR
from heliolog.estimator.arrays import Floats, Ints, Mask

# How a row got its value, from the best way to the worst. SAM's file has these numbers as its fill flags.
MEASURED, PARTIAL, INTERPOLATED, OTHER_DAYS, CONSTANT = range(5)

_LONGEST_SHORT_GAP = 2 * HOUR


def fill_gaps(values: Floats, wanted: Mask, seconds: int) -> tuple[Floats, Ints]:
    """Return values with a number in every `wanted` row, and how each row got it. The rows are `seconds` long.

    A short gap is bridged by a straight line between its ends. In a longer one, each row lies on a line between the
    nearest days that have a value at its time of day.
    """
    in_gap = wanted & np.isnan(values)
    if not in_gap.any():
        return values, np.full(len(values), MEASURED, np.int64)
    from_other_days = np.apply_along_axis(_interpolate, 0, values.reshape(-1, DAY // seconds)).ravel()
    is_long = (_gap_lengths(values) * seconds > _LONGEST_SHORT_GAP) & np.isfinite(from_other_days)
    filled = np.where(is_long, from_other_days, _interpolate(values))
    fills = np.where(is_long, OTHER_DAYS, INTERPOLATED)
    return filled, np.where(in_gap, fills, MEASURED)


def fill_bearings(bearings: Floats, seconds: int) -> tuple[Floats, Ints]:
    """Fill every gap in a direction, in degrees. Its unit vectors are filled, so that 350 and 10 meet at north."""
    every_row = np.ones(len(bearings), bool)
    east, fills = fill_gaps(np.sin(np.radians(bearings)), every_row, seconds)
    north, _ = fill_gaps(np.cos(np.radians(bearings)), every_row, seconds)
    return np.degrees(np.arctan2(east, north)) % 360, fills


def _interpolate(values: Floats) -> Floats:
    """Replace each NaN by a line between its neighbours, or by the nearest value at an end, if there is any value."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) == 0:
        return values
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]))


def _gap_lengths(values: Floats) -> Floats:
    """Return, for each row without a value, how many rows its gap has. A gap at either end is endless."""
    known = np.flatnonzero(np.isfinite(values))
    bounds = np.concatenate(([-np.inf], known, [np.inf]))
    following = np.searchsorted(bounds, np.arange(len(values)))
    return np.asarray(bounds[following] - bounds[following - 1] - 1)
