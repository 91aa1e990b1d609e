"""What `heliolog forecast` works out, apart from its options and printing."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.times import local_date
from heliolog.daemon.archive.documents import MemoryDocuments
from heliolog.daemon.archive.documents.forecast import LearntFit
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.jobs.forecast.day_forecast import DayForecast, clear_day, day_forecast, day_weather
from heliolog.daemon.jobs.forecast.planes import stored_fit
from heliolog.daemon.settings import settings_of, site_of
from heliolog.drivers.weather.service import Service, ServiceError, base_url
from heliolog.drivers.weather.weather import Weather
from heliolog.estimator import Plane, Series, estimate
from heliolog.estimator.arrays import Ints
from heliolog.estimator.catalogue import panel_sensor


def merged(issues: Sequence[Weather]) -> Weather:
    """Each hour from the newest issue that had begun by then. Without issue times, the order is that of their hours."""
    ordered = sorted(issues, key=lambda each: each.times[0] if each.issued is None else each.issued)
    return functools.reduce(lambda older, newer: newer.over(older), ordered)


def fetched(config: StationFile, now: float) -> Weather:
    """From the station file's service."""
    assert config.forecast is not None
    try:
        weather = Service(config.forecast, site_of(config)).fetch(now)
    except ServiceError as error:
        fix = "try again later" if error.passing else "check the station file's [forecast] table"
        raise UserError(f"{base_url(config.forecast)} {error}; {fix}, or give a saved FILE") from None
    return weather if weather.issued is not None else replace(weather, issued=int(now))


def fits_of(config: StationFile, planes: dict[str, Plane], *, learnt: bool) -> dict[str, LearntFit]:
    """What the station's daemon has learnt of each plane, if `learnt` and it has a store."""
    if not learnt or not config.storage.path.exists():
        return {name: stored_fit(MemoryDocuments(), name, config, plane) for name, plane in planes.items()}
    with open_reader(config.storage.path) as reader:
        return {name: stored_fit(reader, name, config, plane) for name, plane in planes.items()}


def day_forecasts(
    weather: Weather, hours: Ints, config: StationFile, plane: Plane, fit: LearntFit
) -> list[DayForecast]:
    """Every local day that `hours` touch."""
    zone, site = config.station.zone, site_of(config)
    days = sorted({local_date(hour - 1800, zone) for hour in hours.tolist()})
    skies = (clear_day(day, zone, site, plane) for day in days)
    return [day_forecast(sky, day_weather(weather, sky, site, plane), fit) for sky in skies]


def on_plane(series: Series, config: StationFile, name: str, plane: Plane) -> Series:
    """The column `poa`, as the daemon takes it: the array's own sensor where it has a value, and else the estimate."""
    sensor = series.columns.get(panel_sensor(name))
    if "ghi" not in series.columns:
        if sensor is None:
            raise UserError(
                f"the measurements have neither ghi nor {panel_sensor(name)}; name one with --column ghi=NAME"
            )
        return Series(series.time, series.seconds, {"poa": sensor})
    if sensor is None and plane.tracking == "fixed" and plane.tilt == 0:
        return Series(series.time, series.seconds, {"poa": series.columns["ghi"]})
    times, values = [], []
    for piece in estimate(series, site_of(config), {name: plane}, settings_of(config)):
        own = piece.intervals.means.get(panel_sensor(name), np.nan)
        times.append(piece.intervals.time)
        values.append(np.where(np.isnan(own), piece.planes[name].poa_global, own))
    return Series(np.concatenate(times), piece.intervals.seconds, {"poa": np.concatenate(values)})
