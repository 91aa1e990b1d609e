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
_RECOVERED_SECONDS = 60.0  # since its last restart: a worker's deaths are forgotten
_BEAT_SECONDS = 5.0
_THREAD_NAME_LENGTH = 15  # that Linux keeps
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
        """Report progress, and return False if it is time to stop."""
        self.last = time.monotonic()
        return not self.stop.is_set()

    def sleep(self, seconds: float) -> bool:
        """Wait for `seconds` of real time while reporting progress. Return False if it is time to stop."""
        deadline = time.monotonic() + seconds
        while self.beat() and (left := deadline - time.monotonic()) > 0:
            self.stop.wait(min(left, _BEAT_SECONDS))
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
    """The work of one thread, which the supervisor starts, watches and restarts."""

    name: str

    def run(self, heartbeat: Heartbeat) -> None:
        """Work until the heartbeat says to stop. This is called again if it raises."""


class _Runner:
    """Runs one worker on a thread, and restarts it whenever it dies."""

    def __init__(self, worker: Worker, health: Health) -> None:
        self.heartbeat = Heartbeat()
        self.thread = threading.Thread(target=self._run, name=worker.name, daemon=True)
        self.fault_key = f"worker.{worker.name}"
        self.deaths = 0  # in a row
        self.started_at = time.monotonic()
        self._worker = worker
        self._health = health

    def _run(self) -> None:
        """Run the worker until it is time to stop. After each death, tell health and wait longer before the restart."""
        self._name_thread()
        while self.heartbeat.beat():
            self.started_at = time.monotonic()
            try:
                self._worker.run(self.heartbeat)
            except Exception as error:
                self.deaths += 1
                self._health.fault(self.fault_key, f"died and is being restarted: {error!r}", exc_info=True)
            self.heartbeat.sleep(_RESTART_BACKOFF.delay(self.deaths + 1))

    def _name_thread(self) -> None:
        """Give the kernel the calling thread's name, so that `top -H` shows it."""
        with contextlib.suppress(OSError), open("/proc/thread-self/comm", "w") as file:
            file.write(self.thread.name.encode("ascii", "replace").decode()[:_THREAD_NAME_LENGTH])


class Supervisor:
    """Starts, watches and stops the workers.

    The `vital` workers poll and store, and the last of them must be the recorder. The `others` may go on dying for ever
    without taking those down.
    """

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
        """Tell whether every vital worker has reported progress lately, so that polling and storing are going on."""
        return all(time.monotonic() - runner.heartbeat.last < STALE_SECONDS for runner in self._vital)

    def beyond_repair(self) -> str | None:
        """Return why only a new process can help, or None. On the way, clear the fault of a worker that has recovered.

        A new process is needed if any worker has hung, or if a vital one keeps dying.
        """
        now = time.monotonic()
        for runner in self._vital + self._others:
            if now - runner.heartbeat.last > HUNG_SECONDS or not runner.thread.is_alive():
                return f"{runner.thread.name} has hung"
            if runner.deaths >= MAX_DEATHS and runner in self._vital:
                return f"{runner.thread.name} keeps dying"
            if runner.deaths and now - runner.started_at > _RECOVERED_SECONDS:
                runner.deaths = 0
                self._health.clear(runner.fault_key)
        return None

    def stop(self) -> None:
        """Stop the workers in the order of the data, so that each stage can finish what the one before it left."""
        _stop_runners(self._vital[:-1], _STOP_SECONDS)
        _stop_runners(self._vital[-1:], _DRAIN_SECONDS)  # the recorder
        _stop_runners(self._others, _STOP_SECONDS)


def _stop_runners(runners: Sequence[_Runner], seconds: float) -> None:
    """Tell some workers to stop, wait up to `seconds` for all of them, and log any that is still running."""
    deadline = time.monotonic() + seconds
    for runner in runners:
        runner.heartbeat.stop.set()
        runner.heartbeat.wake()
    for runner in runners:
        runner.thread.join(max(deadline - time.monotonic(), 0))
        if runner.thread.is_alive():
            log.warning("worker did not stop in time", worker=runner.thread.name)
