"""How a figure that the station shows is compared with the one that it should show."""

import math

from .model import COUNTER, IRRADIANCES, figures, pieces_within
from .weather import DAY, HOUR, QUARTER, hours_of

RELATIVE = 1e-4  # the views keep six figures, or four decimals
ABSOLUTE = 2e-3
ENERGY_ABSOLUTE = 1e-4  # kWh/m2

# Where records were dropped, a quarter of an hour is corrected as one row. That moves a drift by up to five minutes,
# and lets a negative reading at dawn offset a positive one.
APPROXIMATE_RELATIVE = 0.01
APPROXIMATE_ENERGY = 2e-3  # kWh/m2

SUNRISE_SECONDS = QUARTER  # the station counts each quarter of an hour wholly as day or as night
TWILIGHT_ENERGY = 0.01  # kWh/m2, more than that long of sunrise or sunset brings


class MismatchError(AssertionError):
    """A view shows something that it should not."""


def number(cell):
    """Read a cell of CSV, which may be empty or absent."""
    if cell in (None, ""):
        return None
    return float(cell)


def span_text(start, end):
    """Write a span in the hours that steps use."""
    return f"from {hours_of(start):.7g} to {hours_of(end):.7g} h"


def require(condition, message):
    """Raise MismatchError unless the condition holds."""
    if not condition:
        raise MismatchError(message)


def require_close(what, shown, expected, relative=RELATIVE, absolute=ABSOLUTE):
    """Require two numbers to be close, or both to be missing."""
    if shown is None or expected is None:
        agree = shown is None and expected is None
    else:
        agree = abs(shown - expected) <= absolute + relative * abs(expected)
    require(agree, f"{what} is {shown}, and should be {expected}")


class Past:
    """The model's timeline as it can be seen at a time `now`."""

    def __init__(self, timeline, now):
        self.timeline = timeline
        self.now = now
        self._by_hour = {}
        for piece, values in timeline.items():
            self._by_hour.setdefault(piece[0] // HOUR, {})[piece] = values

    def pieces(self, start, end):
        """Return the pieces of a span."""
        nearby = {}
        for hour in range(start // HOUR, end // HOUR + 1):
            nearby.update(self._by_hour.get(hour, {}))
        return pieces_within(nearby, start, end)

    def figures(self, channel, start, end):
        """Return a channel's figures for as much of an interval as has passed."""
        end = min(end, self.now)
        return figures(self.pieces(start, end), channel, start, end)

    def is_settled(self, start, end):
        """Tell whether the rules say what an interval shows: it has begun, and has no rows from a time yet to come."""
        return start < self.now and not self.pieces(self.now, end)

    def compare(self, channel, start, end, shown):
        """Compare an interval's figures, given by the names of `Figures`, with the model's."""
        if not self.is_settled(start, end):
            return
        expected = self.figures(channel, start, end)
        for name, value in shown.items():
            what = f"the {name} of {channel} {span_text(start, end)}"
            if name == "availability":
                _compare_availability(what, channel, value or 0, expected, days=math.ceil((end - start) / DAY))
            elif name == "total" and channel != COUNTER:
                _compare_energy(what, value, expected)
            elif expected.approximate:
                require_close(what, value, getattr(expected, name), APPROXIMATE_RELATIVE)
            else:
                require_close(what, value, getattr(expected, name))


def _compare_availability(what, channel, shown, expected, days):
    """Compare an availability. That of an irradiance depends on just when the day is taken to begin and end."""
    slack = 1e-4
    if channel in IRRADIANCES and expected.seconds and expected.has_twilight:
        slack += days * SUNRISE_SECONDS / expected.due
    require_close(what, shown, expected.availability, absolute=slack)


def _compare_energy(what, shown, expected):
    """Compare an irradiance's total. With next to no daylight in it, it may be either missing or next to nothing."""
    daylight_seconds = expected.availability * expected.due
    if expected.seconds and daylight_seconds <= SUNRISE_SECONDS and None in (shown, expected.total):
        require_close(what, shown or 0, expected.total or 0, absolute=TWILIGHT_ENERGY)
    elif expected.approximate:
        require_close(what, shown, expected.total, APPROXIMATE_RELATIVE, APPROXIMATE_ENERGY)
    else:
        require_close(what, shown, expected.total, absolute=ENERGY_ABSOLUTE)
