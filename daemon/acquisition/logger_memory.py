"""A logger's own clock and records, as its poller reaches them in the time that the polls leave."""

import math
from dataclasses import dataclass, field
from datetime import UTC, timezone, tzinfo
from queue import SimpleQueue

from heliolog.config.devices import Device, fixed_or_named_zone
from heliolog.config.station import Station
from heliolog.config.times import standard_offset, to_datetime
from heliolog.drivers.instrument import DataLogger, ReadError, Reading

from ..context import Context

CLOCK_SECONDS = 600  # between two looks at its clock
MAX_CLOCK_ERROR = 60
MAX_ROWS = 4000  # held at once: more than any one record has
_STORING_SECONDS = 5  # after an interval's end, until its record is surely there


def zone_of(device: Device, station: Station, now: float) -> tzinfo:
    """A logger does not change to summer time by itself, so by default it keeps the station's standard time."""
    if device.timezone is not None:
        return fixed_or_named_zone(device.timezone) or UTC
    return timezone(standard_offset(station.zone, now))


def local(time: float, zone: tzinfo) -> float:
    """What a clock in this zone shows, counted from 1970."""
    return to_datetime(time, zone).replace(tzinfo=UTC).timestamp()


def clock_advice(error: float, zone: tzinfo, now: float) -> str:
    """What to say of a logger's clock that is this many seconds ahead; empty if that is little."""
    if abs(error) <= MAX_CLOCK_ERROR:
        return ""
    hours = (local(now, zone) - now + error) / 3600
    if abs(error) > 1500 and abs(hours) <= 14 and abs(hours - round(hours)) < 0.1:
        fix = f'if it keeps UTC{round(hours):+d}, give the device timezone = "UTC{round(hours):+d}"'
    else:
        fix = "set it with the maker's software"
    unit, seconds = next(
        each for each in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1)) if abs(error) > 2 * each[1]
    )
    size = f"{abs(error) / seconds:.0f} {unit}"
    return f"the logger's clock is {size} {'ahead' if error > 0 else 'behind'}; {fix}"


@dataclass
class BackfillRequest:
    """A request for the logger's records that overlap start < time <= end, and then its result. Times are UTC."""

    start: int
    end: int  # is brought forward if not all could be had yet
    seconds: int = 0  # of each row
    rows: dict[int, Reading] = field(default_factory=dict)  # by the end of each, with the clock's error taken out
    clock_error: float = 0.0
    shifted: bool = False  # whether that moved them
    failure: ReadError | None = None


class LoggerMemory:
    """The poller's thread calls `step`. Another puts a Span in `asked`, and gets it back from `done`."""

    def __init__(self, device: Device, memory: DataLogger, context: Context) -> None:
        self.asked, self.done = SimpleQueue[BackfillRequest](), SimpleQueue[BackfillRequest]()
        self.clock_error: float | None = None  # seconds ahead
        self._device, self._memory, self._context = device, memory, context
        self._zone = zone_of(device, context.config.station, context.clock.now())
        self._span: BackfillRequest | None = None
        self._next = 0.0  # on the logger's clock
        self._clock_due, self._era = -math.inf, 0

    def step(self) -> bool:
        """Make one exchange with the logger, if any is wanted. True if more are."""
        clock = self._context.clock
        try:
            if self._span:
                self._fetch(self._span)
            elif not self.asked.empty():
                self._span = span = self.asked.get()
                span.clock_error = self._check_clock()
                self._next = local(span.start, self._zone) + span.clock_error
            elif clock.monotonic() >= self._clock_due or clock.stamp()[1] != self._era:
                self._check_clock()
        except ReadError as error:
            if self._span:
                self._span.failure = error.with_traceback(None)
                self._finish(self._span)
        return self._span is not None

    def _check_clock(self) -> float:
        clock, health, key = self._context.clock, self._context.health, f"logger_clock.{self._device.name}"
        self._clock_due = clock.monotonic() + CLOCK_SECONDS / 10
        shown = self._memory.clock()
        now, self._era = clock.stamp()
        self._clock_due = clock.monotonic() + CLOCK_SECONDS
        self.clock_error = error = shown - local(now, self._zone)
        trusted = clock.trusted(self._context.config.timing)
        if trusted and (advice := clock_advice(error, self._zone, now)):
            health.warn(key, advice)
        else:
            health.clear(key)
        return error

    def _fetch(self, span: BackfillRequest) -> None:
        # The row that holds the span's last second may end later: how much, only the first reply shows.
        last = local(span.end, self._zone) + span.clock_error + 1.5 * (span.seconds or 3600)
        if not 0 < self._next < last < 2**32:
            raise ReadError("refused", "the logger's clock is too far out to find its records by")
        seconds, readings, more = self._memory.stored(self._next, last)
        span.seconds = seconds = seconds or span.seconds
        for stamp, reading in readings:
            shown = to_datetime(stamp).replace(tzinfo=self._zone)
            if shown.utcoffset() == shown.replace(fold=1).utcoffset():  # in the hour that repeats, it cannot be placed
                time = round((shown.timestamp() - span.clock_error) / seconds) * seconds
                span.shifted |= time != shown.timestamp()
                if span.start < time < span.end + seconds:
                    span.rows.setdefault(time, reading)
        step = max(seconds, self._context.config.timing.record_seconds)
        if more is not None and more > self._next and len(span.rows) < MAX_ROWS:
            self._next = more
            if not seconds or more < local(span.end, self._zone) + span.clock_error + 1.5 * seconds:
                return
        elif more is not None and span.rows:
            span.end = min(span.end, max(span.rows) // step * step)
        # The row for a time is written when the logger's clock, and not ours, gets there.
        lag = span.clock_error - round(span.clock_error / seconds) * seconds if seconds else 0
        written = int(self._context.clock.now() + lag - _STORING_SECONDS) // step * step
        if written < span.end and max(span.rows, default=0) < span.end:
            span.end = max(written, span.start)
        self._finish(span)

    def _finish(self, span: BackfillRequest) -> None:
        self._span = None
        self.done.put(span)
