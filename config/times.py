"""Seconds since 1970 as dates. The C library is not asked, since on a 32-bit system it knows only 1901 to 2038."""

from datetime import UTC, datetime, timedelta, tzinfo

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_datetime(seconds: float, zone: tzinfo = UTC) -> datetime:
    """What `datetime.fromtimestamp` gives on a 64-bit system."""
    return (_EPOCH + timedelta(0, float(seconds))).astimezone(zone)
