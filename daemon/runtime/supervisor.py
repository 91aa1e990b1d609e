"""Runs each worker on its own thread, restarts those that die, and notices those that hang."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from typing import Protocol

import structlog

from .backoff import Backoff
from .health import Health

STALE_SECONDS = 45.0  # without progress: the watchdog is no longer fed
HUNG_SECONDS = 180.0  # without progress: the process gives up
MAX_DEATHS = 5  # in a row, of a vital worker
_RECOVERED_SECONDS = 60.0
_BUSY_POLL_SECONDS = 0.2
_RESTART_BACKOFF = Backoff(first=0.1, limit=30.0)
_STOP_SECONDS = 5.0
_DRAIN_SECONDS = 25.0  # a slow card may hold the recorder's last commit up

log = structlog.get_logger()


class Stopped(Exception):
    """The daemon is stopping, so a long piece of work is abandoned."""


class Heartbeat:
    """A worker's line to the supervisor. A worker beats at least every few seconds, in real time."""

    def __init__(self) -> None:
        self.stop = threading.Event()
        self.wake: Callable[[], None] = lambda: None  # called at a stop, for a worker that waits on something else
        self.last = time.monotonic()

    def beat(self) -> bool:
        """Report progress. False means that it is time to stop."""
        self.last = time.monotonic()
        return not self.stop.is_set()

    def sleep(self, seconds: float) -> bool:
        """Wait in real time, beating. False means that it is time to stop."""
        deadline = time.monotonic() + seconds
        while self.beat() and (left := deadline - time.monotonic()) > 0:
            self.stop.wait(min(left, 5.0))
        return not self.stop.is_set()

    def stop_check(self) -> None:
        """Report progress, and raise Stopped if it is time to stop. Long work calls this every so often."""
        if not self.beat():
            raise Stopped

    def wait_while(self, is_busy: Callable[[], object]) -> None:
        """Wait for as long as `is_busy()` is true, and then do a `stop_check`.

        Threads share one interpreter, so work that can wait calls this to let more urgent work finish first.
        """
        while is_busy() and self.sleep(_BUSY_POLL_SECONDS):
            pass
        self.stop_check()


class Worker(Protocol):
    """One thread's job."""

    name: str

    def run(self, heartbeat: Heartbeat) -> None:
        """Work until told to stop. Called again if it raises."""


class _Runner:
    def __init__(self, worker: Worker, health: Health) -> None:
        self.heartbeat = Heartbeat()
        self.thread = threading.Thread(target=self._run, name=worker.name, daemon=True)
        self.fault = f"worker.{worker.name}"
        self.deaths = 0
        self.started = time.monotonic()
        self._worker, self._health = worker, health

    def _run(self) -> None:
        with contextlib.suppress(OSError), open("/proc/thread-self/comm", "w") as name:  # for `top -H`
            name.write(self.thread.name.encode("ascii", "replace").decode()[:15])
        while self.heartbeat.beat():
            self.started = time.monotonic()
            try:
                self._worker.run(self.heartbeat)
            except Exception as error:
                self.deaths += 1
                self._health.fault(self.fault, f"died and is being restarted: {error!r}", exc_info=True)
            self.heartbeat.sleep(_RESTART_BACKOFF.delay(self.deaths + 1))


class Supervisor:
    """`vital` workers poll and store. The others may die for ever without taking those down."""

    def __init__(self, vital: Sequence[Worker], others: Sequence[Worker], health: Health) -> None:
        self._vital = [_Runner(worker, health) for worker in vital]
        self._others = [_Runner(worker, health) for worker in others]
        self._health = health

    def start(self) -> None:
        """Start every worker."""
        for runner in self._others + self._vital:
            runner.heartbeat.beat()
            runner.thread.start()

    def progressing(self) -> bool:
        """Whether polling and storing are going on."""
        return all(time.monotonic() - runner.heartbeat.last < STALE_SECONDS for runner in self._vital)

    def beyond_repair(self) -> str | None:
        """Why only a new process can help, if that is so."""
        now = time.monotonic()
        for runner in self._vital + self._others:
            if now - runner.heartbeat.last > HUNG_SECONDS or not runner.thread.is_alive():
                return f"{runner.thread.name} has hung"
            if runner.deaths >= MAX_DEATHS and runner in self._vital:
                return f"{runner.thread.name} keeps dying"
            if runner.deaths and now - runner.started > _RECOVERED_SECONDS:
                runner.deaths = 0
                self._health.clear(runner.fault)
        return None

    def stop(self) -> None:
        """Stop in the order of the data: the last vital worker drains the ones before it, and the others drain it."""
        stages = (self._vital[:-1], _STOP_SECONDS), (self._vital[-1:], _DRAIN_SECONDS), (self._others, _STOP_SECONDS)
        for stage, seconds in stages:
            deadline = time.monotonic() + seconds
            for runner in stage:
                runner.heartbeat.stop.set()
                runner.heartbeat.wake()
            for runner in stage:
                runner.thread.join(max(deadline - time.monotonic(), 0))
                if runner.thread.is_alive():
                    log.warning("worker did not stop in time", worker=runner.thread.name)
