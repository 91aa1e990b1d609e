"""Turns a station file's tables into the estimator's arguments."""

import dataclasses
from collections.abc import Collection

from msgspec.structs import asdict

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.estimation import RATING_KEYS, Array
from heliolog.estimator import Plane, Settings, Site
from heliolog.estimator.catalogue import panel_sensor
from heliolog.estimator.clearsky.models import Atmosphere
from heliolog.estimator.panels.power import Rating
from heliolog.estimator.reddy.procedure import Constants
from heliolog.estimator.separation.models import DEFAULT_MODEL, method_of


def site_of(config: StationFile) -> Site:
    """Return the station's latitude, longitude and elevation."""
    return Site(config.station.latitude, config.station.longitude, config.station.elevation)


def planes_of(config: StationFile) -> dict[str, Plane]:
    """Return the planes of the station's arrays, by name."""
    return {array.name: plane_of(array) for array in config.array}


def plane_of(array: Array) -> Plane:
    """Return the plane of one array."""
    return Plane(
        tilt=array.tilt or 0.0,
        azimuth=array.azimuth,
        albedo=array.albedo,
        tracking=array.tracking,
        max_angle=array.max_angle,
        glazing=array.glazing,
        gcr=array.gcr or 0.0,
    )


def ratings_of(config: StationFile) -> dict[str, Rating]:
    """Return the rating of each array that has `rated_kw`, and so an expected power, by name."""
    return {
        array.name: Rating(**{key: value for key in RATING_KEYS if (value := getattr(array, key)) is not None})
        for array in config.array
        if array.rated_kw
    }


def settings_of(config: StationFile) -> Settings:
    """Return the estimator's settings: the station file's models, and the constants that it spells out.

    Constants from a calibration are not included. `archive.calibrations` adds those.
    """
    table = config.estimator
    given = {field.name: getattr(table.reddy, field.name) for field in dataclasses.fields(Constants)}
    return Settings(
        model=table.model or DEFAULT_MODEL,
        seconds=config.timing.estimate_seconds,
        transposition=table.transposition,
        constants=Constants(**{name: value for name, value in given.items() if value is not None}),
        upper_tolerance=table.reddy.upper_tolerance,
        lower_tolerance=table.reddy.lower_tolerance,
        clear_sky=table.clear_sky,
        atmosphere=Atmosphere(**asdict(table.atmosphere)),
    )


def check_columns(config: StationFile, columns: Collection[str]) -> None:
    """Raise UserError if the chosen model has nothing to work from among a file's `columns`."""
    sensors = [panel_sensor(array.name) for array in config.array]
    model = config.estimator.model
    if method_of(model).from_panels and not any(name in columns for name in sensors):
        raise UserError(f"the model {model} needs a panel sensor; name its column with --column {sensors[0]}=NAME")
