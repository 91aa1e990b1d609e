"""Each alarm from its raise to its clear."""

from collections.abc import Iterable, Iterator

import msgspec

from ...archive.archive import Archive
from ...messages import Alarm, Json, iso


class Episode(msgspec.Struct):
    """`cleared` is None while it stands."""

    alarm: Alarm
    cleared: int | None = None

    def published(self) -> Json:
        """As JSON has it."""
        alarm = self.alarm
        about = {"kind": alarm.kind, "channel": alarm.channel, "severity": alarm.severity, "message": alarm.message}
        return {"raised": iso(alarm.time), "cleared": None if self.cleared is None else iso(self.cleared), **about}


def episodes(alarms: Iterable[Alarm]) -> Iterator[Episode]:
    """Each as it is cleared, and then those that stand."""
    standing: dict[str, Alarm] = {}
    for alarm in alarms:
        if alarm.state == "raised":
            standing.setdefault(alarm.id, alarm)
        elif raised := standing.pop(alarm.id, None):
            yield Episode(raised, alarm.time)
    yield from map(Episode, standing.values())


def alarms_during(archive: Archive, start: int, end: int) -> list[Episode]:
    """Return the alarms that stood at any moment of a span, oldest first."""
    during = []
    for episode in episodes(archive.alarms()):
        had_ended = episode.cleared is not None and max(episode.cleared, episode.alarm.time) < start
        if episode.alarm.time < end and not had_ended:
            during.append(episode)
    return sorted(during, key=lambda episode: episode.alarm.seq)
