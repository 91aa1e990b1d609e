"""The notice board: the newest message of each kind, and the station's health. Whatever is posted stays unchanged."""

import threading
import time
from collections.abc import Callable
from typing import Any

import structlog

_QUIET_SECONDS = 3600.0
_MAX_LINES = 10  # about one fault in that time

log = structlog.get_logger()


class Board:
    """Topics are `live`, `record`, `estimate`, `health`, `meta`, `forecast` and `constants`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._latest: dict[str, Any] = {}
        self._listeners: list[Callable[[str], None]] = []
        self._sections: dict[str, Any] = {}
        self._faults: dict[str, str] = {}
        self._told: dict[str, set[str]] = {}
        self._lines: dict[str, tuple[float, int]] = {}
        self.fault_changes = 0

    def post(self, topic: str, message: object) -> None:
        """Replace the newest message of a topic."""
        self._latest[topic] = message
        for listener in self._listeners:
            listener(topic)

    def latest(self, topic: str) -> Any:
        """The newest message of a topic, or None."""
        return self._latest.get(topic)

    def listen(self, listener: Callable[[str], None]) -> None:
        """Be told the topic of each post, on the poster's thread: only wake your own thread there."""
        self._listeners.append(listener)

    def describe(self, section: str, value: object, key: str | None = None) -> None:
        """Set a section of `meta`, or one key of it."""
        with self._lock:
            old = self._latest.get("meta", {})
            if (new := _updated(old, section, value, key)) != old:
                self.post("meta", new)

    def report(self, section: str, value: object, key: str | None = None) -> None:
        """Set a section of `health`, or one key of it."""
        with self._lock:
            self._sections = _updated(self._sections, section, value, key)

    def health(self) -> dict[str, Any]:
        """The faults that stand now, and every section."""
        with self._lock:
            return {"ok": not self._faults, "faults": dict(self._faults), **self._sections}

    def fault(self, key: str, message: str, *, exc_info: bool = False) -> None:
        """Say that something is wrong. It shows in health until cleared, and each cause is logged once."""
        with self._lock:
            self.fault_changes += self._faults.get(key) != message
            self._faults[key] = message
            told = self._told.setdefault(key, set())
            news = message not in told and len(told) < _MAX_LINES and self._may_log(key)
            if news:
                told.add(message)
        if news:
            log.error("fault", what=key, cause=message, exc_info=exc_info)

    def clear(self, key: str) -> None:
        """Say that a fault, if there was one, is over."""
        if key in self._faults:
            with self._lock:
                self._faults.pop(key, None)
                self.fault_changes += 1
                told = self._told.pop(key, None)
            if told:
                log.info("fault cleared", what=key)

    def _may_log(self, key: str) -> bool:
        """A fault that comes and goes must not fill the journal either."""
        now = time.monotonic()
        since, lines = self._lines.get(key, (now, 0))
        if now - since > _QUIET_SECONDS:
            since, lines = now, 0
        self._lines[key] = since, lines + 1
        return lines < _MAX_LINES


def _updated(old: dict[str, Any], section: str, value: object, key: str | None) -> dict[str, Any]:
    return {**old, section: value if key is None else {**old.get(section, {}), key: value}}
