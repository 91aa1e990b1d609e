"""The valid daylight GHI that the clear-sky curve is fitted to.

The store keeps it in a small table of its own, `history`, which outlives the records. That table has the values as
they were published, so wherever the past has been amended, the rows themselves come first.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from heliolog.estimator import Series
from heliolog.estimator.series import MIN_COVERAGE, to_intervals

from .readings.as_series import estimator_input
from .readings.corrections import correct_rows
from .readings.readings import Readings
from .readings.rows import Column, Key, Rows


def daylight_ghi(readings: Readings, start: int, end: int) -> Series:
    """Return this site's valid daylight GHI with start < time <= end, corrected, and with what was imported.

    Its rows have the length that covers most of the span, and any others are left out.
    """
    published = readings.store.history(start, end, readings.site)
    if not readings.amendments.spans(start, end):
        return published
    by_length: defaultdict[int, list[Series]] = defaultdict(list)
    for series in (*_from_rows(readings, start, end), _corrected(published, readings, start, end)):
        by_length[series.seconds].append(series)
    seconds = max(by_length, key=lambda length: length * sum(len(series.time) for series in by_length[length]))
    ghi = np.hstack([series.columns["ghi"] for series in by_length[seconds]])
    time, first = np.unique(np.hstack([series.time for series in by_length[seconds]]), return_index=True)
    return Series(time, seconds, {"ghi": ghi[first]})


def _from_rows(readings: Readings, start: int, end: int) -> Iterator[Series]:
    """Yield the GHI in use over each estimate's interval that has daylight and enough of it."""
    step = readings.config.timing.estimate_seconds
    for series in estimator_input(readings, start, end, (), step):
        intervals = to_intervals(series, step, readings.site)
        usable = (intervals.coverage >= MIN_COVERAGE) & (intervals.sun.zenith < 90)
        yield Series(intervals.time[usable], intervals.seconds, {"ghi": intervals.ghi[usable]})


def _corrected(published: Series, readings: Readings, start: int, end: int) -> Series:
    """Correct published GHI. The table does not say which sensor a value is from, so it is taken for the first's."""
    catalogue = readings.catalogue
    key = Key.of(catalogue.define(catalogue.primary_ghi))
    rows = Rows(published.time - published.seconds, published.time, {key: Column.of(published.columns["ghi"])})
    ghi = correct_rows(rows, readings.corrections_near(start, end), catalogue).column_named(key.name)
    return Series(published.time[ghi.valid], published.seconds, {"ghi": ghi.valid_values[ghi.valid]})
