"""The checks that look back over earlier rows: a stuck sensor, and a stalled shadow band.

Both measure how long a condition has lasted without a break. A row without a value neither adds to that time nor
breaks it. Each watch remembers only where its last row left off, so the answer is the same however the rows are cut
into calls.
"""

import math

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..catalogue import Component
from ..clearsky.simple import ashrae
from ..geometry.sun import Sun
from . import thresholds
from .limits import ChannelReadings


class StillnessWatch:
    """Measures for how long one radiometer's reading has not changed."""

    def __init__(self, component: Component, value: float = math.nan, seconds_still: int = 0) -> None:
        """Start with a sensor that has already read `value` for `seconds_still`."""
        self._component = component
        self._value = value
        self._seconds_still = seconds_still

    def seconds_still(self, readings: ChannelReadings, seconds: int, sun: Sun) -> Ints:
        """Return for each row the seconds of daylight for which the reading has held, and 0 where there is none."""
        seconds_still = np.zeros(len(readings.mean), dtype=np.int64)
        present = ~np.isnan(readings.mean)
        if not present.any():
            return seconds_still
        still = could_be_stuck(self._component, readings)
        should_change = (sun.zenith < thresholds.LOW_SUN_ZENITH) | (readings.mean > thresholds.STUCK_NIGHT_LIGHT)
        gained = np.where(still & should_change, seconds, 0)[present]
        values = np.where(still, readings.mean, np.nan)[present]
        changed = values != np.append(self._value, values[:-1])  # NaN differs from everything
        totals = _running_totals(gained, changed, self._seconds_still)
        self._value = float(values[-1])
        self._seconds_still = int(totals[-1])
        seconds_still[present] = totals
        return seconds_still


def could_be_stuck(component: Component, readings: ChannelReadings) -> Mask:
    """Return the rows in which no sample is known to differ from another, at a level where some should."""
    far_from_zero = np.abs(readings.mean) > thresholds.STUCK_LEAST_MEAN
    still = np.where(_has_extremes(readings), readings.minimum == readings.maximum, far_from_zero)
    if component == "dni":
        still &= readings.mean >= thresholds.STUCK_LEAST_BEAM
    return still


def is_stuck(seconds_still: Ints, readings: ChannelReadings, seconds: int, *, patience: int = 1) -> Mask:
    """Return the rows in which a reading has held for too long. `patience` multiplies the time that is allowed.

    Rows without extremes are allowed longer, because all that is known of them is that a rounded mean repeats.
    """
    allowed = patience * thresholds.STUCK_SECONDS
    with_extremes = max(allowed, thresholds.STUCK_ROWS * seconds)
    without_extremes = max(thresholds.STUCK_MEANS_FACTOR * allowed, thresholds.STUCK_MEANS_ROWS * seconds)
    return seconds_still >= np.where(_has_extremes(readings), with_extremes, without_extremes)


class BandWatch:
    """Watches one DHI sensor for a shadow band or a tracker that has stopped shading it."""

    def __init__(self, *, stalled: bool = False) -> None:
        self._stalled = stalled
        self._seconds_unshaded = 0

    def is_stalled(self, ghi: Floats, dhi: Floats, seconds: int, sun: Sun, sunny: Mask) -> Mask:
        """Return the rows in which the band is stalled. Only `sunny` rows can show a stall.

        Under cloud a stalled band reads as a sound one does, so a stall stands until a shadow is seen again.
        """
        stalled = np.zeros(len(ghi), dtype=bool)
        present = ~np.isnan(ghi) & ~np.isnan(dhi)
        if not present.any():
            return stalled
        unshaded = (lacks_shadow(ghi, dhi, sun) & sunny)[present]
        seconds_unshaded = _running_totals(np.where(unshaded, seconds, 0), ~unshaded, self._seconds_unshaded)
        stall_seen = seconds_unshaded >= thresholds.STALL_SECONDS
        shadow_seen = shows_shadow(ghi, dhi)[present]
        stalls_since_shadow = _running_totals(stall_seen.astype(np.int64), shadow_seen, int(self._stalled))
        self._seconds_unshaded = int(seconds_unshaded[-1])
        self._stalled = bool(stalls_since_shadow[-1])
        stalled[present] = stalls_since_shadow > 0
        return stalled


def lacks_shadow(ghi: Floats, dhi: Floats, sun: Sun) -> Mask:
    """Return the rows in which DHI is as high as GHI, although GHI is that of a clear sky."""
    bright = (sun.zenith < thresholds.HIGH_SUN_ZENITH) & (ghi > thresholds.STALL_CLEAR_SHARE * ashrae(sun).ghi)
    return bright & (dhi > thresholds.STALL_LEAST_RATIO * ghi) & (dhi < thresholds.SWAPPED_RATIO * ghi)


def shows_shadow(ghi: Floats, dhi: Floats) -> Mask:
    """Return the rows in which the DHI sensor is plainly shaded from some beam."""
    return (ghi > thresholds.COMPARISON_GHI) & (dhi < thresholds.SHADOW_RATIO * ghi)


def shows_no_beam(dni: Floats, dhi: Floats, sun: Sun) -> Mask:
    """Return the rows whose DNI could be a stalled band's own. One that shows a beam is a pyrheliometer's."""
    return dni * sun.cos_zenith < thresholds.BAND_BEAM_SHARE * dhi + thresholds.BAND_BEAM_MARGIN


def _has_extremes(readings: ChannelReadings) -> Mask:
    """Return the rows whose lowest and highest samples are known."""
    return np.asarray(~np.isnan(readings.minimum) & ~np.isnan(readings.maximum))


def _running_totals(amounts: Ints, restarts: Mask, carried: int) -> Ints:
    """Return the cumulative sum of `amounts`, which begins at `carried` and begins anew at each row of `restarts`.

    No amount may be negative.
    """
    totals = carried + np.cumsum(amounts, dtype=np.int64)
    before_restart = np.maximum.accumulate(np.where(restarts, totals - amounts, 0))
    return np.asarray(totals - before_restart)
