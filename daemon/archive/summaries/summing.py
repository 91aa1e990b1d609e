"""Sums the rows and estimates that the store has now into bins, raw and corrected."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from heliolog.estimator.arrays import Floats, Ints

from ..estimates.past import ESTIMATE_WIDTH, PastEstimates
from ..quantities import estimated_series, is_channel, rows_of_estimates, series_of_arrays
from ..readings.accumulators import SECONDS, accumulate
from ..readings.counters import carried_by_records
from ..readings.ghi_in_use import GHI_IN_USE, ghi_in_use
from ..readings.readings import Layers, Readings
from ..readings.rows import NO_ROWS, Column, Key, Rows, cut_at
from ..spans import Span
from .day import QUARTER, BinnedSums, RawAndCorrected
from .without_records import scaled_with_sunlight


class Summing:
    """Sums spans up. Ask in order of time, since making estimates again is dearer otherwise.

    With `names` it sums only those series and what they depend on, and no result may be stored.
    """

    def __init__(self, readings: Readings, past: PastEstimates, names: Collection[str] | None = None) -> None:
        self.readings = readings
        self._past = past
        self._wants_estimates = names is None or any(estimated_series(name) for name in names)
        self._last_estimated: tuple[Ints, RawAndCorrected] | None = None  # some edges, and the sums between them
        self.names = None if names is None else set(names)
        if self.names is not None and not all(map(is_channel, self.names)):
            self.names |= {GHI_IN_USE.name, *readings.settings.sky_channels}

    @property
    def estimated_names(self) -> list[str]:
        """Return the estimated series that a day must have been searched for, to be complete for this station."""
        return [series.name for series in series_of_arrays(self.readings.config.array)]

    def sum_all(self, edges: Ints) -> BinnedSums:
        """Sum the channels and the estimates into the bins between `edges`, which are rising times."""
        sums = self.sum_channels(edges)
        self.add_estimates(sums.overall, edges)
        return sums

    def sum_channels(self, edges: Ints, *, with_records: bool = True) -> BinnedSums:
        """Sum the channels and the GHI in use. Without `with_records`, only imported rows are summed."""
        readings = self.readings
        sums = BinnedSums.empty(len(edges) - 1)
        assert sums.records_alone is not None
        for window, bins, window_edges in self._windows(edges, len(self.names or ())):
            corrections = readings.corrections_near(*window)
            layers = readings.layers(*window, readings.channels_needed(self.names, corrections))
            if not with_records:
                layers = Layers(NO_ROWS, layers.imports, [])
            sums.recorded_seconds[bins] += layers.records.seconds_within(window_edges[:-1], window_edges[1:])
            if self.names is None:
                sums.carried += carried_by_records(readings.store, layers.records)

            rows = layers.merged()
            corrected = readings.correct(rows, corrections)
            overall = _sum_both(self._with_ghi(rows), self._with_ghi(corrected), window_edges)
            records_alone = overall
            if layers.imports or layers.counted_twice:
                corrected_records = readings.correct(layers.records, corrections)
                records_alone = _sum_both(layers.records, corrected_records, window_edges)
            for table, window_sums in zip(sums.overall, overall, strict=True):
                table.add_part(bins, window_sums)
            for table, window_sums in zip(sums.records_alone, records_alone, strict=True):
                table.add_part(bins, {key: value for key, value in window_sums.items() if key != GHI_IN_USE})
        return sums

    def add_estimates(self, sums: RawAndCorrected, edges: Ints) -> None:
        """Add the sums of the estimates to those of the channels: raw as published, and corrected as they now stand."""
        if not self._wants_estimates:
            return
        estimated = self._estimates_just_summed(edges) or self._sum_estimates(edges)
        for key in dict.fromkeys([*estimated.raw, *estimated.corrected]):
            sums.corrected[key] = estimated.corrected[key]
            # Where none was published, the raw estimate is the one made here, scaled back to the uncorrected sunlight.
            stand_in = scaled_with_sunlight(key, sums.corrected, sums.raw)
            sums.raw[key] = np.where(estimated.raw[key][SECONDS] > 0, estimated.raw[key], stand_in)

    def _sum_estimates(self, edges: Ints) -> RawAndCorrected:
        """Sum the estimates into the bins between `edges`, and remember the result."""
        estimated = RawAndCorrected.empty(len(edges) - 1)
        for window, bins, window_edges in self._windows(edges, ESTIMATE_WIDTH):
            estimates = self._past.overlapping(*window)
            published = rows_of_estimates(estimates.published)
            current = published if estimates.current is estimates.published else rows_of_estimates(estimates.current)
            for table, window_sums in zip(estimated, _sum_both(published, current, window_edges), strict=True):
                table.add_part(bins, window_sums)
        self._last_estimated = (edges, estimated)
        return estimated

    def _estimates_just_summed(self, edges: Ints) -> RawAndCorrected | None:
        """Return the estimates' sums between `edges` if these bins are among the last that were summed.

        A day can be asked for whole and then in parts, and going back in time would replay the model's month.
        """
        if self._last_estimated is None:
            return None
        last_edges, estimated = self._last_estimated
        first = int(np.searchsorted(last_edges, edges[0]))
        if not np.array_equal(last_edges[first : first + len(edges)], edges):
            return None
        return estimated.part(slice(first, first + len(edges) - 1))

    def _windows(self, edges: Ints, width: int) -> Iterator[tuple[Span, slice, Ints]]:
        """Yield each window that may have data, the bins that it touches, and their edges within the window."""
        for window in self.readings.windows(int(edges[0]), int(edges[-1]), QUARTER, width):
            first_bin = int(np.searchsorted(edges, window.start, "right")) - 1
            end_bin = int(np.searchsorted(edges, window.end))
            yield window, slice(first_bin, end_bin), np.clip(edges[first_bin : end_bin + 1], *window)

    def _with_ghi(self, rows: Rows) -> Rows:
        """Add the column of the GHI in use to some rows."""
        if self.names is not None and GHI_IN_USE.name not in self.names:
            return rows
        return rows.with_columns({**rows.columns, GHI_IN_USE: ghi_in_use(rows, self.readings.settings)})


def _sum_both(raw: Rows, corrected: Rows, edges: Ints) -> tuple[dict[Key, Floats], dict[Key, Floats]]:
    """Sum the raw and the corrected form of some rows. A column that is the same in both is summed only once."""
    raw_sums = _sum_columns(raw, raw.columns, edges)
    unchanged = {key for key, column in corrected.columns.items() if column is raw.columns.get(key)}
    changed = {key: column for key, column in corrected.columns.items() if key not in unchanged}
    corrected_sums = {key: sums for key, sums in raw_sums.items() if key in unchanged}
    return raw_sums, corrected_sums | _sum_columns(corrected, changed, edges)


def _sum_columns(rows: Rows, columns: Mapping[Key, Column], edges: Ints) -> dict[Key, Floats]:
    """Sum some columns of `rows` into the bins between `edges`. A column with no value is left out."""
    if not columns:
        return {}
    pieces = cut_at(rows, edges)
    bin_count = len(edges) - 1
    return {key: accumulate(key, column, pieces, bin_count) for key, column in columns.items() if column.present.any()}
