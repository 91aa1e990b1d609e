"""One calibration and its verdict. The store and `calibrate -o` keep it as JSON, in the same form."""

import dataclasses
from collections.abc import Iterator
from datetime import date, timedelta
from typing import TYPE_CHECKING, Literal

import msgspec

from heliolog.config import StationFile
from heliolog.estimator import Series, Site
from heliolog.estimator.reddy import calibration
from heliolog.estimator.reddy.calibration import Fit, Trial
from heliolog.estimator.reddy.clear_days import Screening, day_start
from heliolog.estimator.reddy.procedure import Constants

from .file import VERSION

if TYPE_CHECKING:
    from ...archive.store import Reader

PERCENTS = (5, 4, 3, 2, 1)
_HISTORY_DAYS = 2 * 366  # each season twice; more would cost memory, and lag behind a sensor's drift


class DayCounts(msgspec.Struct, frozen=True):
    """The days that had GHI around noon."""

    first: date | None
    last: date | None
    seen: int
    clear: int
    held_out: int  # of the clear ones


class CalibrationResult(msgspec.Struct, frozen=True, kw_only=True):
    """`constants` are those to use from now on: the new ones if adopted, and otherwise `previous`."""

    version: int = VERSION
    time: str
    site: Site
    outcome: Literal["adopted", "not_better", "too_few_days"]
    constants: Constants
    previous: Constants
    limit: float  # of the row of `fits` that was tried
    days: DayCounts
    trial: Trial | None
    fits: tuple[Fit, ...]

    @property
    def fit(self) -> Fit | None:
        """The fit that was tried."""
        return next((each for each in self.fits if each.limit == self.limit), None)


def calibrate(screening: Screening, site: Site, previous: Constants, percent: int, time: str) -> CalibrationResult:
    """Fit for every deviation limit, and try the fit for `percent` against `previous`."""
    held_out = [day for day in screening.clear if calibration.is_held_out(day.day)]
    rest = [day for day in screening.clear if not calibration.is_held_out(day.day)]
    fits = {each: _rounded(found) for each in PERCENTS if (found := calibration.fit(rest, previous, each / 100))}
    trial = None
    if percent in fits and len(held_out) >= calibration.MIN_HELD_OUT_DAYS:
        trial = calibration.trial(held_out, previous, fits[percent].constants)
    seen = screening.seen
    first, last = (date_of(seen[0]), date_of(seen[-1])) if seen else (None, None)
    return CalibrationResult(
        time=time,
        site=site,
        outcome="too_few_days" if trial is None else "adopted" if trial.better else "not_better",
        constants=fits[percent].constants if trial and trial.better else previous,
        previous=previous,
        limit=percent / 100,
        days=DayCounts(first, last, len(seen), len(screening.clear), len(held_out)),
        trial=trial,
        fits=tuple(fits.values()),
    )


def date_of(day: int) -> date:
    """The date of a day that is counted from 1970."""
    return date(1970, 1, 1) + timedelta(day)


def history(store: "Reader", config: StationFile, end: float) -> Iterator[Series]:
    """Two years of stored or imported GHI up to `end`, corrected, in small pieces of whole days."""
    from ...readings import Readings  # only now, like the store
    from ...readings.calibrating import daylight_ghi

    readings = Readings(store, config, {})
    site, seconds = readings.site, config.timing.estimate_seconds
    last = int((end - day_start(0, site)) // 86400)
    step = min(max(seconds // 60, 1), 20)
    for day in range(last - _HISTORY_DAYS, last + 1, step):
        yield daylight_ghi(readings, int(day_start(day, site)), int(min(day_start(day + step, site), end)))


def _rounded(fit: Fit) -> Fit:
    """So that the constants as printed are the constants in use."""
    digits = {"b": 3, "c": 6, "d": 4, "e": 6, "f": 6, "g": 4}
    constants = {name: round(getattr(fit.constants, name), digits[name]) for name in fit.fitted}
    return dataclasses.replace(fit, constants=dataclasses.replace(fit.constants, **constants))
