"""The archive's readings as the diagnosis's daily digests. Each is made once, and again only if its day changes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from heliolog.config.times import MINUTE
from heliolog.estimator import Series
from heliolog.estimator.arrays import bin_mean
from heliolog.estimator.diagnosis.digest import SLOT_SECONDS, WEATHER, Digest, day_of, day_start, digests
from heliolog.estimator.diagnosis.sensors import Sensors
from heliolog.estimator.series import concatenate_series

from ...archive.archive import Archive
from ...archive.documents.diagnosis import DIAGNOSIS_DAY, DiagnosisDay, day_key
from ...archive.store.reader import FOREVER
from ...messages import Record
from ...settings import planes_of


class DigestedDay(NamedTuple):
    """One day that has readings, or once had."""

    number: int  # counted from 1970
    document: DiagnosisDay
    is_new: bool  # whether the document differs from the stored one


def cleaning_times(archive: Archive, sensors: Sensors) -> dict[str, list[int]]:
    """Return the times of each sensor's noted cleanings. A note that names no channel is about every sensor."""
    cleanings = archive.cleanings()
    return {name: [note.time for note in cleanings if note.channel in (name, None)] for name in sensors.channels}


class DigestedDays:
    """The station's days. Corrections apply, so a fault that has been corrected is no longer found."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self.site = archive.site
        self.sensors = Sensors.of(archive.catalogue, planes_of(archive.config))
        self._place = (self.site.latitude, self.site.longitude)

    def extent(self, before: int = FOREVER) -> tuple[int, int] | None:
        """Return the first and last day that may have readings, among those that start before a time."""
        days = [int(key) for key in DIAGNOSIS_DAY.keys(self._archive.store)]
        days = [day for day in days if day_start(day, self.site) < before]
        if span := self._archive.extent_of_rows(before):
            days += [day_of(span.start + 1, self.site), day_of(span.end, self.site)]
        return (min(days), max(days)) if days else None

    def between(self, first: int, last: int) -> Iterator[DigestedDay]:
        """Yield each day from `first` to `last` that has readings, or once had."""
        archive = self._archive
        for day in range(first, last + 1):
            start = day_start(day, self.site)
            end = day_start(day + 1, self.site)
            stored = DIAGNOSIS_DAY.get(archive.store, day_key(day))
            newest_record = archive.newest_seq(Record, start, end)
            still_true = None
            if stored and stored.place == self._place and not archive.amended_spans(start, end, stored.amendment):
                still_true = stored
            if still_true and still_true.seq >= newest_record and still_true.channels == self.sensors.channels:
                yield DigestedDay(day, still_true, is_new=False)
                continue

            digest = self._digest(start, end)
            if digest is None and still_true:  # retention has dropped its records, and the digest is all that is left
                digest = still_true.digest
            if digest or stored:
                document = DiagnosisDay(self._place, self.sensors.channels, archive.amendment, newest_record, digest)
                yield DigestedDay(day, document, is_new=True)

    def _digest(self, start: int, end: int) -> Digest | None:
        """Digest the readings of one day, invalid ones included, or return None if it has none."""
        names = [*self.sensors.channels, *WEATHER]
        pieces = [_as_slots(piece) for piece in self._archive.series(start, end, names, invalid=True)]
        if not pieces:
            return None
        grids = {(piece.seconds, int(piece.time[0]) % piece.seconds) for piece in pieces}
        if len(grids) > 1:
            longest = max(piece.seconds for piece in pieces)
            pieces = list(self._archive.series(start, end, names, invalid=True, seconds=longest))
        series = concatenate_series(pieces)
        absent = {name: np.full(len(series.time), np.nan) for name in names}
        series = Series(series.time, series.seconds, {**absent, **series.columns})
        return next(digests(series, self.site, self.sensors.channels), None)


def _as_slots(series: Series) -> Series:
    """Average rows shorter than a minute over the digest's slots, so that a day of them is never in memory at once."""
    if series.seconds >= MINUTE:
        return series
    ends, slot = np.unique(series.ends(SLOT_SECONDS), return_inverse=True)
    return Series(ends, SLOT_SECONDS, {name: bin_mean(slot, values) for name, values in series.columns.items()})
