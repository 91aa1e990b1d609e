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
from ...archive.spans import Span
from ...archive.store.reader import FOREVER
from ...messages import Record
from ...settings import planes_of
from .correcting import corrected_digest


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
        for number in range(first, last + 1):
            if day := self._day(number):
                yield day

    def _day(self, number: int) -> DigestedDay | None:
        """Return one day, with its stored digest if that is still true, or None if it has never had readings."""
        archive = self._archive
        span = Span(day_start(number, self.site), day_start(number + 1, self.site))
        stored = DIAGNOSIS_DAY.get(archive.store, day_key(number))
        newest_record = archive.newest_seq(Record, *span)
        digest = None
        if stored and stored.place == self._place:
            is_amended = bool(archive.amended_spans(*span, stored.amendment))
            if not is_amended and stored.seq >= newest_record and stored.channels == self.sensors.channels:
                return DigestedDay(number, stored, is_new=False)
            has_lost_records = stored.seq > 0 and newest_record == 0
            if stored.digest and has_lost_records:  # retention has dropped them, and the digest is all that is left
                digest = corrected_digest(stored.digest, archive, span, since=stored.amendment)
                newest_record = stored.seq

        digest = _whichever_has_more(self._digest(*span), digest)
        if digest is None and stored is None:
            return None
        document = DiagnosisDay(self._place, self.sensors.channels, archive.amendment, newest_record, digest)
        return DigestedDay(number, document, is_new=True)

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


def _whichever_has_more(*candidates: Digest | None) -> Digest | None:
    """Return the digest whose sensors' readings cover the most seconds, and the first of those that tie."""

    def seconds_covered(digest: Digest) -> int:
        """Return the seconds that have a reading, summed over the sensors."""
        return digest.seconds * sum(int(np.isfinite(digest.values(name)).sum()) for name in digest.packed)

    return max((digest for digest in candidates if digest), key=seconds_covered, default=None)


def _as_slots(series: Series) -> Series:
    """Average rows shorter than a minute over the digest's slots, so that a day of them is never in memory at once."""
    if series.seconds >= MINUTE:
        return series
    ends, slot = np.unique(series.ends(SLOT_SECONDS), return_inverse=True)
    return Series(ends, SLOT_SECONDS, {name: bin_mean(slot, values) for name, values in series.columns.items()})
