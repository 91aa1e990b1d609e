"""What a record's counter carried over a gap before it. It is kept, to be known when the record is gone."""

from msgspec import Struct

from .kind import DocumentKind


class CarriedIncrease(Struct, frozen=True):
    """A counter's increase over a gap in its readings, which the first row after the gap holds."""

    channel: str
    gap_start: int
    gap_end: int  # where the row that holds it starts
    row_end: int
    amount: float


CARRIED_INCREASE = DocumentKind("carried_increase", CarriedIncrease, version=1)


def carried_key(row_end: int, channel: str = "") -> str:
    """Return the key of a row's carried increase. Keys sort by time, and one without a channel is its time's first."""
    return f"{max(row_end, 0):012}/{channel}"
