"""Keeps a summary true after retention has dropped the records that it was made from.

The stored sums of the records alone then stand in for them. A new correction treats each quarter of an hour as one
row, imported rows are summed afresh and fill what the records left free, and the estimates, which cannot be made again,
are scaled as the sunlight that they came from has changed.
"""

from collections.abc import Sequence

import numpy as np

from heliolog.estimator.arrays import Floats, Ints, Mask
from heliolog.estimator.catalogue import panel_sensor

from ...messages import Correction
from ..amendments import in_force
from ..quantities import estimated_series, is_channel
from ..readings.accumulators import (
    HIGHEST,
    LOWEST,
    POSITIVE_SUM,
    SECONDS,
    SUM,
    add_sums,
    empty_sums,
    limit_seconds,
    means_of,
    sums_of_rows,
)
from ..readings.corrections import correct_rows, with_former_names
from ..readings.counters import carried_by_summarised
from ..readings.ghi_in_use import GHI_IN_USE
from ..readings.readings import Readings
from ..readings.rows import COUNT, MAXIMUM, MINIMUM, VALUE, Column, Key, Rows
from ..readings.states import CORRECTED
from ..store.reader import LONGEST_ROW
from .day import QUARTER, BinnedSums, RawAndCorrected, SumsByKey

_STORED_PRECISION = 1e-5  # sums are stored to seven digits


class DroppedQuarters:
    """Brings the stored sums of some quarters of an hour up to date, without their records."""

    def __init__(self, readings: Readings, stored: BinnedSums, imports: RawAndCorrected, edges: Ints) -> None:
        """Take the `stored` sums of the quarters between `edges`, and the sums of the rows now imported there."""
        self._readings = readings
        self._stored = stored
        self._imports = imports
        self._edges = edges
        self._every_correction = readings.amendments.corrections_ever_made(
            int(edges[0]) - LONGEST_ROW, int(edges[-1]) + LONGEST_ROW
        )

    def renew(self, remaining: RawAndCorrected, fresh: RawAndCorrected) -> tuple[RawAndCorrected, RawAndCorrected]:
        """Return the sums of everything, and those of the records alone.

        `remaining` are the sums of such records as are left, and `fresh` those of all that the store still has.
        """
        stored_records = self._stored.records_alone or records_alone_by_guess(self._stored.overall, self._imports)
        records = RawAndCorrected(
            _whichever_has_more(stored_records.raw, remaining.raw),
            self._corrected_records(stored_records),
        )
        for key in remaining.raw:
            has_new_records = remaining.raw[key][SECONDS] > stored_records.raw[key][SECONDS]
            records.corrected[key] = np.where(has_new_records, remaining.corrected[key], records.corrected[key])

        counted_once = self._without_double_counts(records)
        overall = RawAndCorrected(
            self._with_imports(counted_once.raw, self._imports.raw, stored_records.raw),
            self._with_imports(counted_once.corrected, self._imports.corrected, stored_records.raw),
        )
        self._add_ghi_in_use(overall, records)
        self._add_estimates(overall, fresh, records)
        return overall, records

    def _corrected_records(self, stored: RawAndCorrected) -> SumsByKey:
        """Bring the records' corrected sums up to date.

        What was corrected row by row is more exact than anything that the raw sums can give, so later corrections are
        applied on top of it. Only where an earlier correction has been withdrawn must the raw sums be used.
        """
        included = self._stored.newest_correction
        standing = in_force(self._every_correction)
        corrected = self._correct(stored.corrected, [later for later in standing if later.seq > included])
        withdrawals = [
            correction
            for correction in self._every_correction
            if correction.withdraws is not None and correction.withdraws <= included < correction.seq
        ]
        if not withdrawals:
            return corrected
        from_raw = self._correct(stored.raw, standing)
        for key in dict.fromkeys([*corrected, *from_raw]):
            sources = with_former_names([key.name], self._every_correction)
            for withdrawal in withdrawals:
                if withdrawal.channel in sources:
                    corrected[key] = np.where(self._quarters_near(withdrawal), from_raw[key], corrected[key])
        return corrected

    def _quarters_near(self, correction: Correction) -> Mask:
        """Return the quarters that may hold part of a row which a correction covered."""
        return (self._edges[1:] > correction.start - LONGEST_ROW) & (self._edges[:-1] < correction.end + LONGEST_ROW)

    def _correct(self, sums: SumsByKey, corrections: Sequence[Correction]) -> SumsByKey:
        """Apply corrections to sums, with each quarter of an hour as one row."""
        rows = Rows(self._edges[:-1], self._edges[1:], {key: _as_column(key, value) for key, value in sums.items()})
        corrected = sums.copy()
        for key, column in correct_rows(rows, corrections, self._readings.catalogue).columns.items():
            if column is not rows.columns.get(key):
                new_sums = np.where(column.valid, sums_of_rows(key, column, column.values[COUNT]), empty_sums(1))
                corrected[key] = np.where(column.has(CORRECTED), new_sums, sums[key])
        return corrected

    def _without_double_counts(self, records: RawAndCorrected) -> RawAndCorrected:
        """Take out of the counters' sums what imported rows account for in the gaps that the records bridged."""
        start = self._edges[:-1]
        end = self._edges[1:]
        carried = carried_by_summarised(self._readings.store, int(start[0]), int(end[-1]) + LONGEST_ROW)
        surplus = SumsByKey(len(end))
        for increase in self._readings.accounted_for(carried):
            seconds = np.maximum(np.minimum(end, increase.row_end) - np.maximum(start, increase.gap_end), 0)
            for key in records.raw:
                if key.name == increase.channel and key.kind == "counter":
                    per_second = np.full(len(end), increase.amount / (increase.row_end - increase.gap_end))
                    surplus[key] = add_sums(key, surplus[key], sums_of_rows(key, Column.of(per_second), seconds))

        counted_once = records.copy()
        surpluses = (surplus, self._correct(surplus, in_force(self._every_correction)))
        for table, table_surplus in zip(counted_once, surpluses, strict=True):
            for key, sums in table_surplus.items():
                table[key] = table[key].astype(float)
                table[key][SUM] = np.maximum(table[key][SUM] - sums[SUM], 0)
        return counted_once

    def _with_imports(self, records: SumsByKey, imports: SumsByKey, stored_records: SumsByKey) -> SumsByKey:
        """Add imported rows to the records' sums. Beside records they get no more seconds than they had before."""
        overall = records.copy()
        for key, imported in imports.items():
            if not is_channel(key.name):
                continue
            recorded_seconds = stored_records[key][SECONDS]
            room = np.where(recorded_seconds > 0, self._stored.overall.raw[key][SECONDS] - recorded_seconds, QUARTER)
            room = np.minimum(room, QUARTER - records[key][SECONDS])
            overall[key] = add_sums(key, limit_seconds(key, imported, room), records[key])
        return overall

    def _add_ghi_in_use(self, overall: RawAndCorrected, records: RawAndCorrected) -> None:
        """Add the GHI in use: as it was stored wherever the sensors' sums are the same.

        Elsewhere it is chosen anew among the recorded sensors, and imported rows fill the seconds that those leave.
        """
        stored = self._stored.overall
        sensors = self._readings.settings.ghi_sensors
        for table, recorded, imported in zip(overall, records, self._imports, strict=True):
            ghi = ghi_by_quarter(recorded, self._edges, self._readings)
            room = ghi_by_quarter(table, self._edges, self._readings)[SECONDS] - ghi[SECONDS]
            ghi = add_sums(GHI_IN_USE, ghi, limit_seconds(GHI_IN_USE, imported[GHI_IN_USE], room))
            for earlier in (stored.corrected, stored.raw):
                unchanged = np.all([_are_same(table.named(name), earlier.named(name)) for name in sensors], axis=0)
                ghi = np.where(unchanged, earlier[GHI_IN_USE], ghi)
            table[GHI_IN_USE] = ghi

    def _add_estimates(self, overall: RawAndCorrected, fresh: RawAndCorrected, records: RawAndCorrected) -> None:
        """Add the estimates: scaled from the stored ones where they came from records, and otherwise made afresh."""
        stored = self._stored.overall
        from_records = np.zeros(len(self._edges) - 1, bool)
        for name in self._readings.settings.sky_channels:
            from_records |= (records.raw.named(name)[SECONDS] > 0) | (records.corrected.named(name)[SECONDS] > 0)

        for key in dict.fromkeys([*stored.raw, *stored.corrected, *fresh.raw, *fresh.corrected]):
            if estimated_series(key.name) is None:
                continue
            stored_sunlight = _sunlight_behind(key, stored.corrected)
            is_uncorrected = _are_same(_sunlight_behind(key, overall.corrected), _sunlight_behind(key, stored.raw))
            corrected = np.where(
                is_uncorrected | (stored_sunlight[SECONDS] == 0),
                scaled_with_sunlight(key, stored.raw, overall.corrected),
                scaled_with_sunlight(key, stored.corrected, overall.corrected),
            )
            raw = scaled_with_sunlight(key, stored.raw, overall.raw)
            stored_seconds = np.maximum(stored.raw[key][SECONDS], stored.corrected[key][SECONDS])
            stands_in = from_records & (stored_seconds >= fresh.raw[key][SECONDS])
            overall.raw[key] = np.where(stands_in, raw, fresh.raw[key])
            overall.corrected[key] = np.where(stands_in, corrected, fresh.corrected[key])


def records_alone_by_guess(overall: RawAndCorrected, imports: RawAndCorrected) -> RawAndCorrected:
    """Return the records' part of a day that 0.2.0 summed: all of it, but where imported rows account for it all."""
    records = RawAndCorrected.empty(overall.raw.bin_count)
    for table, stored, imported in zip(records, overall, imports, strict=True):
        for key, sums in stored.items():
            if is_channel(key.name):
                table[key] = np.where(_are_same(sums, imported[key]), empty_sums(1), sums)
    return records


def ghi_by_quarter(sums: SumsByKey, edges: Ints, readings: Readings) -> Floats:
    """Return the GHI in use where only the sensors' sums are known: in each bin, the first that has most seconds."""
    ghi = empty_sums(sums.bin_count)
    for revision, in_period in readings.settings.periods(np.asarray((edges[:-1] + edges[1:]) / 2)):
        for name in readings.settings.ghi_sensors_under(revision):
            sensor = sums.named(name)
            ghi = np.where(in_period & (sensor[SECONDS] > ghi[SECONDS]), sensor, ghi)
    return ghi


def scaled_with_sunlight(key: Key, before: SumsByKey, after: SumsByKey) -> Floats:
    """Return an estimate's sums in `before`, scaled as the sunlight that it came from changes to that in `after`."""
    series = estimated_series(key.name)
    estimate = before[key]
    if series is None or not series.quantity.follows_sunlight:
        return estimate
    old = _sunlight_behind(key, before)
    new = _sunlight_behind(key, after)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (new[POSITIVE_SUM] / new[SECONDS]) / (old[POSITIVE_SUM] / old[SECONDS])
    scaled = estimate.astype(float)
    scaled[[SUM, POSITIVE_SUM, LOWEST, HIGHEST]] *= np.where(np.isfinite(ratio), ratio, 1)
    has_lost_seconds = new[SECONDS] < old[SECONDS]
    return np.where(has_lost_seconds, limit_seconds(key, scaled, new[SECONDS]), scaled)


def _sunlight_behind(key: Key, sums: SumsByKey) -> Floats:
    """Return the sums of the measured irradiance that an estimated series mostly came from."""
    series = estimated_series(key.name)
    if series is None or series.array is None or not series.quantity.uses_panel_sensor:
        return sums[GHI_IN_USE]
    panel = sums.named(panel_sensor(series.array))
    return np.where(panel[SECONDS] > 0, panel, sums[GHI_IN_USE])


def _whichever_has_more(stored: SumsByKey, remaining: SumsByKey) -> SumsByKey:
    """Return the stored sums, but where the records that are there now cover more of a bin."""
    sums = stored.copy()
    for key, newer in remaining.items():
        sums[key] = np.where(newer[SECONDS] > stored[key][SECONDS], newer, stored[key])
    return sums


def _are_same(one: Floats, other: Floats) -> Mask:
    """Return the bins in which two sums are the same, to the precision that they are stored with."""
    lines = [SECONDS, SUM]
    return np.asarray(np.isclose(one[lines], other[lines], rtol=_STORED_PRECISION, atol=0).all(axis=0))


def _as_column(key: Key, sums: Floats) -> Column:
    """Make a row of each bin. Its seconds go in the place of the count, so that they follow a renamed channel."""
    column = Column.empty(sums.shape[1])
    column.values[VALUE] = means_of(key, sums)
    column.values[MINIMUM] = sums[LOWEST]
    column.values[MAXIMUM] = sums[HIGHEST]
    column.values[COUNT] = sums[SECONDS]
    return column
