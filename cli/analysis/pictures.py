"""Draws the pictures of `heliolog evaluate` and `heliolog sweep`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from heliolog.config.times import to_datetime
from heliolog.estimator.arrays import Floats, Mask
from heliolog.estimator.reddy.procedure import MAX_ZENITH
from heliolog.estimator.separation.models import REDDY

from ..plotting import figure, legend_below
from .evaluation import Panel, is_scored, measure_errors
from .sweep import Optimum, Sweep
from .tables import MEASURED_SOURCES, describe_array, is_whole_day

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

MAX_DAYS = 4  # in one picture
_TYPICAL_QUANTILES = (0.03, 0.2, 0.5, 0.9)  # of the days, ranked from the dullest to the clearest
_MAX_DOTS = 20_000  # in one scatter plot
_OPAQUE_DOTS = 1500  # however many dots a scatter plot has, they get about as much ink as this many opaque ones
_LEAST_ENERGY = 1e-9  # kWh/m2; it keeps a divisor above 0
_CONTOUR_PERCENTS = (60, 70, 80, 90, 95, 99)  # of the best energy
_COMPASS_STEP = 45  # degrees
_AZIMUTH_LABEL = "azimuth, degrees clockwise from north"
_TILT_LABEL = "tilt, degrees"


class _Scatter(NamedTuple):
    """What one scatter plot shows: a model's estimates against measurements, in W/m2."""

    model: str
    measured_label: str
    measured: Floats
    estimated: Floats


def typical_days(panel: Panel) -> list[int]:
    """Choose up to four days that range from dull to clear, and return their places in the study's dates, ascending.

    Only days with nearly all their readings are chosen, if there are any.
    """
    study = panel.study
    irradiance = panel.irradiance[study.settings.model]
    clear_energy = study.daily_energy(panel.irradiance["clear_sky"], np.isfinite(irradiance))
    clear_sky_index = study.daily_energy(irradiance) / np.maximum(clear_energy, _LEAST_ENERGY)
    is_known = np.isfinite(clear_sky_index)
    reference = panel.irradiance[panel.reference_method or "clear_sky"]
    is_whole = is_known & is_whole_day(study, irradiance + reference)  # the sum is known only where both are
    candidates = np.flatnonzero(is_whole if is_whole.any() else is_known)
    ranked = candidates[np.argsort(clear_sky_index[candidates])]
    if len(ranked) <= MAX_DAYS:
        return sorted(int(day) for day in ranked)
    return sorted({int(ranked[int(quantile * len(ranked))]) for quantile in _TYPICAL_QUANTILES})


def draw_evaluation(path: Path, panel: Panel, days: Sequence[int]) -> None:
    """Save a picture of some days on a panel, as in figures 25-32 of Reddy (2010), with scatter plots below them.

    `days` are places in the study's dates. The models shown are Reddy's and the chosen one.
    """
    study = panel.study
    models = [name for name in dict.fromkeys((REDDY, study.settings.model)) if name in study.models]
    scatters = _possible_scatters(panel, models)
    height = 10.5 if scatters else 7
    height_ratios = [2, 1] if scatters else [1]
    with figure(path, (13, height)) as drawing:
        drawing.suptitle(describe_array(panel.name, panel.plane))
        parts = drawing.subfigures(len(height_ratios), height_ratios=height_ratios, squeeze=False)[:, 0]
        _draw_days(parts[0], panel, models, days)
        if scatters:
            row = parts[1].subplots(1, len(scatters), squeeze=False)[0]
            for axes, scatter in zip(row, scatters, strict=True):
                _draw_scatter(axes, scatter, is_scored(study), colour=f"C{models.index(scatter.model)}")


def _possible_scatters(panel: Panel, models: Sequence[str]) -> list[_Scatter]:
    """Return the scatter plots that the measurements allow: each model's panel irradiance, and then its DNI."""
    study = panel.study
    scatters = []
    if reference := panel.reference_method:
        label = f"from {MEASURED_SOURCES[reference]}"
        for model in filter(panel.can_judge, models):
            scatters.append(_Scatter(model, label, panel.irradiance[reference], panel.irradiance[model]))
    if study.components:
        for model in models:
            scatters.append(_Scatter(model, "measured DNI", study.components.dni, study.models[model].dni))
    return scatters


def _draw_days(drawing: "SubFigure", panel: Panel, models: Sequence[str], days: Sequence[int]) -> None:
    """Draw a column of three graphs for each day, with one legend below them all."""
    grid = drawing.subplots(3, len(days), sharex="col", sharey="row", squeeze=False, height_ratios=[3, 3, 1.5])
    for column, day in zip(grid.T, days, strict=True):
        _draw_day(column, panel, models, day)
    for axes, label in zip(grid[:, 0], ("panel, W/m²", "horizontal, W/m²", "zenith, degrees"), strict=True):
        axes.set_ylabel(label)
        axes.set_ylim(bottom=0)
    handles = [handle for axes in grid[:2, 0] for handle in axes.get_legend_handles_labels()[0]]
    legend_below(drawing, handles=handles, ncols=len(handles))


def _draw_day(column: Sequence["Axes"], panel: Panel, models: Sequence[str], day: int) -> None:
    """Draw one day's panel irradiance, horizontal irradiance and zenith angle on three axes, by the local hour."""
    study = panel.study
    rows = np.flatnonzero(study.date_index == day)
    middles = (to_datetime(end - study.seconds / 2, study.zone) for end in study.time[rows])
    hours = np.array([middle.hour + middle.minute / 60 + middle.second / 3600 for middle in middles])
    gaps = np.flatnonzero(np.diff(study.time[rows]) > study.seconds) + 1

    def draw_line(axes: "Axes", values: Floats, style: str, label: str) -> None:
        """Plot this day's part of `values`, with a break wherever intervals are missing."""
        axes.plot(np.insert(hours, gaps, np.nan), np.insert(values[rows], gaps, np.nan), style, lw=1, label=label)

    panel_axes, horizontal_axes, zenith_axes = column
    if reference := panel.reference_method:
        draw_line(panel_axes, panel.irradiance[reference], "k", f"from {MEASURED_SOURCES[reference]}")
    for index, name in enumerate(models):
        draw_line(panel_axes, panel.irradiance[name], f"C{index}", name)
    draw_line(horizontal_axes, study.ghi, "C2", "measured GHI")
    draw_line(horizontal_axes, study.reddy_curve, "C3--", "clear-sky curve of Reddy (2010)")
    draw_line(zenith_axes, study.sun.zenith, "C7", "zenith")
    zenith_axes.axhline(MAX_ZENITH, color="C7", lw=0.8, ls=":")
    panel_axes.set_title(str(study.dates[day]))
    zenith_axes.locator_params("x", integer=True, steps=[1, 2, 3, 6])
    zenith_axes.set_xlabel(f"hour, {study.zone}")


def _draw_scatter(axes: "Axes", scatter: _Scatter, scored: Mask, colour: str) -> None:
    """Plot estimates against measurements for the `scored` intervals, with the RMSE and bias as the title.

    Too many dots are thinned out evenly, but the title's figures are of them all.
    """
    errors = measure_errors(scatter.estimated, scatter.measured, scored)
    rows = np.flatnonzero(scored & np.isfinite(scatter.measured + scatter.estimated))
    rows = rows[:: len(rows) // _MAX_DOTS + 1]
    measured = scatter.measured[rows]
    estimated = scatter.estimated[rows]
    opacity = float(np.clip(_OPAQUE_DOTS / (len(rows) + 1), 0.1, 0.8))
    axes.plot(measured, estimated, ".", ms=2, color=colour, alpha=opacity, rasterized=True)
    axes.axline((0, 0), slope=1, color="k", lw=0.6)
    limits = (-20, 1.05 * max(measured.max(initial=100), estimated.max(initial=100)))
    axes.set(
        xlim=limits,
        ylim=limits,
        aspect="equal",
        xlabel=f"{scatter.measured_label}, W/m²",
        ylabel=f"{scatter.model}, W/m²",
    )
    axes.set_title(f"RMSE {errors.rmse:.0f}, bias {errors.bias:+.0f}" if errors.count else "nothing to compare")


def draw_sweep(path: Path, sweep: Sweep, method: str, title: str) -> None:
    """Save a heat map of a method's energy with the optimum marked, or a curve if only one angle was swept."""
    energy = sweep.energy[method]
    optimum = sweep.optimum(method)
    with figure(path) as drawing:
        axes = drawing.subplots()
        axes.set_title(title)
        if len(sweep.azimuths) == 1:
            _draw_curve(axes, sweep.tilts, energy, (optimum.tilt, optimum.energy), _TILT_LABEL)
            return
        _mark_azimuths(axes, sweep.azimuths)
        if len(sweep.tilts) == 1:
            _draw_curve(axes, sweep.azimuths, energy, (optimum.azimuth, optimum.energy), _AZIMUTH_LABEL)
            return
        drawing.colorbar(axes.pcolormesh(sweep.azimuths, sweep.tilts, energy, shading="nearest"), label="kWh/m²")
        _annotate_heat_map(axes, sweep, energy, optimum)


def _mark_azimuths(axes: "Axes", azimuths: Sequence[float]) -> None:
    """Number the x axis from 0 to 360 degrees, at the points of the compass if it spans half a circle or more."""
    if azimuths[-1] - azimuths[0] >= 180:
        first_tick = np.ceil(azimuths[0] / _COMPASS_STEP) * _COMPASS_STEP
        axes.set_xticks(np.arange(first_tick, azimuths[-1] + 1e-6, _COMPASS_STEP))
    axes.xaxis.set_major_formatter(lambda value, _: f"{value % 360:g}")


def _draw_curve(axes: "Axes", angles: Sequence[float], energy: Floats, peak: tuple[float, float], label: str) -> None:
    """Plot energy against the one angle that was swept, with a star at `peak`, which is an angle and its energy."""
    axes.plot(angles, energy.ravel(), ".-")
    axes.plot(*peak, "r*", ms=12)
    axes.set(xlabel=label, ylabel="kWh/m²")


def _annotate_heat_map(axes: "Axes", sweep: Sweep, energy: Floats, optimum: Optimum) -> None:
    """Add contours in percent of the best energy, a star at the optimum, and the labels of the axes."""
    percent = 100 * energy / max(optimum.energy, _LEAST_ENERGY)
    levels = [level for level in _CONTOUR_PERCENTS if level > percent.min()]
    if levels and optimum.energy > 0:
        contours = axes.contour(sweep.azimuths, sweep.tilts, percent, levels, colors="k", linewidths=0.6)
        axes.clabel(contours, fmt="%g %%")
    axes.plot(optimum.azimuth, optimum.tilt, "r*", ms=12)
    axes.set(xlabel=_AZIMUTH_LABEL, ylabel=_TILT_LABEL)
    axes.grid(False)
