"""The checks that compare sensors: the three components with each other, and one GHI sensor with another.

Each check returns a mask that is true in the rows that fail it. A row in which one of the values is NaN fails none.
Irradiances are in W/m2.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..geometry.sun import Sun
from . import thresholds
from .limits import is_impossible, is_rare


def fails_closure(ghi: Floats, dni: Floats, dhi: Floats, sun: Sun) -> Mask:
    """Return the rows in which GHI disagrees with the sum of its parts (Long and Shi 2008)."""
    component_sum = dni * sun.cos_zenith + dhi
    return _is_comparable(ghi, sun) & (np.abs(ghi - component_sum) > closure_share(sun) * component_sum)


def closure_share(sun: Sun) -> Floats:
    """Return the share of the components' sum by which GHI may differ from it."""
    high_sun = sun.zenith < thresholds.HIGH_SUN_ZENITH
    return np.where(high_sun, thresholds.CLOSURE_SHARE, thresholds.CLOSURE_SHARE_AT_LOW_SUN)


def fails_diffuse_ratio(ghi: Floats, dhi: Floats, sun: Sun) -> Mask:
    """Return the rows with more diffuse light than light (Long and Shi 2008)."""
    high_sun = sun.zenith < thresholds.HIGH_SUN_ZENITH
    ratio = np.where(high_sun, thresholds.DIFFUSE_RATIO, thresholds.DIFFUSE_RATIO_AT_LOW_SUN)
    return _is_comparable(ghi, sun) & (dhi >= ratio * ghi)


def looks_swapped(ghi: Floats, dhi: Floats, sun: Sun) -> Mask:
    """Return the rows in which DHI is far above GHI, yet would pass for a GHI itself."""
    far_above = dhi > thresholds.SWAPPED_RATIO * np.maximum(ghi, 0) + thresholds.SWAPPED_MARGIN
    passes_for_ghi = ~is_impossible("ghi", dhi, sun.cos_zenith, sun.dni_extra) & ~is_rare("ghi", dhi, sun)
    return (sun.zenith < thresholds.LOW_SUN_ZENITH) & far_above & passes_for_ghi


def sensors_differ(one: Floats, other: Floats) -> Mask:
    """Return the rows in which two GHI sensors are further apart than two working ones can be."""
    allowed = np.maximum(thresholds.DIFFERENCE_SHARE * np.maximum(one, other), thresholds.DIFFERENCE_MARGIN)
    return np.asarray(np.abs(one - other) > allowed)


def independent_sum(dni: Floats, dhi: Floats, ghi_sensors: Iterable[Floats], sun: Sun) -> Floats:
    """Return the GHI that the components add up to, as a witness for or against the GHI sensors.

    It is NaN where it equals one of those sensors, because a shadow band that works its DNI out from its own GHI
    bears nothing out.
    """
    component_sum = dni * sun.cos_zenith + dhi
    for ghi in ghi_sensors:
        component_sum[np.abs(component_sum - ghi) < thresholds.DERIVED_SUM_SHARE * ghi] = np.nan
    return component_sum


def disagreement_flags(
    ghi_sensors: Mapping[str, Floats], component_sum: Floats, planes: Iterable[Floats], sun: Sun
) -> dict[str, dict[str, Mask]]:
    """Return the rows in which each GHI sensor is an `outlier`, or `disagrees`.

    Where two sensors differ, a third source may show which is right: a majority of the sensors and `component_sum`,
    or else the sensors in tilted `planes`, if they leave only one reading possible. A sensor that differs from the
    right one is an outlier. Where nothing tells, every sensor disagrees. All values are NaN unless they are valid.
    """
    if len(ghi_sensors) < 2:
        return {}
    readings = np.array(list(ghi_sensors.values()))  # a line for each sensor
    disputed = sensors_differ(np.fmin.reduce(readings), np.fmax.reduce(readings)) & (
        sun.zenith <= thresholds.DAY_ZENITH
    )
    by_majority, has_majority = _choose_by_majority(readings, component_sum)
    by_planes, planes_decide = _choose_by_planes(readings, planes, sun)
    right_sensor = np.where(has_majority, by_majority, by_planes)
    right_reading = readings[right_sensor, np.arange(len(right_sensor))]
    decided = has_majority | planes_decide
    return {
        name: {
            "outlier": disputed & decided & sensors_differ(values, right_reading),
            "disagrees": disputed & ~decided & ~np.isnan(values),
        }
        for name, values in ghi_sensors.items()
    }


def _choose_by_majority(readings: Floats, component_sum: Floats) -> tuple[Ints, Mask]:
    """Return for each row the first sensor that most sources agree with, and whether those are more than half."""
    votes = np.zeros(readings.shape, dtype=np.int64)
    voters = np.zeros(len(component_sum), dtype=np.int64)
    for source in (*readings, component_sum):
        has_value = ~np.isnan(source)
        votes += has_value & ~np.isnan(readings) & ~sensors_differ(readings, source)
        voters += has_value
    return votes.argmax(axis=0), 2 * votes.max(axis=0) > voters


def _choose_by_planes(readings: Floats, planes: Iterable[Floats], sun: Sun) -> tuple[Ints, Mask]:
    """Return for each row the first sensor that is not too dim for the brightest plane, and whether it is alone."""
    brightest_plane = np.zeros(len(sun.zenith))
    for plane in planes:
        brightest_plane = np.fmax(brightest_plane, plane)
    brightest_plane[sun.zenith >= thresholds.PLANE_WITNESS_ZENITH] = 0
    possible = brightest_plane < thresholds.PLANE_GAIN * readings + thresholds.PLANE_MARGIN
    return possible.argmax(axis=0), possible.sum(axis=0) == 1


def _is_comparable(ghi: Floats, sun: Sun) -> Mask:
    """Return the rows with enough light for a comparison of the components to be more than noise."""
    return (sun.zenith < thresholds.COMPARISON_ZENITH) & (ghi > thresholds.COMPARISON_GHI)
