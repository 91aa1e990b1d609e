"""A span of the store, read in pieces."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from heliolog.config import StationFile
from heliolog.estimator import Series
from heliolog.estimator.arrays import bincount, time_range

from ..archive.store import Reader
from ..archive.store.reader import FOREVER
from ..messages import Channel
from ..settings import site_of
from .corrections import all_corrections, corrected, in_force, with_former_names
from .imported import DAY, imported_rows
from .rows import AMOUNTS, COUNT, HIGH, LONGEST_ROW, LOW, STD, VALUE, Column, Key, Rows, cut, merged
from .stored import record_rows
from .sums import grouped, means, weighted

STATISTICS = {"ghi_min": LOW, "ghi_max": HIGH, "ghi_std": STD, "ghi_count": COUNT}


class Pieces(NamedTuple):
    """How much of the records is held at a time."""

    values: int  # 48 bytes each, and they are copied once or twice
    fewest_rows: int


QUICK, LEAN = Pieces(12_000, 300), Pieces(2400, 30)  # the daemon has time, and no memory to spare


class Readings:
    """The corrections and revisions are those of the moment when it is made, so make one for each piece of work."""

    def __init__(
        self,
        store: Reader,
        config: StationFile,
        channels: Mapping[str, Channel],
        beat: Callable[[], object] = bool,
        pieces: Pieces = QUICK,
    ) -> None:
        self._pieces = pieces
        self._beat = beat  # called for each piece, so that a worker can show progress, or stop by raising
        self.store, self.config, self.channels, self.site = store, config, channels, site_of(config)
        self.amendment = store.amendment()  # first, so that a correction made meanwhile shows this to be out of date
        self.every_correction = all_corrections(store)
        self.corrections = in_force(self.every_correction)
        self.revisions = store.revisions()
        self._elsewhere = store.elsewhere(self.site)
        self._channels = {each.seq: each.channels for each in self.revisions}

    def extent(self) -> tuple[int, int] | None:
        """From the start of the first record or imported row to the end of the last."""
        query = (
            "SELECT (SELECT min(start) FROM imported), (SELECT max(end) FROM imported), "
            "(SELECT time - iif(json_valid(body), json_extract(body, '$.seconds'), 0) "
            "FROM record ORDER BY time LIMIT 1), (SELECT max(time) FROM record)"
        )
        times = [each for each in self.store.query(query)[0] if each is not None]
        return (min(times), max(times)) if times else None

    def raw(self, start: int, end: int, names: Collection[str] | None = None, *, here: bool = False) -> Rows:
        """The rows that overlap a span, uncorrected. `here` leaves out those from a site that the station has left."""
        return self.with_records(start, end, names, here=here)[0]

    def with_records(
        self, start: int, end: int, names: Collection[str] | None = None, *, here: bool = False
    ) -> tuple[Rows, Rows]:
        """The same, and the records alone."""
        names = None if names is None else with_former_names(names, self.corrections)
        records = self.records(start, end, names, here=here)
        rows = merged([*imported_rows(self.store, start, end, names, self.site if here else None), records])
        within = (rows.end > start) & (rows.start < end)
        return rows if within.all() else rows.at(within), records

    def records(self, start: int, end: int, names: Collection[str] | None = None, *, here: bool = False) -> Rows:
        """What the station recorded itself."""

        def channels_of(revision: int) -> Mapping[str, Channel] | None:
            return None if here and revision in self._elsewhere else self._channels.get(revision, self.channels)

        return record_rows(self.store, start, end, names, channels_of, self._pieces.fewest_rows // 10)

    def amended(self, after: int) -> list[tuple[int, int]]:
        """The spans that imports and corrections have changed since `amendment` was `after`."""
        return self.store.query("SELECT start, end FROM amendment WHERE seq > ? AND seq <= ?", after, self.amendment)

    def correct(self, rows: Rows) -> Rows:
        """Under the corrections in force."""
        return corrected(rows, self.corrections, self.site)

    def windows(self, start: int, end: int, step: int, width: int | None = None) -> Iterator[tuple[int, int]]:
        """The parts of a span that may have rows, cut at multiples of `step`, small enough for `width` channels."""
        most = max(self._pieces.values // max(width or len(self.channels), 4), self._pieces.fewest_rows)
        query = (
            "SELECT (SELECT min(time) FROM record WHERE time > ?1), "
            "(SELECT start + ?2 FROM imported WHERE end > ?1 ORDER BY start LIMIT 1)"
        )
        while start < end:
            (found,) = self.store.query(query, start, LONGEST_ROW)
            first = min((time - LONGEST_ROW for time in found if time is not None), default=FOREVER)
            if (start := max(start, first // step * step)) >= end:
                return
            full = self.store.query(
                "SELECT time FROM record WHERE time > ? ORDER BY time LIMIT 1 OFFSET ?", start, most
            )
            stop = min((start // DAY + 1) * DAY, full[0][0] - 1 if full else FOREVER)
            stop = min(max(stop // step, start // step + 1) * step, end)
            self._beat()
            yield start, stop
            start = stop

    def series(
        self,
        start: int = -FOREVER,
        end: int = FOREVER,
        names: Collection[str] | None = None,
        *,
        raw: bool = False,
        unfit: bool = False,
        seconds: int | None = None,
    ) -> Iterator[Series]:
        """This site's rows with start < time <= end, a day or less at a time, with a column for each channel.

        Unfit values are NaN unless `unfit`. Each piece has the length that most of its rows have, or else `seconds`.
        """
        for first, last in self.windows(start, end, seconds or LONGEST_ROW, len(names or ())):
            rows = self.raw(first - (0 if seconds else LONGEST_ROW), last, names, here=True)
            columns = self.labelled(rows if raw else self.correct(rows), names)
            if unfit:
                columns = {key: Column(each.values, 0 * each.state) for key, each in columns.items()}
            if series := as_series(Rows(rows.start, rows.end, columns), first, last, seconds):
                yield series

    def labelled(self, rows: Rows, names: Collection[str] | None = None) -> dict[Key, Column]:
        """The columns that have a value, under the names that a user sees."""
        found: dict[str, tuple[Key, Column]] = {}
        for key, column in rows.columns.items():
            if (names is None or key.name in names) and column.present.any():
                label = key.label(self.channels)
                column = column.where(column.present, found[label][1]) if label in found else column
                found[label] = key._replace(name=label), column
        return dict(found.values())


def as_series(rows: Rows, start: int, end: int, seconds: int | None = None) -> Series | None:
    """The fit values of the rows that end in a span. Rows of another length are shared out or averaged."""
    lengths, inside = rows.end - rows.start, (rows.end > start) & (rows.end <= end)
    if not rows.columns or not (inside.any() or seconds):
        return None
    step = seconds or int(bincount(lengths[inside], lengths[inside]).argmax())
    phase = 0 if seconds else int(rows.end[inside & (lengths == step)][0]) % step
    if np.all((lengths == step) & (rows.end % step == phase)):
        time = rows.end[inside]
        values = {key: np.where(each.fit, each.values[VALUE], np.nan)[inside] for key, each in rows.columns.items()}
    else:
        edges = time_range((start - phase) // step * step + phase, end + 1, step)
        row, bins, shares = cut(rows, edges)
        used, bins = np.unique(bins, return_inverse=True)
        time, values = edges[used + 1], {}
        for key, column in rows.columns.items():
            fit = column.fit[row] & ((lengths[row] == step) | (key.name not in STATISTICS))  # those are of one row
            sums = grouped(key, weighted(key, column.at(row[fit]), shares[fit]), bins[fit], len(used))
            values[key] = means(key, sums) * (sums[0] / step if key.kind in AMOUNTS else 1)
    columns = {key.name: each * step if key.kind in AMOUNTS else each for key, each in values.items()}
    return Series(time, step, columns) if len(time) else None
