"""When a cause becomes an alarm, and when that alarm clears."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from msgspec.structs import replace

from ..messages import Alarm

MAX_RAISES = 5  # of one cause in an hour. After that it must be absent for an hour to clear, which ends the flood
_HOUR = 3600

Severity = Literal["fault", "warning"]


class Cause(NamedTuple):
    """Something that is wrong."""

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
    """Time counts towards a raise or a clear only while there is evidence, so a night does neither."""

    def __init__(self, delay: float) -> None:
        self.alarms: dict[str, Alarm] = {}
        self._delay = delay
        self._present: dict[str, tuple[Cause, float]] = {}  # with the seconds that it has lasted
        self._absent: dict[str, float] = {}
        self._shares: dict[str, str] = {}  # by id, the other cause whose alarm stands for it
        self._raised: defaultdict[str, deque[int]] = defaultdict(lambda: deque(maxlen=MAX_RAISES))

    def restore(self, stored: Iterable[Alarm]) -> None:
        """Take up the alarms of earlier runs, oldest first."""
        for alarm in stored:
            self._take(alarm)

    def covering(self) -> dict[str, Alarm]:
        """By id, the alarm that stands for it: its own, or one that it shares."""
        return {key: self.alarms[other] for key, other in self._shares.items()} | self.alarms

    def watched(self) -> set[str]:
        """The ids that stand, or are on their way to it."""
        return {*self.covering(), *self._present}

    def is_timing(self, key: str, *, present: bool) -> bool:
        """Whether the last evidence, too, had it present or absent."""
        return key in (self._present if present else self._absent)

    def is_news(self, key: str, cause: Cause | None) -> bool:
        """Whether this evidence, if it lasts, will raise or clear something."""
        return (cause is None) == self._is_covered(key) or self._outgrows(key, cause)

    def weigh(self, evidence: Evidence, seconds: Mapping[str, float], time: int) -> list[Alarm]:
        """Take in evidence, each piece of which covers some `seconds`. Returns the raises and clears, in order."""
        changes = []
        for key, cause in evidence.items():
            if cause is not None:
                self._absent.pop(key, None)
                before, lasted = self._present.get(key, (cause, 0))
                anew = self._outgrows(key, cause) and not self._outgrows(key, before)
                self._present[key] = cause, 0 if anew else lasted + seconds[key]
                continue
            self._present.pop(key, None)
            if self._is_covered(key):
                self._absent[key] = self._absent.get(key, 0) + seconds[key]
                if self._absent[key] >= self._clear_after(key):
                    del self._absent[key]
                    changes += self._clear(key, time)
        for key, cause in evidence.items():
            if cause and self._present[key][1] >= self._delay * cause.patience and self.is_news(key, cause):
                changes += [*self._clear(key, time), self._raise(key, cause, evidence, time)]
        return changes

    def _outgrows(self, key: str, cause: Cause | None) -> bool:
        """Whether an alarm stands for it and no longer tells of it. A warning never does for a fault."""
        alarm = self.alarms.get(self._shares.get(key, key))
        return bool(cause and alarm and (cause.supersedes or _is_graver(cause.severity, alarm.severity)))

    def _clear(self, key: str, time: int) -> list[Alarm]:
        self._shares.pop(key, None)  # if it comes back, that is news
        if (alarm := self.alarms.get(key)) is None:
            return []
        return [self._take(replace(alarm, time=time, state="cleared", message=f"cleared: {alarm.message}").unplaced())]

    def _clear_after(self, key: str) -> float:
        times = self._raised[key]
        flapping = len(times) == MAX_RAISES and 0 <= times[-1] - times[0] < _HOUR
        return max(self._delay, _HOUR) if flapping else self._delay

    def _is_covered(self, key: str) -> bool:
        return key in self.alarms or key in self._shares

    def _take(self, alarm: Alarm) -> Alarm:
        """Note a raise or a clear."""
        self._shares = {key: other for key, other in self._shares.items() if alarm.id not in (key, other)}
        if alarm.state == "raised":
            self.alarms[alarm.id] = alarm
            self._raised[alarm.id].append(alarm.time)
            self._shares |= dict.fromkeys(alarm.related, alarm.id)
        else:
            self.alarms.pop(alarm.id, None)
        return alarm

    def _raise(self, key: str, cause: Cause, evidence: Evidence, time: int) -> Alarm:
        group = {other: each for other, each in evidence.items() if each and cause.group and each.group == cause.group}
        others = [other for other, each in group.items() if not _is_graver(each.severity, cause.severity)]
        related = tuple(other for other in others if other != key and not self._is_covered(other))
        also = f" (likewise {', '.join(each.partition('.')[2] if cause.channel else each for each in related)})"
        alarm = Alarm(
            time=time,
            id=key,
            kind=cause.kind,
            channel=cause.channel,
            state="raised",
            severity=cause.severity,
            message=cause.message + also * bool(related),
            related=related,
        )
        return self._take(alarm)


def _is_graver(one: Severity, other: Severity) -> bool:
    return (one, other) == ("fault", "warning")
