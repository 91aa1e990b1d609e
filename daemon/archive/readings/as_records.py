"""The measurements as `Record` messages, for what takes them one at a time: an export, and the estimator's replay.

Unlike `Rows`, these keep every record as it was published, even where several overlap. An imported row becomes a record
with no `seq`, flagged `imported`.
"""

import heapq
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import groupby

import numpy as np
from msgspec.structs import replace

from ...messages import Record, Summary, Tally
from ..documents.counters import CarriedIncrease
from ..spans import Span
from ..store.reader import LONGEST_ROW
from .checking import recheck_corrected
from .corrections import correct_record
from .ghi_in_use import OBSCURED, choose_sensor
from .readings import Readings
from .recorded import rows_of_records
from .rows import Column, Key, Rows, concatenate, resolve_overlaps
from .states import CORRECTED, FLAG_BITS, RECORDED_AS_GHI, RENAMED, flags_of

# By the time of an imported row that is a piece of longer ones: each channel's span before it was cut.
UncutSpans = Mapping[int, Mapping[str, Span]]

_WIDTH_PER_CHANNEL = 4  # a channel takes this many times the memory in a message that it takes in a column
_PAGE = 150  # records that are made from rows, or corrected, at a time


def records_between(
    readings: Readings, start: int, end: int, names: Collection[str] | None, *, raw: bool, here: bool
) -> Iterator[Record]:
    """Yield the records and imported rows with start < time <= end, in order of time and then of `seq`.

    They have at least the channels in `names`, or all if that is None, and are corrected unless `raw`. `here` leaves
    out those from a site that the station has since left.
    """
    for window in readings.windows(start, end, step=1, width=_WIDTH_PER_CHANNEL * len(readings.catalogue)):
        recorded = list(readings.store.between(Record, *window, readings.site if here else None))
        recorded = _without_double_counts(readings, recorded, window)
        needed = readings.channels_needed(names, readings.corrections_near(*window))
        imported_rows = _imported_rows(readings, window, needed, here=here)
        imported = _imported_records(readings, imported_rows)
        uncut = _uncut_spans(imported_rows)
        merged = _merge_same_intervals(readings, heapq.merge(recorded, imported, key=lambda record: record.time))
        for _, page in groupby(enumerate(merged), lambda numbered: numbered[0] // _PAGE):
            records = [record for _, record in page]
            yield from records if raw else correct_records(readings, records, uncut)


def correct_records(readings: Readings, records: Sequence[Record], uncut: UncutSpans | None = None) -> list[Record]:
    """Apply the corrections in force to records that are near each other in time, and choose their GHI again."""
    if not records:
        return []
    times = [record.time for record in records]
    corrections = readings.corrections_near(min(times), max(times))
    corrected = list(records)
    moved_to: dict[int, set[str]] = {}  # by the index of each record that a correction changed
    for index, record in enumerate(records if corrections else ()):
        catalogue = readings.settings.catalogue_under(record.revision if record.seq else None)
        spans = _spans_of_imported_values(record, uncut or {})
        corrected[index], targets = correct_record(record, corrections, catalogue, spans)
        if corrected[index] is not record:
            moved_to[index] = targets
    if moved_to:
        rechecked = _recheck(readings, [corrected[index] for index in moved_to], list(moved_to.values()))
        for index, record in zip(moved_to, rechecked, strict=True):
            corrected[index] = record
    return _with_ghi_sources(readings, corrected)


def _spans_of_imported_values(record: Record, uncut: UncutSpans) -> dict[str, Span]:
    """Return the uncut spans of an imported row's channels, or of those that an import has added to a record."""
    spans = uncut.get(record.time, {})
    if not record.seq:
        return dict(spans)
    imported = {name for name, summary in record.channels.items() if "imported" in summary.flags}
    return {name: span for name, span in spans.items() if name in imported}


def _recheck(readings: Readings, records: Sequence[Record], moved_to: Sequence[set[str]]) -> list[Record]:
    """Judge the irradiances of corrected records again. `moved_to` names the channels of each that were renamed."""
    rows = rows_of_records(records, None, readings.key_finder(records[-1].revision))
    rows = rows.with_columns({key: column for key, column in rows.columns.items() if key.is_irradiance})
    for key, column in rows.columns.items():
        for index, record in enumerate(records):
            if key.name in moved_to[index]:
                column.state[index] |= CORRECTED | RENAMED
            elif key.name in record.channels and "corrected" in record.channels[key.name].flags:
                column.state[index] |= CORRECTED
        column.state[~column.present] = 0  # an excluded value keeps its flags, but they say nothing of the others

    rechecked = list(records)
    for key, column in recheck_corrected(rows, readings.catalogue, readings.site).columns.items():
        for index in np.flatnonzero(column.state != rows.columns[key].state).tolist():
            channels = rechecked[index].channels
            summary = _with_flags_of_state(channels[key.name], int(column.state[index]))
            rechecked[index] = replace(rechecked[index], channels={**channels, key.name: summary})
    return rechecked


def _with_flags_of_state(summary: Summary, state: int) -> Summary:
    """Give a summary the quality flags of a state. Its other flags stay, and all keep their order."""
    standing = flags_of(state)
    kept = [flag for flag in summary.flags if flag not in FLAG_BITS or flag in standing]
    return replace(summary, flags=tuple(dict.fromkeys([*kept, *standing])))


def _with_ghi_sources(readings: Readings, records: Sequence[Record]) -> list[Record]:
    """Choose the GHI sensor of each record whose own choice has no valid value."""
    chosen = list(records)
    undecided = [index for index, record in enumerate(records) if _needs_ghi_source(record)]
    for revision, group in groupby(undecided, lambda index: _revision_of(readings, records[index])):
        indexes = list(group)
        names = readings.settings.ghi_sensors_under(revision)
        rows = rows_of_records([records[index] for index in indexes], names, readings.key_finder(revision or 0))
        sensors = [rows.column_named(name) for name in names]
        for row, sensor in enumerate(choose_sensor(sensors).tolist()):
            record = records[indexes[row]]
            is_sound = sensor >= 0 and sensors[sensor].valid[row] and not sensors[sensor].state[row] & OBSCURED
            # The daemon may have had reason to choose no sensor, such as a panel's that sees more of the sky.
            if is_sound or {"corrected", "imported"} & {*record.flags}:
                chosen[indexes[row]] = replace(record, ghi_source=names[sensor] if sensor >= 0 else None)
    return chosen


def _needs_ghi_source(record: Record) -> bool:
    """Tell whether a record lacks a valid GHI from the sensor that it names."""
    summary = record.channels.get(record.ghi_source or "")
    return summary is None or not summary.is_valid


def _revision_of(readings: Readings, record: Record) -> int | None:
    """Return the revision that a record was made under, or that was in force at an imported row's time."""
    if record.seq:
        return record.revision
    return readings.settings.revision_at(record.time - record.seconds / 2)


def _without_double_counts(readings: Readings, records: list[Record], window: Span) -> list[Record]:
    """Take out of the records' counters what imported rows account for in the gaps before them."""
    counters = readings.settings.counters
    if not counters or not records or not readings.has_imports():
        return records
    for increase in readings.counted_twice(readings.records(*window, counters)):
        records = [_less_increase(record, increase) for record in records]
    return records


def _less_increase(record: Record, increase: CarriedIncrease) -> Record:
    """Take a carried increase out of the record that holds it. Any other record is returned as it is."""
    summary = record.channels.get(increase.channel)
    if record.time != increase.row_end or not summary or not summary.tally or summary.tally.sum is None:
        return record
    remainder = round(max(summary.tally.sum - increase.amount, 0.0), 9)
    summary = replace(summary, flags=(*summary.flags, "gap_imported"), tally=Tally(remainder, summary.tally.last))
    return replace(record, channels={**record.channels, increase.channel: summary})


def _merge_same_intervals(readings: Readings, records: Iterable[Record]) -> Iterator[Record]:
    """Yield the records, giving each the channels that it lacks from an imported row of the same interval."""
    for _, same_time in groupby(records, lambda record: record.time):
        *earlier, last = same_time
        if earlier and "imported" in last.flags and earlier[-1].seconds == last.seconds:
            recorded = earlier.pop()
            lacking = {
                name: replace(summary, flags=(*summary.flags, "imported"))
                for name, summary in last.channels.items()
                if name not in recorded.channels or recorded.channels[name].mean is None
            }
            (last,) = _with_ghi_sources(readings, [replace(recorded, channels=recorded.channels | lacking)])
        yield from earlier
        yield last


def _imported_rows(readings: Readings, window: Span, names: Collection[str] | None, *, here: bool) -> Rows:
    """Return the imported rows that end in a window, uncorrected, and cut where they overlap each other.

    The rows just outside the window are read too, so that a row is cut alike wherever the windows fall.
    """
    layers = readings.imports(window.start - LONGEST_ROW, window.end + 1, names, here=here)
    rows = resolve_overlaps(concatenate(layers))
    return rows.select((rows.end > window.start) & (rows.end <= window.end))


def _uncut_spans(rows: Rows) -> UncutSpans:
    """Return the spans that the values of cut rows came in."""
    spans: dict[int, dict[str, Span]] = {}
    for key, column in rows.columns.items():
        start, end = rows.uncut_spans(column)
        for row in np.flatnonzero(column.overhang_or_zero.any(axis=0)).tolist():
            spans.setdefault(int(rows.end[row]), {})[key.name] = Span(int(start[row]), int(end[row]))
    return spans


def _imported_records(readings: Readings, rows: Rows) -> Iterator[Record]:
    """Yield imported rows as records, making only a page of them at a time."""
    for first in range(0, len(rows), _PAGE):
        page = rows.select(np.arange(first, min(first + _PAGE, len(rows))))
        yield from _with_ghi_sources(readings, list(_records_of_rows(page)))


def _records_of_rows(rows: Rows) -> Iterator[Record]:
    """Yield a record for each imported row that has any value."""
    lengths = rows.seconds.tolist()
    summaries = {key.name: list(_summaries_of(key, column, lengths)) for key, column in rows.columns.items()}
    chosen_as_ghi = {key.name: column.has(RECORDED_AS_GHI) for key, column in rows.columns.items()}
    for row, time in enumerate(rows.end.tolist()):
        channels = {name: summary for name, column in summaries.items() if (summary := column[row])}
        if channels:
            source = next((name for name in channels if chosen_as_ghi[name][row]), None)
            yield Record(time=time, seconds=lengths[row], flags=("imported",), channels=channels, ghi_source=source)


def _summaries_of(key: Key, column: Column, lengths: Sequence[int]) -> Iterator[Summary | None]:
    """Yield each row of an imported column as a summary, or None. A count that the file did not give is 0."""
    for figures, state, seconds in zip(column.values.T.tolist(), column.state.tolist(), lengths, strict=True):
        value, minimum, maximum, std, count = (None if math.isnan(figure) else figure for figure in figures)
        if value is None:
            yield None
            continue
        tally = None
        if key.kind == "last":
            tally = Tally(None, value)
        elif key.is_amount:
            value = float(f"{value * seconds:.12g}")
            tally = Tally(value, None)
        yield Summary(value, minimum, maximum, std, int(count or 0), flags_of(state), tally)
