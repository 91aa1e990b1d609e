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


# A DHI sensor is dead if it shows less than this share of a GHI that is bright enough to tell.
_MIN_DIFFUSE_FRACTION = 0.02
_MIN_GHI_TO_JUDGE = 50  # W/m2

# A pyrheliometer has lost the sun if it shows a small share of a beam that is surely there.
_ASSUMED_BAND = 250  # W/m2 below the estimate, for a model without a band
_SURE_DNI = 150  # W/m2
_MIN_SHARE_OF_SURE_DNI = 0.15


def measured_split(intervals: Intervals, estimated: Separation) -> Separation | None:
    """Return DNI and DHI from any two measured components, or None if the station has neither DNI nor DHI.

    They are NaN where too few components were measured, or the readings cannot all be right. `estimated` is the
    model's answer, which shows when a beam must be there.
    """
    if "dni" not in intervals.means and "dhi" not in intervals.means:
        return None
    sun = intervals.sun
    is_day = sun.zenith < 90
    cos_zenith = np.maximum(sun.cos_zenith, 1e-9)
    ghi = _well_covered_mean(intervals, "ghi")
    dni = _well_covered_mean(intervals, "dni")
    dhi = _well_covered_mean(intervals, "dhi")

    # Fill in a missing component by closure.
    can_derive_dni = (sun.zenith < _LOW_SUN) | ~is_day
    dni = np.where(np.isnan(dni) & can_derive_dni, np.maximum(ghi - dhi, 0) / cos_zenith, dni)
    dhi = np.where(np.isnan(dhi), np.maximum(ghi - dni * cos_zenith, 0), dhi)
    component_sum = dni * cos_zenith + dhi

    # Each test is false for NaN, so without GHI the other two are taken on trust.
    fails_closure = np.abs(ghi - component_sum) > np.maximum(closure_share(sun) * component_sum, _SLACK)
    dhi_is_dead = (component_sum > _MIN_GHI_TO_JUDGE) & (dhi < _MIN_DIFFUSE_FRACTION * component_sum)
    wrong = fails_closure | (dni > sun.dni_extra) | dhi_is_dead | _has_lost_the_sun(dni, estimated)
    valid = np.isfinite(component_sum) & ~(wrong & is_day)
    dni = np.where(valid, np.maximum(dni, 0) * is_day, np.nan)
    dhi = np.where(valid, np.maximum(dhi, 0) * is_day, np.nan)
    return Separation(dni, dhi, np.zeros(len(dni), np.int64))


def healthy_sensor(intervals: Intervals, name: str, facing: Facing, estimated: Separation) -> Floats:
    """Return the reading of the named array's own sensor, in W/m2 and 0 at night.

    It is NaN where too little was read, or where it is under a quarter of what a sensor in full shade would show.
    """
    sun = intervals.sun
    is_day = sun.zenith < 90
    reading = _well_covered_mean(intervals, panel_sensor(name))
    cautious_dhi = np.minimum(estimated.dhi, 0.1 * sun.dni_extra * sun.cos_zenith)
    in_shade = cautious_dhi * (1 + facing.cos_tilt) / 2
    too_dark = is_day & (reading < 0.25 * in_shade - 2)
    return np.where(too_dark, np.nan, np.maximum(reading, 0) * is_day)


def _has_lost_the_sun(dni: Floats, estimated: Separation) -> Mask:
    """Return where the measured DNI shows almost no beam although the estimate is sure of one.

    A stopped tracker or a slipped band does this, and closure does not show it, since the components still add up.
    """
    lowest_likely_dni = estimated.dni_low
    if lowest_likely_dni is None:
        lowest_likely_dni = estimated.dni - _ASSUMED_BAND
    return (lowest_likely_dni > _SURE_DNI) & (dni < _MIN_SHARE_OF_SURE_DNI * lowest_likely_dni)


def _well_covered_mean(intervals: Intervals, name: str) -> Floats:
    """Return a column's means, with NaN where it was read for less than `MIN_COVERAGE` of the interval."""
    if name not in intervals.shares:
        return np.full(len(intervals.time), np.nan)
    return np.where(intervals.shares[name] >= MIN_COVERAGE, intervals.means[name], np.nan)
