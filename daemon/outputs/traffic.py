"""Estimates the bytes that a station's MQTT outputs put on the wire, from its station file alone.

Each output sends a few flows of messages. A message's size is a fixed part plus so much for each channel, array and so
on, and the numbers in those formulas are typical sizes in bytes. benchmarks/traffic.py sets the result beside a
measurement.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from heliolog.config import StationFile
from heliolog.config.mqtt import Mqtt
from heliolog.estimator.catalogue import panel_sensor

MONTH_SECONDS = 30 * 86400
_TCP_IP_BYTES = 52  # IPv4, and TCP with timestamps
_SEGMENT_BYTES = 1400
_TLS_BYTES = 22
_WEBSOCKET_BYTES = 8
_PING_BYTES = 4  # with its answer
_MAX_HEALTH_SECONDS = 60
_FORECAST_SECONDS = 900
_MEGABYTE = 1e6


class _Flow(NamedTuple):
    """Messages of one size that go out at regular times."""

    cause: str
    period_seconds: float
    message_bytes: float
    is_answered: bool  # by the broker


class _Counts(NamedTuple):
    """The numbers of things in a station that the size of its messages depends on."""

    id_bytes: int  # of the station's id
    channels: int
    name_bytes: int  # of all the channels' names together
    arrays: int
    panel_sensors: int
    measured_yields: int  # arrays' totals that come from a panel sensor, or from measured components
    rated_arrays: int
    nowcasts: int  # for GHI and for each array, if they are published


def monthly_bytes(config: StationFile, channels: Sequence[str]) -> Counter[str]:
    """Return the bytes of a month by their cause, counting both directions, on a link that stays up."""
    totals = Counter[str]()
    table = config.mqtt
    if table is None:
        return totals
    counts = _count_parts(config, table, channels)
    flows = [
        *_json_flows(config, table, counts),
        *_sparkplug_flows(config, table, counts),
        *_homeassistant_flows(config, table, counts),
    ]
    for flow in flows:
        totals[flow.cause] += round(MONTH_SECONDS / flow.period_seconds * _wire_bytes(flow, table))
    return totals


def describe(config: StationFile, channels: Sequence[str]) -> str | None:
    """Return the line on the month's traffic that `heliolog check` prints, or None if nothing is published."""
    totals = monthly_bytes(config, channels)
    if not totals:
        return None
    line = f"MQTT traffic: about {totals.total() / _MEGABYTE:.0f} MB a month"
    parts = [f"{cause} {size / _MEGABYTE:.0f}" for cause, size in totals.most_common() if size >= _MEGABYTE / 2]
    if parts:
        line += f" ({', '.join(parts)})"
    return line


def _count_parts(config: StationFile, table: Mqtt, channels: Sequence[str]) -> _Counts:
    """Count the channels, arrays and other things that make the station's messages longer."""
    arrays = len(config.array)
    panel_sensors = sum(panel_sensor(array.name) in channels for array in config.array)
    component_yields = arrays if "dhi" in channels else 0
    return _Counts(
        id_bytes=len(config.station.id.encode()),
        channels=len(channels),
        name_bytes=len("".join(channels).encode()),
        arrays=arrays,
        panel_sensors=panel_sensors,
        measured_yields=panel_sensors + component_yields,
        rated_arrays=sum(array.rated_kw is not None for array in config.array),
        nowcasts=1 + arrays if table.nowcast else 0,
    )


def _json_flows(config: StationFile, table: Mqtt, counts: _Counts) -> Iterator[_Flow]:
    """Yield the flows of the JSON topics, if they are on."""
    if not table.json:
        return
    timing = config.timing
    head = len(table.topic_prefix) + 2 * counts.id_bytes

    record_bytes = head + 160 + counts.name_bytes + 80 * counts.channels
    yield _Flow("record", timing.record_seconds, record_bytes, is_answered=True)

    array_bytes = 340 * counts.arrays + 110 * (counts.measured_yields + counts.rated_arrays)
    estimate_bytes = head + 380 + array_bytes + 300 * counts.nowcasts
    yield _Flow("estimate", timing.estimate_seconds, estimate_bytes, is_answered=True)

    health_seconds = max(table.health_seconds or 0, min(timing.record_seconds, _MAX_HEALTH_SECONDS))
    yield _Flow("health", health_seconds, head + 750 + 120 * len(config.device), is_answered=True)

    if config.forecast:
        yield _Flow("forecast", _FORECAST_SECONDS, head + 400 + 6200 * max(counts.arrays, 1), is_answered=True)
    if live_seconds := _live_seconds(config, table):
        yield _Flow("live", live_seconds, head + 90 + counts.name_bytes + 10 * counts.channels, is_answered=False)
    yield from _ping_flows(table, min(timing.record_seconds, health_seconds))


def _sparkplug_flows(config: StationFile, table: Mqtt, counts: _Counts) -> Iterator[_Flow]:
    """Yield the flows of the Sparkplug node, if there is one."""
    if not config.sparkplug:
        return
    timing = config.timing
    head = len(config.sparkplug.group) + counts.id_bytes + 30

    record_bytes = head + 70 + 6 * counts.name_bytes + 250 * counts.channels
    yield _Flow("sparkplug", timing.record_seconds, record_bytes, is_answered=True)

    array_bytes = 700 * counts.arrays + 140 * counts.panel_sensors + 230 * counts.rated_arrays
    estimate_bytes = head + 600 + array_bytes + 750 * counts.nowcasts
    yield _Flow("sparkplug", timing.estimate_seconds, estimate_bytes, is_answered=True)

    if live_seconds := _live_seconds(config, table):
        yield _Flow("sparkplug", live_seconds, head + counts.name_bytes + 36 * counts.channels, is_answered=False)
    yield from _ping_flows(table, timing.record_seconds)


def _homeassistant_flows(config: StationFile, table: Mqtt, counts: _Counts) -> Iterator[_Flow]:
    """Yield the flows of the Home Assistant output, if there is one."""
    if not config.homeassistant:
        return
    state_seconds = max(config.homeassistant.state_seconds, config.timing.sample_seconds)
    channel_bytes = counts.name_bytes + 18 * counts.channels
    state_bytes = 2 * counts.id_bytes + 520 + channel_bytes + 400 * counts.arrays + 120 * counts.nowcasts
    yield _Flow("homeassistant", state_seconds, state_bytes, is_answered=False)
    yield from _ping_flows(table, MONTH_SECONDS)  # The broker never answers a state.


def _ping_flows(table: Mqtt, seconds_between_answers: float) -> Iterator[_Flow]:
    """Yield a connection's flow of pings, if any. One goes whenever the broker is silent for a keep-alive period."""
    pings_between_answers = math.ceil(seconds_between_answers / table.keepalive_seconds) - 1
    if pings_between_answers:
        yield _Flow("keep-alive", seconds_between_answers / pings_between_answers, _PING_BYTES, is_answered=True)


def _live_seconds(config: StationFile, table: Mqtt) -> float:
    """Return the seconds between two published samples, or 0 if none are published."""
    if table.live_seconds == 0:
        return 0
    return max(table.live_seconds or 0, config.timing.sample_seconds)


def _wire_bytes(flow: _Flow, table: Mqtt) -> float:
    """Return what one message costs: its TCP segments, TCP's acknowledgement, and the broker's answer if it has one."""
    wrapping = 0
    if table.tls:
        wrapping += _TLS_BYTES
    if table.transport == "websockets":
        wrapping += _WEBSOCKET_BYTES
    wrapped_bytes = flow.message_bytes + wrapping
    segments = math.ceil(wrapped_bytes / _SEGMENT_BYTES) + 1
    total = wrapped_bytes + segments * _TCP_IP_BYTES
    if flow.is_answered:
        total += wrapping + _TCP_IP_BYTES
    return total
