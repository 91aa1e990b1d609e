"""A day, a month or a year of the station's calendar."""

import re
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from functools import cached_property
from typing import Literal

from heliolog.config.times import local_midnight, to_datetime

Length = Literal["day", "month", "year"]
EXAMPLES: dict[Length, str] = {"day": "2026-06-01", "month": "2026-06", "year": "2026"}
FIRST_YEAR, LAST_YEAR = 1900, 2200


@dataclass(frozen=True)
class Period:
    """From one local midnight to another."""

    length: Length
    first: date

    @staticmethod
    def around(length: Length, day: date) -> "Period":
        """The one that `day` falls in."""
        return Period(length, {"day": day, "month": day.replace(day=1), "year": day.replace(month=1, day=1)}[length])

    @staticmethod
    def parse(length: Length, text: str) -> "Period":
        """The one of this `name`. Raises ValueError, which does not repeat the text."""
        try:
            if re.fullmatch(re.sub("[0-9]", "[0-9]", EXAMPLES[length]), text):
                first = date.fromisoformat(f"{text}-01-01"[:10])
                if FIRST_YEAR <= first.year <= LAST_YEAR:
                    return Period(length, first)
        except ValueError:
            pass
        raise ValueError(f"that is not a {length}; write it as {EXAMPLES[length]}")

    @property
    def name(self) -> str:
        """As ISO 8601 has it."""
        return self.first.isoformat()[: len(EXAMPLES[self.length])]

    @property
    def title(self) -> str:
        """As a person would say it."""
        day = self.first
        return {"day": f"{day:%A} {day.day} {day:%B %Y}", "month": f"{day:%B %Y}", "year": self.name}[self.length]

    @property
    def noun(self) -> str:
        """What to call it in a sentence."""
        return self.length

    @property
    def previous(self) -> "Period":
        return Period.around(self.length, self.first - timedelta(1))

    @property
    def following(self) -> "Period":
        return Period.around(self.length, self.first + timedelta({"day": 1, "month": 31, "year": 366}[self.length]))

    @cached_property
    def days(self) -> list[date]:
        return [self.first + timedelta(count) for count in range((self.following.first - self.first).days)]

    def filename(self, station: str, extension: str) -> str:
        """A name that needs no quoting anywhere."""
        return f"{re.sub('[^A-Za-z0-9_-]+', '_', station).strip('_-') or 'station'}-{self.name}.{extension}"

    def span(self, zone: tzinfo) -> tuple[int, int]:
        """Its start and end, in seconds since 1970."""
        return local_midnight(self.first, zone), local_midnight(self.following.first, zone)


@dataclass(frozen=True)
class Days(Period):
    """Any run of days. Its `length` says how it is laid out."""

    last: date

    @staticmethod
    def between(first: date, last: date) -> Period:
        """Both are included. Where they make a day, a month or a year, it is that."""
        for period in (Period.around(length, first) for length in EXAMPLES):
            if (period.first, period.days[-1]) == (first, last):
                return period
        return Days("month" if (last - first).days < 62 else "year", first, last)

    @property
    def name(self) -> str:
        return f"{self.first}--{self.last}"

    @property
    def title(self) -> str:
        return " to ".join(f"{day.day} {day:%B %Y}" for day in (self.first, self.last))

    @property
    def noun(self) -> str:
        return "period"

    @property
    def following(self) -> Period:
        return Period("day", self.last + timedelta(1))


def local_minute(time: float, zone: tzinfo) -> str:
    """A moment as the station's people would write it."""
    return f"{to_datetime(time, zone):%Y-%m-%d %H:%M}"
