"""One day's forecast for one plane.

A forecast is the clear sky on the plane, scaled hour by hour by a share. A scenario is one way to get that share from
the weather: some use cloud cover and humidity, and others the weather model's own GHI. One scenario of each family is
chosen, so that the second can fill the hours for which the first has no weather. Hours that neither can fill take the
share of the last measured day, which is called persistence.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo

import numpy as np

from heliolog.config.times import HOUR, local_day_span, round_up
from heliolog.drivers.weather.weather import Weather
from heliolog.estimator import Plane, Site
from heliolog.estimator.arrays import Floats, Ints, Mask, time_range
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
from heliolog.estimator.forecast.greenwood import ALBUQUERQUE, clear_sky
from heliolog.estimator.forecast.radiation import on_plane

from ...archive.documents.forecast import LearntFit

ONE_DAY = timedelta(days=1)
MAX_MEASURED = 1600.0  # W/m2: an hour's mean above this, on any plane, is a sensor's fault


def hours_of(day: date, zone: tzinfo) -> Ints:
    """Return the ends of the 23 to 25 whole UTC hours whose middles fall in a local day."""
    start, end = local_day_span(day, zone)
    return time_range(round_up(start + HOUR // 2, HOUR), round_up(end + HOUR // 2, HOUR), HOUR)


@dataclass(frozen=True)
class ClearSkyDay:
    """A day's hours, given by their ends, and the clear sky on one plane in each, in W/m2."""

    date: date
    hours: Ints
    clear: Floats

    @property
    def is_dark(self) -> bool:
        """Tell whether there is too little sun to learn from, as in a polar night."""
        return not (self.clear >= TWILIGHT).any()

    def dawn_and_dusk(self) -> tuple[int, int]:
        """Return the start of the first hour with sun, and the end of the last. The day must not be dark."""
        sunlit_hours = self.hours[self.clear > 0]
        return int(sunlit_hours[0]) - HOUR, int(sunlit_hours[-1])

    def whole(self, measured: Floats) -> Floats | None:
        """Return hourly measurements with the night's hours, and any gaps in twilight, set to 0.

        Returns None if they do not give the day's energy: the sun never rises, an hour of daylight is missing, or a
        value is impossibly high.
        """
        lacks_daylight = np.isnan(measured[self.clear >= TWILIGHT]).any()
        is_impossible = (measured > MAX_MEASURED).any()
        if self.is_dark or lacks_daylight or is_impossible:
            return None
        return np.where(self.clear > 0, np.nan_to_num(measured), 0.0)


def clear_day(day: date, zone: tzinfo, site: Site, plane: Plane) -> ClearSkyDay:
    """Work out a local day's clear sky on a plane."""
    hours = hours_of(day, zone)
    return ClearSkyDay(day, hours, clear_sky(hours, site, plane).round(1))


@dataclass(frozen=True)
class DayWeather:
    """What a weather forecast says of a day's hours. What it leaves out is NaN."""

    cloud: Floats  # fraction
    humidity: Floats  # fraction
    modelled: Floats  # its own irradiance on the plane, W/m2

    def share(self, day: ClearSkyDay, coefficients: Coefficients, scenario: str) -> Floats:
        """Return each hour's share of the clear sky by one scenario, or NaN where the weather lacks what it needs."""
        if scenario in BY_GHI:
            modelled_share = share_of(self.modelled, day.clear)
            share = coefficients.corrected(scenario, modelled_share, self.cloud, self.humidity, day.hours)
        else:
            share = coefficients.share(scenario, self.cloud, self.humidity, day.hours, day.date.month)
        return np.where(day.clear > 0, share, 0.0)


def day_weather(weather: Weather | None, day: ClearSkyDay, site: Site, plane: Plane) -> DayWeather:
    """Return what a weather forecast, if there is one, says of a day on one plane."""
    if weather is None:
        unknown = np.full(len(day.hours), np.nan)
        return DayWeather(cloud=unknown, humidity=unknown, modelled=unknown)
    modelled = on_plane(weather.ghi, day.hours, site, plane).round(1)
    return DayWeather(weather.cloud.at(day.hours), weather.humidity.at(day.hours), modelled)


@dataclass(frozen=True)
class DayForecast:
    """A day's forecast. Hourly values are in W/m2 and the day's in kWh/m2. What cannot be told is NaN."""

    day: ClearSkyDay
    weather: DayWeather
    scenario: str
    forecast: Floats
    firm: Floats
    day_firm: float

    @property
    def energy(self) -> float:
        """Return the day's total, in kWh/m2."""
        return float(self.forecast.sum()) / 1000

    def flags(self, after: float = 0) -> list[str]:
        """Return the flags that say what is amiss with the sunlit hours that end after the time `after`."""
        counted = (self.day.clear > 0) & (self.day.hours > after)
        has_cloud = np.isfinite(self.weather.cloud)
        has_ghi = np.isfinite(self.weather.modelled)

        flags = []
        if (counted & ~has_cloud & ~has_ghi).any():
            flags.append("missing" if np.isnan(self.forecast).any() else "persistence")

        goes_by_cloud = has_cloud
        if self.scenario in BY_GHI:
            goes_by_cloud = has_cloud & ~has_ghi
        if (counted & goes_by_cloud & np.isnan(self.weather.humidity)).any():
            flags.append("no_humidity")
        return flags


def scenarios_of(fit: LearntFit) -> tuple[str, str]:
    """Choose one scenario of cloud cover and one of GHI. The first is used, and the second where it lacks weather."""
    cloud_scenario = _cloud_scenario(fit)
    ghi_scenario = _ghi_scenario(fit)
    if _prefers_ghi(fit, cloud_scenario, ghi_scenario):
        return ghi_scenario, cloud_scenario
    return cloud_scenario, ghi_scenario


def _best_scenario(fit: LearntFit, family: tuple[str, ...], default: str) -> str:
    """Return the station file's scenario if it is of this family, or else the family's best on held-out days."""
    if fit.setting in family:
        return fit.setting
    judged = [name for name in family if name in fit.held_out]
    return min(judged, key=lambda name: fit.held_out[name], default=default)


def _cloud_scenario(fit: LearntFit) -> str:
    """Choose the scenario of cloud cover. Until one is fitted, Greenwood's coefficients for Albuquerque are used."""
    for name in (_best_scenario(fit, BY_CLOUD, BLEND), CLOUD_ONLY):
        if name in fit.coefficients.fitted:
            return name
    equation = fit.setting.partition("-")[0]
    if equation not in ALBUQUERQUE:
        equation = CLOUD_ONLY.partition("-")[0]
    return f"{equation}-albuquerque"


def _ghi_scenario(fit: LearntFit) -> str:
    """Choose the scenario of GHI. Until one is fitted, the weather model's GHI is taken as it is."""
    name = _best_scenario(fit, BY_GHI, GHI_REGRESSION)
    if name in fit.coefficients.fitted:
        return name
    return GHI_RAW


def _prefers_ghi(fit: LearntFit, cloud_scenario: str, ghi_scenario: str) -> bool:
    """Tell whether the scenario of GHI goes first: by the station file, by held-out error, or by which is fitted."""
    if fit.setting != "auto":
        return fit.setting in BY_GHI
    if cloud_scenario in fit.held_out and ghi_scenario in fit.held_out:
        return fit.held_out[ghi_scenario] <= fit.held_out[cloud_scenario]
    fitted = fit.coefficients.fitted
    return ghi_scenario in fitted or cloud_scenario not in fitted


def day_forecast(day: ClearSkyDay, weather: DayWeather, fit: LearntFit, persistence: float = np.nan) -> DayForecast:
    """Forecast a day from the weather. Hours that it leaves out get `persistence`, a share of the clear sky."""
    first, second = scenarios_of(fit)
    first_share = weather.share(day, fit.coefficients, first)
    second_share = weather.share(day, fit.coefficients, second)
    by_first = ~np.isnan(first_share)
    by_second = ~by_first & ~np.isnan(second_share)

    share = np.select([by_first, by_second], [first_share, second_share], default=persistence)
    forecast = (day.clear * share).round(1)
    scenario = _leading_scenario({first: day.clear[by_first].sum(), second: day.clear[by_second].sum()})

    if scenario in fit.coefficients.fitted:
        firm, day_firm = _learnt_firm(day, forecast, fit, has_weather=by_first | by_second)
    else:
        firm, day_firm = _cautious_firm(forecast)
    return DayForecast(day, weather, scenario, forecast, firm.round(1), day_firm / 1000)


def _leading_scenario(clear_sky_by_scenario: dict[str, float]) -> str:
    """Name the scenario that forecast most of a day's clear sky, or that of cloud cover if there was no weather."""
    if any(clear_sky_by_scenario.values()):
        return max(clear_sky_by_scenario, key=lambda name: clear_sky_by_scenario[name])
    return next(name for name in clear_sky_by_scenario if name not in BY_GHI)


def _cautious_firm(forecast: Floats) -> tuple[Floats, float]:
    """Return the firm values of the hours, in W/m2, and of the day, in Wh/m2, as fixed fractions of the forecast."""
    return forecast * CAUTIOUS_HOUR, float(forecast.sum() * CAUTIOUS_DAY)


def _learnt_firm(day: ClearSkyDay, forecast: Floats, fit: LearntFit, has_weather: Mask) -> tuple[Floats, float]:
    """Return the firm values by the learnt margins. They stay cautious where there is no margin, or no weather."""
    firm, day_firm = _cautious_firm(forecast)
    for row in np.flatnonzero(has_weather & (day.clear >= TWILIGHT)):
        utc_hour = day.hours[row] // HOUR % 24
        if margin := fit.hour_margins.get(utc_hour):
            firm[row] = margin.firm(forecast[row], day.clear[row])
    if fit.day_margin and has_weather.all():
        day_firm = float(fit.day_margin.firm(forecast.sum(), day.clear.sum()))
    return firm, day_firm


def scenario_of(days: Sequence[DayForecast]) -> str:
    """Return the scenario of the last day with complete weather data, or else the first day's."""
    for day in reversed(days):
        if set(day.flags()) <= {"no_humidity"}:
            return day.scenario
    return days[0].scenario
