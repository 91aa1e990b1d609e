"""From a station file's tables to the estimator's arguments."""

import dataclasses
from collections.abc import Iterator

from heliolog.config import StationFile
from heliolog.config.problems import Problem, suggest
from heliolog.estimator import Plane, Settings, Site
from heliolog.estimator.reddy import Constants
from heliolog.estimator.separation import DEFAULT_MODEL, MODELS


def site_of(config: StationFile) -> Site:
    """Where the station stands."""
    return Site(config.station.latitude, config.station.longitude, config.station.elevation)


def planes_of(config: StationFile) -> dict[str, Plane]:
    """Its arrays, by name."""
    return {
        array.name: Plane(array.tilt or 0.0, array.azimuth, array.albedo, array.tracking, array.max_angle)
        for array in config.array
    }


def settings_of(config: StationFile) -> Settings:
    """Its models and constants."""
    table = config.estimator
    given = {field.name: getattr(table.reddy, field.name) for field in dataclasses.fields(Constants)}
    return Settings(
        model=table.model or DEFAULT_MODEL,
        seconds=config.timing.estimate_seconds,
        transposition=table.transposition,
        constants=Constants(**{name: value for name, value in given.items() if value is not None}),
        upper_tolerance=table.reddy.upper_tolerance,
        lower_tolerance=table.reddy.lower_tolerance,
    )


def problems(config: StationFile) -> Iterator[Problem]:
    """Mistakes that only the estimator can show."""
    model, known = config.estimator.model, [*MODELS, "reddy"]
    if model is not None and model not in known:
        yield Problem("estimator.model", f"{model!r} is not known; {suggest(model, known)}")
