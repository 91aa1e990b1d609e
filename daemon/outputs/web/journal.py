"""The newest lines of the log, the newest alarms and the diagnosis, for the page of the present."""

import time
from typing import Any

from ...alarms.stored import stored_alarms
from ...archive.store import StoreError
from ...context import Context
from ...history.log import described
from ...jobs.diagnosis.result import newest_result
from ...jobs.reports.alarms import episodes
from ...jobs.reports.period import local_minute
from ...messages import Correction, Event, iso

SHOWN = 6  # of each list; the views of the past have them all
REREAD_SECONDS = 5.0  # a command adds to the log without telling the daemon
_ALARMS = 100  # raises and clears to look back over


class Journal:
    """A part is null while the store cannot be read."""

    def __init__(self, context: Context) -> None:
        self._context, self._until, self._seen = context, 0.0, -1
        self._published: dict[str, Any] = {}

    def published(self) -> dict[str, Any]:
        """Newest first. `local` is a time in the station's zone."""
        alarm = self._context.store.last_seq["alarm"]
        if time.monotonic() >= self._until or alarm != self._seen:
            self._until, self._seen = time.monotonic() + REREAD_SECONDS, alarm
            try:
                self._published = {"log": self._log(), "recent_alarms": self._recent(), "diagnosis": self._diagnosis()}
            except StoreError:
                self._published = dict.fromkeys(("log", "recent_alarms", "diagnosis"))
        return self._published

    def _local(self, moment: int) -> str:
        return local_minute(moment, self._context.config.station.zone)

    def _log(self) -> list[dict[str, Any]]:
        store = self._context.store

        def since(stream: str) -> int:
            query = f"SELECT ifnull(min(time), 0) FROM (SELECT time FROM {stream} ORDER BY time DESC LIMIT {SHOWN})"
            return int(store.query(query)[0][0]) - 1

        lines = [(each.time, each.kind, each.channel, each.text) for each in store.between(Event, since("event"))]
        lines += [
            (each.time, "correction", each.channel, described(each))
            for each in store.between(Correction, since("correction"))
        ]
        return [
            {"time": iso(moment), "local": self._local(moment), "kind": kind, "channel": channel, "text": text}
            for moment, kind, channel, text in sorted(lines, key=lambda line: line[0])[: -SHOWN - 1 : -1]
        ]

    def _recent(self) -> list[dict[str, Any]]:
        """Every one that stands, however old, and then those that were cleared last."""
        context = self._context
        stored = stored_alarms(context.store, max(self._seen - _ALARMS, 0))
        cleared = [each for each in episodes(stored) if each.cleared is not None]
        standing = list(episodes(context.latest.alarms.value or ()))
        shown = [*reversed(standing), *reversed(cleared)][: max(SHOWN, len(standing))]
        return [each.published() | {"local": self._local(each.alarm.time)} for each in shown]

    def _diagnosis(self) -> dict[str, Any] | None:
        if (result := newest_result(self._context.store)) is None:
            return None
        findings = [
            each.published() for each in sorted(result.findings, key=lambda each: (not each.ongoing, -each.end))
        ]
        about = {"time": iso(result.time), "local": self._local(result.time), "days": result.days}
        return about | {"findings": findings, "undecided": result.undecided}
