"""A calibration in words, tables and a picture."""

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

_LETTERS = "bcdefg"


def lines(result: CalibrationResult) -> Iterator[str]:
    """Tables 3 and 4, and the verdict."""
    days = result.days
    if days.seen:
        yield f"{days.first} to {days.last}: {counted(days.seen, 'day')} with GHI from 11:00 to 13:00 solar time."
        yield f"{counted(days.clear, 'clear day')}, with {days.held_out} left out of the fit to test it."
    else:
        yield "No day has GHI from 11:00 to 13:00 solar time with the sun under 70 degrees of zenith."
    if result.fits:
        noon = "Squared error of the fitted noon points, (W/m2)^2"
        yield from table(
            noon,
            ["deviation", "points", "mean", "max", "above mean", "std dev"],
            [
                [f"<{f.limit:.0%}", f.points, f.mean_square, f.max_square, f.above_mean, f.std_square]
                for f in result.fits
            ],
        )
        yield from table(
            "Constants of the clear-sky curve",
            ["deviation", *_LETTERS.upper()],
            [
                *([f"<{fit.limit:.0%}", *_cells(fit.constants, fit.fitted)] for fit in result.fits),
                ["previous", *_cells(result.previous)],
            ],
        )
        if any(fit.fitted != _LETTERS for fit in result.fits):
            yield "* Kept as it was: the clear days are too few, or span too little of the year, to identify it."
    yield ""
    yield from _verdict(result)
    yield "Use " + ", ".join(f"{k.upper()} = {v}" for k, v in dataclasses.asdict(result.constants).items())


def _cells(constants: Constants, fitted: str = _LETTERS) -> list[str]:
    return [
        f"{getattr(constants, name):.{digits}f}{' ' if name in fitted else '*'}"
        for name, digits in zip(_LETTERS, (1, 4, 1, 4, 4, 1), strict=True)
    ]


def _verdict(result: CalibrationResult) -> Iterator[str]:
    if (trial := result.trial) is None:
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


def past(runs: Iterable[CalibrationRun]) -> Iterator[str]:
    """The daemon's own runs."""
    rows = [
        [each.time, each.outcome, each.days.clear, *_errors(each), *_cells(each.constants)]
        for each in (run.result for run in runs)
    ]
    heads = ["time", "outcome", "clear days", "RMSE before", "after", *_LETTERS.upper()]
    return table("The daemon's calibrations, and the constants in use after each", heads, rows)


def _errors(result: CalibrationResult) -> tuple[float | None, float | None]:
    return (result.trial.before, result.trial.after) if result.trial else (None, None)


def draw(path: Path, screening: Screening, result: CalibrationResult) -> None:
    """The clear noon points, and their squared errors as in figure 23."""
    constants = result.fit.constants if result.fit else result.previous
    with figure(path, (10, 7)) as drawing:
        above, below = drawing.subplots(2, sharex=True)
        for held, label, colour in ((False, "days fitted", "C0"), (True, "days left out", "C1")):
            days = [day for day in screening.clear if calibration.is_held_out(day.day) == held]
            noon = calibration.pool(days, result.limit, shoulders=False)
            above.plot(noon.day_of_year, noon.ghi / noon.shape(constants), ".", ms=2, color=colour, label=label)
            below.plot(noon.day_of_year, noon.errors(constants) ** 2, ".", ms=2, color=colour)
        year = np.arange(1, 366)
        above.plot(year, constants.flux(year), "k", label="fitted curve" if result.fit else "previous curve")
        curve = "the fit" if result.fit else "the previous constants: too few clear days to fit"
        above.set(ylabel="apparent flux A, W/m²", title=f"Clear GHI from 11:00 to 13:00 solar time, and {curve}")
        below.set(ylabel="squared error, (W/m²)²", xlabel="day of the year", xlim=(0, 367), ylim=(0, None))
        legend_below(drawing, ncols=3, markerscale=4)
