"""The current values of the edge node's metrics, and which of them the host has been sent since the birth."""

from typing import Any

from ...context import Context
from ...messages import Alarm, Interval, Live
from ...runtime.latest import Slot
from ..points import is_backfilled, is_stale
from ..rate_limits import LiveRateLimit
from .metrics import Metrics
from .wire import STALE, Metric


class CurrentValues:
    """Chooses the current values to send. They come from memory, so they go on when the disk fails.

    A topic here is "live", "record", "estimate" or "alarms", and `now` is in milliseconds since 1970.
    """

    def __init__(self, metrics: Metrics, live_seconds: int | None, context: Context) -> None:
        """Choose the topics to follow. Samples are limited by `live_seconds`, and left out if that is 0."""
        self._metrics = metrics
        self._live_seconds = live_seconds
        self._context = context
        latest = context.latest
        self.slots: dict[str, Slot[Any]] = {}
        if live_seconds != 0:
            self.slots["live"] = latest.live
        self.slots |= {"record": latest.record, "estimate": latest.estimate, "alarms": latest.alarms}
        self._forget_sent()

    def take_all(self, now: int) -> list[Metric]:
        """Start afresh for a birth, and return every metric. Those of a topic with no current message are null."""
        self._forget_sent()
        metrics = []
        for topic in self.slots:
            metrics += self.take_changes(topic, now) or self._metrics.null_metrics(topic, now)
        return metrics

    def take_changes(self, topic: str, now: int) -> list[Metric]:
        """Return the metrics of the topic's newest message that the host lacks. They then count as sent.

        A message that has gone stale is sent once more, with that quality. Of a sample, only the channels that have
        changed are sent.
        """
        message = self.slots[topic].value
        if message is None or is_backfilled(message):
            return []
        if topic == "alarms":
            return self._take_alarms(message, now)
        stale = is_stale(message, self._context)
        if not self._admit(topic, message, stale):
            return []
        self._sent[topic] = (message, stale)
        metrics = self._metrics.from_message(topic, message)
        if stale:
            metrics = [metric._replace(time=now, quality=STALE) for metric in metrics]
        if isinstance(message, Live):
            metrics = self._take_changed_channels(metrics)
        return metrics

    def sent_as_current(self, topic: str) -> Interval | None:
        """Return the topic's record or estimate that last went out, unless it was stale. It need not go as history."""
        message, was_stale = self._sent[topic]
        return message if isinstance(message, Interval) and not was_stale else None

    def _forget_sent(self) -> None:
        """Count nothing as sent."""
        self._sent: dict[str, tuple[object, bool]] = {}  # by topic: the last message, and whether it went as stale
        self._sent_channels: dict[str, tuple[object, int]] = {}  # by metric: the last sample's value and quality
        self._live_limit = LiveRateLimit(self._live_seconds)

    def _admit(self, topic: str, message: Live | Interval, stale: bool) -> bool:
        """Tell whether to send a message: if it is new or has just gone stale, and a sample within its rate limit.

        A sample that changes the topic from fresh to stale, or back, is not subject to the limit.
        """
        last_sent, was_stale = self._sent.get(topic, (None, False))
        if message is last_sent:
            return stale and not was_stale
        if isinstance(message, Live) and stale == was_stale:
            return self._live_limit.admit(message)
        return True

    def _take_alarms(self, alarms: tuple[Alarm, ...], now: int) -> list[Metric]:
        """Return the metrics of the standing alarms, or none if they are as last sent. They then count as sent."""
        last_sent, _ = self._sent.get("alarms", (None, False))
        self._sent["alarms"] = (alarms, False)
        if alarms == last_sent:
            return []
        return self._metrics.from_alarms(alarms, now)

    def _take_changed_channels(self, metrics: list[Metric]) -> list[Metric]:
        """Return those of a sample's metrics whose value or quality has changed. They then count as sent."""
        changed = [
            metric for metric in metrics if self._sent_channels.get(metric.name) != (metric.value, metric.quality)
        ]
        for metric in changed:
            self._sent_channels[metric.name] = (metric.value, metric.quality)
        return changed
