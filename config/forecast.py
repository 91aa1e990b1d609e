"""The day-ahead forecast's table."""

from .section import Section


class Forecast(Section, frozen=True):
    """`[forecast]`."""
