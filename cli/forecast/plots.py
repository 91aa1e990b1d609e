"""Pictures of a forecast and of a backtest."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from pathlib import Path

import numpy as np

from heliolog.config.times import to_datetime
from heliolog.daemon.jobs.forecast.day_forecast import DayForecast
from heliolog.estimator.forecast.greenwood import HOUR

from ..plotting import figure, legend_below
from .backtest import ScoredDay
from .report import COMPARED, daily, hourly, rmse

MAX_DAYS = 16  # as far as any service forecasts; of an archive, the last days are drawn


def draw_forecast(path: Path, arrays: Mapping[str, Sequence[DayForecast]], zone: tzinfo, note: str) -> None:
    """A panel for each array, over one for the weather."""
    with figure(path, (11, 2.2 + 3 * len(arrays))) as drawing:
        *panels, below = drawing.subplots(len(arrays) + 1, sharex=True, height_ratios=[*[2.2] * len(arrays), 1])
        for panel, (name, day_forecasts) in zip(panels, arrays.items(), strict=True):
            days = day_forecasts[-MAX_DAYS:]
            hours = np.concatenate([each.day.hours for each in days])
            edges = np.append(hours[0] - HOUR, hours)
            clear = np.concatenate([each.day.clear for each in days])
            forecast, firm = np.hstack([(each.forecast, each.firm) for each in days])
            panel.stairs(clear, edges, color="0.55", label="clear sky")
            panel.stairs(np.nan_to_num(forecast), edges, color="#f2b84b", fill=True, label="forecast")
            panel.stairs(np.nan_to_num(firm), edges, color="#a8560b", fill=True, label="firm (P90)")
            panel.set(ylabel=f"{name}, W/m²", ylim=(0, max(clear.max(), np.nan_to_num(forecast).max(), 1) * 1.2))
            for each in days:
                total = "incomplete" if np.isnan(each.energy) else f"{each.energy:.2f} kWh/m²\nfirm {each.day_firm:.2f}"
                where = panel.get_xaxis_transform()
                panel.text(each.day.hours[11], 0.98, total, transform=where, ha="center", va="top", size=8)
        cloud, humidity = np.hstack([(each.weather.cloud, each.weather.humidity) for each in days]) * 100
        below.plot(hours - HOUR / 2, cloud, color="0.25", label="cloud cover")
        below.plot(hours - HOUR / 2, humidity, color="#2b7bba", label="relative humidity")
        below.set(ylabel="%", ylim=(-3, 103), xlim=edges[[0, -1]], xlabel=f"local time, {zone}")
        below.set_xticks([each.day.hours[0] - HOUR for each in days], [str(each.day.date) for each in days], ha="left")
        if len(days) <= 3:
            below.tick_params("x", which="major", length=14)
            marks = np.arange(edges[0], edges[-1], 3 * HOUR).tolist()
            below.set_xticks(marks, [f"{to_datetime(each, zone):%H:%M}" for each in marks], minor=True)
        legend_below(drawing, handles=[*panel.patches, *below.lines], ncols=5)
        drawing.suptitle(note)


def draw_backtest(path: Path, trials: Sequence[ScoredDay], zone: tzinfo, note: str) -> None:
    """Greenwood's scattergram of daily energy, and its RMSE by the hour."""
    days, (hours, local) = daily(trials), hourly(trials, zone)
    with figure(path, (11, 5)) as drawing:
        left, right = drawing.subplots(1, 2)
        top = 1.05 * max(days["measured"].max(), days["forecast"].max(), 0.1)
        missed = days["measured"] < days["firm"]
        for rows, label in ((~missed, "firm met"), (missed, "firm missed")):
            left.scatter(days["measured"][rows], days["forecast"][rows], s=7, alpha=0.6, label=label)
        left.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
        left.set(xlabel="measured, kWh/m² a day", ylabel="forecast, kWh/m² a day", xlim=(0, top), ylim=(0, top))
        present = np.unique(local)
        for name in COMPARED:
            errors = [rmse(hours[name][local == hour], hours["measured"][local == hour]) for hour in present]
            right.plot(present + 0.5, errors, marker=".", label=name)
        right.set(xlabel=f"hour, {zone}", ylabel="RMSE, W/m²", ylim=(0, None))
        left.legend()
        right.legend()
        drawing.suptitle(note)
