"""The published form of a forecast."""

from collections.abc import Iterable, Sequence
from typing import Any

from heliolog.config import StationFile
from heliolog.config.forecast import Forecast
from heliolog.drivers.weather.weather import FAR_KM, Weather
from heliolog.estimator.arrays import Floats
from heliolog.estimator.forecast.greenwood import HOUR
from heliolog.estimator.panels.power import Rating, estimate_power

from ...archive.documents.forecast import LearntFit
from ...messages import iso, rounded
from ...settings import site_of
from .day_forecast import DayForecast, scenario_of


def size_of(config: StationFile, name: str) -> float | None:
    """Return the named array's area times its efficiency, in m2, or None unless both are given."""
    for array in config.array:
        if array.name == name and array.area and array.efficiency:
            return array.area * array.efficiency
    return None


def expected_power(irradiance: Floats, rating: Rating) -> Floats:
    """Return an array's expected power in kW AC, for a panel irradiance in W/m2.

    The forecast has no temperature or wind, so both are assumed, as at a station that measures neither.
    """
    return estimate_power("", rating, irradiance, 0.0, {}).power


def hour_rows(day_forecast: DayForecast, size: float | None, rating: Rating | None = None) -> list[dict[str, Any]]:
    """Return a published row for each hour of a day's forecast, stamped with the hour's end.

    `size`, the array's area times its efficiency in m2, adds its power. `rating` adds its expected AC power.
    """
    columns = {  # each has its values, and the decimals to publish
        "cloud_cover": (day_forecast.weather.cloud * 100, 1),
        "relative_humidity": (day_forecast.weather.humidity * 100, 1),
        "clear_sky": (day_forecast.day.clear, 1),
        "poa_global": (day_forecast.forecast, 1),
        "firm": (day_forecast.firm, 1),
    }
    if size:
        columns |= {
            "power": (day_forecast.forecast * size / 1000, 3),
            "firm_power": (day_forecast.firm * size / 1000, 3),
        }
    if rating:
        columns |= {
            "expected_power": (expected_power(day_forecast.forecast, rating), 3),
            "firm_expected_power": (expected_power(day_forecast.firm, rating), 3),
        }
    return [
        {"time": iso(time), **{name: rounded(values[row], decimals) for name, (values, decimals) in columns.items()}}
        for row, time in enumerate(day_forecast.day.hours.tolist())
    ]


def day_row(day_forecast: DayForecast, size: float | None, rating: Rating | None) -> dict[str, Any]:
    """Return the published row of a day's forecast: its date, its totals in kWh/m2 and kWh, and its flags."""
    totals = {
        "energy": day_forecast.energy,
        "firm": day_forecast.day_firm,
        "clear_sky": day_forecast.day.clear.sum() / 1000,
    }
    if size:
        totals |= {"output": day_forecast.energy * size, "firm_output": day_forecast.day_firm * size}
    if rating:
        totals["expected_output"] = expected_power(day_forecast.forecast, rating).sum()
    figures = {name: rounded(value, 3) for name, value in totals.items()}
    return {"date": day_forecast.day.date.isoformat(), **figures, "flags": day_forecast.flags()}


def array_block(
    day_forecasts: Sequence[DayForecast], fit: LearntFit, size: float | None, rating: Rating | None
) -> dict[str, Any]:
    """Return one array's part of the `forecast` message: its scenario, its days and its hours."""
    return {
        "scenario": scenario_of(day_forecasts),
        "calibrated": fit.day_margin is not None,
        "days": [day_row(day, size, rating) for day in day_forecasts],
        "hours": [row for day in day_forecasts for row in hour_rows(day, size, rating)],
    }


def flags_of(
    config: StationFile,
    weather: Weather | None,
    now: float,
    fits: Iterable[LearntFit],
    day_forecasts: Iterable[DayForecast],
) -> list[str]:
    """Return the flags of the forecast as a whole. Hours that are already past are left to their day's flags."""
    flags = ["uncalibrated"] if any(fit.day_margin is None for fit in fits) else []
    if weather and now - (weather.issued or 0) > (config.forecast or Forecast()).stale_hours * HOUR:
        flags.append("stale")
    if weather and weather.distance_km(site_of(config)) > FAR_KM:
        flags.append("distant_weather")
    return flags + sorted({flag for day in day_forecasts for flag in day.flags(now)})
