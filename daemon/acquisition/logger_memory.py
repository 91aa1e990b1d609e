"""Reads a logger's own clock and stored rows, one exchange at a time, in the time that the polls leave.

A logger stamps its rows by its own clock, which shows local time and may be wrong. Each request therefore starts by
measuring that clock's error. The request's times are converted to what the logger showed then, the rows are fetched
reply by reply, and their stamps are converted back to UTC with the error taken out.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, timezone, tzinfo
from queue import SimpleQueue

from heliolog.config.devices import Device, fixed_or_named_zone
from heliolog.config.station import Station
from heliolog.config.times import DAY, HOUR, standard_offset, to_datetime
from heliolog.drivers.instrument import DataLogger, ReadError, Reading

from ..context import Context

CLOCK_SECONDS = 600  # between two looks at the logger's clock
MAX_CLOCK_ERROR = 60  # seconds, without a warning
MAX_ROWS = 4000  # held at once: more than any one record has

_STORING_SECONDS = 5  # after an interval's end, until its row is surely there
_ROWS_PAST_END = 1.5  # how far to read past a request's end, for the row that holds its last second
_STAMP_LIMIT = 2**32  # a logger can only be asked for stamps below this

# A clock error looks like another time zone if it is large, and puts the clock near a whole offset that exists.
_MIN_ZONE_ERROR_SECONDS = 1500
_MAX_ZONE_HOURS = 14
_ZONE_TOLERANCE_HOURS = 0.1

_DURATION_UNITS = (("days", DAY), ("h", HOUR), ("min", 60))


def zone_of(device: Device, station: Station, now: float) -> tzinfo:
    """Return the time zone that a logger's clock keeps.

    A logger does not change to summer time by itself, so by default this is the station's standard time.
    """
    if device.timezone is not None:
        return fixed_or_named_zone(device.timezone) or UTC
    return timezone(standard_offset(station.zone, now))


def local(time: float, zone: tzinfo) -> float:
    """Return what a clock in `zone` shows at `time`, as seconds since it showed the start of 1970."""
    return to_datetime(time, zone).replace(tzinfo=UTC).timestamp()


def clock_advice(error: float, zone: tzinfo, now: float) -> str:
    """Return a warning and a remedy for a logger's clock that is `error` seconds ahead, or "" for a small error."""
    if abs(error) <= MAX_CLOCK_ERROR:
        return ""
    offset_hours = (local(now, zone) - now + error) / HOUR
    whole_hours = round(offset_hours)
    is_near_a_zone = abs(offset_hours) <= _MAX_ZONE_HOURS and abs(offset_hours - whole_hours) < _ZONE_TOLERANCE_HOURS
    if abs(error) > _MIN_ZONE_ERROR_SECONDS and is_near_a_zone:
        fix = f'if it keeps UTC{whole_hours:+d}, give the device timezone = "UTC{whole_hours:+d}"'
    else:
        fix = "set it with the maker's software"
    direction = "ahead" if error > 0 else "behind"
    return f"the logger's clock is {_format_duration(abs(error))} {direction}; {fix}"


def _format_duration(seconds: float) -> str:
    """Write a duration in the largest unit of which it has more than two, such as `90 min`."""
    for unit, unit_seconds in _DURATION_UNITS:
        if seconds > 2 * unit_seconds:
            return f"{seconds / unit_seconds:.0f} {unit}"
    return f"{seconds:.0f} s"


@dataclass
class BackfillRequest:
    """Asks for the logger's rows that overlap start < time <= end, and then carries the result. Times are UTC."""

    start: int
    end: int  # is brought forward if not all rows could be had yet
    row_seconds: int = 0  # the length of each row, or 0 until the logger has told it
    rows: dict[int, Reading] = field(default_factory=dict)  # by the end of each, with the clock's error taken out
    clock_error: float = 0.0  # seconds ahead
    is_shifted: bool = False  # whether taking the error out moved any row
    failure: ReadError | None = None


class LoggerMemory:
    """Serves requests for a logger's rows, and watches its clock.

    The backfill worker puts a `BackfillRequest` in `requests`, and gets it back filled in from `results`. The work is
    done on the poller's thread, which calls `exchange_once`.
    """

    def __init__(self, device: Device, logger: DataLogger, context: Context) -> None:
        self.requests = SimpleQueue[BackfillRequest]()
        self.results = SimpleQueue[BackfillRequest]()
        self.clock_error: float | None = None  # seconds ahead
        self._device = device
        self._logger = logger
        self._context = context
        self._zone = zone_of(device, context.config.station, context.clock.now())
        self._request: BackfillRequest | None = None  # that is being served
        self._next_stamp = 0.0  # on the logger's clock: where to read on from
        self._next_clock_check = -math.inf
        self._checked_era = 0

    def exchange_once(self) -> bool:
        """Make one exchange with the logger, if a request or its clock calls for one. Return whether more are due."""
        clock = self._context.clock
        try:
            if self._request:
                self._fetch_rows(self._request)
            elif not self.requests.empty():
                self._begin(self.requests.get())
            elif clock.monotonic() >= self._next_clock_check or clock.stamp()[1] != self._checked_era:
                self._check_clock()
        except ReadError as error:
            if self._request:
                self._request.failure = error.with_traceback(None)
                self._finish(self._request)
        return self._request is not None

    def _begin(self, request: BackfillRequest) -> None:
        """Start to serve a request, by measuring the error of the logger's clock."""
        self._request = request
        request.clock_error = self._check_clock()
        self._next_stamp = local(request.start, self._zone) + request.clock_error

    def _check_clock(self) -> float:
        """Read the logger's clock, warn in health if it is far out, and return how many seconds it is ahead."""
        clock = self._context.clock
        self._next_clock_check = clock.monotonic() + CLOCK_SECONDS / 10  # this stands if the exchange fails
        shown = self._logger.clock()
        now, self._checked_era = clock.stamp()
        self._next_clock_check = clock.monotonic() + CLOCK_SECONDS
        error = shown - local(now, self._zone)
        self.clock_error = error

        key = f"logger_clock.{self._device.name}"
        if clock.trusted(self._context.config.timing) and (advice := clock_advice(error, self._zone, now)):
            self._context.health.warn(key, advice)
        else:
            self._context.health.clear(key)
        return error

    def _fetch_rows(self, request: BackfillRequest) -> None:
        """Fetch one reply's rows into the request, and hand it back unless there are more to fetch."""
        # The row that holds the request's last second may end later: how much, only the first reply shows.
        end_stamp = local(request.end, self._zone) + request.clock_error
        last_stamp = end_stamp + _ROWS_PAST_END * (request.row_seconds or HOUR)
        if not 0 < self._next_stamp < last_stamp < _STAMP_LIMIT:
            raise ReadError("refused", "the logger's clock is too far out to find its records by")
        row_seconds, rows, more_from = self._logger.stored(self._next_stamp, last_stamp)
        request.row_seconds = row_seconds or request.row_seconds
        self._add_rows(request, rows)

        step = max(request.row_seconds, self._context.config.timing.record_seconds)
        if more_from is not None and more_from > self._next_stamp and len(request.rows) < MAX_ROWS:
            self._next_stamp = more_from
            if not request.row_seconds or more_from < end_stamp + _ROWS_PAST_END * request.row_seconds:
                return
        elif more_from is not None and request.rows:  # the rest is left to another request
            request.end = min(request.end, max(request.rows) // step * step)
        self._leave_out_unwritten(request, step)
        self._finish(request)

    def _add_rows(self, request: BackfillRequest, rows: Iterable[tuple[float, Reading]]) -> None:
        """Add the rows that overlap a request to it, with the logger's stamps turned into UTC on the rows' grid."""
        seconds = request.row_seconds
        for stamp, reading in rows:
            shown = to_datetime(stamp).replace(tzinfo=self._zone)
            if shown.utcoffset() != shown.replace(fold=1).utcoffset():
                continue  # a row in the hour that repeats cannot be placed
            time = round((shown.timestamp() - request.clock_error) / seconds) * seconds
            if time != shown.timestamp():
                request.is_shifted = True
            if request.start < time < request.end + seconds:
                request.rows.setdefault(time, reading)

    def _leave_out_unwritten(self, request: BackfillRequest, step: int) -> None:
        """Bring a request's end forward, to a multiple of `step` seconds, if its last rows may not be written yet."""
        # The row for a time is written when the logger's clock, and not ours, gets there.
        seconds = request.row_seconds
        lead = 0.0
        if seconds:
            lead = request.clock_error - round(request.clock_error / seconds) * seconds
        written_until = int(self._context.clock.now() + lead - _STORING_SECONDS) // step * step
        if written_until < request.end and max(request.rows, default=0) < request.end:
            request.end = max(written_until, request.start)

    def _finish(self, request: BackfillRequest) -> None:
        """Hand a request back to the backfill worker."""
        self._request = None
        self.results.put(request)
