"""Pairs the raise of each alarm with its clear, for the reports."""

from collections.abc import Iterable, Iterator

import msgspec

from ...archive.archive import Archive
from ...messages import Alarm, Json, iso


class Episode(msgspec.Struct):
    """One alarm from its raise to its clear. `cleared` is the time of the clear, or None while the alarm stands."""

    alarm: Alarm
    cleared: int | None = None

    def published(self) -> Json:
        """Return the episode as a report's JSON has it, with its times in ISO 8601."""
        alarm = self.alarm
        about = {"kind": alarm.kind, "channel": alarm.channel, "severity": alarm.severity, "message": alarm.message}
        return {"raised": iso(alarm.time), "cleared": None if self.cleared is None else iso(self.cleared), **about}


def episodes(alarms: Iterable[Alarm]) -> Iterator[Episode]:
    """Yield an episode for each alarm as it is cleared, and then for those that still stand."""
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
