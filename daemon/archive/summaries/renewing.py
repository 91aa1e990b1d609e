"""Brings one stored day up to date in memory. Readers and the writer both do it, so they cannot disagree."""

from collections.abc import Iterable, Iterator

import numpy as np

from heliolog.config.times import DAY, round_up
from heliolog.estimator.arrays import Ints, time_range

from ..estimates.ghi_sources import GhiSources
from ..quantities import estimated_series, series_of_arrays
from ..readings.accumulators import SECONDS
from ..readings.ghi_in_use import GHI_IN_USE, ghi_in_use
from ..readings.readings import Readings
from ..readings.states import CORRECTED, IMPORTED
from ..spans import ALL_TIME, Span, merge_spans
from .day import QUARTER, QUARTERS_IN_DAY, BinnedSums, RawAndCorrected, SumsByKey, decode_day
from .summing import Summing
from .without_records import DroppedQuarters, ghi_by_quarter, scaled_with_sunlight


def current_day(summing: Summing, number: int, body: bytes | None, pending: Iterable[Span]) -> BinnedSums:
    """Return the sums of the UTC day `number`, counted from 1970, as they now stand.

    `body` is what is stored of it, if anything, and `pending` are the spans that this does not hold yet.
    """
    readings = summing.readings
    whole_day = Span(number * DAY, (number + 1) * DAY)
    names = summing.names
    if names is not None and body is not None:
        corrections = readings.amendments.corrections_ever_made(*whole_day)
        names = readings.channels_needed(names, corrections)

    day = None if body is None else decode_day(body, readings.catalogue, names)
    if day is None:
        day = BinnedSums.empty()
        day.estimated = summing.estimated_names
        if body is not None:  # it is damaged
            pending = [whole_day]
    pending_runs = list(_quarters_touched(whole_day, pending))
    if day.records_alone is None:
        _upgrade_first_version(summing, day, pending_runs, whole_day)

    _add_lacking_estimates(summing, day, whole_day)
    _renew_quarters(summing, day, pending_runs, whole_day)
    return day


def needs_upgrade(summing: Summing, number: int, body: bytes) -> bool:
    """Tell whether a stored day is damaged, or lacks something that every reader would have to sum from its rows."""
    day = decode_day(body, summing.readings.catalogue, summing.readings.settings.ghi_sensors)
    if day is None or _lacking_estimates(summing, day):
        return True
    return day.records_alone is None and _needs_its_rows(summing.readings, day, Span(number * DAY, (number + 1) * DAY))


def _upgrade_first_version(summing: Summing, day: BinnedSums, pending_runs: list[slice], whole_day: Span) -> None:
    """Give a day that 0.2.0 summed the GHI in use, and the sums of its records alone.

    Where its rows are summed again for that, its estimates stay as they are unless they were misread, since the rows
    that the model remembered then may be gone.
    """
    for table in day.overall:
        table[GHI_IN_USE] = ghi_by_quarter(table, _quarter_edges(whole_day), summing.readings)
    if not _needs_its_rows(summing.readings, day, whole_day):
        day.records_alone = RawAndCorrected(day.overall.raw.channels(), day.overall.corrected.channels())
        return

    before = day.overall.copy()
    day.estimated = _estimated_by_first_version(summing, before)
    were_misread = _were_estimates_misread(summing.readings, before.raw, whole_day)
    _renew_quarters(summing, day, [slice(0, QUARTERS_IN_DAY)], whole_day, with_estimates=were_misread)
    if not were_misread:
        _restore_estimates(day.overall, before, pending_runs)


def _estimated_by_first_version(summing: Summing, stored: RawAndCorrected) -> list[str]:
    """Return the estimated series that 0.2.0 looked for in a day. An array without sums may have been added since."""
    names = []
    for series in series_of_arrays(summing.readings.config.array):
        has_sums = series.key in stored.corrected
        if series.is_in_first_summaries and (has_sums or series.array is None):
            names.append(series.name)
    return names


def _restore_estimates(renewed: RawAndCorrected, before: RawAndCorrected, pending_runs: list[slice]) -> None:
    """Put a day's earlier estimates back beside its renewed channels.

    In the pending quarters those channels already follow the new amendments, so the estimates are scaled with them.
    That is all the change that they can get if retention has dropped their records.
    """
    is_pending = np.zeros(QUARTERS_IN_DAY, bool)
    for bins in pending_runs:
        is_pending[bins] = True
    for table, earlier in zip(renewed, before, strict=True):
        for key, sums in earlier.items():
            if estimated_series(key.name):
                table[key] = np.where(is_pending, scaled_with_sunlight(key, earlier, table), sums)


def _were_estimates_misread(readings: Readings, raw: SumsByKey, whole_day: Span) -> bool:
    """Tell whether 0.2.0 made a day's estimates again from the wrong rows, or for the wrong tilt.

    It lost a sensor that was renamed onto another, and took the newest arrays for those of 0.1.0's days. Nor did
    it let a spare stand in for a failed GHI sensor.
    """
    settings = readings.settings
    is_from_first_release = any(old.seq == 0 and old.time > whole_day.start for old in settings.revisions)
    for correction in readings.amendments.corrections(*whole_day):
        is_onto_sensor = any(key.name == correction.renamed_to for key in raw if key.name in settings.sky_channels)
        if is_onto_sensor or (is_from_first_release and correction.channel in settings.sky_channels):
            return True
    return _has_amended_ghi_from_spare(readings, whole_day)


def _has_amended_ghi_from_spare(readings: Readings, whole_day: Span) -> bool:
    """Tell whether a spare sensor gives the GHI of any imported or corrected row of a day."""
    sensors = readings.settings.ghi_sensors
    for window in readings.windows(*whole_day, step=QUARTER, width=len(sensors)):
        rows = readings.rows(*window, sensors, here=True)
        sources = GhiSources(rows, readings.settings)
        is_amended = ghi_in_use(rows, readings.settings).has(IMPORTED | CORRECTED)
        if np.any(is_amended & sources.is_spare & sources.is_valid):
            return True
    return False


def _needs_its_rows(readings: Readings, day: BinnedSums, whole_day: Span) -> bool:
    """Tell whether a day that 0.2.0 summed must be summed again from its rows.

    That is so if it has an import or a correction, some of which that release misread, or if two GHI sensors share a
    quarter of an hour between them. A restore amends all time, and does not count.
    """
    if any(amended != ALL_TIME for amended in readings.amendments.spans(*whole_day)):
        return True
    seconds = np.array([day.overall.raw.named(name)[SECONDS] for name in readings.settings.ghi_sensors])
    has_part_of_quarter = (seconds > 0) & (seconds < day.recorded_seconds)
    return bool(np.any(has_part_of_quarter.any(axis=0) & ((seconds > 0).sum(axis=0) > 1)))


def _lacking_estimates(summing: Summing, day: BinnedSums) -> list[str]:
    """Return the wanted estimated series that did not exist when a day was summed."""
    wanted = [name for name in summing.estimated_names if summing.names is None or name in summing.names]
    if day.estimated is not None:
        return [name for name in wanted if name not in day.estimated]
    return [name for name in wanted if (series := estimated_series(name)) and not series.is_in_first_summaries]


def _add_lacking_estimates(summing: Summing, day: BinnedSums, whole_day: Span) -> None:
    """Sum the estimated series that a day lacks, as far as its estimates or imported rows are still there."""
    lacking = _lacking_estimates(summing, day)
    if lacking:
        fresh = day.overall.copy()
        summing.add_estimates(fresh, _quarter_edges(whole_day))
        for table, fresh_table in zip(day.overall, fresh, strict=True):
            for key, sums in fresh_table.items():
                if key.name in lacking:
                    table[key] = sums
    day.estimated = list(dict.fromkeys([*(day.estimated or ()), *summing.estimated_names]))


def _renew_quarters(
    summing: Summing, day: BinnedSums, runs: list[slice], whole_day: Span, *, with_estimates: bool = True
) -> None:
    """Sum some runs of a day's quarters again. A day that 0.2.0 summed must be done whole."""
    if not runs:
        return
    records_alone = day.records_alone or RawAndCorrected.empty(QUARTERS_IN_DAY)
    for bins in runs:
        edges = _quarter_edges(whole_day)[bins.start : bins.stop + 1]
        stored_records = day.records_alone.part(bins) if day.records_alone else None
        stored = BinnedSums(day.recorded_seconds[bins], day.overall.part(bins), stored_records, day.newest_correction)
        renewed = _sum_again(summing, stored, edges, with_estimates)
        assert renewed.records_alone is not None
        day.overall.replace_part(bins, renewed.overall)
        records_alone.replace_part(bins, renewed.records_alone)
        day.recorded_seconds[bins] = renewed.recorded_seconds
        day.carried += renewed.carried
    day.records_alone = records_alone
    day.newest_correction = summing.readings.amendments.newest_correction


def _sum_again(summing: Summing, stored: BinnedSums, edges: Ints, with_estimates: bool) -> BinnedSums:
    """Return the new sums of some quarters. The stored ones stand in wherever retention has dropped records."""
    fresh = summing.sum_all(edges) if with_estimates else summing.sum_channels(edges)
    assert fresh.records_alone is not None
    is_dropped = fresh.recorded_seconds < stored.recorded_seconds
    if not is_dropped.any():
        return fresh
    imports = summing.sum_channels(edges, with_records=False).overall
    dropped = DroppedQuarters(summing.readings, stored, imports, edges)
    overall, records = dropped.renew(fresh.records_alone, fresh.overall)
    return BinnedSums(
        recorded_seconds=np.maximum(stored.recorded_seconds, fresh.recorded_seconds),
        overall=overall.where(is_dropped, fresh.overall),
        records_alone=records.where(is_dropped, fresh.records_alone),
        carried=fresh.carried,
    )


def _quarter_edges(whole_day: Span) -> Ints:
    """Return the edges of a day's quarters of an hour."""
    return time_range(whole_day.start, whole_day.end + 1, QUARTER)


def _quarters_touched(whole_day: Span, spans: Iterable[Span]) -> Iterator[slice]:
    """Yield each run of a day's quarters that some spans touch."""
    runs = []
    for span in spans:
        first = (max(span.start, whole_day.start) - whole_day.start) // QUARTER
        end = (round_up(min(span.end, whole_day.end), QUARTER) - whole_day.start) // QUARTER
        runs.append(Span(first, end))
    for run in merge_spans(runs):
        yield slice(run.start, run.end)
