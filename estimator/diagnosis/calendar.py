"""Turns the day numbers of a diagnosis into the times and dates of its findings."""

from dataclasses import dataclass

from ..geometry.sun import Site
from .digest import DAY, day_start
from .findings import date_of


@dataclass(frozen=True)
class Calendar:
    """The days that a diagnosis covers, from the `first` with readings to the `last`, in days since 1970."""

    site: Site
    first: int
    last: int

    def span(self, first: float, last: float) -> tuple[int, int]:
        """Return the times at which the day `first` starts and the day `last` ends, kept within the calendar."""
        start = day_start(max(first, self.first), self.site)
        end = day_start(min(last, self.last) + 1, self.site)
        return start, end

    def date(self, day: float) -> str:
        """Return a day's date as YYYY-MM-DD. A day outside the calendar gives the calendar's nearer end."""
        return date_of(min(max(day, self.first), self.last) * DAY)

    def during(self, first: float, last: float) -> str:
        """Describe some days for a message: "since ..." if they reach the last day, else "on" or "from ... to"."""
        if last >= self.last:
            if first <= self.first:
                return f"since {self.date(first)} or before"
            return f"since {self.date(first)}"
        if first == last:
            return f"on {self.date(first)}"
        return f"from {self.date(first)} to {self.date(last)}"
