"""Puts measured and estimated series side by side, for `Archive.series`."""

from collections.abc import Collection, Iterator

from heliolog.estimator import Series

from .estimates.past import PastEstimates
from .quantities import estimated_series, rows_of_estimates
from .readings.as_series import labelled_columns, to_series
from .readings.ghi_in_use import GHI_IN_USE, ghi_in_use
from .readings.readings import Readings
from .readings.rows import VALUE, Column, Rows, concatenate, resolve_overlaps
from .spans import Span
from .store.reader import LONGEST_ROW


def series_between(
    readings: Readings,
    estimates: PastEstimates,
    span: Span,
    names: Collection[str] | None,
    raw: bool,
    invalid: bool,
    seconds: int | None,
) -> Iterator[Series]:
    """Yield the series in `names`, or every channel, a window at a time. See `Archive.series`."""
    estimated = [name for name in names or () if estimated_series(name)]
    for window in readings.windows(*span, seconds or LONGEST_ROW, len(names or ())):
        # Rows that are kept as they are must be read whole, from wherever they start.
        reach = window if seconds else Span(window.start - LONGEST_ROW, window.end)
        rows = _measured_rows(readings, reach, names, raw)
        if estimated:
            parts = (rows, _estimated_rows(readings, estimates, window, estimated, raw))
            rows = resolve_overlaps(concatenate(part for part in parts if part.columns))
        if invalid:
            rows = rows.with_columns({key: Column.of(column.values[VALUE]) for key, column in rows.columns.items()})
        if series := to_series(rows, *window, seconds):
            yield series


def _measured_rows(readings: Readings, span: Span, names: Collection[str] | None, raw: bool) -> Rows:
    """Return the channels among `names` under their labels, and the GHI in use if that is among them."""
    wants_ghi = names is not None and GHI_IN_USE.name in names
    needed = {*(names or ()), *readings.settings.ghi_sensors} if wants_ghi else names
    rows = readings.rows(*span, needed, raw=raw, here=True)
    columns = labelled_columns(rows, names, readings.catalogue)
    if wants_ghi and (ghi := ghi_in_use(rows, readings.settings)).present.any():
        columns[GHI_IN_USE] = ghi
    return rows.with_columns(columns)


def _estimated_rows(readings: Readings, past: PastEstimates, span: Span, names: Collection[str], raw: bool) -> Rows:
    """Return some estimated series of this site: as they were published if `raw`, and otherwise as they now stand."""
    estimates = past.overlapping(*span)
    chosen = estimates.published if raw else estimates.current
    rows = rows_of_estimates([estimate for estimate in chosen if past.is_of_this_site(estimate)])
    return rows.with_columns(labelled_columns(rows, names, readings.catalogue))
