"""Presents the result of `heliolog calibrate` in words, tables and a picture.

The clear-sky curve has six constants, B to G. The tables and the picture follow those of Reddy (2010).
"""

import dataclasses
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from heliolog.config.problems import counted
from heliolog.daemon.archive.documents.calibration import CalibrationResult, CalibrationRun
from heliolog.estimator.reddy import calibration
from heliolog.estimator.reddy.clear_days import Screening
from heliolog.estimator.reddy.procedure import Constants

from .plotting import figure, legend_below
from .text import table

_ALL_CONSTANTS = "bcdefg"
_DECIMALS = {"b": 1, "c": 4, "d": 1, "e": 4, "f": 4, "g": 1}  # with which each constant is shown


def result_lines(result: CalibrationResult) -> Iterator[str]:
    """Yield the lines of a calibration's report: the days used, the fits, the verdict and the constants to use."""
    days = result.days
    if days.seen:
        yield f"{days.first} to {days.last}: {counted(days.seen, 'day')} with GHI from 11:00 to 13:00 solar time."
        yield f"{counted(days.clear, 'clear day')}, with {days.held_out} left out of the fit to test it."
    else:
        yield "No day has GHI from 11:00 to 13:00 solar time with the sun under 70 degrees of zenith."
    if result.fits:
        yield from _fit_tables(result)
    yield ""
    yield from _verdict_lines(result)
    constants = dataclasses.asdict(result.constants)
    yield "Use " + ", ".join(f"{name.upper()} = {value}" for name, value in constants.items())


def _fit_tables(result: CalibrationResult) -> Iterator[str]:
    """Yield Reddy's tables 3 and 4: the errors and the constants of the fit for each limit of deviation."""
    error_rows = [
        [f"<{fit.limit:.0%}", fit.points, fit.mean_square, fit.max_square, fit.above_mean, fit.std_square]
        for fit in result.fits
    ]
    headings = ["deviation", "points", "mean", "max", "above mean", "std dev"]
    yield from table("Squared error of the fitted noon points, (W/m2)^2", headings, error_rows)

    constant_rows = [[f"<{fit.limit:.0%}", *_constant_cells(fit.constants, fit.fitted)] for fit in result.fits]
    constant_rows.append(["previous", *_constant_cells(result.previous)])
    yield from table("Constants of the clear-sky curve", ["deviation", *_ALL_CONSTANTS.upper()], constant_rows)
    if any(fit.fitted != _ALL_CONSTANTS for fit in result.fits):
        yield "* Kept as it was: the clear days are too few, or span too little of the year, to identify it."


def _constant_cells(constants: Constants, fitted: str = _ALL_CONSTANTS) -> list[str]:
    """Format the six constants as cells of a table, with a star on each whose letter is not in `fitted`."""
    cells = []
    for name, decimals in _DECIMALS.items():
        mark = " " if name in fitted else "*"
        cells.append(f"{getattr(constants, name):.{decimals}f}{mark}")
    return cells


def _verdict_lines(result: CalibrationResult) -> Iterator[str]:
    """Yield the lines that say how the fit did on the days left out, and whether it is adopted."""
    trial = result.trial
    if trial is None:
        yield (
            f"Too few clear days: calibration needs {calibration.MIN_FIT_DAYS} to fit and "
            f"{calibration.MIN_HELD_OUT_DAYS} left out. The constants are kept."
        )
        return
    yield f"The curve's RMSE against clear GHI on the {trial.days} days left out:"
    yield f"{trial.after:.1f} W/m2 with the <{result.limit:.0%} fit, {trial.before:.1f} with the previous constants."
    if result.outcome == "adopted":
        yield "The fit is better."
        if result.fit and "d" not in result.fit.fitted:
            yield "It has seen only part of the year, so calibrate again as the seasons change."
    else:
        yield f"The fit is not better by {calibration.MIN_GAIN:.0%} or more. The constants are kept."


def past_runs_table(runs: Iterable[CalibrationRun]) -> Iterator[str]:
    """Yield the table of the daemon's own calibrations, each with its outcome and the constants in use after it."""
    rows = []
    for run in runs:
        result = run.result
        errors = (result.trial.before, result.trial.after) if result.trial else (None, None)
        rows.append([result.time, result.outcome, result.days.clear, *errors, *_constant_cells(result.constants)])
    headings = ["time", "outcome", "clear days", "RMSE before", "after", *_ALL_CONSTANTS.upper()]
    yield from table("The daemon's calibrations, and the constants in use after each", headings, rows)


def draw_calibration(path: Path, screening: Screening, result: CalibrationResult) -> None:
    """Save a picture of the clear noon points and the curve through the year, with their squared errors below.

    The lower graph is Reddy's figure 23. If no fit could be made, the curve is that of the previous constants.
    """
    if result.fit:
        constants = result.fit.constants
        curve_label = "fitted curve"
        curve_title = "the fit"
    else:
        constants = result.previous
        curve_label = "previous curve"
        curve_title = "the previous constants: too few clear days to fit"
    with figure(path, (10, 7)) as drawing:
        flux_axes, error_axes = drawing.subplots(2, sharex=True)
        for held_out, label, colour in ((False, "days fitted", "C0"), (True, "days left out", "C1")):
            days = [day for day in screening.clear if calibration.is_held_out(day.day) == held_out]
            noon = calibration.pool(days, result.limit, shoulders=False)
            flux_axes.plot(noon.day_of_year, noon.ghi / noon.shape(constants), ".", ms=2, color=colour, label=label)
            error_axes.plot(noon.day_of_year, noon.errors(constants) ** 2, ".", ms=2, color=colour)
        days_of_year = np.arange(1, 366)
        flux_axes.plot(days_of_year, constants.flux(days_of_year), "k", label=curve_label)
        title = f"Clear GHI from 11:00 to 13:00 solar time, and {curve_title}"
        flux_axes.set(ylabel="apparent flux A, W/m²", title=title)
        error_axes.set(ylabel="squared error, (W/m²)²", xlabel="day of the year", xlim=(0, 367), ylim=(0, None))
        legend_below(drawing, ncols=3, markerscale=4)
