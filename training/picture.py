"""Draws one day of broken cloud, with the measured DNI beside the estimates of `reddy` and `learned`."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .measurements import averaged, latitude_tilt
from .scoring import Trial

_CANDIDATES = 31  # of the most changeable days
_REDDY_COLOUR = "#d55e00"
_LEARNED_COLOUR = "#0072b2"


def draw(trial: Trial, path: Path) -> None:
    """Save a picture of the measured and estimated DNI on a typical day of broken cloud in the trial's file."""
    file = trial.file
    plane = latitude_tilt(file.site)
    rows = trial.estimates(file.series, "learned", plane)
    rows["reddy"] = trial.estimates(file.series, "reddy", plane).dni
    rows["measured"] = averaged(file.series, 300).columns["dni"]
    rows.index += pd.Timedelta(hours=file.site.longitude / 15)  # to local mean solar time
    rows = rows[rows.zenith < 85]
    date = _typical_changeable_day(rows)
    day = rows[rows.index.date == date]
    hours = day.index.hour + day.index.minute / 60

    figure = Figure(figsize=(10, 5.6), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, sharey=True)
    panels = ((upper, "reddy", "reddy", _REDDY_COLOUR), (lower, "dni", "learned", _LEARNED_COLOUR))
    for axes, column, name, colour in panels:
        rmse = np.sqrt(((day[column] - day.measured) ** 2).mean())
        axes.plot(hours, day.measured, color="black", linewidth=1, label="measured")
        axes.plot(hours, day[column], color=colour, linewidth=1.3, label=f"{name} (RMSE {rmse:.0f} W/m²)")
        axes.set(ylabel="DNI, W/m²", ylim=(0, 1.25 * day[["measured", "reddy", "dni_high"]].max(axis=None)))
        axes.spines[["top", "right"]].set_visible(False)
    lower.fill_between(
        hours, day.dni_low, day.dni_high, color=_LEARNED_COLOUR, alpha=0.2, linewidth=0, label="80 % band"
    )
    for axes in (upper, lower):
        axes.legend(loc="upper left", ncols=3, frameon=False)
    lower.set_xlabel("Local mean solar time, h")
    upper.set_title(f"{file.place.replace('_', ' ').title()}, {date}: a site left out of training", loc="left")
    figure.savefig(path, dpi=100)


def _typical_changeable_day(rows: pd.DataFrame) -> datetime.date:
    """Return, of the most changeable days, the one with the median `learned` error: neither its best nor its worst."""
    change = rows.measured.diff().abs().groupby(rows.index.date).sum()
    error = np.sqrt(((rows.dni - rows.measured) ** 2).groupby(rows.index.date).mean())
    ranked = error[change.nlargest(_CANDIDATES).index].sort_values()
    return ranked.index[len(ranked) // 2]
