"""The store's readings as digests. Each is made once, and again only if its day is changed."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import msgspec
import numpy as np

from heliolog.estimator import Series
from heliolog.estimator.diagnosis.digest import DAY, SLOT_SECONDS, WEATHER, Digest, day_of, day_start, digests
from heliolog.estimator.diagnosis.sensors import Sensors, sensors_of

from ...archive.store.reader import FOREVER, Reader
from ...messages import Event
from ...readings import Readings
from ...settings import planes_of

KIND = "diagnosis_day"
_VERSION = 1


class StoredDay(msgspec.Struct, frozen=True):
    """A digest, and what it was made from."""

    version: int
    place: tuple[float, float]
    channels: tuple[str, ...]
    amendment: int
    seq: int  # the highest of the day's records
    digest: Digest | None  # None if the day has no readings


def key_of(day: int) -> str:
    """Its document's key; keys sort as days do."""
    return f"{day:06}"


def cleanings_of(store: Reader, sensors: Sensors) -> dict[str, list[int]]:
    """The times of the noted cleanings, by channel. A note that names none is about every sensor."""
    notes = [(each.channel, each.time) for each in store.between(Event) if each.kind == "cleaning"]
    return {name: [time for channel, time in notes if channel in (name, None)] for name in sensors.channels}


class StoredDays:
    """Corrections apply, so a fault that has been corrected is no longer found."""

    def __init__(self, readings: Readings) -> None:
        self._readings, self._store, self.site = readings, readings.store, readings.site
        self._place = (self.site.latitude, self.site.longitude)
        config = readings.config
        self.sensors: Sensors = sensors_of(readings.channels, planes_of(config), config.estimator.ghi_channels)

    def extent(self, before: int = FOREVER) -> tuple[int, int] | None:
        """The first and last day that may have readings, of those that start before a time."""
        query = (
            "SELECT (SELECT min(time) FROM record WHERE time <= ?1), (SELECT max(time) FROM record WHERE time <= ?1), "
            "min(start) + 1, min(max(end), ?1) FROM imported WHERE start < ?1"
        )
        days = [day_of(time, self.site) for time in self._store.query(query, before)[0] if time is not None]
        (keys,) = self._store.query("SELECT min(key), max(key) FROM document WHERE kind = ?", KIND)
        days += [int(key) for key in keys if key and day_start(int(key), self.site) < before]
        return (min(days), max(days)) if days else None

    def each(self, first: int, last: int) -> Iterator[tuple[int, StoredDay, bool]]:
        """Each day that has, or had, readings; and whether it had to be made anew."""
        for day in range(first, last + 1):
            start, end = day_start(day, self.site), day_start(day + 1, self.site)
            stored = self._store.get(KIND, key_of(day), StoredDay)
            query = "SELECT ifnull(max(seq), 0) FROM record WHERE time > ? AND time <= ?"
            seq, channels = self._store.query(query, start, end)[0][0], self.sensors.channels
            amended = stored and any(a < end and b > start for a, b in self._readings.amended(stored.amendment))
            usable = (
                stored if stored and not amended and (stored.version, stored.place) == (_VERSION, self._place) else None
            )
            if usable and usable.seq >= seq and usable.channels == channels:
                yield day, usable, False
                continue
            digest = self._digest(start, end)
            if digest is None and usable:  # retention has dropped its records, and the digest is all that is left
                digest = usable.digest
            if digest or stored:
                yield day, StoredDay(_VERSION, self._place, channels, self._readings.amendment, seq, digest), True

    def _digest(self, start: int, end: int) -> Digest | None:
        names = [*self.sensors.channels, *WEATHER]
        pieces = [_thinned(each) for each in self._readings.series(start, end, names, unfit=True)]
        if not pieces:
            return None
        if len({(each.seconds, int(each.time[0]) % each.seconds) for each in pieces}) > 1:
            longest = max(each.seconds for each in pieces)
            pieces = list(self._readings.series(start, end, names, unfit=True, seconds=longest))
        return next(digests(_joined(pieces, names), self.site, self.sensors.channels), None)


def _thinned(series: Series) -> Series:
    """Short rows as means over a slot, so that a day of one-second records is never in memory at once."""
    if series.seconds >= 60:
        return series
    ends = series.ends(SLOT_SECONDS)
    starts = np.flatnonzero(np.diff(ends, prepend=ends[0] - DAY))
    columns = {}
    for name, values in series.columns.items():
        count = np.add.reduceat(np.isfinite(values) * 1.0, starts)
        columns[name] = np.add.reduceat(np.nan_to_num(values), starts) / np.where(count > 0, count, np.nan)
    return replace(series, time=ends[starts], seconds=SLOT_SECONDS, columns=columns)


def _joined(pieces: list[Series], names: Collection[str]) -> Series:
    time = np.concatenate([each.time for each in pieces])
    kept = np.diff(time, prepend=time[0] - DAY) > 0
    columns = {
        name: np.concatenate([each.columns.get(name, np.full(len(each.time), np.nan)) for each in pieces])[kept]
        for name in names
    }
    return Series(time[kept], pieces[0].seconds, columns)
