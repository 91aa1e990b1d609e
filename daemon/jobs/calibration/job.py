"""The job with which the daemon calibrates the clear-sky constants from its own GHI."""

import contextlib

import structlog

from heliolog.estimator.reddy.clear_days import screen

from ...archive.calibrations import configured_constants, constants_after, newest_run
from ...archive.documents.calibration import CALIBRATION_RUN, CalibrationRun, run_key
from ...archive.store import StoreError
from ...context import Context
from ...messages import iso
from ...runtime.health import HealthReport
from ...runtime.jobs import Job
from ...settings import site_of
from .announce import post
from .result import calibrate, history

_CHECK_SECONDS = 3600  # how often the job looks whether a calibration is due
_DAY_SECONDS = 86400

log = structlog.get_logger()


class CalibrationReport(HealthReport, frozen=True):
    """The newest fit of the clear-sky curve. Errors are in W/m2."""

    section = "calibration"
    time: str | None = None
    outcome: str = "too_few_days"
    clear_days: int = 0
    rmse_before: float | None = None
    rmse_after: float | None = None


def build(context: Context) -> Job:
    """Build the job that improves on the constants that the station announced at its start."""
    return Job("calibration", _CHECK_SECONDS, _Calibrator(context).run)


class _Calibrator:
    """Calibrates every `calibration.every_days`, and keeps the station supplied with the constants to use."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._configured = configured_constants(context.config)

    def run(self) -> None:
        """Calibrate if it is due, then post the constants in use and report on the newest run."""
        context = self._context
        now = context.clock.now()
        with contextlib.suppress(StoreError):  # health already says why, and the next hour tries again
            run = newest_run(context.store, context.config, self._configured)
            if self._is_due(run, now):
                run = self._calibrate(run, now) or run
            post(context, constants_after(run, self._configured))
            context.health.report(_report_on(run))

    def _is_due(self, last_run: CalibrationRun | None, now: float) -> bool:
        """Tell whether to calibrate. A run that is dated in the future had a wrong clock, and is no reason to wait."""
        if last_run is None:
            return True
        age = now - last_run.time
        return not 0 <= age < self._context.config.calibration.every_days * _DAY_SECONDS

    def _calibrate(self, last_run: CalibrationRun | None, now: float) -> CalibrationRun | None:
        """Make a run and store it. Return None if the station has no day of GHI yet."""
        config = self._context.config
        store = self._context.store
        site = site_of(config)
        screening = screen(history(self._context.archive(), now), site)
        if not screening.seen:
            return None

        in_use = constants_after(last_run, self._configured)
        result = calibrate(screening, site, in_use.constants, config.calibration.deviation_percent, iso(now))
        adopted = in_use.adopted
        if result.outcome == "adopted":
            adopted = result.time
        run = CalibrationRun(self._configured.constants, adopted, result)

        # The run is stored before its constants are used, so that a restart finds whatever has been in use.
        last_number = max(map(int, CALIBRATION_RUN.keys(store)), default=0)
        CALIBRATION_RUN.put(store, run_key(last_number + 1), run)
        log.info("calibrated", outcome=result.outcome, clear_days=result.days.clear)
        return run


def _report_on(run: CalibrationRun | None) -> CalibrationReport:
    """Describe a run for health."""
    if run is None:
        return CalibrationReport()
    result = run.result
    if result.trial is None:
        return CalibrationReport(result.time, result.outcome, result.days.clear)
    rmse_before = round(result.trial.before, 1)
    rmse_after = round(result.trial.after, 1)
    return CalibrationReport(result.time, result.outcome, result.days.clear, rmse_before, rmse_after)
