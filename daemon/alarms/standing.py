"""Decides when a cause becomes an alarm, and when that alarm clears.

A cause is raised once it has been present for the delay, and cleared once it has been absent for as long. Causes of one
group that are present together, such as the devices of a dead bus, get one alarm: the first is raised, and the others
*share* it. A cause is *covered* while it has an alarm of its own or shares one. If it *outgrows* that alarm, by getting
graver or turning into another fault, the alarm is cleared and a new one is raised.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from msgspec.structs import replace

from heliolog.config.times import HOUR

from ..messages import Alarm

MAX_RAISES = 5  # of one cause in an hour. After that it must be absent for an hour to clear, which ends the flood

Severity = Literal["fault", "warning"]


class Cause(NamedTuple):
    """Something that is wrong, and that raises an alarm if it lasts."""

    kind: str
    message: str
    severity: Severity = "fault"
    channel: str | None = None
    group: str = ""  # causes of one group that are present together are one alarm
    patience: float = 1  # times the delay, for what the weather can mimic
    supersedes: bool = False  # the alarm that stands for it tells of another fault, which has gone


# By id: the cause, or None if it is seen to be absent. An id that is left out cannot be judged now.
Evidence = Mapping[str, Cause | None]


class Standing:
    """Keeps the alarms that stand, by id, and times the causes that may raise or clear one.

    Time counts towards a raise or a clear only while there is evidence, so a night does neither.
    """

    def __init__(self, delay: float) -> None:
        self.alarms: dict[str, Alarm] = {}
        self._delay = delay  # seconds
        self._present: dict[str, tuple[Cause, float]] = {}  # with the seconds that it has lasted
        self._absent_seconds: dict[str, float] = {}  # of covered causes
        self._shares: dict[str, str] = {}  # by id, the other cause whose alarm stands for it
        self._raise_times: defaultdict[str, deque[int]] = defaultdict(lambda: deque(maxlen=MAX_RAISES))

    def restore(self, stored: Iterable[Alarm]) -> None:
        """Take up the raises and clears of earlier runs, oldest first."""
        for alarm in stored:
            self._apply(alarm)

    def covering(self) -> dict[str, Alarm]:
        """Return the alarm that stands for each covered cause, by id: its own, or one that it shares."""
        return {key: self.alarms[leader] for key, leader in self._shares.items()} | self.alarms

    def watched(self) -> set[str]:
        """Return the ids of the causes that are covered by an alarm, or are present and may get one."""
        return {*self.covering(), *self._present}

    def is_timing(self, key: str, *, present: bool) -> bool:
        """Tell whether a cause's presence, or else its absence, is already being timed from earlier evidence."""
        return key in (self._present if present else self._absent_seconds)

    def is_news(self, key: str, cause: Cause | None) -> bool:
        """Tell whether this evidence, if it lasts, will raise or clear something."""
        if cause is None:
            return self._is_covered(key)
        return not self._is_covered(key) or self._outgrows(key, cause)

    def weigh(self, evidence: Evidence, seconds: Mapping[str, float], time: int) -> list[Alarm]:
        """Take in evidence, each piece of which covers some `seconds`. Return the raises and clears, in order."""
        changes = []
        for key, cause in evidence.items():
            if cause is None:
                changes += self._time_absence(key, seconds[key], time)
            else:
                self._time_presence(key, cause, seconds[key])
        for key, cause in evidence.items():
            if cause and self._has_lasted(key, cause) and self.is_news(key, cause):
                changes += self._clear(key, time)  # any alarm that it has outgrown
                changes.append(self._raise(key, cause, evidence, time))
        return changes

    def _time_presence(self, key: str, cause: Cause, seconds: float) -> None:
        """Add `seconds` to the time that a cause has lasted, or start from 0 if it has just outgrown its alarm."""
        self._absent_seconds.pop(key, None)
        before, lasted = self._present.get(key, (cause, 0))
        if self._outgrows(key, cause) and not self._outgrows(key, before):
            self._present[key] = (cause, 0)
        else:
            self._present[key] = (cause, lasted + seconds)

    def _time_absence(self, key: str, seconds: float, time: int) -> list[Alarm]:
        """Add `seconds` to the time that a cause has been absent, and return the clear of its alarm if that is due."""
        self._present.pop(key, None)
        if not self._is_covered(key):
            return []
        self._absent_seconds[key] = self._absent_seconds.get(key, 0) + seconds
        if self._absent_seconds[key] < self._seconds_to_clear(key):
            return []
        del self._absent_seconds[key]
        return self._clear(key, time)

    def _has_lasted(self, key: str, cause: Cause) -> bool:
        """Tell whether a present cause has lasted long enough to be raised."""
        _, lasted = self._present[key]
        return lasted >= self._delay * cause.patience

    def _outgrows(self, key: str, cause: Cause) -> bool:
        """Tell whether the alarm that covers a cause no longer describes it: the cause is graver, or supersedes it."""
        alarm = self.alarms.get(self._shares.get(key, key))
        return alarm is not None and (cause.supersedes or _is_graver(cause.severity, alarm.severity))

    def _clear(self, key: str, time: int) -> list[Alarm]:
        """End a cause's cover. Return the clear of its own alarm in a list, which is empty if it had none."""
        self._shares.pop(key, None)  # if it comes back, that is news
        alarm = self.alarms.get(key)
        if alarm is None:
            return []
        cleared = replace(alarm, time=time, state="cleared", message=f"cleared: {alarm.message}").unplaced()
        self._apply(cleared)
        return [cleared]

    def _seconds_to_clear(self, key: str) -> float:
        """Return how long a cause must be absent to clear: the delay, or at least an hour if it keeps coming back."""
        times = self._raise_times[key]
        is_flapping = len(times) == MAX_RAISES and 0 <= times[-1] - times[0] < HOUR
        return max(self._delay, HOUR) if is_flapping else self._delay

    def _is_covered(self, key: str) -> bool:
        """Tell whether a cause has an alarm of its own, or shares one."""
        return key in self.alarms or key in self._shares

    def _apply(self, alarm: Alarm) -> None:
        """Bring the standing alarms, and the causes that share them, up to date with one raise or clear."""
        self._shares = {key: leader for key, leader in self._shares.items() if alarm.id not in (key, leader)}
        if alarm.state == "raised":
            self.alarms[alarm.id] = alarm
            self._raise_times[alarm.id].append(alarm.time)
            self._shares |= dict.fromkeys(alarm.related, alarm.id)
        else:
            self.alarms.pop(alarm.id, None)

    def _raise(self, key: str, cause: Cause, evidence: Evidence, time: int) -> Alarm:
        """Raise and return a cause's alarm, which also stands for the related causes and names them."""
        related = self._related_ids(key, cause, evidence)
        message = cause.message
        if related:
            names = [other.partition(".")[2] if cause.channel else other for other in related]
            message += f" (likewise {', '.join(names)})"
        alarm = Alarm(
            time=time,
            id=key,
            kind=cause.kind,
            channel=cause.channel,
            state="raised",
            severity=cause.severity,
            message=message,
            related=related,
        )
        self._apply(alarm)
        return alarm

    def _related_ids(self, key: str, cause: Cause, evidence: Evidence) -> tuple[str, ...]:
        """Return the ids that can share a cause's alarm: those present in its group, no graver, and not yet covered."""
        if not cause.group:
            return ()
        related = []
        for other_key, other in evidence.items():
            if other is None or other_key == key or other.group != cause.group:
                continue
            if not _is_graver(other.severity, cause.severity) and not self._is_covered(other_key):
                related.append(other_key)
        return tuple(related)


def _is_graver(one: Severity, other: Severity) -> bool:
    """Tell whether `one` is a fault while `other` is only a warning."""
    return one == "fault" and other == "warning"
