"""Runs the calendar jobs, each on a thread of its own, with APScheduler."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from .clock import Clock
from .health import Health
from .supervisor import Heartbeat

_HUNG_SECONDS = 3600.0  # a job that runs for longer has hung
_MIN_INTERVAL_SECONDS = 0.5  # in real time, however fast a simulated clock runs
_WATCH_SECONDS = 5


@dataclass(frozen=True)
class Job:
    """Work whose `run` is called at the start, after a clock step and about every `seconds`.

    The job itself decides whether anything is due.
    """

    name: str
    seconds: float
    run: Callable[[], None]


class _FromNow(BaseTrigger):  # type: ignore[misc]
    """A trigger that fires a fixed time from now, and makes up no missed runs.

    APScheduler's own triggers list every missed run, which hangs it after a step of years.
    """

    def __init__(self, seconds: float) -> None:
        self._wait = timedelta(seconds=seconds)

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        """Return when the job is next to run."""
        return now + self._wait


class Jobs:
    """The worker that owns the scheduler."""

    name = "jobs"

    def __init__(self, jobs: Sequence[Job], clock: Clock, health: Health) -> None:
        self._jobs = jobs
        self._clock = clock
        self._health = health
        self._running: dict[str, float] = {}  # when each job that is running began, on `time.monotonic()`

    def run(self, heartbeat: Heartbeat) -> None:
        """Run the scheduler until the daemon stops. While a job hangs, stop beating, so that the supervisor notices."""
        scheduler = self._start_scheduler()
        known_era = None
        try:
            while True:
                _, era = self._clock.stamp()
                if era != known_era:  # after a step back, the jobs would wait out its length
                    known_era = era
                    for job in self._jobs:
                        scheduler.modify_job(job.name, next_run_time=datetime.now(UTC))
                if not self._has_hung_job():
                    heartbeat.beat()
                if heartbeat.stop.wait(_WATCH_SECONDS):
                    return
        finally:
            scheduler.shutdown()

    def _start_scheduler(self) -> BackgroundScheduler:
        """Start and return a scheduler that has every job, and a thread for each."""
        scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(len(self._jobs))},
            job_defaults={"misfire_grace_time": None},
        )
        for job in self._jobs:
            real_seconds = max(job.seconds / self._clock.speed, _MIN_INTERVAL_SECONDS)
            scheduler.add_job(self._run_job, _FromNow(real_seconds), [job], id=job.name)
        scheduler.start()
        return scheduler

    def _has_hung_job(self) -> bool:
        """Tell whether any job has been running for an hour or more."""
        now = time.monotonic()
        return any(now - began >= _HUNG_SECONDS for began in self._running.copy().values())

    def _run_job(self, job: Job) -> None:
        """Run a job once. A failure becomes a fault in health, which its next success clears."""
        self._running[job.name] = time.monotonic()
        try:
            job.run()
            self._health.clear(f"job.{job.name}")
        except Exception as error:
            self._health.fault(f"job.{job.name}", f"failed and will be tried again: {error!r}", exc_info=True)
        finally:
            del self._running[job.name]
