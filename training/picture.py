"""One day of broken cloud: measured DNI beside two models'."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .measurements import averaged, latitude_tilt
from .scoring import Trial

_CANDIDATES = 31


def draw(trial: Trial, path: Path) -> None:
    """Of the file's most changeable days, the one with the median `learned` error: neither its best nor its worst."""
    file, plane = trial.file, latitude_tilt(trial.file.site)
    rows = trial.estimates(file.series, "learned", plane)
    rows["reddy"] = trial.estimates(file.series, "reddy", plane).dni
    rows["measured"] = averaged(file.series, 300).columns["dni"]
    rows.index += pd.Timedelta(hours=file.site.longitude / 15)
    rows = rows[rows.zenith < 85]
    change = rows.measured.diff().abs().groupby(rows.index.date).sum()
    error = np.sqrt(((rows.dni - rows.measured) ** 2).groupby(rows.index.date).mean())
    ranked = error[change.nlargest(_CANDIDATES).index].sort_values()
    date = ranked.index[len(ranked) // 2]
    day = rows[rows.index.date == date]
    hours = day.index.hour + day.index.minute / 60

    figure = Figure(figsize=(10, 5.6), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, sharey=True)
    for axes, column, name, colour in ((upper, "reddy", "reddy", "#d55e00"), (lower, "dni", "learned", "#0072b2")):
        rmse = np.sqrt(((day[column] - day.measured) ** 2).mean())
        axes.plot(hours, day.measured, color="black", linewidth=1, label="measured")
        axes.plot(hours, day[column], color=colour, linewidth=1.3, label=f"{name} (RMSE {rmse:.0f} W/m²)")
        axes.set(ylabel="DNI, W/m²", ylim=(0, 1.25 * day[["measured", "reddy", "dni_high"]].max(axis=None)))
        axes.spines[["top", "right"]].set_visible(False)
    lower.fill_between(hours, day.dni_low, day.dni_high, color="#0072b2", alpha=0.2, linewidth=0, label="80 % band")
    for axes in (upper, lower):
        axes.legend(loc="upper left", ncols=3, frameon=False)
    lower.set_xlabel("Local mean solar time, h")
    upper.set_title(f"{file.place.replace('_', ' ').title()}, {date}: a site left out of training", loc="left")
    figure.savefig(path, dpi=100)
