"""The pictures of `heliolog evaluate` and `heliolog sweep`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from heliolog.config.times import to_datetime
from heliolog.estimator.arrays import Floats, Mask
from heliolog.estimator.reddy.procedure import MAX_ZENITH
from heliolog.estimator.separation.models import REDDY

from ..plotting import figure, legend_below
from .evaluation import Panel, errors, scored
from .report import REFERENCES, describe, is_whole
from .sweep import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_DAYS = 4
_MAX_DOTS = 20_000


def typical_days(panel: Panel) -> list[int]:
    """A few days from the dullest to the clearest, in order of date; whole ones, if there are any."""
    study, power = panel.study, panel.power[panel.study.settings.model]
    clear = study.daily(panel.power["clear_sky"], np.isfinite(power))
    clearness = study.daily(power) / np.maximum(clear, 1e-9)
    known = np.isfinite(clearness)
    whole = known & is_whole(study, power + panel.power[panel.reference or "clear_sky"])
    days = np.flatnonzero(whole if whole.any() else known)
    ranked = days[np.argsort(clearness[days])]
    ranks = range(len(ranked)) if len(ranked) <= MAX_DAYS else (np.array([0.03, 0.2, 0.5, 0.9]) * len(ranked))
    return sorted({int(ranked[int(rank)]) for rank in ranks})


def draw_evaluation(path: Path, panel: Panel, days: Sequence[int]) -> None:
    """Each day as in Reddy's figures 25-32, and below them each scatter that the columns allow."""
    study = panel.study
    models = [name for name in dict.fromkeys((REDDY, study.settings.model)) if name in study.models]
    pairs = [
        (name, f"from {REFERENCES[panel.reference]}", panel.power[panel.reference], panel.power[name])
        for name in models
        if panel.reference and panel.is_judged(name)
    ]
    if study.components:
        pairs += [(name, "measured DNI", study.components.dni, study.models[name].dni) for name in models]
    with figure(path, (13, 10.5 if pairs else 7)) as drawing:
        drawing.suptitle(describe(panel.name, panel.plane))
        parts = drawing.subfigures(2 if pairs else 1, height_ratios=[2, 1] if pairs else [1], squeeze=False)[:, 0]
        grid = parts[0].subplots(3, len(days), sharex="col", sharey="row", squeeze=False, height_ratios=[3, 3, 1.5])
        for column, day in zip(grid.T, days, strict=True):
            _day(column, panel, models, day)
        for axes, label in zip(grid[:, 0], ("panel, W/m²", "horizontal, W/m²", "zenith, degrees"), strict=True):
            axes.set_ylabel(label)
            axes.set_ylim(bottom=0)
        handles = [handle for axes in grid[:2, 0] for handle in axes.get_legend_handles_labels()[0]]
        legend_below(parts[0], handles=handles, ncols=len(handles))
        if pairs:
            for axes, pair in zip(parts[1].subplots(1, len(pairs), squeeze=False)[0], pairs, strict=True):
                _scatter(axes, scored(study), f"C{models.index(pair[0])}", *pair)


def _day(column: Sequence["Axes"], panel: Panel, models: Sequence[str], day: int) -> None:
    study = panel.study
    rows = np.flatnonzero(study.day == day)
    clock = (to_datetime(end - study.seconds / 2, study.zone) for end in study.time[rows])
    hours = np.array([each.hour + each.minute / 60 + each.second / 3600 for each in clock])
    gaps = np.flatnonzero(np.diff(study.time[rows]) > study.seconds) + 1

    def line(axes: "Axes", values: Floats, style: str, label: str) -> None:
        axes.plot(np.insert(hours, gaps, np.nan), np.insert(values[rows], gaps, np.nan), style, lw=1, label=label)

    power, horizontal, zenith = column
    if panel.reference:
        line(power, panel.power[panel.reference], "k", f"from {REFERENCES[panel.reference]}")
    for index, name in enumerate(models):
        line(power, panel.power[name], f"C{index}", name)
    line(horizontal, study.ghi, "C2", "measured GHI")
    line(horizontal, study.curve, "C3--", "clear-sky curve of Reddy (2010)")
    line(zenith, study.sun.zenith, "C7", "zenith")
    zenith.axhline(MAX_ZENITH, color="C7", lw=0.8, ls=":")
    power.set_title(str(study.dates[day]))
    zenith.locator_params("x", integer=True, steps=[1, 2, 3, 6])
    zenith.set_xlabel(f"hour, {study.zone}")


def _scatter(axes: "Axes", fit: Mask, colour: str, model: str, label: str, measured: Floats, ours: Floats) -> None:
    found = errors(ours, measured, fit)
    rows = np.flatnonzero(fit & np.isfinite(measured + ours))
    rows = rows[:: len(rows) // _MAX_DOTS + 1]
    alpha = float(np.clip(1500 / (len(rows) + 1), 0.1, 0.8))
    axes.plot(measured[rows], ours[rows], ".", ms=2, color=colour, alpha=alpha, rasterized=True)
    axes.axline((0, 0), slope=1, color="k", lw=0.6)
    top = 1.05 * max(measured[rows].max(initial=100), ours[rows].max(initial=100))
    axes.set(xlim=(-20, top), ylim=(-20, top), aspect="equal", xlabel=f"{label}, W/m²", ylabel=f"{model}, W/m²")
    axes.set_title(f"RMSE {found.rmse:.0f}, bias {found.bias:+.0f}" if found.count else "nothing to compare")


def draw_sweep(path: Path, found: Sweep, method: str, title: str) -> None:
    """A heat map with the optimum marked; a curve, if only one angle was swept."""
    grid, (tilt, azimuth, best) = found.energy[method], found.optimum(method)
    azimuths = found.azimuths
    across, up = "azimuth, degrees clockwise from north", "tilt, degrees"
    with figure(path) as drawing:
        axes = drawing.subplots()
        axes.set_title(title)
        if len(azimuths) > 1:
            if azimuths[-1] - azimuths[0] >= 180:  # so that the points of the compass are marked
                axes.set_xticks(np.arange(np.ceil(azimuths[0] / 45) * 45, azimuths[-1] + 1e-6, 45))
            axes.xaxis.set_major_formatter(lambda value, _: f"{value % 360:g}")
        if 1 in grid.shape:
            angles, mark, label = (found.tilts, tilt, up) if len(azimuths) == 1 else (azimuths, azimuth, across)
            axes.plot(angles, grid.ravel(), ".-")
            axes.plot(mark, best, "r*", ms=12)
            axes.set(xlabel=label, ylabel="kWh/m²")
            return
        drawing.colorbar(axes.pcolormesh(azimuths, found.tilts, grid, shading="nearest"), label="kWh/m²")
        share = 100 * grid / max(best, 1e-9)
        if levels := [level for level in (60, 70, 80, 90, 95, 99) if level > share.min() and best > 0]:
            axes.clabel(axes.contour(azimuths, found.tilts, share, levels, colors="k", linewidths=0.6), fmt="%g %%")
        axes.plot(azimuth, tilt, "r*", ms=12)
        axes.set(xlabel=across, ylabel=up)
        axes.grid(False)
