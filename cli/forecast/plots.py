"""Pictures of a forecast and of a backtest."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from heliolog.config.times import to_datetime
from heliolog.daemon.jobs.forecast.day_forecast import DayForecast
from heliolog.estimator.arrays import Ints
from heliolog.estimator.forecast.greenwood import HOUR

from ..plotting import figure, legend_below
from .backtest import ScoredDay
from .report import COMPARED, Columns, daily, hourly, rmse

MAX_DAYS = 16  # as far as any service forecasts; of an archive, the last days are drawn

_MAX_DAYS_WITH_HOURS = 3  # the time axis of more days has only their dates
_HOUR_OF_TOTAL = 11  # a day's energy is written above the end of this hour, counted from 0


def draw_forecast(path: Path, arrays: Mapping[str, Sequence[DayForecast]], zone: tzinfo, note: str) -> None:
    """Save a picture with a panel of forecast irradiance for each array, over one of the weather, titled `note`."""
    with figure(path, (11, 2.2 + 3 * len(arrays))) as drawing:
        height_ratios = [2.2] * len(arrays) + [1]
        *array_panels, weather_panel = drawing.subplots(len(arrays) + 1, sharex=True, height_ratios=height_ratios)
        for panel, (name, day_forecasts) in zip(array_panels, arrays.items(), strict=True):
            days = day_forecasts[-MAX_DAYS:]
            _draw_irradiance(panel, name, days)
        _draw_weather(weather_panel, days, zone)  # which is the same for every array
        legend_below(drawing, handles=[*array_panels[-1].patches, *weather_panel.lines], ncols=5)
        drawing.suptitle(note)


def _hour_edges(days: Sequence[DayForecast]) -> Ints:
    """Return the start of the first hour of some consecutive days, and the end of every hour."""
    ends = np.concatenate([forecast.day.hours for forecast in days])
    return np.append(ends[0] - HOUR, ends)


def _draw_irradiance(panel: Any, name: str, days: Sequence[DayForecast]) -> None:
    """Draw an array's clear sky, forecast and firm forecast by the hour, and write each day's energy above them."""
    edges = _hour_edges(days)
    clear = np.concatenate([forecast.day.clear for forecast in days])
    expected, firm = np.nan_to_num(np.hstack([(forecast.forecast, forecast.firm) for forecast in days]))
    panel.stairs(clear, edges, color="0.55", label="clear sky")
    panel.stairs(expected, edges, color="#f2b84b", fill=True, label="forecast")
    panel.stairs(firm, edges, color="#a8560b", fill=True, label="firm (P90)")
    panel.set(ylabel=f"{name}, W/m²", ylim=(0, max(clear.max(), expected.max(), 1) * 1.2))
    for forecast in days:
        total = "incomplete"
        if not np.isnan(forecast.energy):
            total = f"{forecast.energy:.2f} kWh/m²\nfirm {forecast.day_firm:.2f}"
        time = forecast.day.hours[_HOUR_OF_TOTAL]
        panel.text(time, 0.98, total, transform=panel.get_xaxis_transform(), ha="center", va="top", size=8)


def _draw_weather(panel: Any, days: Sequence[DayForecast], zone: tzinfo) -> None:
    """Draw the cloud cover and the humidity of some days, and label the time axis."""
    edges = _hour_edges(days)
    middles = edges[1:] - HOUR / 2
    cloud, humidity = np.hstack([(forecast.weather.cloud, forecast.weather.humidity) for forecast in days]) * 100
    panel.plot(middles, cloud, color="0.25", label="cloud cover")
    panel.plot(middles, humidity, color="#2b7bba", label="relative humidity")
    panel.set(ylabel="%", ylim=(-3, 103), xlim=edges[[0, -1]], xlabel=f"local time, {zone}")
    midnights = [forecast.day.hours[0] - HOUR for forecast in days]
    panel.set_xticks(midnights, [str(forecast.day.date) for forecast in days], ha="left")
    if len(days) <= _MAX_DAYS_WITH_HOURS:
        panel.tick_params("x", which="major", length=14)
        ticks = np.arange(edges[0], edges[-1], 3 * HOUR).tolist()
        panel.set_xticks(ticks, [f"{to_datetime(tick, zone):%H:%M}" for tick in ticks], minor=True)


def draw_backtest(path: Path, days: Sequence[ScoredDay], zone: tzinfo, note: str) -> None:
    """Save a picture of Greenwood's scattergram of daily energy beside the RMSE by the hour, titled `note`."""
    daily_columns = daily(days)
    hourly_columns, local_hour = hourly(days, zone)
    with figure(path, (11, 5)) as drawing:
        left, right = drawing.subplots(1, 2)
        _draw_scattergram(left, daily_columns)
        _draw_errors_by_hour(right, hourly_columns, local_hour, zone)
        drawing.suptitle(note)


def _draw_scattergram(panel: Any, days: Columns) -> None:
    """Draw each day's forecast energy against its measured energy, marking the days that missed the firm forecast."""
    top = 1.05 * max(days["measured"].max(), days["forecast"].max(), 0.1)
    missed = days["measured"] < days["firm"]
    for rows, label in ((~missed, "firm met"), (missed, "firm missed")):
        panel.scatter(days["measured"][rows], days["forecast"][rows], s=7, alpha=0.6, label=label)
    panel.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
    panel.set(xlabel="measured, kWh/m² a day", ylabel="forecast, kWh/m² a day", xlim=(0, top), ylim=(0, top))
    panel.legend()


def _draw_errors_by_hour(panel: Any, hours: Columns, local_hour: Ints, zone: tzinfo) -> None:
    """Draw the RMSE of the forecast and of its baselines for each hour of the local day."""
    daylight_hours = np.unique(local_hour)
    for name in COMPARED:
        errors = [
            rmse(hours[name][local_hour == hour], hours["measured"][local_hour == hour]) for hour in daylight_hours
        ]
        panel.plot(daylight_hours + 0.5, errors, marker=".", label=name)
    panel.set(xlabel=f"hour, {zone}", ylabel="RMSE, W/m²", ylim=(0, None))
    panel.legend()
