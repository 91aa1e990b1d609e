"""What was measured on a plane, hour by hour, as the archive has it: with corrections and imports applied."""

import math
from typing import NamedTuple

import numpy as np

from heliolog.config.times import HOUR
from heliolog.estimator.arrays import Floats, Ints, Mask
from heliolog.estimator.forecast.day_ahead import hourly_means

from ...archive.archive import Archive
from ...messages import Estimate
from .planes import HORIZONTAL

_BAD_TIME = frozenset({"clock_step", "time_repeated"})


class HourlyIrradiance(NamedTuple):
    """The mean irradiance on a plane in each of some hours."""

    means: Floats  # W/m2; NaN where too little of the hour has a valid value
    is_held: Mask  # whether the archive has the hour's estimates, valid or not


def hourly_irradiance(archive: Archive, plane_name: str, hours: Ints) -> HourlyIrradiance:
    """Read the irradiance on a plane in the hours that end at the ascending times `hours`."""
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
    coverage = hourly_means(times, step, np.ones(len(times)), hours)
    return HourlyIrradiance(means=hourly_means(times, step, values, hours), is_held=np.isfinite(coverage))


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
