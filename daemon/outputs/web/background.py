"""Works out slow responses one at a time, away from the thread that answers the health check."""

import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from http import HTTPStatus
from typing import NamedTuple

import structlog

from .responses import Response, plain_text

MAX_WAITING = 6  # different views, counting the one that is being worked out
_MAX_CPU_SHARE = 0.25  # of the time, over a long run: the pollers share the interpreter with this thread
_BURST_CPU_SECONDS = 10.0  # may be used without a rest, so that one person never has to wait for a rest

log = structlog.get_logger()


class _Task(NamedTuple):
    """A response that is still to be made."""

    make_response: Callable[[], Response]
    future: Future[Response]


class Background:
    """A short queue of slow responses. Its thread lives only while there is work, and does not hold up a stop."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tasks: dict[Hashable, _Task] = {}  # oldest first
        self._rested_at = 0.0  # the monotonic time by which the work so far will be within its share

    def submit(self, key: Hashable, make_response: Callable[[], Response]) -> Future[Response] | None:
        """Queue the making of a response and return its future, or None if the queue is full.

        Those who submit the same `key` while it is in the queue share one response.
        """
        with self._lock:
            if key not in self._tasks:
                if len(self._tasks) >= MAX_WAITING:
                    return None
                if not self._tasks:
                    threading.Thread(target=self._work_through_queue, name="web views", daemon=True).start()
                self._tasks[key] = _Task(make_response, Future())
            return self._tasks[key].future

    def _work_through_queue(self) -> None:
        """Make the queued responses in order, until there are none left."""
        has_work = True
        while has_work:
            with self._lock:
                key, task = next(iter(self._tasks.items()))
            response = self._run_within_cpu_share(task)
            with self._lock:
                del self._tasks[key]
                has_work = bool(self._tasks)
            task.future.set_result(response)

    def _run_within_cpu_share(self, task: _Task) -> Response:
        """Make a task's response, after a rest if the work before it has used up the burst."""
        rest_owed = self._rested_at - time.monotonic()
        time.sleep(max(rest_owed - _BURST_CPU_SECONDS / _MAX_CPU_SHARE, 0))

        started_at = time.monotonic()
        cpu_before = time.thread_time()
        response = _make_or_explain(task)
        cpu_seconds = time.thread_time() - cpu_before
        self._rested_at = max(self._rested_at, started_at) + cpu_seconds / _MAX_CPU_SHARE
        return response


def _make_or_explain(task: _Task) -> Response:
    """Return a task's response, or log its failure and return a 500."""
    try:
        response = task.make_response()
        _ = response.compressed_body  # compress it on this thread, so that the server's thread need not
    except Exception:
        log.exception("a view of the history failed")
        return plain_text(HTTPStatus.INTERNAL_SERVER_ERROR, "This view could not be made. The daemon's log says why.")
    return response
