"""`--start` and `--end`, which mean the same to every command."""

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

FOREVER = 1 << 62  # as the store has it, which is too costly to import here


@dataclass(frozen=True)
class Span:
    """As they were written, since their zone may be the station's."""

    start: str | None = None
    end: str | None = None

    def __bool__(self) -> bool:
        return self.start is not None or self.end is not None

    def times(self, zone: tzinfo) -> tuple[int, int]:
        """A row is in the span if start < its time <= end. A side that is not given is FOREVER away."""
        start = -FOREVER if self.start is None else moment("--start", self.start, zone)
        end = FOREVER if self.end is None else moment("--end", self.end, zone)
        if start >= end:
            raise UserError("--start must be before --end; for one day, give the next day as --end")
        return start, end

    def of(self, series: Series, zone: tzinfo) -> Series:
        """The rows of `series` that are in the span. There must be some."""
        first, last = np.searchsorted(series.time, self.times(zone), "right").tolist()
        if first == last and len(series.time):
            ends = (to_datetime(series.time[i], zone).isoformat(timespec="minutes") for i in (0, -1))
            raise UserError(f"the data runs from {' to '.join(ends)}; give --start and --end within that")
        return series.rows(first, last)


def moment(option: str, text: str, zone: tzinfo) -> int:
    """A date or an ISO time, in seconds since 1970."""
    try:
        found = datetime.fromisoformat(text)
        if not 1800 <= found.year < 9999:
            found = found.replace(year=min(max(found.year, 1800), 9998), day=1)
        return math.floor((found if found.tzinfo else found.replace(tzinfo=zone)).timestamp())
    except (ValueError, OverflowError):
        raise UserError(f"{option}: {text!r} is not a time; write 2026-06-01 or 2026-06-01T12:00Z") from None


def span_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command `--start` and `--end`, as one argument `span`."""

    @click.option("--start", metavar="TIME", help="A date or ISO time; in the station's zone unless it has its own.")
    @click.option("--end", metavar="TIME", help="Likewise. A date means the midnight that starts it.")
    @functools.wraps(command)
    def wrapper(start: str | None, end: str | None, **options: Any) -> None:
        command(span=Span(start, end), **options)

    return wrapper
