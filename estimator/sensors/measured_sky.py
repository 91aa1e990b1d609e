"""What a station's other radiometers measured, wherever that can be believed."""

import numpy as np

from ..arrays import Floats, Mask
from ..catalogue import panel_sensor
from ..geometry.planes import Facing
from ..quality.comparisons import closure_share
from ..separation.split import Separation
from ..series import MIN_COVERAGE, Intervals

_SLACK = 15.0  # W/m2 of offsets, which any comparison must allow
_LOW_SUN = 85.0  # degrees of zenith, beyond which the difference of two horizontal sensors says little of the beam


def measured_split(intervals: Intervals, estimated: Separation) -> Separation | None:
    """DNI and DHI from any two of the three components; NaN where they are missing or cannot all be right."""
    if "dni" not in intervals.means and "dhi" not in intervals.means:
        return None
    sun, (ghi, dni, dhi) = intervals.sun, (_covered(intervals, name) for name in ("ghi", "dni", "dhi"))
    up, day = np.maximum(sun.cos_zenith, 1e-9), sun.zenith < 90
    dni = np.where(np.isnan(dni) & ((sun.zenith < _LOW_SUN) | ~day), np.maximum(ghi - dhi, 0) / up, dni)
    dhi = np.where(np.isnan(dhi), np.maximum(ghi - dni * up, 0), dhi)
    total = dni * up + dhi
    # Each test is false for NaN, so without GHI the other two are taken on trust.
    wrong = np.abs(ghi - total) > np.maximum(closure_share(sun) * total, _SLACK)
    wrong |= (dni > sun.extra) | ((total > 50) & (dhi < 0.02 * total))  # a dead DHI sensor
    wrong |= _has_lost_the_sun(dni, estimated)
    dni, dhi = (np.where(np.isfinite(total) & ~(wrong & day), np.maximum(each, 0) * day, np.nan) for each in (dni, dhi))
    return Separation(dni, dhi, np.zeros(len(dni), np.int64))


def healthy_sensor(intervals: Intervals, name: str, facing: Facing, estimated: Separation) -> Floats:
    """An array's own sensor; NaN where it is missing, or darker than a sensor in full shade would be."""
    reading, sun = _covered(intervals, panel_sensor(name)), intervals.sun
    in_shade = np.minimum(estimated.dhi, 0.1 * sun.extra * sun.cos_zenith) * (1 + facing.cos_tilt) / 2
    wrong = (sun.zenith < 90) & (reading < 0.25 * in_shade - 2)
    return np.where(wrong, np.nan, np.maximum(reading, 0) * (sun.zenith < 90))


def _has_lost_the_sun(dni: Floats, estimated: Separation) -> Mask:
    """A stopped tracker or a slipped band gives components that still add up, but no beam under a plainly clear sun."""
    least = estimated.dni - 250 if estimated.dni_low is None else estimated.dni_low
    return (least > 150) & (dni < 0.15 * least)


def _covered(intervals: Intervals, name: str) -> Floats:
    """The mean of a column, where it was read for most of the interval."""
    if name not in intervals.shares:
        return np.full(len(intervals.time), np.nan)
    return np.where(intervals.shares[name] >= MIN_COVERAGE, intervals.means[name], np.nan)
