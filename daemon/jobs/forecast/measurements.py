"""What was measured on a plane, hour by hour, as the archive has it: with corrections and imports applied.

The plane's own sensor is used wherever it is valid, and the estimate otherwise. Both are read from the estimates, whose
flags also tell of a bad clock. A day that is scored again may no longer have estimates, because a correction has
excluded all its readings or retention has dropped them. Then the summaries, which are kept for ever, answer instead.
"""

import math
from typing import NamedTuple

import numpy as np

from heliolog.config.times import HOUR
from heliolog.estimator.arrays import Floats, Ints, Mask, time_range
from heliolog.estimator.forecast.day_ahead import hourly_means

from ...archive.archive import Archive
from ...archive.readings.ghi_in_use import GHI_IN_USE
from ...messages import Estimate
from .planes import HORIZONTAL

_BAD_TIME = frozenset({"clock_step", "time_repeated"})
_MIN_COVERAGE = 0.75  # of an hour, for its mean to count


class HourlyIrradiance(NamedTuple):
    """The mean irradiance on a plane in each of some hours."""

    means: Floats  # W/m2; NaN where too little of the hour has a valid value
    is_held: Mask  # whether the archive knows of the hour's readings, valid or not


def recent_irradiance(archive: Archive, plane_name: str, hours: Ints) -> Floats:
    """Return the mean W/m2 on a plane at this site, or NaN, in the hours that end at the ascending times `hours`."""
    return _from_estimates(archive, plane_name, hours).means


def past_irradiance(archive: Archive, plane_name: str, hours: Ints) -> HourlyIrradiance:
    """Read the irradiance on a plane in hours of any age, during which the station must have stood at this site."""
    estimated = _from_estimates(archive, plane_name, hours)
    if estimated.is_held.all():
        return estimated
    corrected = _from_summaries(archive, plane_name, hours, raw=False)
    uncorrected = _from_summaries(archive, plane_name, hours, raw=True)
    return HourlyIrradiance(
        means=np.where(estimated.is_held, estimated.means, corrected),
        is_held=estimated.is_held | np.isfinite(corrected) | np.isfinite(uncorrected),
    )


def _from_summaries(archive: Archive, plane_name: str, hours: Ints, *, raw: bool) -> Floats:
    """Return each hour's mean on a plane in W/m2 by the summaries, or NaN where too little of it is valid."""
    names = [GHI_IN_USE.name]
    if archive.config.array:
        names = [archive.catalogue.panel_sensor(plane_name), f"array/{plane_name}"]
    edges = time_range(int(hours[0]) - HOUR, int(hours[-1]) + 1, HOUR)
    aggregates = archive.aggregate(edges, names, raw=raw, by_daylight=False)
    by_name = aggregates.channels | aggregates.derived

    means = np.full(len(edges) - 1, np.nan)
    for name in names:  # in order of preference
        if name in by_name:
            series = by_name[name]
            is_wanted = np.isnan(means) & (series.valid_seconds >= _MIN_COVERAGE * HOUR)
            means[is_wanted] = series.positive_integral[is_wanted] / series.valid_seconds[is_wanted]
    return means[np.searchsorted(edges[1:], hours)]


def _from_estimates(archive: Archive, plane_name: str, hours: Ints) -> HourlyIrradiance:
    """Read the irradiance on a plane from this site's estimates."""
    intervals = [
        (estimate.time, estimate.seconds, _irradiance(estimate, plane_name))
        for estimate in archive.entries(Estimate, int(hours[0]) - HOUR, int(hours[-1]), here=True)
    ]

    # The estimates' interval may have been changed, so each estimate is cut into steps of a length common to all.
    step = math.gcd(HOUR, *(seconds for _, seconds, _ in intervals))
    by_time: dict[int, float] = {}
    for end, seconds, value in intervals:
        for time in range(end, end - seconds, -step):
            if math.isnan(by_time.get(time, math.nan)):  # of two estimates for one time, the first valid one counts
                by_time[time] = value

    times = np.array(sorted(by_time), dtype=np.int64)
    values = np.array([by_time[time] for time in times.tolist()])
    means = hourly_means(times, step, values, hours, _MIN_COVERAGE)
    is_held = np.isfinite(hourly_means(times, step, np.ones(len(times)), hours, _MIN_COVERAGE))
    return HourlyIrradiance(means, is_held)


def _irradiance(estimate: Estimate, plane_name: str) -> float:
    """Return the irradiance on a plane in W/m2: by its own sensor if that is valid, or else as estimated, or NaN."""
    if not _BAD_TIME.isdisjoint(estimate.flags):
        return math.nan

    sensor = estimate.measured.sensor.get(plane_name) if estimate.measured else None
    if sensor and sensor.poa_global is not None:
        return sensor.poa_global

    if "ghi_suspect" in estimate.flags:
        return math.nan
    value = None
    if plane_name in estimate.arrays:
        value = estimate.arrays[plane_name].poa_global
    elif plane_name == HORIZONTAL:
        value = estimate.ghi
    return math.nan if value is None else value
