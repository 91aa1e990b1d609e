"""Checks one reading of each sensor against the sun as it is now, with the daemon's own tests, for `heliolog read`."""

from collections.abc import Mapping

import numpy as np

from heliolog.config import StationFile
from heliolog.daemon.acquisition.quality import Quality
from heliolog.daemon.alarms.sensors import SensorWatch
from heliolog.daemon.catalogue import catalogue_of
from heliolog.daemon.messages import Record, Summary
from heliolog.daemon.settings import site_of
from heliolog.estimator.clearsky.simple import ashrae
from heliolog.estimator.geometry.sun import Site, solar_position
from heliolog.estimator.quality.validity import is_valid


def check_against_sun(
    config: StationFile, values: Mapping[str, float | None], now: int
) -> tuple[dict[str, list[str]], list[str]]:
    """Run the quality checks on one value of each channel. Return the flags by channel, and remarks for a person.

    Both are empty if no radiometer has a value. `now` is in seconds since 1970.
    """
    catalogue = catalogue_of(config)
    site = site_of(config)
    samples = {name: Summary(value, value, value, 0.0, 1) for name, value in values.items() if value is not None}
    if not any(catalogue[name].component for name in samples):
        return {}, []
    checked, source = Quality(catalogue, site).check(samples, now, 1, None)
    record = Record(time=now, seconds=1, flags=(), channels=checked, ghi_source=source)
    evidence = SensorWatch(config, catalogue).judge(record, {}, once=True)
    warnings = [f"warning: {cause.message}" for cause in evidence.values() if cause]
    flags = {name: list(summary.flags) for name, summary in checked.items() if not _is_night_offset(summary)}
    return flags, [_describe_sun(site, now), *warnings]


def _is_night_offset(summary: Summary) -> bool:
    """Tell whether a reading is only a thermopile's usual offset, which breaks BSRN's floor but is no news."""
    return summary.mean is not None and summary.mean < 0 and is_valid(summary.mean, summary.flags)


def _describe_sun(site: Site, now: int) -> str:
    """Say how high the sun is, and what a sensor should read under a clear sky."""
    sun = solar_position(np.array([now]), site)
    elevation = 90 - float(sun.zenith[0])
    if elevation <= 0:
        return "the sun is down, so only light at night can be checked"
    return f"the sun is {elevation:.0f} degrees up; a clear sky gives a GHI of about {ashrae(sun).ghi[0]:.0f} W/m2"
