"""The current values, and which of them the host has been told since the birth."""

from typing import Any

from ...context import Context
from ...messages import Interval, Live
from ...runtime.latest import Slot
from ..points import is_backfilled, is_stale
from ..rate_limits import LiveRateLimit
from .metrics import Metrics
from .wire import STALE, Metric


class Current:
    """They come from memory, so they go on when the disk fails."""

    def __init__(self, metrics: Metrics, live_seconds: int | None, context: Context) -> None:
        self._metrics, self._live_seconds, self._context = metrics, live_seconds, context
        latest = context.latest
        self.slots: dict[str, Slot[Any]] = {"live": latest.live} if live_seconds != 0 else {}
        self.slots |= {"record": latest.record, "estimate": latest.estimate, "alarms": latest.alarms}
        self._forget()

    def _forget(self) -> None:
        self._told: dict[str, tuple[object, bool]] = {}  # the message, and whether as stale
        self._live: dict[str, tuple[object, int]] = {}
        self._ration = LiveRateLimit(self._live_seconds)

    def everything(self, now: int) -> list[Metric]:
        """For a birth."""
        self._forget()
        return [each for topic in self.slots for each in self.changes(topic, now) or self._metrics.unknown(topic, now)]

    def changes(self, topic: str, now: int) -> list[Metric]:
        """What the host has not been told of the newest message. It then counts as told."""
        told, was_stale = self._told.get(topic, (None, False))
        message = self.slots[topic].value
        if message is None or is_backfilled(message):
            return []
        if topic == "alarms":
            self._told[topic] = message, False
            return [] if message == told else self._metrics.of_alarms(message, now)
        stale = is_stale(message, self._context)
        if message is told and (was_stale or not stale):
            return []
        if isinstance(message, Live) and stale == was_stale and not self._ration.admit(message):
            return []
        self._told[topic] = message, stale
        metrics = self._metrics.of(topic, message)
        if stale:
            metrics = [metric._replace(time=now, quality=STALE) for metric in metrics]
        if isinstance(message, Live):
            metrics = [each for each in metrics if self._live.get(each.name) != (each.value, each.quality)]
            self._live.update((each.name, (each.value, each.quality)) for each in metrics)
        return metrics

    def shown(self, topic: str) -> Interval | None:
        """The record or estimate that has gone out as current, and so need not go as history."""
        message, stale = self._told[topic]
        return message if isinstance(message, Interval) and not stale else None
