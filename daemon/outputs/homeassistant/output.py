"""The sensors' announcements and states.

Home Assistant stamps a state when it arrives. So states have a topic of their own, which is never retained or replayed.
"""

import time
from typing import Any

import msgspec

from heliolog.config.version import VERSION

from ...context import Context
from ...messages import iso, payload
from ..broker.link import Will
from ..broker.retained import Retained
from ..broker.session import Session
from ..points import (
    ALARM_POINTS,
    alarm_values,
    estimate_points,
    fresh,
    rests_on_ghi,
    valid_estimate,
    valid_figure,
    valid_sample,
)
from .sensors import channel_traits, digest, is_wanted, key_of, point_traits, safe

SUBSCRIBE_SECONDS = 3.0  # Home Assistant misses a state that comes on the heels of the announcement
_MAX_STATE_LETTERS = 255  # Home Assistant's limit


class _Announced(msgspec.Struct):
    unique_id: str = ""


class HomeAssistantOutput(Session):
    """It has its own connection, so that its will and its states are true together."""

    def __init__(self, context: Context) -> None:
        super().__init__("homeassistant", context)
        table, self._station = context.config.homeassistant, context.config.station.id
        assert table is not None
        self._seconds = max(table.state_seconds, context.config.timing.sample_seconds)
        self._device = f"heliolog_{digest(self._station)}"
        self._folder, self._hello = f"{table.prefix}/sensor/{safe(self._station)}", f"{table.prefix}/status"
        self._root = f"{self.table.topic_prefix}-ha/{self._station}"
        self._state, self._availability = f"{self._root}/state", f"{self._root}/availability"
        self._channels = {f"channel-{safe(name)}": name for name in context.channels}
        self._estimates = {key_of(point): point for point in estimate_points(context) if is_wanted(point)}
        self._alarms = {f"alarms_{point.path[0]}": point for point in ALARM_POINTS}
        self._sums = {key for key, name in self._channels.items() if context.catalogue[name].kind == "sum"}
        self._refused: dict[str, str] = {}  # the broker's reason, by topic
        self._mark: object = None
        self._announced_at = 0.0
        for slot in (context.latest.live, context.latest.record, context.latest.estimate, context.latest.alarms):
            slot.listen(self.wake)

    def make_will(self, protocol: int) -> Will:
        return Will(self._availability, b"offline", retain=True)

    def on_connected(self) -> None:
        self._mark = None
        self._refused.clear()
        self.connection.subscribe(self._hello, 1)  # first, since a broker may hang up on the others
        self.connection.subscribe(f"{self._folder}/+/config")
        self._retained = Retained(self.connection, self._availability, self._answered)
        self._describe_channels()
        for key, point in (self._estimates | self._alarms).items():
            traits = point_traits(point)
            if rests_on_ghi(point):
                traits["json_attributes_topic"] = self._state
                traits["json_attributes_template"] = "{{ value_json['attributes'] | tojson }}"
            self._describe(key, point.label, traits)
        self._retained.set(self._availability, b"online")

    def pump(self) -> None:
        if self._described is not self.context.description.meta.channels:  # a logger has stated its units
            self._describe_channels()
        if self._retained.is_busy():
            self._announced_at = time.monotonic()
        self._retained.pump()
        if self.connection.can_send_now():
            self._send_state()

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._hello:
            if payload == b"online" and not retained:
                self._mark = None
                self._retained.resend()
        elif topic == self._availability:
            if not self._retained.check_echo(topic, payload) and not retained:
                self._retained.resend(topic)  # a late will
        elif topic.startswith(f"{self._folder}/"):
            key = topic.split("/")[-2]
            if key not in (*self._channels, *self._estimates, *self._alarms) and self._is_ours(key, payload):
                self._retained.set(topic, b"")  # its channel or array has left the station file

    def on_closing(self) -> None:
        self.connection.publish(self._availability, b"offline", 1, retain=True)

    def _send_state(self) -> None:
        context, latest = self.context, self.context.latest
        live, estimate, alarms = fresh(latest.live, context), fresh(latest.estimate, context), latest.alarms.value
        record = fresh(latest.record, context) if self._sums else None
        values: dict[str, object] = {
            key: valid_figure(record, context.catalogue[name]) if key in self._sums else valid_sample(live, name)
            for key, name in self._channels.items()
        }
        period = (context.clock.now() if live is None else live.time) // self._seconds
        listening = time.monotonic() - self._announced_at > SUBSCRIBE_SECONDS
        mark = (period, listening, record, estimate, alarms, [value is None for value in values.values()])
        if mark == self._mark:
            return
        self._mark = mark
        standing = alarm_values(alarms, _MAX_STATE_LETTERS)
        values |= {key: standing.get(point.path[0]) for key, point in self._alarms.items()}
        values |= {key: valid_estimate(estimate, point) for key, point in self._estimates.items()}
        values["attributes"] = {"doubtful": estimate is not None and "ghi_doubtful" in estimate.flags}
        if self._sums:
            values["record_start"] = iso(record.time - record.seconds if record else context.clock.now())
        shown = {key: "ok" if value == "" else value for key, value in values.items()}  # no flags, or no alarms
        self.connection.publish(self._state, msgspec.json.encode(payload(self._station, shown)))

    def _answered(self, topic: str, refusal: str | None) -> None:
        if refusal:
            self._refused[topic] = refusal
        else:
            self._refused.pop(topic, None)
        if first := next(iter(self._refused.values()), None):
            fix = f"this login must be able to write {self._folder}/# and {self._root}/#"
            self.context.health.fault("homeassistant.access", f"the broker refused a message: {first}; {fix}")
        else:
            self.context.health.clear("homeassistant.access")

    def _describe_channels(self) -> None:
        self._described = channels = self.context.description.meta.channels
        for key, name in self._channels.items():
            traits = channel_traits(name, channels[name].unit, channels[name].kind)
            if key in self._sums:  # each record's sum is a total of its own, so a repeated state adds nothing
                traits["last_reset_value_template"] = "{{ value_json['record_start'] }}"
            self._describe(key, name, traits)

    def _describe(self, key: str, name: str, traits: dict[str, Any]) -> None:
        config = {
            "name": name,
            "unique_id": f"{self._device}_{key}",
            "state_topic": self._state,
            "value_template": f"{{{{ value_json['{key}'] }}}}",  # a key is safe; the user's own text is never in here
            "availability_topic": self._availability,
            "expire_after": max(3 * self._seconds, 30),
            **{trait: value for trait, value in traits.items() if value},
            "device": {
                "identifiers": [self._device],
                "name": self._station,
                "manufacturer": "heliolog",
                "model": "Solar station",
                "sw_version": VERSION,
            },
            "origin": {"name": "heliolog", "sw_version": VERSION},
        }
        self._retained.set(f"{self._folder}/{key}/config", msgspec.json.encode(config))

    def _is_ours(self, key: str, config: bytes) -> bool:
        """Another maker's device may have the station's name, and its sensors are not ours to remove."""
        try:
            return msgspec.json.decode(config, type=_Announced).unique_id == f"{self._device}_{key}"
        except (msgspec.DecodeError, RecursionError, UnicodeError):
            return False
