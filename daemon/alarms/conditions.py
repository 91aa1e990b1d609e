"""Turns the daemon's own faults and warnings into evidence for alarms: devices, disk, clock, outputs and jobs."""

from collections.abc import Iterable

from ..context import Context
from ..runtime.health import Condition
from .sensors import PREFIX
from .standing import Cause

# Conditions of one group that are present together make one alarm. A device's group is its bus.
_GROUPS = {
    **dict.fromkeys(("store", "disk", "retention"), "disk"),
    **dict.fromkeys(("mqtt", "sparkplug", "homeassistant"), "broker"),
}
_GROUP_LEADERS = ("store", "mqtt")


def evidence(context: Context, watched: Iterable[str]) -> dict[str, Cause | None]:
    """Return a cause for each condition in health, and None for each `watched` id that has no condition now.

    The causes are in the order in which they should lead an alarm. Those of the sensors are left out, since they are
    judged from the records.
    """
    causes: dict[str, Cause | None] = dict.fromkeys(watched)
    for key, condition in sorted(context.health.conditions().items(), key=lambda item: _rank(*item)):
        causes.pop(key, None)  # so that it takes its place by rank
        causes[key] = _as_cause(context, key, condition)
    return {key: cause for key, cause in causes.items() if not key.startswith(PREFIX)}


def _as_cause(context: Context, key: str, condition: Condition) -> Cause:
    """Return the cause of an alarm for a condition in health, with the group that it belongs to."""
    kind, _, subject = key.partition(".")
    group = _GROUPS.get(kind, "")
    message = condition.message
    if kind == "device":
        group = next((f"bus {device.bus}" for device in context.config.device if device.name == subject), "")
        message = f"device {subject} is down: {message}"
    return Cause(kind, message, condition.severity, condition.channel, group)


def _rank(key: str, condition: Condition) -> tuple[bool, bool, bool]:
    """Return a sort key that puts a group's leading condition first: faults before warnings, wholes before parts."""
    return condition.severity != "fault", "." in key, key not in _GROUP_LEADERS
