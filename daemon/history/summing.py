"""From rows to a day's summary."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np

from heliolog.estimator.arrays import Floats, Ints, time_range

from ..estimating.past import PastEstimates
from ..messages import Correction
from ..readings import Readings
from ..readings.corrections import corrected, with_former_names
from ..readings.imported import DAY
from ..readings.inputs import ghi_channels, sky_channels
from ..readings.rows import COUNT, HIGH, LONGEST_ROW, LOW, NO_ROWS, VALUE, Column, Key, Rows
from ..readings.stored import estimate_rows
from ..readings.sums import LEAST, MOST, OTHER, SECONDS, SUM, added, binned, means, no_sums, weighted
from .day import BINS, QUARTER, Day

Span = tuple[int, int]


class Summing:
    """Sums spans up, best in order of time. With `names` it does only those channels, and no result may be stored."""

    def __init__(self, readings: Readings, names: Collection[str] | None = None) -> None:
        self._readings, self._past = readings, PastEstimates(readings)
        self._estimates = names is None or any("/" in name for name in names)
        self._names = None if names is None else {*names, *(sky_channels(readings.config) if self._estimates else ())}

    def bins(self, edges: Ints) -> Day:
        """From the rows that the store has now, between any `edges`."""
        readings, found = self._readings, Day(np.zeros(len(edges) - 1))
        every, none = dict[Key, Floats](), no_sums(len(edges) - 1)  # `every` only has those that a correction touches
        for start, end in readings.windows(int(edges[0]), int(edges[-1]), QUARTER, len(self._names or ())):
            part = slice(int(np.searchsorted(edges, start, "right")) - 1, int(np.searchsorted(edges, end)))
            within = np.clip(edges[part.start : part.stop + 1], start, end)
            rows, measured = readings.with_records(start, end, self._names)
            found.recorded[part] += measured.seconds_within(np.ones(len(measured), bool), within[:-1], within[1:])
            amended = readings.correct(rows)
            published = estimate_rows(readings.store, start, end) if self._estimates else NO_ROWS
            current = self._past.current(amended, published) if self._estimates else NO_ROWS
            for before, after in ((rows, amended), (published, current)):
                same = {key for key, each in after.columns.items() if each is before.columns.get(key)}
                for key in (key for key in {**before.columns, **after.columns} if key not in same and key not in every):
                    every[key] = found.raw.get(key, none).copy()  # the two have been alike so far
                sums = binned(before, within)
                rest = Rows(after.start, after.end, {k: each for k, each in after.columns.items() if k not in same})
                _add(found.raw, sums, part, none)
                _add(every, {k: sums[k] for k in sums if k in same and k in every} | binned(rest, within), part, none)
            del rows, measured, amended, before, after  # before the next are read
        found.corrected = _differing(found.raw, found.raw | every)
        return self._with_unpublished(found)

    def renewed(self, number: int, stored: Day | None, spans: Iterable[Span]) -> Day:
        """A day's summary, with the quarters of an hour that `spans` touch summed again."""
        old = stored or Day()
        newest = max((each.seq for each in self._readings.every_correction), default=0)
        day = Day(old.recorded.copy(), dict(old.raw), dict(old.corrected), newest)
        for first, last in _runs(number, spans):
            edges, part = number * DAY + time_range(first * QUARTER, last * QUARTER + 1, QUARTER), slice(first, last)
            new = self.bins(edges)
            raw, every = new.raw, new.raw | new.corrected
            if (thinned := new.recorded < old.recorded[part]).any():
                before = [{key: sums[:, part] for key, sums in each.items()} for each in (old.raw, old.corrected)]
                stand_in = Day(old.recorded[part], before[0], before[1], old.through)
                raw, every = self._with_dropped(new, stand_in, thinned, edges)
            day.recorded[part] = np.maximum(old.recorded[part], new.recorded)
            for key in day.raw | day.corrected | every:
                was = day.raw.pop(key, None)
                now = _spliced(was, part, raw.pop(key, None))
                amended = _spliced(day.corrected.pop(key, was), part, every.pop(key, None))
                if now[SECONDS].any():
                    day.raw[key] = now
                if not np.array_equal(now, amended, equal_nan=True):
                    day.corrected[key] = amended
        return day

    def _with_unpublished(self, day: Day) -> Day:
        """Where no estimate was published, the raw one is the one made here, scaled back to the raw GHI."""
        every, none = day.raw | day.corrected, no_sums(len(day.recorded))
        for key in (key for key in day.corrected if "/" in key.name):
            if (lacking := day.raw.get(key, none)[SECONDS] == 0).any():
                day.raw[key] = np.where(lacking, self._following(every[key], every, day.raw), day.raw.get(key, none))
        return Day(day.recorded, day.raw, _differing(day.raw, every))

    def _following(self, estimate: Floats, old: dict[Key, Floats], new: dict[Key, Floats]) -> Floats:
        """An estimate's sums, scaled as GHI goes from that in `old` to that in `new`."""
        names, bins = ghi_channels(self._readings.config), estimate.shape[1]
        before, after = _first_mean(old, names, bins), _first_mean(new, names, bins)
        ratio = np.divide(after, before, out=np.ones(bins), where=before > 0)
        scaled = np.vstack((estimate[:SUM], estimate[SUM:] * ratio))
        return np.where(np.isnan(after) & np.isfinite(before), no_sums(bins), scaled)

    def _with_dropped(
        self, new: Day, old: Day, thinned: np.ndarray, edges: Ints
    ) -> tuple[dict[Key, Floats], dict[Key, Floats]]:
        """Raw and corrected sums. Where retention has dropped records, the old sums stand in for them."""
        raw, every, none = dict(new.raw), new.raw | new.corrected, no_sums(len(thinned))
        kept_raw, kept_corrected = {}, {}
        for key, amended in (old.raw | old.corrected).items():
            sums = old.raw.get(key, none)
            seconds = np.maximum(sums[SECONDS], amended[SECONDS])
            keep = thinned & (seconds > 0) & (seconds >= raw.get(key, none)[SECONDS])
            kept_raw[key], kept_corrected[key] = np.where(keep, sums, none), np.where(keep, amended, none)
            raw[key], every[key] = np.where(keep, sums, raw.get(key, none)), np.where(keep, none, every.get(key, none))
        # What was corrected row by row is more exact than anything that the raw sums can give, so it is built on.
        corrections = self._readings.corrections
        found = self._corrected_sums(kept_corrected, edges, [each for each in corrections if each.seq > old.through])
        if undone := [e for e in self._readings.every_correction if e.withdraws and e.withdraws <= old.through < e.seq]:
            afresh = self._corrected_sums(kept_raw, edges, corrections)
            for key in found | afresh:
                for each in (each for each in undone if self._bears_on(each.channel, key)):
                    touched = (edges[1:] > each.start - LONGEST_ROW) & (edges[:-1] < each.end + LONGEST_ROW)
                    found[key] = np.where(touched, afresh.get(key, none), found.get(key, none))
        for key, sums in found.items():
            every[key] = np.where(sums[SECONDS] > 0, sums, every.get(key, none))
        return raw, every

    def _bears_on(self, channel: str, key: Key) -> bool:
        names = sky_channels(self._readings.config) if "/" in key.name else [key.name]
        return channel in with_former_names(names, self._readings.every_correction)

    def _corrected_sums(
        self, given: dict[Key, Floats], edges: Ints, corrections: list[Correction]
    ) -> dict[Key, Floats]:
        """Each quarter of an hour is corrected as one row, and its estimates are scaled with its GHI."""
        rows = Rows(edges[:-1], edges[1:], {key: _as_column(key, sums) for key, sums in given.items()})
        found, none = dict(given), no_sums(len(rows))
        for key, column in corrected(rows, corrections, self._readings.site).columns.items():
            if column is not rows.columns.get(key):
                sums = np.where(column.fit, weighted(key, column, column.values[COUNT]), none)
                found[key] = np.where(column.state != 0, sums, given.get(key, none))
        return found | {key: self._following(sums, given, found) for key, sums in given.items() if "/" in key.name}


def _spliced(whole: Floats | None, part: slice, sums: Floats | None) -> Floats:
    """A day's sums with some bins replaced. None stands for no value."""
    found = no_sums(BINS) if whole is None else whole.astype(float)
    found[:, part] = no_sums(1) if sums is None else sums
    return found


def _as_column(key: Key, sums: Floats) -> Column:
    """The seconds go in the place of the count, so that they follow a renamed channel."""
    column = Column.empty(sums.shape[1])
    column.values[[VALUE, LOW, HIGH, COUNT]] = means(key, sums), sums[LEAST], sums[MOST], sums[SECONDS]
    return column


def _first_mean(sums: dict[Key, Floats], names: list[str], bins: int) -> Floats:
    found = np.full(bins, np.nan)
    for each in (sums[key] for name in names for key in sums if key.name == name):
        np.divide(each[OTHER], each[SECONDS], out=found, where=np.isnan(found) & (each[SECONDS] > 0))
    return found


def _add(total: dict[Key, Floats], more: dict[Key, Floats], part: slice, none: Floats) -> None:
    for key, sums in more.items():
        if key not in total:
            total[key] = none.copy()
        total[key][:, part] = added(key, total[key][:, part], sums)


def _differing(raw: dict[Key, Floats], every: dict[Key, Floats]) -> dict[Key, Floats]:
    """`every` has each key of `raw`."""
    return {
        key: sums
        for key, sums in every.items()
        if (not np.array_equal(sums, raw[key], equal_nan=True) if key in raw else sums[SECONDS].any())
    }


def _runs(number: int, spans: Iterable[Span]) -> Iterator[Span]:
    """The first and one past the last bin of each run that the spans touch in a day."""
    touched = np.zeros(BINS + 2, bool)
    for start, end in spans:
        first, last = (start - number * DAY) // QUARTER, -((number * DAY - end) // QUARTER)
        touched[1 + min(max(first, 0), BINS) : 1 + min(max(last, 0), BINS)] = True
    return ((first, last) for first, last in np.flatnonzero(np.diff(touched)).reshape(-1, 2).tolist())
