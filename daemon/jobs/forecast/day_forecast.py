"""One day's forecast for one plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np

from heliolog.config.times import to_datetime
from heliolog.drivers.weather.weather import Weather
from heliolog.estimator import Plane, Site
from heliolog.estimator.arrays import Floats, Ints, time_range
from heliolog.estimator.forecast.corrections import share_of
from heliolog.estimator.forecast.day_ahead import (
    BLEND,
    BY_CLOUD,
    BY_GHI,
    CAUTIOUS_DAY,
    CAUTIOUS_HOUR,
    CLOUD_ONLY,
    GHI_RAW,
    GHI_REGRESSION,
    TWILIGHT,
    Coefficients,
)
from heliolog.estimator.forecast.greenwood import ALBUQUERQUE, HOUR, clear_sky
from heliolog.estimator.forecast.radiation import on_plane

from .documents import LearntFit

ONE_DAY = timedelta(days=1)
MAX_MEASURED = 1600.0  # W/m2: an hour's mean above this, on any plane, is a sensor's fault


def local_date(seconds: float, zone: tzinfo) -> date:
    """The station's date at an instant."""
    return to_datetime(seconds, zone).date()


def hours_of(day: date, zone: tzinfo) -> Ints:
    """The ends of the 23 to 25 whole UTC hours whose middles fall in a local day."""
    start, end = (int(datetime.combine(each, time(), zone).timestamp()) for each in (day, day + ONE_DAY))
    first, last = (-(-(each + HOUR // 2) // HOUR) for each in (start, end))
    return time_range(first * HOUR, last * HOUR, HOUR)


@dataclass(frozen=True)
class ClearSkyDay:
    """A day's hours, and the clear sky on one plane in each, W/m2."""

    date: date
    hours: Ints
    clear: Floats

    @property
    def is_dark(self) -> bool:
        """Whether there is too little sun to learn from, as in a polar night."""
        return not (self.clear >= TWILIGHT).any()

    def dawn_and_dusk(self) -> tuple[int, int]:
        """The start of the first hour with sun, and the end of the last. Not for a dark day."""
        lit = self.hours[self.clear > 0]
        return int(lit[0]) - HOUR, int(lit[-1])

    def whole(self, measured: Floats) -> Floats | None:
        """Hourly measurements, if they give the day's energy: only night and twilight may be missing, as nothing."""
        if self.is_dark or np.isnan(measured[self.clear >= TWILIGHT]).any() or (measured > MAX_MEASURED).any():
            return None
        return np.where(self.clear > 0, np.nan_to_num(measured), 0.0)


def clear_day(day: date, zone: tzinfo, site: Site, plane: Plane) -> ClearSkyDay:
    """Worked out for a place."""
    hours = hours_of(day, zone)
    return ClearSkyDay(day, hours, clear_sky(hours, site, plane).round(1))


@dataclass(frozen=True)
class DayWeather:
    """What a weather forecast says of a day's hours. What it leaves out is NaN."""

    cloud: Floats  # fraction
    humidity: Floats  # fraction
    modelled: Floats  # its own irradiance on the plane, W/m2

    def share(self, day: ClearSkyDay, coefficients: Coefficients, scenario: str) -> Floats:
        """Of the clear sky, by one scenario. NaN where the weather lacks what that needs."""
        if scenario in BY_GHI:
            modelled = share_of(self.modelled, day.clear)
            found = coefficients.corrected(scenario, modelled, self.cloud, self.humidity, day.hours)
        else:
            found = coefficients.share(scenario, self.cloud, self.humidity, day.hours, day.date.month)
        return np.where(day.clear > 0, found, 0.0)


def day_weather(weather: Weather | None, day: ClearSkyDay, site: Site, plane: Plane) -> DayWeather:
    """For one plane."""
    if weather is None:
        return DayWeather(*np.full((3, len(day.hours)), np.nan))
    modelled = on_plane(weather.ghi, day.hours, site, plane).round(1)
    return DayWeather(weather.cloud.at(day.hours), weather.humidity.at(day.hours), modelled)


@dataclass(frozen=True)
class DayForecast:
    """Hourly values in W/m2, and the day's in kWh/m2. What cannot be told is NaN."""

    day: ClearSkyDay
    weather: DayWeather
    scenario: str
    forecast: Floats
    firm: Floats
    day_firm: float

    @property
    def energy(self) -> float:
        """The day's total."""
        return float(self.forecast.sum()) / 1000

    def flags(self, after: float = 0) -> list[str]:
        """What is amiss with the sunlit hours that end after `after`."""
        ahead, weather = (self.day.clear > 0) & (self.day.hours > after), self.weather
        cloud, ghi = np.isfinite(weather.cloud), np.isfinite(weather.modelled)
        by_cloud = cloud & ~(ghi & (self.scenario in BY_GHI))
        flags = ["missing" if np.isnan(self.forecast).any() else "persistence"] if (ahead & ~cloud & ~ghi).any() else []
        return flags + ["no_humidity"] * bool((ahead & by_cloud & np.isnan(weather.humidity)).any())


def scenarios_of(fit: LearntFit) -> tuple[str, str]:
    """One scenario of cloud cover and one of GHI. The first is used, and the second where its weather is lacking.

    Each is the station file's, or else the best out of sample. Unfitted, one of cloud cover says whose it is.
    """
    fitted, setting, errors = fit.coefficients.fitted, fit.setting, fit.held_out

    def best(names: tuple[str, ...], default: str) -> str:
        judged = (name for name in names if name in errors)
        return setting if setting in names else min(judged, key=errors.__getitem__, default=default)

    cloud = name if (name := best(BY_CLOUD, BLEND)) in fitted else CLOUD_ONLY
    ghi = name if (name := best(BY_GHI, GHI_REGRESSION)) in fitted else GHI_RAW
    if cloud not in fitted:
        cloud = f"{setting[:3] if setting[:3] in ALBUQUERQUE else CLOUD_ONLY[:3]}-albuquerque"
    if setting != "auto":
        ghi_first = setting in BY_GHI
    elif cloud in errors and ghi in errors:
        ghi_first = errors[ghi] <= errors[cloud]
    else:
        ghi_first = ghi in fitted or cloud not in fitted
    return (ghi, cloud) if ghi_first else (cloud, ghi)


def day_forecast(day: ClearSkyDay, weather: DayWeather, fit: LearntFit, persistence: float = np.nan) -> DayForecast:
    """From the weather, and in hours that it leaves out from `persistence`, a share of the clear sky."""
    clear, names = day.clear, scenarios_of(fit)
    first, second = (weather.share(day, fit.coefficients, name) for name in names)
    share = np.where(np.isnan(first), second, first)
    guessed = np.isnan(share)
    # It goes by the name of the one that gives most of the day; of cloud cover's, if there is no weather.
    parts = clear @ np.isfinite(first), clear @ (np.isnan(first) & ~guessed)
    scenario = names[bool(parts[1] > parts[0]) if any(parts) else names[0] in BY_GHI]
    forecast = (clear * np.where(guessed, persistence, share)).round(1)
    firm, day_firm = forecast * CAUTIOUS_HOUR, forecast.sum() * CAUTIOUS_DAY
    if scenario in fit.coefficients.fitted:
        for row in np.flatnonzero(~guessed & (clear >= TWILIGHT)):
            if margin := fit.hour_margins.get(day.hours[row] // HOUR % 24):
                firm[row] = margin.firm(forecast[row], clear[row])
        if fit.day_margin and not guessed.any():
            day_firm = fit.day_margin.firm(forecast.sum(), clear.sum())
    return DayForecast(day, weather, scenario, forecast, firm.round(1), float(day_firm) / 1000)


def scenario_of(days: Sequence[DayForecast]) -> str:
    """That of the last of some days that is wholly forecast by the weather, or else of the first."""
    return next((each for each in reversed(days) if {*each.flags()} <= {"no_humidity"}), days[0]).scenario
