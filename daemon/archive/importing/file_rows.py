"""Turns a file's series into rows as the station would have recorded them: counters as increases, and with flags."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from heliolog.config.times import DAY
from heliolog.estimator import Series
from heliolog.estimator.arrays import Floats, Mask
from heliolog.estimator.quality.checker import QualityChecker
from heliolog.estimator.series import MIN_COVERAGE

from ...counter import Counter
from ..documents.counters import CarriedIncrease
from ..readings.as_series import GHI_STATISTICS
from ..readings.checking import checker_for, run_checks
from ..readings.ghi_in_use import choose_sensor
from ..readings.readings import Readings
from ..readings.rows import VALUE, Column, Key, Rows
from ..readings.states import IMPORTED, IMPOSSIBLE, RECORDED_AS_GHI, with_verdict

_GHI_DETAILS = (*GHI_STATISTICS, "ghi_suspect")  # columns of a file that describe its `ghi`, and are no channels


class FileDay(NamedTuple):
    """The rows of a file that end in one UTC day."""

    rows: Rows
    carried: list[CarriedIncrease]  # what its counters gained over gaps in the file
    first_readings: dict[Key, Mask]  # the row, if any, where a counter is first read and its increase is not known


@dataclass
class _FileCounter:
    """A counter as far as the files have been read."""

    counter: Counter = field(default_factory=Counter)
    read_until: int | None = None  # the end of the last row that had a reading
    file_end: int | None = None  # the end of the last row, with a reading or without


class FileRows:
    """Reads one series after another. A counter and the quality checks go on from where the last series ended."""

    def __init__(self) -> None:
        self._counters: dict[Key, _FileCounter] = {}
        self._checkers: dict[frozenset[Key], tuple[QualityChecker, int]] = {}  # each with the end of its last row

    def days(self, series: Series, readings: Readings) -> Iterator[FileDay]:
        """Yield the rows of a series, a UTC day at a time."""
        if len(series.time) == 0:
            return
        keys = _keys_of(series, readings)
        checker = self._checker_for(keys, series, readings)
        counters = {key: self._counter_for(key, series) for key in keys if key.kind == "counter"}
        day_starts = np.flatnonzero(np.diff((series.time - 1) // DAY)) + 1
        for first, last in pairwise([0, *day_starts.tolist(), len(series.time)]):
            day = _file_day(series.rows(first, last), keys, counters, readings)
            yield day._replace(rows=_with_ghi_chosen(_checked(day.rows, checker, readings), readings))

    def _checker_for(self, keys: list[Key], series: Series, readings: Readings) -> QualityChecker:
        """Return the checker of these channels' last series if this one follows it, and otherwise a new one."""
        checker, reached = self._checkers.get(frozenset(keys), (None, None))
        if checker is None or reached != series.time[0] - series.seconds:
            checker = checker_for(keys, readings.catalogue, readings.site)
        self._checkers[frozenset(keys)] = (checker, int(series.time[-1]))
        return checker

    def _counter_for(self, key: Key, series: Series) -> _FileCounter:
        """Return a counter as the last series left it if this one follows that, and otherwise a new one."""
        if key not in self._counters or self._counters[key].file_end != series.time[0] - series.seconds:
            self._counters[key] = _FileCounter()
        self._counters[key].file_end = int(series.time[-1])
        return self._counters[key]


def _keys_of(series: Series, readings: Readings) -> list[Key]:
    """Return the keys of the columns of a series that are channels."""
    catalogue = readings.catalogue
    names = [name for name in series.columns if name in catalogue or name not in _GHI_DETAILS]
    return [Key.of(catalogue.lookup(name)) for name in names]


def _file_day(day: Series, keys: list[Key], counters: dict[Key, _FileCounter], readings: Readings) -> FileDay:
    """Make rows of one day of a file, not yet checked."""
    columns = {}
    carried: list[CarriedIncrease] = []
    first_readings = {}
    for key in keys:
        values = np.where(np.isfinite(day.columns[key.name]), day.columns[key.name], np.nan)
        if key in counters:
            is_first = np.isfinite(values) & (np.cumsum(np.isfinite(values)) == 1)
            first_readings[key] = is_first & (counters[key].read_until is None)
            values = _increases(key, values, day, counters[key], carried)
        if key.is_amount:
            values /= day.seconds
        columns[key] = Column.of(values, IMPORTED)
        if key.name == "ghi":
            _add_ghi_details(columns[key], day, readings)
    return FileDay(Rows(day.time - day.seconds, day.time, columns), carried, first_readings)


def _increases(key: Key, values: Floats, day: Series, state: _FileCounter, carried: list[CarriedIncrease]) -> Floats:
    """Return a counter's increase in each row, and add to `carried` each increase that spans a gap in the file."""
    increases = np.full(len(values), np.nan)
    for row in np.flatnonzero(np.isfinite(values)).tolist():
        end = int(day.time[row])
        increase, _ = state.counter.increase([float(values[row])])
        increases[row] = increase
        if increase > 0 and state.read_until is not None and state.read_until < end - day.seconds:
            carried.append(CarriedIncrease(key.name, state.read_until, end - day.seconds, end, increase))
        state.read_until = end
    return increases


def _add_ghi_details(ghi: Column, day: Series, readings: Readings) -> None:
    """Give GHI the file's statistics of each row, and its impossible values, which are kept as a record keeps them."""
    for name, line in GHI_STATISTICS.items():
        if name in day.columns and name not in readings.catalogue:
            ghi.values[line] = day.columns[name]
    if "ghi_suspect" in day.columns:
        suspect = ~ghi.present & np.isfinite(day.columns["ghi_suspect"])
        ghi.values[VALUE, suspect] = day.columns["ghi_suspect"][suspect]
        ghi.state[suspect] |= IMPOSSIBLE


def _checked(rows: Rows, checker: QualityChecker, readings: Readings) -> Rows:
    """Give a file's rows the flags that live records would get, beside the other radiometers that the archive has."""
    witnesses = _other_radiometers(rows, readings)
    flags = run_checks(checker, rows.with_columns({**witnesses, **rows.columns}))
    columns = {}
    for key, column in rows.columns.items():
        state = column.state | flags.get(key.name, 0)
        columns[key] = Column(column.values, with_verdict(state, column.values[VALUE]))
    return rows.with_columns(columns)


def _with_ghi_chosen(rows: Rows, readings: Readings) -> Rows:
    """Mark which sensor gives the GHI of each row from before the station's first start, by today's preference.

    No revision of the station file tells the preference of that time, and a later change must not alter the past.
    """
    keys = {key.name: key for key in rows.columns}
    sensors = [keys[name] for name in readings.catalogue.ghi_sensors if name in keys]
    if len(sensors) < 2:
        return rows
    revisions = readings.settings.revisions
    is_before_first_start = rows.end <= (revisions[0].time if revisions else rows.end[-1])
    chosen = choose_sensor([rows.columns[key] for key in sensors])
    columns = dict(rows.columns)
    for index, key in enumerate(sensors):
        is_chosen = is_before_first_start & (chosen == index)
        columns[key] = Column(columns[key].values, columns[key].state | np.where(is_chosen, RECORDED_AS_GHI, 0))
    return rows.with_columns(columns)


def _other_radiometers(rows: Rows, readings: Readings) -> dict[Key, Column]:
    """Return the means, over a file's rows, of the radiometers that the file lacks and the archive has."""
    if not any(key.is_irradiance for key in rows.columns):
        return {}
    names = readings.settings.irradiances - {key.name for key in rows.columns}
    energy: dict[Key, Floats] = {}
    seconds: dict[Key, Floats] = {}
    for window in readings.windows(int(rows.start[0]), int(rows.end[-1]), step=1, width=len(names)):
        stored = readings.rows(*window, names, here=True)
        start = np.clip(rows.start, *window)
        end = np.clip(rows.end, *window)
        for key, column in stored.columns.items():
            if key.name in names and key.is_irradiance:
                energy[key] = energy.get(key, 0) + stored.integral(start, end, column.valid_values)
                seconds[key] = seconds.get(key, 0) + stored.seconds_within(start, end, column.valid)
    means = {}
    for key in energy:
        is_covered = seconds[key] >= MIN_COVERAGE * rows.seconds
        means[key] = Column.of(energy[key] / np.where(is_covered, seconds[key], np.nan))
    return means
