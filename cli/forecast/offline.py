"""What `heliolog forecast` works out, apart from its options and printing."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.times import HOUR, local_date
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
    """Merge forecasts into one, taking each hour from the newest that had begun by then.

    A forecast without an issue time counts as issued at its first hour.
    """
    ordered = sorted(issues, key=lambda weather: weather.times[0] if weather.issued is None else weather.issued)
    return functools.reduce(lambda older, newer: newer.over(older), ordered)


def fetch_weather(config: StationFile, now: float) -> Weather:
    """Fetch a forecast from the station file's weather service. Raises UserError if that fails."""
    assert config.forecast is not None
    try:
        weather = Service(config.forecast, site_of(config)).fetch(now)
    except ServiceError as error:
        fix = "try again later" if error.passing else "check the station file's [forecast] table"
        raise UserError(f"{base_url(config.forecast)} {error}; {fix}, or give a saved FILE") from None
    if weather.issued is None:
        return replace(weather, issued=int(now))
    return weather


def fits_of(config: StationFile, planes: dict[str, Plane], *, learnt: bool) -> dict[str, LearntFit]:
    """Return for each plane what the daemon has learnt, or a fresh start if not `learnt` or there is no store."""
    if not learnt or not config.storage.path.exists():
        return {name: stored_fit(MemoryDocuments(), name, config, plane) for name, plane in planes.items()}
    with open_reader(config.storage.path) as reader:
        return {name: stored_fit(reader, name, config, plane) for name, plane in planes.items()}


def day_forecasts(
    weather: Weather, hours: Ints, config: StationFile, plane: Plane, fit: LearntFit
) -> list[DayForecast]:
    """Forecast a plane's irradiance for every local day that has one of the hours that end at `hours`."""
    zone = config.station.zone
    site = site_of(config)
    days = sorted({local_date(hour_end - HOUR // 2, zone) for hour_end in hours.tolist()})
    skies = (clear_day(day, zone, site, plane) for day in days)
    return [day_forecast(sky, day_weather(weather, sky, site, plane), fit) for sky in skies]


def irradiance_on_plane(series: Series, config: StationFile, name: str, plane: Plane) -> Series:
    """Return a series whose column `poa` is the irradiance on the array `name`, in W/m2.

    As in the daemon, that is the array's own sensor where it has a value, and else the estimate from GHI.
    """
    sensor = series.columns.get(panel_sensor(name))
    if "ghi" not in series.columns:
        if sensor is None:
            raise UserError(
                f"the measurements have neither ghi nor {panel_sensor(name)}; name one with --column ghi=NAME"
            )
        return Series(series.time, series.seconds, {"poa": sensor})
    if sensor is None and plane.tracking == "fixed" and plane.tilt == 0:
        return Series(series.time, series.seconds, {"poa": series.columns["ghi"]})
    times = []
    values = []
    for estimates in estimate(series, site_of(config), {name: plane}, settings_of(config)):
        measured = estimates.intervals.means.get(panel_sensor(name), np.nan)
        times.append(estimates.intervals.time)
        values.append(np.where(np.isnan(measured), estimates.planes[name].poa_global, measured))
    return Series(np.concatenate(times), estimates.intervals.seconds, {"poa": np.concatenate(values)})
