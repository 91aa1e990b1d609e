"""Aggregates the past over any intervals, a piece at a time so that memory stays bounded."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from heliolog.config.times import DAY, round_up
from heliolog.estimator.arrays import Floats, Ints, Mask, bincount, time_range
from heliolog.estimator.geometry.sun import solar_position

from ..quantities import estimated_series, is_channel
from ..readings.accumulators import SECONDS, add_sums, empty_sums, regroup
from ..readings.readings import Readings
from ..readings.rows import Key
from .aggregates import Aggregate, Aggregates
from .day import QUARTER, QUARTERS_IN_DAY, SumsByKey, decode_day
from .pending import pending_by_day
from .renewing import current_day
from .summing import Summing

_DAYS_AT_A_TIME = 2  # with 80 channels, each day that is unpacked takes about half a megabyte
_BINS_AT_A_TIME = 1440  # where rows must be summed

_Piece = tuple[Ints, SumsByKey]  # the edges of some fine bins, and the sums between them


def aggregate(
    summing: Summing, edges: Ints, names: Collection[str] | None, *, until: int, raw: bool, by_daylight: bool
) -> Aggregates:
    """Aggregate some series, or all, into the intervals between `edges`. Time has passed up to `until`."""
    count = len(edges) - 1
    totals = SumsByKey(count)
    valid_daylight: dict[Key, Floats] = {}
    elapsed = np.zeros(count)
    elapsed_daylight = np.zeros(count)
    read_pieces = _pieces_from_rows if np.any(edges % QUARTER) else _pieces_from_summaries
    for fine_edges, sums in read_pieces(summing, edges, raw):
        interval = np.searchsorted(edges, fine_edges[:-1], "right") - 1
        intervals = slice(interval[0], interval[-1] + 1)
        group = interval - interval[0]
        sun_is_up = _sun_is_up(summing.readings, fine_edges) if by_daylight else np.zeros(len(group), bool)
        passed = np.diff(np.minimum(fine_edges, until))
        elapsed[intervals] += bincount(group, passed)
        elapsed_daylight[intervals] += bincount(group, passed * sun_is_up)
        for key, fine_sums in sums.items():
            if names is None or key.name in names:
                totals.add_part(intervals, {key: regroup(key, fine_sums, group, group[-1] + 1)})
                daylight = valid_daylight.setdefault(key, np.zeros(count))
                daylight[intervals] += bincount(group, fine_sums[SECONDS] * sun_is_up)

    aggregates = [
        Aggregate(key, sums, valid_daylight[key], elapsed, elapsed_daylight)
        for key, sums in totals.items()
        if sums[SECONDS].any()
    ]
    channels = {}
    for name, channel in summing.readings.catalogue.items():
        if names is None or name in names:
            channels[name] = Aggregate(Key.of(channel), empty_sums(count), np.zeros(count), elapsed, elapsed_daylight)
    channels |= _channels_by_label(aggregates, summing.readings)
    derived = sorted((series for series in aggregates if not is_channel(series.key.name)), key=_place_in_table)
    return Aggregates(edges, channels, {series.key.name: series for series in derived}, elapsed_daylight)


def summarised_extent(readings: Readings) -> list[int]:
    """Return the times at which the records of the first and of the last stored day start and end.

    They are rounded outwards to quarters of an hour, and are known even if the records have been dropped since.
    """
    times = []
    for order in ("ASC", "DESC"):
        for number, body in readings.store.query(f"SELECT day, body FROM summary ORDER BY day {order} LIMIT 1"):
            day = decode_day(body, readings.catalogue, names=())
            quarters = np.flatnonzero(day.recorded_seconds).tolist() if day else []
            if quarters:
                times.append(number * DAY + quarters[0] * QUARTER)
                times.append(number * DAY + (quarters[-1] + 1) * QUARTER)
    return times


def _pieces_from_rows(summing: Summing, edges: Ints, raw: bool) -> Iterator[_Piece]:
    """Sum the rows themselves, into bins no longer than a quarter of an hour so that daylight is judged alike."""
    fine_edges = np.union1d(edges, time_range(round_up(int(edges[0]), QUARTER), edges[-1], QUARTER))
    for first in range(0, len(fine_edges) - 1, _BINS_AT_A_TIME):
        piece_edges = fine_edges[first : first + _BINS_AT_A_TIME + 1]
        sums = summing.sum_all(piece_edges).overall
        yield piece_edges, sums.raw if raw else sums.corrected


def _pieces_from_summaries(summing: Summing, edges: Ints, raw: bool) -> Iterator[_Piece]:
    """Read the stored days, some at a time, with whatever is pending in them summed afresh."""
    readings = summing.readings
    start = int(edges[0])
    end = int(edges[-1])
    end_day = round_up(end, DAY) // DAY
    amended = readings.amendments.unsummarised_spans(start // DAY * DAY, end_day * DAY)
    pending = pending_by_day(readings.store, amended, start, end)
    for first_day in range(start // DAY, end_day, _DAYS_AT_A_TIME):
        numbers = range(first_day, min(first_day + _DAYS_AT_A_TIME, end_day))
        query = "SELECT day, body FROM summary WHERE day BETWEEN ? AND ?"
        bodies = dict(readings.store.query(query, numbers[0], numbers[-1]))
        days = []
        for number in numbers:
            sums = current_day(summing, number, bodies.get(number), pending.get(number, [])).overall
            days.append(sums.raw if raw else sums.corrected)
        piece_start = max(start, first_day * DAY)
        piece_end = min(end, numbers.stop * DAY)
        if piece_start < piece_end:
            bins = slice((piece_start - first_day * DAY) // QUARTER, (piece_end - first_day * DAY) // QUARTER)
            yield time_range(piece_start, piece_end + 1, QUARTER), _side_by_side(days).part(bins)


def _side_by_side(days: list[SumsByKey]) -> SumsByKey:
    """Join the sums of consecutive days."""
    keys = dict.fromkeys(key for day in days for key in day)
    return SumsByKey(QUARTERS_IN_DAY * len(days), {key: np.hstack([day[key] for day in days]) for key in keys})


def _sun_is_up(readings: Readings, edges: Ints) -> Mask:
    """Return the bins in whose middle the sun was up, at the site where the station stood then."""
    middle = np.asarray((edges[:-1] + edges[1:]) / 2)
    sun_is_up = np.zeros(len(middle), bool)
    for revision, in_period in readings.settings.periods(middle):
        sun_is_up[in_period] = solar_position(middle[in_period], readings.settings.site_under(revision)).zenith < 90
    return sun_is_up


def _channels_by_label(aggregates: list[Aggregate], readings: Readings) -> dict[str, Aggregate]:
    """Return the channels' aggregates under the labels that a user sees. Those that share a label are added up."""
    channels: dict[str, Aggregate] = {}
    for channel in aggregates:
        if not is_channel(channel.key.name):
            continue
        label = channel.key.label(readings.catalogue)
        if earlier := channels.get(label):
            sums = add_sums(channel.key, earlier.sums, channel.sums)
            channel = replace(channel, sums=sums, valid_daylight=earlier.valid_daylight + channel.valid_daylight)
        channels[label] = channel
    return channels


def _place_in_table(derived: Aggregate) -> int:
    """Return where a derived series stands among the others: the GHI in use first, and then as in `QUANTITIES`."""
    series = estimated_series(derived.key.name)
    return series.place if series else -1
