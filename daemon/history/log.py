"""The station's log as it is read: its events, with the alarms and corrections among them."""

from ..archive.store import Reader
from ..messages import Alarm, Correction, Event, iso

NOTED_KINDS = ("cleaning", "levelling", "calibration", "repair", "inspection", "remark")
DAEMON_KINDS = ("start", "stop", "settings", "swap", "alarm", "correction", "import", "restore")


def log_of(store: Reader, start: float, end: float) -> list[Event]:
    """The lines with start <= time < end, oldest first."""
    lines = list(store.between(Event, start - 1, end - 1))
    for alarm in store.between(Alarm, start - 1, end - 1):
        label = alarm.severity if alarm.state == "raised" else "cleared"
        text = f"{label}: {alarm.message.removeprefix('cleared: ')}"
        lines.append(Event(time=alarm.time, kind="alarm", text=text, channel=alarm.channel))
    for each in store.between(Correction, start - 1, end - 1):
        lines.append(Event(time=each.time, kind="correction", text=described(each), channel=each.channel))
    return sorted(lines, key=lambda line: line.time)


def described(correction: Correction) -> str:
    """A correction in words."""
    span = f"from {iso(correction.start)} to {iso(correction.end)}"
    return f"no. {correction.seq}: {correction.channel} {effect(correction)} {span}: {correction.reason}"


def effect(correction: Correction) -> str:
    """What it does to its channel."""
    if correction.action == "withdraw":
        return f"no longer under correction {correction.withdraws}"
    if correction.action != "scale":
        return "left out" if correction.action == "exclude" else f"read as {correction.renamed_to}"
    parts = [f"x {correction.factor:g}"] if correction.factor != 1 or correction.end_factor is not None else []
    if correction.end_factor is not None:
        parts.append(f"drifting to x {correction.end_factor:g}")
    return " ".join([*parts, *([f"{correction.offset:+g}"] if correction.offset else [])])
