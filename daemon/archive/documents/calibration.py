"""What a calibration of the clear-sky constants leaves behind, in the store and in a calibration file."""

from datetime import date, datetime
from typing import Literal

from msgspec import Struct

from heliolog.estimator import Site
from heliolog.estimator.reddy.calibration import Fit, Trial
from heliolog.estimator.reddy.procedure import Constants

from .kind import DocumentKind

FILE_VERSION = 1

Outcome = Literal["adopted", "not_better", "too_few_days"]


class DayCounts(Struct, frozen=True):
    """The days that had GHI around noon, and how many of them were of use."""

    first: date | None
    last: date | None
    seen: int
    clear: int
    held_out: int  # clear days that were kept out of the fit, to try it on


class CalibrationResult(Struct, frozen=True, kw_only=True):
    """One calibration and its verdict. As JSON, it is also the file that `heliolog calibrate -o` writes."""

    version: int = FILE_VERSION
    time: str  # ISO 8601
    site: Site
    outcome: Outcome
    constants: Constants  # those to use from now on: the new ones if they were adopted, and otherwise `previous`
    previous: Constants
    limit: float  # the deviation limit of the fit that was tried, as a fraction
    days: DayCounts
    trial: Trial | None
    fits: tuple[Fit, ...]

    @property
    def fit(self) -> Fit | None:
        """Return the fit that was tried, or None if there were too few days to make it."""
        return next((fit for fit in self.fits if fit.limit == self.limit), None)


class CalibrationRun(Struct, frozen=True):
    """A calibration that the daemon made."""

    configured: Constants  # the station file's at the time; once the user changes them, older runs no longer count
    adopted: str | None  # when the daemon adopted `result.constants`; None while they are the configured ones
    result: CalibrationResult

    @property
    def time(self) -> float:
        """Return when the run was made, in seconds since 1970."""
        return datetime.fromisoformat(self.result.time).timestamp()


CALIBRATION_RUN = DocumentKind("calibration", CalibrationRun, version=1)


def run_key(number: int) -> str:
    """Return the key of a run. Runs are counted from 1, so that no step of the clock can reorder them."""
    return f"{number:08}"
