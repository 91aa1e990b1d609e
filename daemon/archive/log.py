"""The station's log as people read it: its events, with the alarms and corrections among them, in words."""

from collections.abc import Iterator

from ..messages import Alarm, Correction, Event, iso
from .store import Reader

NOTED_KINDS = ("cleaning", "levelling", "calibration", "repair", "inspection", "remark")
DAEMON_KINDS = ("start", "stop", "settings", "swap", "alarm", "correction", "import", "restore")


def stored_alarms(store: Reader, after_seq: int = 0) -> Iterator[Alarm]:
    """Yield the alarms after a `seq` in the order of their storing, leaving out those that `test-alarm` made."""
    return (alarm for alarm in store.each_after(Alarm, after_seq) if alarm.kind != "test")


def as_log_line(entry: Event | Alarm | Correction) -> Event:
    """Return an entry as a line of the log."""
    if isinstance(entry, Correction):
        span = f"from {iso(entry.start)} to {iso(entry.end)}"
        text = f"no. {entry.seq}: {entry.channel} {effect_of(entry)} {span}: {entry.reason}"
        return Event(time=entry.time, kind="correction", text=text, channel=entry.channel)
    if isinstance(entry, Alarm):
        state = entry.severity if entry.state == "raised" else "cleared"
        text = f"{state}: {entry.message.removeprefix('cleared: ')}"
        return Event(time=entry.time, kind="alarm", text=text, channel=entry.channel)
    return entry


def effect_of(correction: Correction) -> str:
    """Say what a correction does to its channel, in words that follow the channel's name."""
    if correction.action == "withdraw":
        return f"no longer under correction {correction.withdraws}"
    if correction.action == "exclude":
        return "left out"
    if correction.swap:
        return f"swapped with {correction.renamed_to}"
    if correction.action == "rename":
        return f"read as {correction.renamed_to}"
    parts = []
    if correction.factor != 1 or correction.end_factor is not None:
        parts.append(f"x {correction.factor:g}")
    if correction.end_factor is not None:
        parts.append(f"drifting to x {correction.end_factor:g}")
    if correction.offset:
        parts.append(f"{correction.offset:+g}")
    return " ".join(parts)
