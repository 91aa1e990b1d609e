"""Rows as a `Series`: valid values only, in rows of one length, under the names that a user sees."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from heliolog.config.times import round_down, round_up
from heliolog.estimator import Series
from heliolog.estimator.arrays import Floats, Ints, bincount, time_range
from heliolog.estimator.catalogue import Catalogue

from ..spans import Span
from ..store.reader import LONGEST_ROW
from .accumulators import SECONDS, accumulate, means_of
from .ghi_in_use import GHI_IN_USE, ghi_in_use
from .readings import Readings
from .rows import COUNT, MAXIMUM, MINIMUM, STD, VALUE, Column, Key, Pieces, Rows, cut_at

# The columns in which the estimator is told of the GHI samples within each row, and their lines in a `Column`.
GHI_STATISTICS = {"ghi_min": MINIMUM, "ghi_max": MAXIMUM, "ghi_std": STD, "ghi_count": COUNT}


def estimator_input(
    readings: Readings, start: int, end: int, names: Collection[str], step: int, seconds: int | None = None
) -> Iterator[Series]:
    """Yield this site's corrected rows with start < time <= end as the estimator takes them, a day or less at a time.

    The pieces are cut at multiples of `step`. Each has rows of one length, which is `seconds` if that is given.
    """
    width = len(names) + len(readings.settings.ghi_sensors)
    for window in readings.windows(start, end, max(step, seconds or 0), width):
        yield from estimator_input_of_window(readings, window, names, step, seconds)


def estimator_input_of_window(
    readings: Readings, window: Span, names: Collection[str], step: int, seconds: int | None = None
) -> list[Series]:
    """Return the pieces of `estimator_input` that end in one window."""
    wanted = {*names, *readings.settings.ghi_sensors}
    rows = readings.rows(window.start - LONGEST_ROW, window.end, wanted, here=True)
    if not any(key.name in wanted and column.present.any() for key, column in rows.columns.items()):
        return []
    rows = _as_estimator_takes(rows, names, readings)
    runs = [(rows, seconds)] if seconds else _runs_of_one_length(rows, step)
    return [series for run, length in runs if (series := to_series(run, *window, length))]


def _runs_of_one_length(rows: Rows, step: int) -> Iterator[tuple[Rows, int | None]]:
    """Split rows into runs that can each be one series, and yield each with the length to give its rows, if any.

    A row longer than `step` is an interval of its own to the estimator, and shorter ones keep their length too, so that
    no estimate depends on what else is in the window. Only an interval with rows of unlike lengths is cut into pieces.
    """
    if np.all(rows.seconds == rows.seconds[0]):
        yield rows, None
        return
    rows = _cut_between_intervals(rows, step)
    interval_end = np.where(rows.seconds > step, rows.end, round_up(rows.end, step))
    length_changes = np.diff(rows.seconds) != 0
    mixed_intervals = interval_end[1:][length_changes & (np.diff(interval_end) == 0)]
    is_mixed = np.isin(interval_end, mixed_intervals)
    # Runs are told apart by their rows' length, and a mixed interval from its neighbours by its end.
    run_mark = np.where(is_mixed, -interval_end, rows.seconds)
    for indexes in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(run_mark)) + 1):
        run = rows.select(indexes)
        if is_mixed[indexes[0]]:
            run = Rows(np.maximum(run.start, interval_end[indexes[0]] - step), run.end, run.columns)
            yield run, math.gcd(step, *run.start.tolist(), *run.end.tolist())
        else:
            yield run, None


def _cut_between_intervals(rows: Rows, step: int) -> Rows:
    """Cut the ragged ends off each long row of which records have covered a part, so that no interval has two rows."""
    is_ragged = (rows.seconds > step) & (rows.seconds % step != 0)
    inner_edges = (round_up(rows.start[is_ragged], step), round_down(rows.end[is_ragged], step))
    edges = np.unique(np.concatenate((rows.start, rows.end, *inner_edges)))
    pieces = cut_at(rows, edges)
    return Rows(edges[pieces.bin], edges[pieces.bin + 1], rows.select(pieces.row).columns)


def _commonest(lengths: Ints) -> int:
    """Return the length, in seconds, whose rows cover most of the time."""
    return int(bincount(lengths, lengths).argmax())


def _as_estimator_takes(rows: Rows, names: Collection[str], readings: Readings) -> Rows:
    """Put the GHI in use, as `ghi`, in the place of the GHI sensors. Where it is invalid, `ghi_suspect` has it."""
    settings = readings.settings
    others = [name for name in names if name not in settings.ghi_sensors]
    columns = labelled_columns(rows, others, readings.catalogue)
    ghi = ghi_in_use(rows, settings)
    columns[GHI_IN_USE._replace(name="ghi")] = ghi
    columns[GHI_IN_USE._replace(name="ghi_suspect")] = Column.of(np.where(ghi.valid, np.nan, ghi.values[VALUE]))
    for name, line in GHI_STATISTICS.items():
        if np.isfinite(ghi.values[line]).any():
            columns[GHI_IN_USE._replace(name=name)] = Column.of(np.where(ghi.valid, ghi.values[line], np.nan))
    return rows.with_columns(columns)


def labelled_columns(rows: Rows, names: Collection[str] | None, catalogue: Catalogue) -> dict[Key, Column]:
    """Return the columns of `names`, or all, that have a value. Each key's name is the label that a user sees."""
    keys: dict[str, Key] = {}
    columns: dict[str, Column] = {}
    for key, column in rows.columns.items():
        if (names is not None and key.name not in names) or not column.present.any():
            continue
        label = key.label(catalogue)
        keys[label] = key._replace(name=label)
        columns[label] = column.where(column.present, columns[label]) if label in columns else column
    return {keys[label]: column for label, column in columns.items()}


def to_series(rows: Rows, start: int, end: int, seconds: int | None = None) -> Series | None:
    """Return the valid values of the rows with start < time <= end, or None if there are no such rows.

    The series has rows of `seconds`, or else of the length that most of the span has. Rows of another length are shared
    out or averaged.
    """
    in_span = (rows.end > start) & (rows.end <= end)
    if not rows.columns or not (seconds or in_span.any()):
        return None
    phase = 0
    if seconds is None:
        lengths = rows.seconds[in_span]
        seconds = _commonest(lengths)
        phase = int(rows.end[in_span][lengths == seconds][0]) % seconds

    if np.all((rows.seconds == seconds) & (rows.end % seconds == phase)):
        time = rows.end[in_span]
        values = {key: column.valid_values[in_span] for key, column in rows.columns.items()}
    else:
        first_edge = round_down(max(start, int(rows.start[0])) - phase, seconds) + phase
        edges = time_range(first_edge, min(end, int(rows.end[-1]) + seconds) + 1, seconds)
        if len(edges) < 2:
            return None
        time, values = _resample(rows, edges, seconds)
    if len(time) == 0:
        return None
    columns = {key.name: column * seconds if key.is_amount else column for key, column in values.items()}
    return Series(time, seconds, columns)


def _resample(rows: Rows, edges: Ints, seconds: int) -> tuple[Ints, dict[Key, Floats]]:
    """Average rows into the bins between `edges`. Return the ends of the bins that have any row, and their values."""
    pieces = cut_at(rows, edges)
    covered_bins, bins = np.unique(pieces.bin, return_inverse=True)
    pieces = Pieces(pieces.row, bins, pieces.seconds)
    values = {}
    for key, column in rows.columns.items():
        if key.name in GHI_STATISTICS:  # those of a longer or shorter row say nothing of this one
            column = column.only(rows.seconds == seconds)
        sums = accumulate(key, column, pieces, len(covered_bins))
        values[key] = means_of(key, sums)
        if key.is_amount:
            values[key] *= sums[SECONDS] / seconds
    return edges[covered_bins + 1], values
