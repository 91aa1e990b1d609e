"""The output that announces the station's sensors to Home Assistant, and publishes their states.

Each sensor is announced by a retained `config` message under the discovery prefix. All their values go in one JSON
message on the state topic. Home Assistant stamps a state when it arrives, so that topic is never retained or replayed.
A retained availability topic, which is also the will's, says whether the station is online.
"""

import time
from typing import Any

import msgspec

from heliolog.config.version import VERSION

from ...context import Context
from ...messages import Live, Record, iso, payload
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
from .sensors import channel_traits, has_sensor, point_traits, safe_id, sensor_key, short_hash

SUBSCRIBE_SECONDS = 3.0  # Home Assistant misses a state that comes on the heels of the announcement
_MAX_STATE_LETTERS = 255  # Home Assistant's limit
_PERIODS_TO_EXPIRE = 3  # without a state, after which a sensor shows as unavailable
_MIN_EXPIRY_SECONDS = 30


class _Announcement(msgspec.Struct):
    """The one field that is read from a sensor's `config` message."""

    unique_id: str = ""


class HomeAssistantOutput(Session):
    """Publishes to Home Assistant on a connection of its own, so that its will and its states always agree."""

    def __init__(self, context: Context) -> None:
        """Work out the topics and the sensors, and ask to be woken by every new value."""
        super().__init__("homeassistant", context)
        table = context.config.homeassistant
        assert table is not None
        self._station = context.config.station.id
        self._state_seconds = max(table.state_seconds, context.config.timing.sample_seconds)
        self._device_id = f"heliolog_{short_hash(self._station)}"

        self._discovery_root = f"{table.prefix}/sensor/{safe_id(self._station)}"
        self._restart_topic = f"{table.prefix}/status"  # Home Assistant says "online" here when it starts
        self._root = f"{self.table.topic_prefix}-ha/{self._station}"
        self._state_topic = f"{self._root}/state"
        self._availability_topic = f"{self._root}/availability"

        # The sensors, by their keys
        self._channels = {f"channel-{safe_id(name)}": name for name in context.channels}
        self._estimates = {sensor_key(point): point for point in estimate_points(context) if has_sensor(point)}
        self._alarms = {f"alarms_{point.path[0]}": point for point in ALARM_POINTS}
        self._sum_keys = {key for key, name in self._channels.items() if context.catalogue[name].kind == "sum"}

        self._refusals: dict[str, str] = {}  # the broker's reason, by topic
        self._sent_fingerprint: object = None  # a state is sent whenever its fingerprint differs from this
        self._announced_at = 0.0
        for slot in (context.latest.live, context.latest.record, context.latest.estimate, context.latest.alarms):
            slot.listen(self.wake)

    def make_will(self, protocol: int) -> Will:
        """Return a will that makes every sensor unavailable."""
        return Will(self._availability_topic, b"offline", retain=True)

    def on_connected(self) -> None:
        """Subscribe to Home Assistant's restarts and to old announcements, announce every sensor, and go online."""
        self._sent_fingerprint = None
        self._refusals.clear()
        self.connection.subscribe(self._restart_topic, 1)  # first, since a broker may hang up on the others
        self.connection.subscribe(f"{self._discovery_root}/+/config")
        self._retained = Retained(self.connection, self._availability_topic, self._on_answer)
        self._announce_channels()
        for key, point in (self._estimates | self._alarms).items():
            traits = point_traits(point)
            if rests_on_ghi(point):
                traits["json_attributes_topic"] = self._state_topic
                traits["json_attributes_template"] = "{{ value_json['attributes'] | tojson }}"
            self._announce(key, point.label, traits)
        self._retained.set(self._availability_topic, b"online")

    def pump(self) -> None:
        """Send the announcements that are due, and then the state if it is due and the link has room."""
        if self._announced_channels is not self.context.description.meta.channels:  # A logger has stated its units.
            self._announce_channels()
        if self._retained.is_busy():
            self._announced_at = time.monotonic()
        self._retained.pump()
        if self.connection.can_send_now():
            self._send_state_if_due()

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        """Announce again when Home Assistant restarts, undo a late will, and remove sensors that no longer exist."""
        if topic == self._restart_topic:
            if payload == b"online" and not retained:
                self._sent_fingerprint = None
                self._retained.resend()
        elif topic == self._availability_topic:
            if not self._retained.check_echo(topic, payload) and not retained:
                self._retained.resend(topic)  # It was overwritten by a late will.
        elif topic.startswith(f"{self._discovery_root}/"):
            key = topic.split("/")[-2]
            if key not in (*self._channels, *self._estimates, *self._alarms) and self._is_ours(key, payload):
                self._retained.set(topic, b"")  # Its channel or array has left the station file.

    def on_closing(self) -> None:
        """Make every sensor unavailable."""
        self.connection.publish(self._availability_topic, b"offline", 1, retain=True)

    def _send_state_if_due(self) -> None:
        """Publish all the sensors' values, once in each period and whenever there is news.

        News is a new estimate, a change of the alarms, a channel that gains or loses its value, or a new record if any
        channel is a sum. The state is also repeated once Home Assistant has had time to subscribe.
        """
        context = self.context
        live = fresh(context.latest.live, context)
        estimate = fresh(context.latest.estimate, context)
        alarms = context.latest.alarms.value
        record = fresh(context.latest.record, context) if self._sum_keys else None
        values = self._channel_values(live, record)

        now = context.clock.now() if live is None else live.time
        has_subscribed = time.monotonic() - self._announced_at > SUBSCRIBE_SECONDS
        missing = [value is None for value in values.values()]
        fingerprint = (now // self._state_seconds, has_subscribed, record, estimate, alarms, missing)
        if fingerprint == self._sent_fingerprint:
            return
        self._sent_fingerprint = fingerprint

        standing = alarm_values(alarms, _MAX_STATE_LETTERS)
        values |= {key: standing.get(point.path[0]) for key, point in self._alarms.items()}
        values |= {key: valid_estimate(estimate, point) for key, point in self._estimates.items()}
        values["attributes"] = {"doubtful": estimate is not None and "ghi_doubtful" in estimate.flags}
        if self._sum_keys:
            values["record_start"] = iso(record.time - record.seconds if record else context.clock.now())
        state = {key: "ok" if value == "" else value for key, value in values.items()}  # no flags, or no alarms
        self.connection.publish(self._state_topic, msgspec.json.encode(payload(self._station, state)))

    def _channel_values(self, live: Live | None, record: Record | None) -> dict[str, object]:
        """Return each channel's valid value or None, by its key: the record's total for a sum, or else the sample."""
        values: dict[str, object] = {}
        for key, name in self._channels.items():
            if key in self._sum_keys:
                values[key] = valid_figure(record, self.context.catalogue[name])
            else:
                values[key] = valid_sample(live, name)
        return values

    def _on_answer(self, topic: str, refusal: str | None) -> None:
        """Take the broker's answer to a retained message, and show a fault for as long as any topic is refused."""
        if refusal:
            self._refusals[topic] = refusal
        else:
            self._refusals.pop(topic, None)
        if reason := next(iter(self._refusals.values()), None):
            fix = f"this login must be able to write {self._discovery_root}/# and {self._root}/#"
            self.context.health.fault("homeassistant.access", f"the broker refused a message: {reason}; {fix}")
        else:
            self.context.health.clear("homeassistant.access")

    def _announce_channels(self) -> None:
        """Announce a sensor for each channel, with the unit that it has now."""
        channels = self.context.description.meta.channels
        self._announced_channels = channels
        for key, name in self._channels.items():
            traits = channel_traits(name, channels[name].unit, channels[name].kind)
            if key in self._sum_keys:  # Each record's sum is a total of its own, so a repeated state adds nothing.
                traits["last_reset_value_template"] = "{{ value_json['record_start'] }}"
            self._announce(key, name, traits)

    def _announce(self, key: str, name: str, traits: dict[str, Any]) -> None:
        """Set the retained `config` message of one sensor, leaving out the traits that are empty."""
        config = {
            "name": name,
            "unique_id": f"{self._device_id}_{key}",
            "state_topic": self._state_topic,
            "value_template": f"{{{{ value_json['{key}'] }}}}",  # a key is safe; the user's own text is never in here
            "availability_topic": self._availability_topic,
            "expire_after": max(_PERIODS_TO_EXPIRE * self._state_seconds, _MIN_EXPIRY_SECONDS),
            **{trait: value for trait, value in traits.items() if value},
            "device": {
                "identifiers": [self._device_id],
                "name": self._station,
                "manufacturer": "heliolog",
                "model": "Solar station",
                "sw_version": VERSION,
            },
            "origin": {"name": "heliolog", "sw_version": VERSION},
        }
        self._retained.set(f"{self._discovery_root}/{key}/config", msgspec.json.encode(config))

    def _is_ours(self, key: str, config: bytes) -> bool:
        """Tell whether an announcement was made by this station.

        Another maker's device may have the station's name, and its sensors are not ours to remove.
        """
        try:
            return msgspec.json.decode(config, type=_Announcement).unique_id == f"{self._device_id}_{key}"
        except (msgspec.DecodeError, RecursionError, UnicodeError):
            return False
