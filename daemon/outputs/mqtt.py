"""The output that publishes the JSON topics under `heliolog/<station id>/`.

There are three sorts of topic. The stored streams (records, estimates, alarms and corrections) each have a `Feed`,
which delivers every entry from the store. `status`, `meta`, `forecast` and `health` are retained, and hold the newest
message in memory. `live` is sent only when the link has room for it.

The output also subscribes to its own `status` and `meta`. That shows whether the broker has kept its retained messages,
whether a late will has marked the station offline, and whether a *twin*, another station with the same id, is
publishing there. Each run puts a random `instance` in its status, to tell its own messages from a twin's.
"""

import os
import time
from functools import partial
from typing import Any

import msgspec

from ..archive.store.reader import STREAMS
from ..context import Context
from ..messages import Alarm, Correction, Entry, Estimate, Json, Live, Record, payload
from ..runtime.latest import Slot
from .broker.connection import AnswerCallback
from .broker.link import Will
from .broker.retained import Retained
from .broker.session import Session
from .feed import Feed
from .rate_limits import HealthRateLimit, LiveRateLimit

ANSWER_TWIN_SECONDS = 60.0  # between two replies to another station's `status`
_SIGHTING_SECONDS = 600  # another instance that is seen twice within this time is a twin


def build(context: Context) -> "MqttOutput":
    """Return the worker for the station file's `[mqtt]` table."""
    return MqttOutput(context)


class _Status(msgspec.Struct):
    """The fields that are read from a message on `status`."""

    online: bool = False
    instance: str | None = None


class MqttOutput(Session):
    """Publishes the stored streams from the store, and every other topic from the newest message in memory."""

    def __init__(self, context: Context) -> None:
        """Open a feed for each stream, and ask to be woken by every new message."""
        super().__init__("mqtt", context)
        self._station = context.config.station.id
        self._root = f"{self.table.topic_prefix}/{self._station}/"
        self._status_topic = self._root + "status"
        self._feeds = [Feed(kind, context, self._on_answer) for kind in (Record, Estimate, Alarm, Correction)]
        self._refusals: dict[str, str] = {}  # the broker's reason, by the last part of the topic

        self._instance = os.urandom(4).hex()  # not the store's id, which a copied card shares
        self._status_was_accepted = False  # at any time in this run
        self._other_instance_seen_at: float | None = None
        self._twin_reply_at = -ANSWER_TWIN_SECONDS  # the time of the last reply, or of the one that is scheduled

        latest = context.latest
        self._slots = {"meta": context.description.message, "forecast": latest.forecast, "health": latest.health}
        slots: list[Slot[Any]] = [latest.live, latest.record, latest.estimate, latest.stored, *self._slots.values()]
        for slot in slots:
            slot.listen(self.wake)

    def make_will(self, protocol: int) -> Will:
        """Return a will that marks the station offline on `status`."""
        return Will(self._status_topic, self._encode_status(online=False), retain=True)

    def on_connected(self) -> None:
        """Rewind the feeds, mark the station online, and subscribe to our own `status` and `meta`."""
        self._last_seen: dict[str, Json] = {}  # the message that each slot last held
        self._live_limit = LiveRateLimit(self.table.live_seconds, self.context.latest.live.value)
        self._health_limit = HealthRateLimit(self.table.health_seconds, self.context.clock)
        self._broker_kept_retained: bool | None = None  # None until that is known
        for feed in self._feeds:
            feed.reconnected()
        self._retained = Retained(self.connection, self._status_topic, self._on_retained_answer)
        self._retained.set(self._status_topic, self._encode_status(online=True))
        self.connection.subscribe(self._root + "meta")

    def pump(self) -> None:
        """Send the retained topics that have changed, then the newest sample, and then the stored streams."""
        self._update_retained()
        self._retained.pump()
        self._publish_live()
        for feed in self._feeds:
            feed.pump(self._publish_entry, may_retain=self.connection.may_retain(self._root + feed.stream))

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        """Look at a message on one of our own topics for signs of a twin, and restore the topic if it was spoilt."""
        if retained and self._broker_kept_retained is None:
            self._broker_kept_retained = True
        is_status = topic == self._status_topic
        status = _decode_status(payload) if is_status else _Status()
        if retained and is_status:
            # If the status is still ours, nobody else has written it since our last connection.
            self.twin_is_ruled_out = status.instance == self._instance
        if self._retained.check_echo(topic, payload):
            return
        is_other_instance = status.instance not in (None, self._instance)
        may_be_from_last_run = retained and not self._status_was_accepted
        if is_other_instance and not may_be_from_last_run:
            self._on_other_instance(status, retained)
        is_late_will_or_cleared = not status.online and (is_status or not payload)
        if is_late_will_or_cleared and not retained:
            self._retained.resend(topic)

    def is_busy(self) -> bool:
        """Tell whether a retained topic or a stored entry is still to be delivered."""
        return self._retained.is_busy() or any(feed.behind() for feed in self._feeds)

    def on_closing(self) -> None:
        """Mark the station offline on `status`."""
        self.connection.publish(self._status_topic, self._encode_status(online=False), 1, retain=True)

    def _update_retained(self) -> None:
        """Set each of `meta`, `forecast` and `health` that has a new message, with `health` subject to its limit."""
        for name, slot in self._slots.items():
            message = slot.value
            if not message or message is self._last_seen.get(name):
                continue
            self._last_seen[name] = message
            if name != "health" or self._health_limit.admit(message):
                self._retained.set(self._root + name, self._encode(message))

    def _publish_live(self) -> None:
        """Publish the newest sample, if the link has room and the rate limit admits it."""
        if not self.connection.can_send_now():
            return
        live = self.context.latest.live.value
        if live and self._live_limit.admit(live):
            self.connection.publish(self._root + "live", self._encode(live), on_answer=partial(self._on_answer, "live"))

    def _on_other_instance(self, status: _Status, retained: bool) -> None:
        """Report a twin if another instance is online now, or has shown on `status` twice in a short time.

        A single sighting may be our own last run: its late will, or a broker that has gone back to what it saved.
        """
        now = time.monotonic()
        last_seen_at = self._other_instance_seen_at
        self._other_instance_seen_at = now
        if status.online and not retained:
            # It has a connection of its own. Our reply tells it of us, and its reply shows that it is still there.
            self.report_twin(3 * ANSWER_TWIN_SECONDS)
            if self._twin_reply_at <= now:
                self._twin_reply_at = max(now, self._twin_reply_at + ANSWER_TWIN_SECONDS)
            self._retained.resend(self._status_topic, by=self._twin_reply_at)
        elif last_seen_at is not None and now - last_seen_at < _SIGHTING_SECONDS:
            self.report_twin()

    def _on_retained_answer(self, topic: str, refusal: str | None) -> None:
        """Take the answer to a retained message, and retain the newest estimate again if the broker has lost it.

        We subscribe before we publish `status`. So if no retained message has come by its answer, the broker had none.
        """
        self._on_answer(topic.removeprefix(self._root), refusal)
        if topic != self._status_topic or refusal:
            return
        self._status_was_accepted = True
        if self._broker_kept_retained is None:
            self._broker_kept_retained = False
            if self.connection.limits.retain:
                for feed in self._feeds:
                    feed.retain_again()

    def _on_answer(self, name: str, refusal: str | None) -> None:
        """Note whether the broker refuses the topic that ends in `name`, and update the faults if that has changed."""
        if self._refusals.get(name) == refusal:
            return
        if refusal:
            self._refusals[name] = refusal
        else:
            del self._refusals[name]
            self._retained.retry_refused()  # The broker's access rules must have changed.
        self._report_refusals()

    def _report_refusals(self) -> None:
        """Show one fault for each reason for refusal, named after the most important topic that it applies to."""
        by_importance = [*(feed.stream for feed in self._feeds), "status", *self._slots, "live"]
        for name in by_importance:
            reason = self._refusals.get(name)
            refused_alike = [other for other in by_importance if self._refusals.get(other) == reason]
            if reason is not None and refused_alike[0] == name:
                cause = f"the broker refused a message on {', '.join(refused_alike)}: {reason}"
                self.context.health.fault(f"mqtt.{name}", cause)
            else:
                self.context.health.clear(f"mqtt.{name}")

    def _publish_entry(self, entry: Entry, retain: bool, on_answer: AnswerCallback) -> None:
        """Publish a stored entry at QoS 1 on its stream's topic, without its nowcast unless `mqtt.nowcast` is on."""
        if isinstance(entry, Estimate) and not self.table.nowcast:
            entry = msgspec.structs.replace(entry, nowcast=())
        self.connection.publish(self._root + STREAMS[type(entry)], self._encode(entry), 1, on_answer, retain=retain)

    def _encode_status(self, *, online: bool) -> bytes:
        """Return the JSON for `status`, which names this run's instance."""
        return self._encode({"online": online, "instance": self._instance})

    def _encode(self, message: Live | Entry | Json) -> bytes:
        """Return a message as this station's JSON payload."""
        return msgspec.json.encode(payload(self._station, message))


def _decode_status(body: bytes) -> _Status:
    """Parse a message on `status`. One that cannot be read counts as offline, and as from no instance."""
    try:
        return msgspec.json.decode(body, type=_Status)
    except (msgspec.DecodeError, RecursionError, UnicodeError):
        return _Status()
