"""Calendar jobs, on APScheduler."""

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

_HUNG_SECONDS = 3600.0


@dataclass(frozen=True)
class Job:
    """Called at the start, after a step of the clock, and about every `seconds`. It decides what is due."""

    name: str
    seconds: float
    run: Callable[[], None]


class _FromNow(BaseTrigger):  # type: ignore[misc]
    """APScheduler's own triggers list every missed run, which hangs it after a step of years."""

    def __init__(self, seconds: float) -> None:
        self._wait = timedelta(seconds=seconds)

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        return now + self._wait


class Jobs:
    """The worker that owns the scheduler."""

    name = "jobs"

    def __init__(self, jobs: Sequence[Job], clock: Clock, health: Health) -> None:
        self._jobs, self._clock, self._health = jobs, clock, health
        self._running: dict[str, float] = {}

    def run(self, heartbeat: Heartbeat) -> None:
        scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(len(self._jobs))},
            job_defaults={"misfire_grace_time": None},
        )
        for job in self._jobs:
            scheduler.add_job(self._call, _FromNow(max(job.seconds / self._clock.speed, 0.5)), [job], id=job.name)
        scheduler.start()
        known_era = None
        try:
            while True:
                _, era = self._clock.stamp()
                if era != known_era:  # after a step back, the jobs would wait out its length
                    known_era = era
                    for job in self._jobs:
                        scheduler.modify_job(job.name, next_run_time=datetime.now(UTC))
                if time.monotonic() - min(self._running.copy().values(), default=time.monotonic()) < _HUNG_SECONDS:
                    heartbeat.beat()
                if heartbeat.stop.wait(5):
                    return
        finally:
            scheduler.shutdown()

    def _call(self, job: Job) -> None:
        self._running[job.name] = time.monotonic()
        try:
            job.run()
            self._health.clear(f"job.{job.name}")
        except Exception as error:
            self._health.fault(f"job.{job.name}", f"failed and will be tried again: {error!r}", exc_info=True)
        finally:
            del self._running[job.name]
