"""The bytes that a station's MQTT outputs put on the wire, worked out from its station file.

The sizes are typical ones. benchmarks/traffic.py sets the result beside a measurement.
"""

import math
from collections import Counter
from collections.abc import Sequence

from heliolog.config import StationFile
from heliolog.estimator.catalogue import panel_sensor

MONTH_SECONDS = 30 * 86400
_TCP_IP_BYTES = 52  # IPv4, and TCP with timestamps
_SEGMENT_BYTES = 1400
_TLS_BYTES, _WEBSOCKET_BYTES = 22, 8


def monthly_bytes(config: StationFile, channels: Sequence[str]) -> Counter[str]:
    """By cause, both ways, on a link that stays up."""
    table, timing, found = config.mqtt, config.timing, Counter[str]()
    if table is None:
        return found
    wrapping = _TLS_BYTES * table.tls + _WEBSOCKET_BYTES * (table.transport == "websockets")

    def add(cause: str, seconds: float, size: float, *, answered: bool) -> None:
        """A message's segments and TCP's acknowledgement, and the broker's answer if it gives one."""
        segments = math.ceil((size + wrapping) / _SEGMENT_BYTES) + 1 + answered
        found[cause] += round(MONTH_SECONDS / seconds * (size + wrapping * (1 + answered) + segments * _TCP_IP_BYTES))

    def pings(answered_every: float) -> None:
        """One goes out whenever the broker has been silent for a keep-alive period."""
        if count := math.ceil(answered_every / table.keepalive_seconds) - 1:
            add("keep-alive", answered_every / count, 4, answered=True)

    count, letters, station = len(channels), len("".join(channels).encode()), len(config.station.id.encode())
    live = timing.sample_seconds if table.live_seconds is None else table.live_seconds
    live = live and max(live, timing.sample_seconds)
    arrays = len(config.array)
    sensors = sum(panel_sensor(array.name) in channels for array in config.array)
    yields = sensors + arrays * ("dhi" in channels)  # from measurements
    rated = sum(array.rated_kw is not None for array in config.array)
    ahead = table.nowcast * (1 + arrays)
    if table.json:
        head = len(table.topic_prefix) + 2 * station
        add("record", timing.record_seconds, head + 160 + letters + 80 * count, answered=True)
        add(
            "estimate",
            timing.estimate_seconds,
            head + 380 + 340 * arrays + 110 * (yields + rated) + 300 * ahead,
            answered=True,
        )
        health = max(table.health_seconds or 0, min(timing.record_seconds, 60))
        add("health", health, head + 750 + 120 * len(config.device), answered=True)
        if config.forecast:
            add("forecast", 900, head + 400 + 6200 * max(arrays, 1), answered=True)
        if live:
            add("live", live, head + 90 + letters + 10 * count, answered=False)
        pings(min(timing.record_seconds, health))
    if config.sparkplug:
        head = len(config.sparkplug.group) + station + 30
        add("sparkplug", timing.record_seconds, head + 70 + 6 * letters + 250 * count, answered=True)
        add(
            "sparkplug",
            timing.estimate_seconds,
            head + 600 + 700 * arrays + 140 * sensors + 230 * rated + 750 * ahead,
            answered=True,
        )
        if live:
            add("sparkplug", live, head + letters + 36 * count, answered=False)
        pings(timing.record_seconds)
    if config.homeassistant:
        seconds = max(config.homeassistant.state_seconds, timing.sample_seconds)
        add(
            "homeassistant",
            seconds,
            2 * station + 520 + letters + 18 * count + 400 * arrays + 120 * ahead,
            answered=False,
        )
        pings(MONTH_SECONDS)
    return found


def describe(config: StationFile, channels: Sequence[str]) -> str | None:
    """One line for `heliolog check`, or None if nothing is published."""
    found = monthly_bytes(config, channels)
    if not found:
        return None
    parts = ", ".join(f"{cause} {size / 1e6:.0f}" for cause, size in found.most_common() if size >= 5e5)
    return f"MQTT traffic: about {found.total() / 1e6:.0f} MB a month" + (f" ({parts})" if parts else "")
