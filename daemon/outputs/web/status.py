"""The station's present status, from which the web server builds its page, its health check and its metrics.

The status comes in three sizes. `verdict` says whether the station is doing its job, `present` adds the newest message
of each topic, and `whole` adds today's curves and the journal.
"""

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
    """Gathers the station's status as JSON values. Only `whole` can touch the disk."""

    def __init__(self, context: Context) -> None:
        """Begin to note when each sample, record and estimate arrives."""
        self._context = context
        self._today = Today(context)
        self._journal = Journal(context)
        self._station = context.config.station.id
        timing = context.config.timing
        self._stale_after_seconds = {
            "live": 3 * timing.sample_seconds + GRACE_SECONDS,
            "record": 2 * timing.record_seconds + GRACE_SECONDS,
            "estimate": timing.estimate_seconds + timing.record_seconds + GRACE_SECONDS,
        }
        latest = context.latest
        self._started_at = context.clock.monotonic()
        self._arrived_at: dict[str, float] = {}  # by topic, on the monotonic clock
        for topic, slot in (("live", latest.live), ("record", latest.record), ("estimate", latest.estimate)):
            slot.listen(functools.partial(self._note_arrival, topic))

    def verdict(self) -> dict[str, Any]:
        """Return whether the station is doing its job, with the messages of its faults and warnings by key.

        To the conditions in health it adds faults for a silent topic or a lost GHI, and warnings for invalid channels.
        """
        conditions = self._context.health.conditions()
        faults = {key: condition.message for key, condition in conditions.items() if condition.severity == "fault"}
        warnings = {key: condition.message for key, condition in conditions.items() if condition.severity == "warning"}
        for topic, limit in self._stale_after_seconds.items():
            if self._seconds_of_silence(topic) > limit:
                noun = "reading" if topic == "live" else topic
                faults[f"stale.{topic}"] = f"no new {noun} for more than {limit} s"
        if self._ghi_is_lost():
            faults["ghi"] = "no channel gives a global horizontal reading"
        # A sensor's own fault takes minutes to be sure of, so a warning shows its invalid values until then.
        for name, flags in self._invalid_channels().items():
            if not any(condition.channel == name for condition in conditions.values()):
                warnings[f"unfit.{name}"] = f"its newest record is left out of totals: {', '.join(flags)}"
        verdict = {"time": iso(self._context.clock.now()), "ok": not faults, "faults": faults, "warnings": warnings}
        return payload(self._station, verdict)

    def present(self, stored: Estimate | None = None) -> dict[str, Any]:
        """Return the verdict, the standing alarms, and the newest message of each MQTT topic.

        The estimate `stored` stands in until the daemon has made one.
        """
        context = self._context
        latest = context.latest
        health = latest.health.value
        if health:  # It is up to a minute old, so renew the parts that are at hand.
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
            "alarms": [self._as_json(alarm) for alarm in latest.alarms.value or ()],
            "unfit": list(self._invalid_channels()),
            "ages": {topic: self._age(topic, timed[topic]) for topic in self._stale_after_seconds},
            **{topic: self._as_json(message) for topic, message in newest.items()},
        }

    def whole(self) -> dict[str, Any]:
        """Return the present status together with today's curves, the log and the findings.

        After a restart, the newest stored estimate is shown, so that the day's energy does not go blank.
        """
        today = self._today.curves()
        return {**self.present(self._today.newest), "today": today, **self._journal.published()}

    def _note_arrival(self, topic: str) -> None:
        """Note that the topic has a new message now."""
        self._arrived_at[topic] = self._context.clock.monotonic()

    def _seconds_of_silence(self, topic: str) -> float:
        """Return the seconds since the topic's last message arrived, or since the start if none has.

        This is on the monotonic clock, so that a step of the clock neither raises a false alarm nor hides a true one.
        """
        return self._context.clock.monotonic() - self._arrived_at.get(topic, self._started_at)

    def _age(self, topic: str, message: Live | Entry | None) -> dict[str, Any]:
        """Return the age of the topic's newest message in `seconds`, None without one, and whether it is `stale`.

        A message can already be old when it arrives, because a restart closes the interval that the stop left open.
        """
        seconds = self._seconds_of_silence(topic)
        if message is not None:
            seconds = max(seconds, self._context.clock.now() - message.time)
        is_stale = seconds > self._stale_after_seconds[topic]
        return {"seconds": None if message is None else round(seconds), "stale": is_stale}

    def _ghi_is_lost(self) -> bool:
        """Tell whether no GHI sensor has a value in either the newest sample or the newest record.

        An instrument can answer every poll and still give no value. One missed sample is not enough to tell.
        """
        context = self._context
        live = context.latest.live.value
        record = context.latest.record.value
        names = [name for name in context.catalogue.ghi_sensors if name in context.catalogue]
        if live is None or record is None or not names:
            return False
        return all(live.channels[name] is None and record.channels[name].count == 0 for name in names)

    def _invalid_channels(self) -> dict[str, tuple[str, ...]]:
        """Return the flags of each channel whose value in the newest record is invalid, and so left out of totals."""
        record = self._context.latest.record.value
        channels = record.channels if record else {}
        return {
            name: summary.flags
            for name, summary in channels.items()
            if summary.mean is not None and not has_valid_mean(summary)
        }

    def _as_json(self, message: Live | Entry | dict[str, Any] | None) -> Any:
        """Return a message's payload as JSON values, without an entry's place in the store, which memory lacks."""
        if message is None:
            return None
        fields = payload(self._station, message)
        return msgspec.to_builtins({key: value for key, value in fields.items() if key not in ("seq", "store_id")})
