"""Times, local days and time zones.

A time is a number of seconds since 1970, UTC. It is converted without the C library, which on a 32-bit system knows
only the years 1901 to 2038.
"""

import re
import zoneinfo
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import TYPE_CHECKING, overload

from .problems import suggest

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR  # a local day may be shorter or longer: see `local_day_span`

# The abbreviations that NREL's MIDC files use, and their summer forms, in hours east of UTC.
US_ZONE_HOURS = {
    "est": -5,
    "cst": -6,
    "mst": -7,
    "pst": -8,
    "akst": -9,
    "hst": -10,
    "edt": -4,
    "cdt": -5,
    "mdt": -6,
    "pdt": -7,
    "akdt": -8,
    "hdt": -9,
}

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UTC_NAMES = ("utc", "gmt", "z")
_OFFSET = re.compile(r"(?:utc|gmt)? ?(?P<sign>[-+]?) ?(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d)|(?P<fraction>\.\d+))?")
_OFFSET_LIMIT = timedelta(hours=15)  # every offset in use is smaller


class UnknownZoneError(ValueError):
    """Some text names no time zone. The message quotes the text and suggests a fix."""


def to_datetime(seconds: float, zone: tzinfo = UTC) -> datetime:
    """Convert a time to a datetime in `zone`, as `datetime.fromtimestamp` does on a 64-bit system."""
    return (_EPOCH + timedelta(seconds=float(seconds))).astimezone(zone)


def local_date(seconds: float, zone: tzinfo) -> date:
    """Return the date in `zone` at a time.

    Midnight belongs to the day that it starts. A row's time marks the row's end, so its day is that of `time - 1`.
    """
    return to_datetime(seconds, zone).date()


def local_midnight(day: date, zone: tzinfo) -> int:
    """Return the time at which `day` starts in `zone`, even if the clocks skip or repeat its midnight."""
    return int(datetime(day.year, day.month, day.day, tzinfo=zone).timestamp())


def local_day_span(day: date, zone: tzinfo) -> tuple[int, int]:
    """Return the times at which `day` starts and ends in `zone`. They are not 24 hours apart if the clocks change."""
    return local_midnight(day, zone), local_midnight(day + timedelta(days=1), zone)


def standard_offset(zone: tzinfo, when: float) -> timedelta:
    """Return how far `zone` is ahead of UTC at the time `when`, leaving out daylight saving."""
    moment = to_datetime(when, zone)
    # The zone database may describe Ireland the other way round: summer as standard, with a negative saving in winter.
    midwinter = datetime(moment.year, 1, 1, tzinfo=zone)
    if (midwinter.dst() or timedelta()) < timedelta():
        return midwinter.utcoffset() or timedelta()
    return (moment.utcoffset() or timedelta()) - (moment.dst() or timedelta())


@overload
def round_down(seconds: float, step: int) -> int: ...
@overload
def round_down(seconds: "NDArray[np.int64]", step: int) -> "NDArray[np.int64]": ...
def round_down(seconds: "float | NDArray[np.int64]", step: int) -> "int | NDArray[np.int64]":
    """Return the last multiple of `step` at or before a time, or before each of an array of times."""
    if isinstance(seconds, int | float):
        return int(seconds // step) * step
    return seconds // step * step


@overload
def round_up(seconds: float, step: int) -> int: ...
@overload
def round_up(seconds: "NDArray[np.int64]", step: int) -> "NDArray[np.int64]": ...
def round_up(seconds: "float | NDArray[np.int64]", step: int) -> "int | NDArray[np.int64]":
    """Return the first multiple of `step` at or after a time, or after each of an array of times.

    That is the end of the interval of `step` seconds which a row with this time falls in.
    """
    return -round_down(-seconds, step)


def parse_zone(text: str) -> tzinfo:
    """Return the zone for an IANA name, an offset such as `UTC-7` or `+05:30`, or a US abbreviation such as `PST`.

    Only an IANA name follows daylight saving. Raises UnknownZoneError for any other text.
    """
    word = text.strip().lower()
    if word in _UTC_NAMES:
        return UTC
    if word in US_ZONE_HOURS:
        return timezone(timedelta(hours=US_ZONE_HOURS[word]), word.upper())
    offset = _parse_offset(word)
    if offset is not None:
        return timezone(offset)
    return named_zone(text.strip(), advice="use a name such as America/Chicago, or an offset such as UTC-6")


def named_zone(name: str, *, advice: str) -> tzinfo:
    """Return the zone with an IANA name. Otherwise raise UnknownZoneError, with the nearest name or else `advice`."""
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        suggestion = suggest(name, zoneinfo.available_timezones())
        if suggestion.endswith("?"):
            advice = suggestion
        raise UnknownZoneError(f"{name!r} is not a known time zone; {advice}") from None


def _parse_offset(word: str) -> timedelta | None:
    """Return the offset east of UTC in lower-case text such as `utc-7`, `+0530` or `5.5`, or None if it is not one."""
    match = _OFFSET.fullmatch(word)
    if match is None:
        return None
    hours = int(match["hours"]) + float(match["fraction"] or 0)
    offset = timedelta(minutes=round(60 * hours) + int(match["minutes"] or 0))
    if offset >= _OFFSET_LIMIT:
        return None
    if match["sign"] == "-":
        return -offset
    return offset
