"""The alarms in the store."""

from collections.abc import Iterator

from ..archive.store import Reader
from ..messages import Alarm


def stored_alarms(reader: Reader, after: int = 0) -> Iterator[Alarm]:
    """In the order in which they happened, whatever the clock said. A test of their delivery is none."""
    return (alarm for alarm in reader.each_after(Alarm, after) if alarm.kind != "test")
