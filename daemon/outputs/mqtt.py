"""The JSON topics under `heliolog/<station id>/`."""

import os
import time
from functools import partial
from typing import Any

import msgspec

from ..archive.store.reader import STREAMS
from ..context import Context
from ..messages import Alarm, Correction, Entry, Estimate, Json, Live, Record, payload
from ..runtime.latest import Slot
from .broker.connection import Done
from .broker.link import Will
from .broker.retained import Retained
from .broker.session import Session
from .feed import Feed
from .rations import HealthRation, LiveRation

ANSWER_TWIN_SECONDS = 60.0  # between two replies to another station's `status`


def build(context: Context) -> "MqttOutput":
    """The worker for `[mqtt]`."""
    return MqttOutput(context)


class _Status(msgspec.Struct):
    online: bool = False
    instance: str | None = None


class MqttOutput(Session):
    """What is stored comes from the store; everything else is the newest in memory."""

    def __init__(self, context: Context) -> None:
        super().__init__("mqtt", context)
        self._station = context.config.station.id
        self._root = f"{self.table.topic_prefix}/{self._station}/"
        self._instance = os.urandom(4).hex()  # not the store's id, which a copied card shares
        self._feeds = [Feed(kind, context, self._answered) for kind in (Record, Estimate, Alarm, Correction)]
        self._refused: dict[str, str] = {}  # the broker's reason, by topic
        self._strangers: list[float] = []  # when another instance was last seen on `status`
        self._announced = False
        self._replied_at = -ANSWER_TWIN_SECONDS
        latest = context.latest
        self._slots = {"meta": context.description.message, "forecast": latest.forecast, "health": latest.health}
        slots: list[Slot[Any]] = [latest.live, latest.record, latest.estimate, latest.stored, *self._slots.values()]
        for slot in slots:
            slot.listen(self.wake)

    def will(self, protocol: int) -> Will:
        return Will(self._root + "status", self._status(online=False), retain=True)

    def opened(self) -> None:
        self._posted: dict[str, Json] = {}
        self._live = LiveRation(self.table.live_seconds, self.context.latest.live.value)
        self._health = HealthRation(self.table.health_seconds, self.context.clock)
        self._state_kept: bool | None = None  # whether the broker still had our retained topics
        for feed in self._feeds:
            feed.reconnected()
        self._retained = Retained(self.connection, self._root + "status", self._retained_answered)
        self._retained.set(self._root + "status", self._status(online=True))
        self.connection.subscribe(self._root + "meta")

    def pump(self) -> None:
        connection = self.connection
        for topic, slot in self._slots.items():
            if (message := slot.value) and message is not self._posted.get(topic):
                self._posted[topic] = message
                if topic != "health" or self._health.due(message):
                    self._retained.set(self._root + topic, self._encode(message))
        self._retained.pump()
        if connection.ready() and (live := self.context.latest.live.value) and self._live.due(live):
            connection.publish(self._root + "live", self._encode(live), done=partial(self._answered, "live"))
        for feed in self._feeds:
            feed.pump(self._publish, may_retain=connection.may_retain(self._root + feed.stream))

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained and self._state_kept is None:
            self._state_kept = True
        status = _decode(payload) if topic == self._root + "status" else _Status()
        if retained and topic == self._root + "status":  # nobody else has written it since our last connection
            self.alone = status.instance == self._instance
        if self._retained.echoed(topic, payload):
            return
        if status.instance not in (None, self._instance) and (self._announced or not retained):
            self._stranger(status, retained)
        if not retained and not status.online and (topic == self._root + "status" or not payload):
            self._retained.again(topic)  # a late will, or a topic that someone has cleared

    def busy(self) -> bool:
        return self._retained.busy() or any(feed.behind() for feed in self._feeds)

    def closing(self) -> None:
        self.connection.publish(self._root + "status", self._status(online=False), 1, retain=True)

    def _stranger(self, status: _Status, retained: bool) -> None:
        """Once may be our own last run: its late will, or a broker that has gone back to what it saved."""
        now = time.monotonic()
        self._strangers = [*(each for each in self._strangers[-1:] if now - each < 600), now]
        if status.online and not retained:
            # It has a connection of its own. Our reply tells it of us, and its reply that it is still there.
            self.twin_seen(3 * ANSWER_TWIN_SECONDS)
            self._replied_at = max(now, self._replied_at + ANSWER_TWIN_SECONDS * (self._replied_at <= now))
            self._retained.again(self._root + "status", self._replied_at)
        elif len(self._strangers) > 1:
            self.twin_seen()

    def _retained_answered(self, topic: str, refusal: str | None) -> None:
        self._answered(topic.removeprefix(self._root), refusal)
        if topic == self._root + "status" and not refusal:
            self._announced = True
            if self._state_kept is None:
                self._state_kept = False
                for feed in self._feeds if self.connection.limits.retain else ():
                    feed.retain_again()

    def _answered(self, topic: str, refusal: str | None) -> None:
        """Topics that are refused for one reason make one fault, named after the most important of them."""
        if self._refused.get(topic) == refusal:
            return
        if refusal:
            self._refused[topic] = refusal
        else:
            del self._refused[topic]
            self._retained.rules_changed()
        order = [*(feed.stream for feed in self._feeds), "status", *self._slots, "live"]
        for name in order:
            alike = [each for each in order if each in self._refused and self._refused[each] == self._refused.get(name)]
            if alike[:1] == [name]:
                cause = f"the broker refused a message on {', '.join(alike)}: {self._refused[name]}"
                self.context.health.fault(f"mqtt.{name}", cause)
            else:
                self.context.health.clear(f"mqtt.{name}")

    def _publish(self, entry: Entry, retain: bool, done: Done) -> None:
        if isinstance(entry, Estimate) and not self.table.nowcast:
            entry = msgspec.structs.replace(entry, nowcast=())
        self.connection.publish(self._root + STREAMS[type(entry)], self._encode(entry), 1, done, retain=retain)

    def _status(self, *, online: bool) -> bytes:
        return self._encode({"online": online, "instance": self._instance})

    def _encode(self, message: Live | Entry | Json) -> bytes:
        return msgspec.json.encode(payload(self._station, message))


def _decode(status: bytes) -> _Status:
    try:
        return msgspec.json.decode(status, type=_Status)
    except (msgspec.DecodeError, RecursionError, UnicodeError):
        return _Status()
