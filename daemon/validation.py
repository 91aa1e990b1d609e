"""Every check of a station file that needs no instrument, broker or store."""

from pathlib import Path

from heliolog import config
from heliolog.config import ConfigError, StationFile
from heliolog.config.problems import Problem, suggest
from heliolog.drivers import catalog

from .estimating import setup


def load(path: Path) -> StationFile:
    """A station file that the daemon can run, or ConfigError."""
    station = config.load(path)
    problems = [*catalog.problems(station), *setup.problems(station)]
    if not station.device:
        problems.append(Problem("device", "is missing; add a [[device]], such as `heliolog scan` prints"))
    if not problems:
        channels = [name for bus in catalog.wire(station) for _, each in bus.instruments for name in each.channels]
        problems = [
            Problem("estimator.ghi_channels", f"no device has a channel {name!r}; {suggest(name, channels)}")
            for name in station.estimator.ghi_channels
            if name not in channels and station.estimator.ghi_channels != ("ghi",)
        ]
    if problems:
        raise ConfigError(path, problems)
    return station
