"""What the station is doing now, and whether that is its job. Every path of the server is a view of this."""

import functools
from typing import Any

import msgspec

from ...context import Context
from ...messages import Entry, Estimate, Live, iso, payload
from ...runtime.simulated_clock import SimulatedClock
from ..points import has_valid_mean
from .journal import Journal
from .today import Today

GRACE_SECONDS = 15  # for a message that is due: a slow card, or a busy processor


class LiveStatus:
    """Only `whole` can touch the disk."""

    def __init__(self, context: Context) -> None:
        self._context, self._today, self._journal = context, Today(context), Journal(context)
        self._station, timing = context.config.station.id, context.config.timing
        self._limits = {
            "live": 3 * timing.sample_seconds + GRACE_SECONDS,
            "record": 2 * timing.record_seconds + GRACE_SECONDS,
            "estimate": timing.estimate_seconds + timing.record_seconds + GRACE_SECONDS,
        }
        latest = context.latest
        self._started = context.clock.monotonic()
        self._heard: dict[str, float] = {}
        for topic, slot in (("live", latest.live), ("record", latest.record), ("estimate", latest.estimate)):
            slot.listen(functools.partial(self._hear, topic))

    def verdict(self) -> dict[str, Any]:
        """The standing faults, with those that only show as silence, and the warnings."""
        conditions = self._context.health.conditions()
        faults, warnings = (
            {key: each.message for key, each in conditions.items() if each.severity == severity}
            for severity in ("fault", "warning")
        )
        for topic, limit in self._limits.items():
            if self._silence(topic) > limit:
                faults[f"stale.{topic}"] = f"no new {'reading' if topic == 'live' else topic} for more than {limit} s"
        if self._ghi_is_lost():
            faults["ghi"] = "no channel gives a global horizontal reading"
        for name, flags in self._invalid_channels().items():  # a sensor's fault takes minutes to be sure of
            if not any(each.channel == name for each in conditions.values()):
                warnings[f"unfit.{name}"] = f"its newest record is left out of totals: {', '.join(flags)}"
        verdict = {"time": iso(self._context.clock.now()), "ok": not faults, "faults": faults, "warnings": warnings}
        return payload(self._station, verdict)

    def present(self, stored: Estimate | None = None) -> dict[str, Any]:
        """The verdict, and the newest message of each MQTT topic. `stored` stands in until there is an estimate."""
        context = self._context
        latest, health = context.latest, context.latest.health.value
        if health:  # up to a minute old, so renew what can be
            health = {**health, **context.health.published(), "backlog": context.store.backlog()}
        timed: dict[str, Live | Entry | None] = {
            "live": latest.live.value,
            "record": latest.record.value,
            "estimate": latest.estimate.value or stored,
        }
        newest = {
            "meta": context.description.message.value,
            **timed,
            "forecast": latest.forecast.value,
            "health": health,
        }
        return {
            **self.verdict(),
            "simulated": isinstance(context.clock, SimulatedClock),
            "alarms": [self._published(alarm) for alarm in latest.alarms.value or ()],
            "unfit": list(self._invalid_channels()),
            "ages": {topic: self._age(topic, timed[topic]) for topic in self._limits},
            **{topic: self._published(message) for topic, message in newest.items()},
        }

    def whole(self) -> dict[str, Any]:
        """The present, today's curves, the log and the findings. A restart does not blank the day's energy."""
        today = self._today.curves()
        return {**self.present(self._today.newest), "today": today, **self._journal.published()}

    def _hear(self, topic: str) -> None:
        self._heard[topic] = self._context.clock.monotonic()

    def _silence(self, topic: str) -> float:
        """On the monotonic clock, so that a step neither raises a false alarm nor hides a true one."""
        return self._context.clock.monotonic() - self._heard.get(topic, self._started)

    def _age(self, topic: str, message: Live | Entry | None) -> dict[str, Any]:
        """A message can also be old on arrival: a restart closes the interval that the stop left open."""
        seconds = self._silence(topic)
        if message is not None:
            seconds = max(seconds, self._context.clock.now() - message.time)
        return {"seconds": None if message is None else round(seconds), "stale": seconds > self._limits[topic]}

    def _ghi_is_lost(self) -> bool:
        """An instrument can answer every poll and still give no value. One missed sample is not enough to tell."""
        context = self._context
        live = context.latest.live.value
        record = context.latest.record.value
        names = [name for name in context.catalogue.ghi_sensors if name in context.catalogue]
        if live is None or record is None or not names:
            return False
        return all(live.channels[name] is None and record.channels[name].count == 0 for name in names)

    def _invalid_channels(self) -> dict[str, tuple[str, ...]]:
        """The channels whose newest record has a value that is left out of totals, and their flags."""
        record = self._context.latest.record.value
        channels = record.channels if record else {}
        return {
            name: each.flags for name, each in channels.items() if each.mean is not None and not has_valid_mean(each)
        }

    def _published(self, message: Live | Entry | dict[str, Any] | None) -> Any:
        """Without an entry's place in the store, which is not known in memory."""
        if message is None:
            return None
        fields = payload(self._station, message)
        return msgspec.to_builtins({key: value for key, value in fields.items() if key not in ("seq", "store_id")})
