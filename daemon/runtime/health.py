"""The station's health: the faults that stand, and what each part reports of itself."""

import threading
import time
from typing import ClassVar, Literal, NamedTuple, TypeVar

import msgspec
import structlog

from ..messages import Alarm, Json, iso

_LOG_WINDOW_SECONDS = 3600.0
_MAX_LINES = 10  # that are logged about one condition in a window, and also while it stands

log = structlog.get_logger()


class HealthReport(msgspec.Struct, frozen=True):
    """The base of what a part of the daemon says of itself. Each part defines its own, beside its code."""

    section: ClassVar[str]  # of the `health` message. Reports of several types may fill one section


class Condition(NamedTuple):
    """Something that is wrong now. If it lasts, it becomes an alarm."""

    severity: Literal["fault", "warning"]
    message: str
    channel: str | None = None


R = TypeVar("R", bound=HealthReport)


class Health:
    """Collects the conditions and the reports of all parts. It is safe in any thread, and never waits for the disk.

    `fault_changes` rises whenever a condition or the standing alarms change, so that others can watch for that cheaply.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._reports: dict[tuple[type[HealthReport], str | None], HealthReport] = {}
        self._conditions: dict[str, Condition] = {}
        self._alarms: tuple[Alarm, ...] = ()
        self._logged_messages: dict[str, set[str]] = {}  # by condition, since it was last cleared
        self._log_windows: dict[str, tuple[float, int]] = {}  # by condition: the window's start, and its count of lines
        self.fault_changes = 0

    def report(self, report: HealthReport, name: str | None = None) -> None:
        """Replace the last report of this type. `name` says whose it is, where there are several."""
        with self._lock:
            self._reports[type(report), name] = report

    def reports(self, kind: type[R]) -> dict[str, R]:
        """Return the reports of a type, by name. One that has no name is under ""."""
        with self._lock:
            return {name or "": report for (_, name), report in self._reports.items() if isinstance(report, kind)}

    def conditions(self) -> dict[str, Condition]:
        """Return every fault and warning by its key, which is a kind (`store`) or a kind and a subject (`device.a`)."""
        with self._lock:
            return dict(self._conditions)

    def faults(self) -> dict[str, str]:
        """Return the message of each fault that stands, by its key."""
        return _messages_of(self.conditions(), "fault")

    def published(self) -> Json:
        """Return the faults, warnings, alarms and every report, as the `health` message has them."""
        with self._lock:
            conditions = dict(self._conditions)
            reports = list(self._reports.items())
        faults = _messages_of(conditions, "fault")
        warnings = _messages_of(conditions, "warning")
        sections: dict[str, Json] = {}
        for (kind, name), report in reports:
            fields = msgspec.to_builtins(report)
            sections.setdefault(kind.section, {}).update(fields if name is None else {name: fields})
        alarms = [msgspec.to_builtins(alarm.unplaced()) | {"time": iso(alarm.time)} for alarm in self._alarms]
        return {"ok": not faults, "faults": faults, "warnings": warnings, "alarms": alarms, **sections}

    def show_alarms(self, standing: tuple[Alarm, ...]) -> None:
        """Replace the alarms that health shows as standing."""
        with self._lock:
            self._alarms = standing
            self.fault_changes += 1

    def fault(self, key: str, message: str, *, channel: str | None = None, exc_info: bool = False) -> None:
        """Show a fault under `key` until it is cleared, and log each of its messages once."""
        if self._set_condition(key, Condition("fault", message, channel)):
            log.error("fault", what=key, cause=message, exc_info=exc_info)

    def warn(self, key: str, message: str, *, channel: str | None = None) -> None:
        """Show and log a warning, which needs attention but does not keep the station from its job."""
        if self._set_condition(key, Condition("warning", message, channel)):
            log.warning("warning", what=key, cause=message)

    def clear(self, key: str) -> None:
        """Remove the fault or warning under `key`, if there is one, and log its end if its start was logged."""
        if key in self._conditions:
            with self._lock:
                self._conditions.pop(key, None)
                self.fault_changes += 1
                logged = self._logged_messages.pop(key, None)
            if logged:
                log.info("fault cleared", what=key)

    def _set_condition(self, key: str, condition: Condition) -> bool:
        """Keep a condition under its key, and return whether its message is new and should be logged."""
        with self._lock:
            if self._conditions.get(key) != condition:
                self.fault_changes += 1
            self._conditions[key] = condition
            logged = self._logged_messages.setdefault(key, set())
            should_log = condition.message not in logged and len(logged) < _MAX_LINES and self._count_log_line(key)
            if should_log:
                logged.add(condition.message)
            return should_log

    def _count_log_line(self, key: str) -> bool:
        """Count a line about a condition, and return whether it is within the hourly limit.

        The limit keeps a fault that comes and goes from filling the journal.
        """
        now = time.monotonic()
        window_start, lines = self._log_windows.get(key, (now, 0))
        if now - window_start > _LOG_WINDOW_SECONDS:
            window_start = now
            lines = 0
        self._log_windows[key] = (window_start, lines + 1)
        return lines < _MAX_LINES


def _messages_of(conditions: dict[str, Condition], severity: str) -> dict[str, str]:
    """Return the message of each condition that has this severity, by its key."""
    return {key: condition.message for key, condition in conditions.items() if condition.severity == severity}
