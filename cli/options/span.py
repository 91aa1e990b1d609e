"""The options `--start` and `--end`, which mean the same to every command."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Any

import click
import numpy as np

from heliolog.config.errors import UserError
from heliolog.config.times import to_datetime
from heliolog.estimator import Series

FOREVER = 1 << 62  # seconds; the same as the store's, which is too costly to import here
_FIRST_YEAR = 1800
_LAST_YEAR = 9998


@dataclass(frozen=True)
class Span:
    """The texts of `--start` and `--end`. They are parsed only later, since their zone may be the station's."""

    start: str | None = None
    end: str | None = None

    def __bool__(self) -> bool:
        """Tell whether either option was given."""
        return self.start is not None or self.end is not None

    def times(self, zone: tzinfo) -> tuple[int, int]:
        """Return the start and the end in seconds since 1970. A side that was not given is FOREVER away.

        A row is in the span if start < its time <= end. Raises UserError for a bad time, or an end that is not later.
        """
        start = -FOREVER if self.start is None else parse_time("--start", self.start, zone)
        end = FOREVER if self.end is None else parse_time("--end", self.end, zone)
        if start >= end:
            raise UserError("--start must be before --end; for one day, give the next day as --end")
        return start, end

    def select_rows(self, series: Series, zone: tzinfo) -> Series:
        """Return the rows of a series that are in the span. Raises UserError if it has rows, but none in the span."""
        first_row, end_row = np.searchsorted(series.time, self.times(zone), "right").tolist()
        if first_row == end_row and len(series.time):
            first = to_datetime(series.time[0], zone).isoformat(timespec="minutes")
            last = to_datetime(series.time[-1], zone).isoformat(timespec="minutes")
            raise UserError(f"the data runs from {first} to {last}; give --start and --end within that")
        return series.rows(first_row, end_row)


def parse_time(option: str, text: str, zone: tzinfo) -> int:
    """Parse a date or an ISO time into seconds since 1970, or raise a UserError that names `option`.

    It is in `zone` unless it states its own. A year before 1800 or after 9998 is moved to the nearer of those.
    """
    try:
        moment = datetime.fromisoformat(text)
        if not _FIRST_YEAR <= moment.year <= _LAST_YEAR:
            nearest_year = min(max(moment.year, _FIRST_YEAR), _LAST_YEAR)
            moment = moment.replace(year=nearest_year, day=1)  # that year has no 29 February
        if not moment.tzinfo:
            moment = moment.replace(tzinfo=zone)
        return math.floor(moment.timestamp())
    except (ValueError, OverflowError):
        raise UserError(f"{option}: {text!r} is not a time; write 2026-06-01 or 2026-06-01T12:00Z") from None


def span_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command `--start` and `--end`, as one argument `span`."""

    @click.option("--start", metavar="TIME", help="A date or ISO time; in the station's zone unless it has its own.")
    @click.option("--end", metavar="TIME", help="Likewise. A date means the midnight that starts it.")
    @functools.wraps(command)
    def wrapper(start: str | None, end: str | None, **options: Any) -> None:
        """Call the command with the two options as one Span."""
        command(span=Span(start, end), **options)

    return wrapper
