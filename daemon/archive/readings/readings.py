"""Reads the station's measurements as rows: its records, with imported rows in their gaps, raw or corrected."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.times import DAY, round_down
from heliolog.estimator.arrays import Floats, Ints
from heliolog.estimator.catalogue import Catalogue

from ...messages import Correction
from ...settings import site_of
from ..amendments import Amendments
from ..documents.counters import CarriedIncrease
from ..settings_history import SettingsHistory
from ..spans import Span
from ..store import Reader
from ..store.reader import FOREVER, LONGEST_ROW, QUARTER
from .checking import recheck_corrected
from .corrections import correct_rows, with_former_names
from .counters import Gap, carried_by_imports, carried_by_records, carried_by_summarised, deduct
from .imported import imported_layers
from .recorded import KeyFinder, recorded_rows
from .rows import VALUE, Key, Rows, concatenate, resolve_overlaps
from .summarised_counts import SummarisedCounts, summarised_counts

StopCheck = Callable[[], object]  # long work calls it now and then, and it may raise to end that work

_WINDOW_VALUES = 12_000  # rows x channels in memory at a time. Each takes 48 bytes, and is copied once or twice
_FEWEST_WINDOW_ROWS = 150
_NARROWEST = 4  # channels: a row costs about this much even if fewer are read


class Layers(NamedTuple):
    """The uncorrected rows of a span, by where they came from."""

    records: Rows  # exactly as they were recorded
    imports: list[Rows]  # the coarsest first
    counted_twice: list[CarriedIncrease]  # what the records' counters must give up to rows imported before them

    def merged(self) -> Rows:
        """Return one account of each second, in which an imported value counts only where no record has one."""
        records = deduct(self.records, self.counted_twice)
        if not self.imports:
            return records
        return resolve_overlaps(concatenate([*self.imports, records]))


class Readings:
    """The measurements under the corrections and revisions of the moment when this object is made."""

    def __init__(
        self, store: Reader, config: StationFile, catalogue: Catalogue, stop_check: StopCheck | None = None
    ) -> None:
        self.store = store
        self.config = config
        self.catalogue = catalogue
        self.site = site_of(config)
        self.amendments = Amendments(store)
        self.settings = SettingsHistory(store, config, catalogue)
        self._stop_check = stop_check
        self._amounts: dict[Gap, float] = {}  # what the rows in each gap account for, as far as that is worked out

    def rows(
        self, start: int, end: int, names: Collection[str] | None = None, *, raw: bool = False, here: bool = False
    ) -> Rows:
        """Return the rows that overlap a span, with at least the channels in `names`, or all if that is None.

        They are corrected unless `raw`. `here` leaves out those from a site that the station has since left.
        """
        corrections = [] if raw else self.corrections_near(start, end)
        # A row that starts at `end` is read too, since it may cut a longer one there.
        rows = self.layers(start, end + 1, self.channels_needed(names, corrections), here=here).merged()
        overlapping = (rows.end > start) & (rows.start < end)
        if not overlapping.all():
            rows = rows.select(overlapping)
        return self.correct(rows, corrections)

    def layers(self, start: int, end: int, names: Collection[str] | None = None, *, here: bool = False) -> Layers:
        """Return the records and the imported rows that overlap a span, uncorrected and not yet merged."""
        imports = self.imports(start, end, names, here=here)
        # An imported row may reach beyond the span. It must be cut by the records there too, or the pieces that it is
        # cut into would depend on the span that was asked for.
        reach = [time for rows in imports if len(rows) for time in (int(rows.start[0]), int(rows.end[-1]))]
        records = self.records(min([start, *reach]), max([end, *reach]), names, here=here)
        in_span = records.select((records.end > start) & (records.start < end)) if imports else records
        return Layers(records, imports, self.counted_twice(in_span))

    def imports(self, start: int, end: int, names: Collection[str] | None = None, *, here: bool = False) -> list[Rows]:
        """Return the imported rows that overlap a span, uncorrected, in layers of which the coarsest is first."""
        layers = imported_layers(self.store, self.catalogue, start, end, names, self.site if here else None)
        counters = {key.name for rows in layers for key in rows.columns if key.kind == "counter"}
        if not counters:
            return layers
        carried = [increase for increase in carried_by_imports(self.store, start, end) if increase.channel in counters]
        counted_twice = self.accounted_for(carried, in_file=True)
        return [deduct(rows, counted_twice) for rows in layers]

    def records(self, start: int, end: int, names: Collection[str] | None = None, *, here: bool = False) -> Rows:
        """Return the station's own records that overlap a span, exactly as they were recorded."""

        def keys_under(revision: int) -> KeyFinder | None:
            """Return the channels' keys under a revision, or None to leave its records out."""
            if here and revision in self.settings.elsewhere:
                return None
            return self.key_finder(revision)

        return recorded_rows(self.store, start, end, names, keys_under)

    def key_finder(self, revision: int) -> KeyFinder:
        """Return a function from a channel's name to the key of what it measured under a revision."""
        then = self.settings.catalogue_under(revision)

        def key_of(name: str) -> Key:
            """Return the key of a channel with its unit and kind of that time."""
            channel = then.lookup(name)
            return Key.of(self.catalogue.define(name, channel.unit, channel.kind))

        return key_of

    def corrections_near(self, start: int, end: int) -> list[Correction]:
        """Return the corrections in force that may apply to a row which overlaps a span."""
        return self.amendments.corrections(start - LONGEST_ROW, end + LONGEST_ROW)

    def channels_needed(self, names: Collection[str] | None, corrections: Sequence[Correction]) -> set[str] | None:
        """Return the channels to read in order to have `names` under some corrections. None stands for all.

        A corrected irradiance is checked again against the other irradiances, so one of those needs them all.
        """
        if names is None:
            return None
        needed = set(names)
        if corrections and needed & self.settings.irradiances:
            needed |= self.settings.irradiances
        return with_former_names(needed, corrections)

    def correct(self, rows: Rows, corrections: Sequence[Correction]) -> Rows:
        """Apply corrections to rows, and check what they changed again."""
        if not corrections:
            return rows
        return recheck_corrected(correct_rows(rows, corrections, self.catalogue), self.catalogue, self.site)

    def counted_twice(self, records: Rows) -> list[CarriedIncrease]:
        """Return how much of what these records' counters carry over a gap is also in rows imported into that gap."""
        has_counters = any(key.kind == "counter" for key in records.columns)
        if not has_counters or not self.has_imports():
            return []
        return self.accounted_for(carried_by_records(self.store, records))

    def has_imports(self) -> bool:
        """Tell whether the store has any imported row."""
        return bool(self.store.query("SELECT 1 FROM imported LIMIT 1"))

    def accounted_for(self, increases: Iterable[CarriedIncrease], *, in_file: bool = False) -> list[CarriedIncrease]:
        """Reduce each carried increase to the part that other rows account for in its gap, if any do.

        The increases are those of imported rows if `in_file`, and otherwise those of records.
        """
        accounted_for = []
        for increase in increases:
            in_gap = self._amount_in(Gap.of(increase, in_file=in_file))
            if in_gap > 0:
                accounted_for.append(replace(increase, amount=min(increase.amount, in_gap)))
        return accounted_for

    def _amount_in(self, gap: Gap) -> float:
        """Return how much of a counter's uncorrected increase the rows in a gap account for.

        Those rows may carry increases over earlier gaps, whose rows may do the same. Such a chain is as long as the
        station and a file took turns, so it is worked out from its far end, with a stack in the place of recursion.
        """
        stack = [gap]
        while gap not in self._amounts:
            unknown = [earlier for earlier in self._gaps_before_rows_in(stack[-1]) if earlier not in self._amounts]
            if unknown:
                stack += unknown
            else:
                ready = stack.pop()
                self._amounts[ready] = self._add_up(ready)
        return self._amounts[gap]

    def _gaps_before_rows_in(self, gap: Gap) -> set[Gap]:
        """Return the earlier gaps over which the rows in a gap carry an increase of the same counter."""
        gaps = {Gap.of(increase, in_file=True) for increase in carried_by_imports(self.store, gap.start, gap.end)}
        carried = self._carried_by_summarised_in(gap)
        for window in self.windows(gap.start, gap.end, step=1, width=1):
            carried += carried_by_records(self.store, self.records(*window, [gap.counter]))
        gaps |= {Gap.of(increase, in_file=False) for increase in carried}
        return {earlier for earlier in gaps if earlier.counter == gap.counter and earlier.end < gap.end}

    def _add_up(self, gap: Gap) -> float:
        """Add up a counter's uncorrected increase over the rows in a gap, including records that have been dropped."""
        amount = float(self._increase_between(gap.counter, np.array([gap.start, gap.end]))[0])
        if gap.in_file:
            for counts in summarised_counts(self.store, gap):
                amount += self._dropped_from(gap, counts)
        return amount

    def _increase_between(self, counter: str, edges: Ints) -> Floats:
        """Return a counter's uncorrected increase in each bin between `edges`, by the rows that the store still has."""
        increase = np.zeros(len(edges) - 1)
        for window in self.windows(int(edges[0]), int(edges[-1]), step=1, width=1):
            rows = self.layers(*window, [counter]).merged()
            in_window = np.clip(edges, *window)
            increase += rows.integral(in_window[:-1], in_window[1:], rows.column_named(counter).values[VALUE])
        return increase

    def _dropped_from(self, gap: Gap, counts: SummarisedCounts) -> float:
        """Return how much more a day's summary accounts for in a gap than the rows that retention has left.

        A quarter of an hour that is only partly in the gap counts in proportion.
        """
        is_dropped = (counts.counted_seconds > 0) & (counts.recorded_seconds > self.recorded_seconds(counts.edges))
        if not is_dropped.any():
            return 0.0
        edges = np.clip(counts.edges, gap.start, gap.end)
        share_in_gap = np.diff(edges) / QUARTER

        recorded = counts.increase * share_in_gap
        for increase in self.accounted_for(self._carried_by_summarised_in(gap)):
            seconds = np.diff(np.clip(edges, increase.gap_end, increase.row_end)).astype(float)
            recorded -= increase.amount * seconds / (increase.row_end - increase.gap_end)
        imported = self._imported_between(gap.counter, edges, counts.imported_seconds * share_in_gap)
        dropped = np.maximum(recorded, 0) + imported - self._increase_between(gap.counter, edges)
        return float(dropped[is_dropped].sum())

    def _carried_by_summarised_in(self, gap: Gap) -> list[CarriedIncrease]:
        """Return the increases of a gap's counter that were noted of the summarised records in that gap."""
        carried = carried_by_summarised(self.store, gap.start, gap.end + LONGEST_ROW)
        return [increase for increase in carried if increase.channel == gap.counter and increase.gap_end < gap.end]

    def recorded_seconds(self, edges: Ints) -> Floats:
        """Return how many seconds of each bin between `edges` the stored records cover."""
        seconds = np.zeros(len(edges) - 1)
        for window in self.windows(int(edges[0]), int(edges[-1]), QUARTER, width=1):
            in_window = np.clip(edges, *window)
            seconds += self.records(*window, names=()).seconds_within(in_window[:-1], in_window[1:])
        return seconds

    def _imported_between(self, counter: str, edges: Ints, most_seconds: Floats) -> Floats:
        """Return a counter's imported increase in each bin between `edges`, over no more than `most_seconds` of it."""
        rows = resolve_overlaps(concatenate(self.imports(int(edges[0]), int(edges[-1]), [counter])))
        column = rows.column_named(counter)
        increase = rows.integral(edges[:-1], edges[1:], column.values[VALUE])
        seconds = rows.seconds_within(edges[:-1], edges[1:], column.present)
        return np.asarray(increase * np.minimum(most_seconds / np.maximum(seconds, 1), 1))

    def extent(self, before: int = FOREVER) -> Span | None:
        """Return the span of the records and imported rows that start before a time, or None if there are none."""
        length = "iif(json_valid(body), json_extract(body, '$.seconds'), 0)"
        query = (
            f"SELECT (SELECT time - {length} FROM record WHERE time <= ?1 ORDER BY time LIMIT 1), "
            "(SELECT max(time) FROM record WHERE time <= ?1), "
            "min(start), min(max(end), ?1) FROM imported WHERE start < ?1"
        )
        times = [time for time in self.store.query(query, before)[0] if time is not None]
        return Span(min(times), max(times)) if times else None

    def windows(self, start: int, end: int, step: int, width: int | None = None) -> Iterator[Span]:
        """Yield the parts of a span that may have any data, each small enough to hold `width` channels in memory.

        A window is at most a day long, and is cut at a multiple of `step`. `width` is all the channels by default.
        """
        most_rows = max(_WINDOW_VALUES // max(width or len(self.catalogue), _NARROWEST), _FEWEST_WINDOW_ROWS)
        while start < end:
            start = max(start, round_down(self._earliest_data_after(start), step))
            if start >= end:
                return
            next_midnight = round_down(start, DAY) + DAY
            stop = round_down(min(next_midnight, self._time_filled_by(most_rows, start)), step)
            stop = min(max(stop, round_down(start, step) + step), end)
            if self._stop_check:
                self._stop_check()
            yield Span(start, stop)
            start = stop

    def _earliest_data_after(self, time: int) -> int:
        """Return a time before which no record, estimate or imported row that ends after `time` can start."""
        next_block_end = "SELECT min(end) FROM imported WHERE end > ?1"
        query = (
            "SELECT (SELECT min(time) - ?2 FROM record WHERE time > ?1), "
            "(SELECT min(time) - ?2 FROM estimate WHERE time > ?1), "
            f"(SELECT min(start) FROM imported WHERE end > ?1 AND end <= ({next_block_end}) + ?3)"
        )
        starts = self.store.query(query, time, LONGEST_ROW, DAY + LONGEST_ROW)[0]
        return min((start for start in starts if start is not None), default=FOREVER)

    def _time_filled_by(self, count: int, start: int) -> int:
        """Return the time up to which there are no more than `count` records, or estimates, after `start`."""
        query = (
            "SELECT (SELECT time - 1 FROM record WHERE time > ?1 ORDER BY time LIMIT 1 OFFSET ?2), "
            "(SELECT time - 1 FROM estimate WHERE time > ?1 ORDER BY time LIMIT 1 OFFSET ?2)"
        )
        return min((time for time in self.store.query(query, start, count)[0] if time is not None), default=FOREVER)
