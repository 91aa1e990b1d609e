"""What the station is doing now, and whether that is its job. Every path of the server is a view of this."""

from typing import Any

import msgspec

from ...context import Context
from ...messages import Estimate, Live, Record, iso, payload
from ...runtime.simulated_clock import SimulatedClock
from .today import Today

GRACE_SECONDS = 15  # for a message that is due: a slow card, or a busy processor


class Status:
    """Only `whole` can touch the disk."""

    def __init__(self, context: Context) -> None:
        self._context, self._today = context, Today(context)
        self._station, timing = context.config.station.id, context.config.timing
        self._limits = {
            "live": 3 * timing.sample_seconds + GRACE_SECONDS,
            "record": 2 * timing.record_seconds + GRACE_SECONDS,
            "estimate": timing.estimate_seconds + timing.record_seconds + GRACE_SECONDS,
        }
        # Ages are kept on the monotonic clock, so that a step neither raises a false alarm nor hides a true one.
        self._started = context.clock.monotonic()
        self._heard: dict[str, float] = {}
        context.board.listen(self._hear)

    def verdict(self) -> dict[str, Any]:
        """The standing faults, with those that only show as silence."""
        faults, ages = self._context.board.health()["faults"], self._ages()
        for topic, age in ages.items():
            if age["stale"]:
                noun = "reading" if topic == "live" else topic
                faults[f"stale.{topic}"] = f"no new {noun} for more than {self._limits[topic]} s"
        if self._ghi_is_lost():
            faults["ghi"] = "no channel gives a global horizontal reading"
        now = iso(self._context.clock.now())
        return payload(self._station, {"time": now, "ok": not faults, "faults": faults, "ages": ages})

    def present(self) -> dict[str, Any]:
        """The verdict, and the newest message of each MQTT topic."""
        context = self._context
        found = self.verdict()
        found["simulated"] = isinstance(context.clock, SimulatedClock)
        for topic in ("meta", "live", "record", "estimate", "forecast"):
            found[topic] = self._published(context.board.latest(topic))
        if health := context.board.latest("health"):  # up to a minute old, so renew what can be
            health = {**health, **context.board.health(), "backlog": context.store.backlog()}
        found["health"] = self._published(health)
        return found

    def whole(self) -> dict[str, Any]:
        """The present, and today's curves."""
        today = self._today.curves()
        found = self.present()
        if found["estimate"] is None and (stored := self._today.newest):  # a restart must not blank the day's energy
            seconds = round(self._context.clock.now() - stored.time)
            found["estimate"] = self._published(stored)
            found["ages"]["estimate"] = {"seconds": seconds, "stale": seconds > self._limits["estimate"]}
        return {**found, "today": today}

    def _hear(self, topic: str) -> None:
        self._heard[topic] = self._context.clock.monotonic()

    def _ages(self) -> dict[str, dict[str, Any]]:
        heard, now = dict(self._heard), self._context.clock.monotonic()
        return {
            topic: {
                "seconds": round(now - heard[topic]) if topic in heard else None,
                "stale": now - heard.get(topic, self._started) > limit,
            }
            for topic, limit in self._limits.items()
        }

    def _ghi_is_lost(self) -> bool:
        """An instrument can answer every poll and still give no value. One missed sample is not enough to tell."""
        context = self._context
        live: Live | None = context.board.latest("live")
        record: Record | None = context.board.latest("record")
        names = [name for name in context.config.estimator.ghi_channels if name in context.channels]
        if live is None or record is None or not names:
            return False
        return all(live.channels[name] is None and record.channels[name].count == 0 for name in names)

    def _published(self, message: Live | Record | Estimate | dict[str, Any] | None) -> Any:
        return None if message is None else msgspec.to_builtins(payload(self._station, message))
