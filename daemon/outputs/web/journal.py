"""The newest lines of the log, the newest alarms and the diagnosis, for the page of the present."""

import time
from typing import Any

from ...archive.documents.diagnosis import DIAGNOSIS, DIAGNOSIS_KEY
from ...archive.store import StoreError
from ...context import Context
from ...jobs.reports.alarms import episodes
from ...jobs.reports.period import local_minute
from ...messages import Correction, Event, iso

SHOWN = 6  # of each list; the views of the past have them all
REREAD_SECONDS = 5.0  # a command adds to the log without telling the daemon
_ALARMS_LOOKED_AT = 100  # raises and clears


class Journal:
    """Reads the three lists every few seconds, and at once after an alarm."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._expires_at = 0.0
        self._last_alarm_seq = -1
        self._published: dict[str, Any] = {}

    def published(self) -> dict[str, Any]:
        """Return the lists, newest first, or each as None while the store cannot be read."""
        last_alarm_seq = self._context.store.last_seq["alarm"]
        if time.monotonic() < self._expires_at and last_alarm_seq == self._last_alarm_seq:
            return self._published
        self._expires_at = time.monotonic() + REREAD_SECONDS
        self._last_alarm_seq = last_alarm_seq
        try:
            self._published = {"log": self._log(), "recent_alarms": self._alarms(), "diagnosis": self._diagnosis()}
        except StoreError:
            self._published = dict.fromkeys(("log", "recent_alarms", "diagnosis"))
        return self._published

    def _local(self, moment: int) -> str:
        """Write a time in the station's zone."""
        return local_minute(moment, self._context.config.station.zone)

    def _log(self) -> list[dict[str, Any]]:
        """Return the last events and corrections."""
        return [
            {
                "time": iso(line.time),
                "local": self._local(line.time),
                "kind": line.kind,
                "channel": line.channel,
                "text": line.text,
            }
            for line in self._context.archive().latest_log(SHOWN, (Event, Correction))
        ]

    def _alarms(self) -> list[dict[str, Any]]:
        """Return every alarm that stands, however old, and then those that were cleared last."""
        context = self._context
        recent = context.archive().alarms(max(self._last_alarm_seq - _ALARMS_LOOKED_AT, 0))
        cleared = [episode for episode in episodes(recent) if episode.cleared is not None]
        standing = list(episodes(context.latest.alarms.value or ()))
        shown = [*reversed(standing), *reversed(cleared)][: max(SHOWN, len(standing))]
        return [episode.published() | {"local": self._local(episode.alarm.time)} for episode in shown]

    def _diagnosis(self) -> dict[str, Any] | None:
        """Return the newest diagnosis, with the findings that still stand first, or None if there is none."""
        result = DIAGNOSIS.get(self._context.store, DIAGNOSIS_KEY)
        if result is None:
            return None
        findings = sorted(result.findings, key=lambda finding: (not finding.ongoing, -finding.end))
        return {
            "time": iso(result.time),
            "local": self._local(result.time),
            "days": result.days,
            "findings": [finding.published() for finding in findings],
            "undecided": result.undecided,
        }
