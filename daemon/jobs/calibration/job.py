"""The daemon's own calibration."""

import contextlib
from datetime import datetime

import structlog

from heliolog.estimator.reddy.clear_days import screen

from ...archive.store import StoreError
from ...context import Context
from ...messages import iso
from ...runtime.health import HealthReport
from ...runtime.jobs import Job
from ...runtime.lean import give_back
from ...settings import site_of
from .announce import post
from .file import VERSION
from .in_use import KIND, Run, after, configured, newest_run
from .result import calibrate, history

log = structlog.get_logger()


class CalibrationReport(HealthReport, frozen=True):
    """The newest fit of the clear-sky curve."""

    section = "calibration"
    time: str | None = None
    outcome: str = "too_few_days"
    clear_days: int = 0
    rmse_before: float | None = None
    rmse_after: float | None = None


def build(context: Context) -> Job:
    """The job that improves on the constants that the station announced at its start."""
    return Job("calibration", 3600, _Calibrator(context).run)


class _Calibrator:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._given = configured(context.config)
        self._store_id: str | None = None
        self._count = 0
        self._newest: Run | None = None

    def run(self) -> None:
        context = self._context
        with contextlib.suppress(StoreError):  # health already says why, and the next hour tries again
            if self._store_id != context.store.store_id:
                self._count, self._newest = newest_run(context.store, context.config, self._given)
                self._store_id = context.store.store_id
            if self._is_due(now := context.clock.now()):
                self._calibrate(now)
                give_back()
            post(context, after(self._newest, self._given))
            self._report()

    def _is_due(self, now: float) -> bool:
        if self._newest is None:
            return True
        age = now - datetime.fromisoformat(self._newest.result.time).timestamp()
        return not 0 <= age < self._context.config.calibration.every_days * 86400

    def _calibrate(self, now: float) -> None:
        config, store = self._context.config, self._context.store
        site, in_use = site_of(config), after(self._newest, self._given)
        screening = screen(history(store, config, now), site)
        if not screening.seen:
            return
        result = calibrate(screening, site, in_use.constants, config.calibration.deviation_percent, iso(now))
        adopted = result.time if result.outcome == "adopted" else in_use.adopted
        run = Run(VERSION, self._given.constants, adopted, result)
        store.put(KIND, f"{self._count + 1:08}", run)  # first, so that a restart finds whatever has been in use
        self._count, self._newest = self._count + 1, run
        log.info("calibrated", outcome=result.outcome, clear_days=result.days.clear)

    def _report(self) -> None:
        report = CalibrationReport()
        if self._newest:
            result, trial = self._newest.result, self._newest.result.trial
            before, after = (round(trial.before, 1), round(trial.after, 1)) if trial else (None, None)
            report = CalibrationReport(result.time, result.outcome, result.days.clear, before, after)
        self._context.health.report(report)
