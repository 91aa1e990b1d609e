"""Making one calibration: reading the station's GHI, fitting constants to its clear days, and judging the fit."""

import dataclasses
from collections.abc import Iterator
from datetime import date, timedelta

from heliolog.estimator import Series, Site
from heliolog.estimator.reddy import calibration
from heliolog.estimator.reddy.calibration import Fit
from heliolog.estimator.reddy.clear_days import Screening, day_start
from heliolog.estimator.reddy.procedure import Constants

from ...archive.archive import Archive
from ...archive.documents.calibration import CalibrationResult, DayCounts, Outcome

PERCENTS = (5, 4, 3, 2, 1)  # the deviation limits that are fitted for
_HISTORY_DAYS = 2 * 366  # each season twice; more would lag behind a sensor's drift
_DAY_SECONDS = 86400
_MAX_WINDOW_DAYS = 20
_DECIMALS = {"b": 3, "c": 6, "d": 4, "e": 6, "f": 6, "g": 4}  # with which each constant is printed


def calibrate(screening: Screening, site: Site, previous: Constants, percent: int, time: str) -> CalibrationResult:
    """Fit constants for every deviation limit, and try those for `percent` against `previous` on held-out days."""
    held_out_days = [day for day in screening.clear if calibration.is_held_out(day.day)]
    training_days = [day for day in screening.clear if not calibration.is_held_out(day.day)]

    fits = {}
    for limit_percent in PERCENTS:
        if fit := calibration.fit(training_days, previous, limit_percent / 100):
            fits[limit_percent] = _round_constants(fit)

    outcome: Outcome = "too_few_days"
    constants = previous
    trial = None
    if percent in fits and len(held_out_days) >= calibration.MIN_HELD_OUT_DAYS:
        trial = calibration.trial(held_out_days, previous, fits[percent].constants)
        outcome = "not_better"
        if trial.better:
            outcome = "adopted"
            constants = fits[percent].constants

    return CalibrationResult(
        time=time,
        site=site,
        outcome=outcome,
        constants=constants,
        previous=previous,
        limit=percent / 100,
        days=_count_days(screening, len(held_out_days)),
        trial=trial,
        fits=tuple(fits.values()),
    )


def date_of(day: int) -> date:
    """Return the date of a day that is counted from 1970."""
    return date(1970, 1, 1) + timedelta(day)


def history(archive: Archive, end: float) -> Iterator[Series]:
    """Yield two years of recorded or imported daylight GHI up to `end`, corrected, in windows of whole days."""
    site = archive.site
    last_day = int((end - day_start(0, site)) // _DAY_SECONDS)
    # A day for each minute of the estimates' interval gives every window about the same number of rows.
    window_days = min(max(archive.config.timing.estimate_seconds // 60, 1), _MAX_WINDOW_DAYS)
    for day in range(last_day - _HISTORY_DAYS, last_day + 1, window_days):
        window_start = day_start(day, site)
        window_end = min(day_start(day + window_days, site), end)
        yield archive.daylight_ghi(int(window_start), int(window_end))


def _count_days(screening: Screening, held_out: int) -> DayCounts:
    """Count the days that were screened, of which `held_out` clear ones were kept out of the fit."""
    if not screening.seen:
        return DayCounts(first=None, last=None, seen=0, clear=0, held_out=0)
    return DayCounts(
        first=date_of(screening.seen[0]),
        last=date_of(screening.seen[-1]),
        seen=len(screening.seen),
        clear=len(screening.clear),
        held_out=held_out,
    )


def _round_constants(fit: Fit) -> Fit:
    """Round a fit's constants, so that the constants as printed are the constants in use."""
    rounded = {name: round(getattr(fit.constants, name), _DECIMALS[name]) for name in fit.fitted}
    return dataclasses.replace(fit, constants=dataclasses.replace(fit.constants, **rounded))
