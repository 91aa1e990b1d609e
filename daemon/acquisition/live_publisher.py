"""Posts `live` and `health`. It touches neither the disk nor the network, so both go on when those fail."""

from heliolog.config.times import round_down
from heliolog.estimator.quality.limits import is_sample_impossible

from ..context import Context
from ..messages import Live, iso
from ..runtime.supervisor import Heartbeat
from .buffer import Buffer
from .quality import LASTING_FLAGS
from .records import tidy

HEALTH_SECONDS = 60


class LivePublisher:
    """Posts the newest values half a second into each sample period, when the polls are in."""

    name = "live"

    def __init__(self, buffer: Buffer, context: Context) -> None:
        self._buffer = buffer
        self._context = context
        self._timing = context.config.timing
        self._pacer = context.clock.pacer(self._timing.sample_seconds, phase=0.5)
        self._started = context.clock.monotonic()
        self._limited = {name: channel for name, channel in context.catalogue.items() if channel.limits}
        self._health_mark = (-1.0, -1)  # the period and the count of fault changes when health was last posted

    def run(self, heartbeat: Heartbeat) -> None:
        """Post `live` in each sample period, and `health` when it is due, until the daemon stops."""
        has_polled = False  # the first turn comes at once, before the polls are in
        while self._pacer.wait(heartbeat):
            if has_polled and (live := self._live()):
                self._context.latest.live.post(live)
            has_polled = True
            self._post_health_if_due()

    def _post_health_if_due(self) -> None:
        """Post `health` with each record, at least once a minute, and whenever a fault has changed."""
        period = self._context.clock.now() // min(self._timing.record_seconds, HEALTH_SECONDS)
        mark = (period, self._context.health.fault_changes)
        if mark != self._health_mark:
            self._health_mark = mark
            self._context.latest.health.post(self.health())

    def health(self) -> dict[str, object]:
        """Return the `health` message as it stands now."""
        context = self._context
        now, steps = context.clock.stamp()
        return {
            "time": iso(now),
            **context.health.published(),
            "uptime_seconds": round(context.clock.monotonic() - self._started),
            "clock": {
                "synchronised": context.clock.trusted(self._timing),
                "steps": steps,
                "last_step_seconds": round(context.clock.last_step, 3) if steps else None,
            },
            "backlog": context.store.backlog(),
            "store": {**context.store.state(), "samples_overflowed": self._buffer.overflowed},
        }

    def _live(self) -> Live | None:
        """Return every channel's newest value with its flags, or None before the first sample."""
        context = self._context
        samples = self._buffer.newest()
        if not samples:
            return None
        values: dict[str, float | None] = {}
        flags: dict[str, tuple[str, ...]] = {}
        tick = context.clock.monotonic()
        for sample in samples:
            if tick <= sample.expires:
                values.update(zip(sample.names, sample.values, strict=True))
                flags.update(sample.flags)
        flags.update(dict.fromkeys(context.channels.keys() - values.keys(), ("no_sample",)))
        for name, channel in self._limited.items():
            value = values.get(name)
            if value is not None and is_sample_impossible(channel, value):
                flags[name] = (*flags.get(name, ()), "impossible")
        now = context.clock.now()
        for name, lasting in self._lasting_flags(now).items():
            flags[name] = (*flags.get(name, ()), *lasting)
        channels: dict[str, float | None] = {}
        for name in context.channels:
            value = values.get(name)
            channels[name] = None if value is None else tidy(value)
        return Live(round_down(now, self._timing.sample_seconds), channels, flags)

    def _lasting_flags(self, now: float) -> dict[str, list[str]]:
        """Return the newest record's flags that also hold for the samples after it, for the channels that have any."""
        record = self._context.latest.record.value
        if record is None or abs(now - record.time) > 2 * record.seconds:
            return {}  # a restart closes the record that the stop left open, however long ago that was
        return {
            name: sorted(LASTING_FLAGS.intersection(summary.flags))
            for name, summary in record.channels.items()
            if not LASTING_FLAGS.isdisjoint(summary.flags)
        }
