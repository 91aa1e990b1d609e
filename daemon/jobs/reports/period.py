"""A day, a month or a year of the station's calendar."""

import re
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from functools import cached_property
from typing import Literal

from heliolog.config.times import local_midnight, to_datetime

Length = Literal["day", "month", "year"]
EXAMPLES: dict[Length, str] = {"day": "2026-06-01", "month": "2026-06", "year": "2026"}
FIRST_YEAR = 1900
LAST_YEAR = 2200

_MOST_DAYS: dict[Length, int] = {"day": 1, "month": 31, "year": 366}
_MAX_DAYS_AS_MONTH = 62  # a longer run of days is laid out as a year is


@dataclass(frozen=True)
class Period:
    """A calendar day, month or year that starts on `first`. It runs from one local midnight to another."""

    length: Length
    first: date

    @staticmethod
    def around(length: Length, day: date) -> "Period":
        """Return the day, month or year that `day` falls in."""
        first_days = {"day": day, "month": day.replace(day=1), "year": day.replace(month=1, day=1)}
        return Period(length, first_days[length])

    @staticmethod
    def parse(length: Length, text: str) -> "Period":
        """Return the period whose `name` is `text`. Raises ValueError, whose message does not repeat the text."""
        pattern = re.sub("[0-9]", "[0-9]", EXAMPLES[length])  # the example, with any digit in place of each
        try:
            if re.fullmatch(pattern, text):
                first = date.fromisoformat(f"{text}-01-01"[: len(EXAMPLES["day"])])
                if FIRST_YEAR <= first.year <= LAST_YEAR:
                    return Period(length, first)
        except ValueError:
            pass
        raise ValueError(f"that is not a {length}; write it as {EXAMPLES[length]}")

    @property
    def name(self) -> str:
        """Return the period in ISO 8601, such as `2026-06` for a month."""
        return self.first.isoformat()[: len(EXAMPLES[self.length])]

    @property
    def title(self) -> str:
        """Return the period in words, such as `June 2026`."""
        day = self.first
        return {"day": f"{day:%A} {day.day} {day:%B %Y}", "month": f"{day:%B %Y}", "year": self.name}[self.length]

    @property
    def noun(self) -> str:
        """Return what to call the period in a sentence: day, month or year."""
        return self.length

    @property
    def previous(self) -> "Period":
        """Return the day, month or year that holds the day before this period."""
        return Period.around(self.length, self.first - timedelta(1))

    @property
    def following(self) -> "Period":
        """Return the day, month or year after this one."""
        return Period.around(self.length, self.first + timedelta(_MOST_DAYS[self.length]))

    @cached_property
    def days(self) -> list[date]:
        """Return every date in the period, in order."""
        return [self.first + timedelta(count) for count in range((self.following.first - self.first).days)]

    def filename(self, station: str, extension: str) -> str:
        """Return a file name for the period's report, made only of characters that need no quoting."""
        safe_station = re.sub("[^A-Za-z0-9_-]+", "_", station).strip("_-") or "station"
        return f"{safe_station}-{self.name}.{extension}"

    def span(self, zone: tzinfo) -> tuple[int, int]:
        """Return the period's start and end in a time zone, as seconds since 1970."""
        return local_midnight(self.first, zone), local_midnight(self.following.first, zone)


@dataclass(frozen=True)
class Days(Period):
    """Any run of days from `first` to `last`. Its `length` only says how its report is laid out."""

    last: date

    @staticmethod
    def between(first: date, last: date) -> Period:
        """Return the period from `first` to `last` inclusive, as a calendar day, month or year if it is one."""
        for period in (Period.around(length, first) for length in EXAMPLES):
            if (period.first, period.days[-1]) == (first, last):
                return period
        return Days("month" if (last - first).days < _MAX_DAYS_AS_MONTH else "year", first, last)

    @property
    def name(self) -> str:
        """Return the first and last dates as an ISO 8601 interval."""
        return f"{self.first}--{self.last}"

    @property
    def title(self) -> str:
        """Return the run in words, such as `1 June 2026 to 9 June 2026`."""
        return " to ".join(f"{day.day} {day:%B %Y}" for day in (self.first, self.last))

    @property
    def noun(self) -> str:
        """Return what to call the run in a sentence, which is always a period."""
        return "period"

    @property
    def following(self) -> Period:
        """Return the day after the run."""
        return Period("day", self.last + timedelta(1))


def local_minute(time: float, zone: tzinfo) -> str:
    """Write a time as the local date and minute, such as `2026-06-01 14:30`."""
    return f"{to_datetime(time, zone):%Y-%m-%d %H:%M}"
