"""Aggregates over any interval, as CSV."""

import csv
import math
import re
from collections import deque
from collections.abc import Iterator
from datetime import date, timedelta, tzinfo
from itertools import islice, pairwise
from typing import TextIO

import numpy as np

from heliolog.config.errors import UserError
from heliolog.config.times import DAY, HOUR, MINUTE, local_date, local_day_span, local_midnight, round_down, round_up
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.store.reader import FOREVER
from heliolog.daemon.archive.summaries.aggregates import Aggregate, Aggregates
from heliolog.daemon.archive.summaries.day import QUARTER
from heliolog.daemon.messages import iso
from heliolog.estimator.arrays import Floats

from ..options.common import as_text
from .rows import OURS, Column, headings

MONTH = 0  # stands for an interval's length, since months differ in theirs

_SECONDS_OF_UNIT = {
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("m", "min", "minute"), MINUTE),
    **dict.fromkeys(("h", "hr", "hour"), HOUR),
    **dict.fromkeys(("d", "day"), DAY),
    **dict.fromkeys(("w", "week"), 7 * DAY),
    **dict.fromkeys(("mo", "month"), MONTH),
}
_LONGEST_INTERVAL = 366 * DAY
_CELLS_AT_A_TIME = 200_000
_FEWEST_ROWS_AT_A_TIME = 500


def parse_every(text: str) -> int:
    """Return the seconds of an interval such as "10min", or MONTH. Raise UserError for any other text."""
    match = re.fullmatch(r"([0-9]{0,6}) ?([a-z]+?)s?", text.strip().replace("H", "h").replace("D", "d"))
    if match and match[2] in _SECONDS_OF_UNIT:
        count = int(match[1] or 1)
        unit = _SECONDS_OF_UNIT[match[2]]
        if (unit == MONTH and count == 1) or 0 < count * unit <= _LONGEST_INTERVAL:
            return count * unit
    raise UserError(f"--every: {text!r} is not an interval; write 30s, 10min, 1h, 1d or 1mo")


def write_intervals(
    file: TextIO, archive: Archive, start: int, end: int, every: int, *, estimates: bool, raw: bool
) -> bool:
    """Write the intervals that end in a span, as far as there is data, and return whether any has a valid value."""
    writer = csv.writer(file, lineterminator="\n")
    first, last = archive.extent() or (0, 0)

    def all_edges() -> Iterator[int]:
        """Yield the intervals' edges. There may be too many to hold at once."""
        return _edges(archive.config.station.zone, max(first, start), min(last, end), every, limit=end)

    edges = all_edges()
    first_edge = next(edges, None)
    last_edges = deque(edges, maxlen=1)
    if first_edge is None or not last_edges:
        writer.writerow(["time", "seconds"])
        return False

    whole = archive.aggregate([round_down(first_edge, QUARTER), round_up(last_edges[0], QUARTER)], raw=raw)
    has_ghi_channel = "ghi" in whole.channels
    columns = list(_columns(whole, estimates, has_ghi_channel))
    writer.writerow(map(as_text, headings([(OURS, "time"), (OURS, "seconds"), *columns])))

    rows_at_a_time = max(_CELLS_AT_A_TIME // (len(columns) + 1), _FEWEST_ROWS_AT_A_TIME)
    edges = all_edges()
    part = [next(edges)]
    while len(part := [part[-1], *islice(edges, rows_at_a_time)]) > 1:
        figures = _columns(archive.aggregate(part, raw=raw), estimates, has_ghi_channel)
        cells = [_cells(column, figures.get(column), len(part) - 1) for column in columns]
        writer.writerows(zip(map(iso, part[1:]), np.diff(part).tolist(), *cells, strict=True))
    return any(channel.availability[0] > 0 for channel in whole.channels.values())


def _edges(zone: tzinfo, start: int, end: int, every: int, limit: int) -> Iterator[int]:
    """Yield the edges from the last at or before `start` to the first at or after `end`, but none after `limit`."""
    if start >= end:
        return
    for edge, following in pairwise(_grid(zone, start, every)):
        if following > start and edge <= limit:
            yield edge
        if edge >= end:
            return


def _grid(zone: tzinfo, start: int, every: int) -> Iterator[int]:
    """Yield edges from `start` or before. Days and months are local, and a day's parts count from its midnight."""
    first_day = local_date(start, zone)
    days_left = (date.max - first_day).days
    if every == MONTH:
        for months in range(first_day.year * 12 + first_day.month - 1, date.max.year * 12):
            yield local_midnight(date(months // 12, months % 12 + 1, 1), zone)
    elif every % DAY == 0:
        for days in range(0, days_left, every // DAY):
            yield local_midnight(first_day + timedelta(days), zone)
    elif DAY % every == 0:
        for days in range(days_left):
            yield from range(*local_day_span(first_day + timedelta(days), zone), every)
    else:
        yield from range(round_down(start, every), FOREVER, every)


def _columns(aggregates: Aggregates, estimates: bool, has_ghi_channel: bool) -> dict[Column, Floats]:
    """Return the figures of the channels, or of the estimates, by column."""
    series: dict[Column, Aggregate] = {(name,): channel for name, channel in aggregates.channels.items()}
    if estimates:
        series = _estimated_series(aggregates, has_ghi_channel)
    columns = {}
    for name, aggregate in series.items():
        columns[name] = aggregate.total if aggregate.key.is_amount else aggregate.mean
        if aggregate.kind in ("mean", "last"):
            columns[*name, "min"] = aggregate.min
            columns[*name, "max"] = aggregate.max
        if aggregate.energy_unit is not None:
            columns[*name, "energy"] = aggregate.total
        columns[*name, "availability"] = aggregate.availability.round(4)
    return columns


def _estimated_series(aggregates: Aggregates, has_ghi_channel: bool) -> dict[Column, Aggregate]:
    """Return the GHI in use and the estimated series.

    GHI comes first at a station with a channel of that name, where it has always been, and otherwise last.
    """
    series: dict[Column, Aggregate] = {}
    for estimated, aggregate in aggregates.estimated.items():
        field = estimated.quantity.field
        series[(estimated.array, field) if estimated.array else (field,)] = aggregate
    ghi = aggregates.ghi or aggregates.channels.get("ghi")
    if ghi is None:
        return series
    return {("ghi",): ghi, **series} if has_ghi_channel else {**series, ("ghi",): ghi}


def _cells(column: Column, figures: Floats | None, count: int) -> list[str]:
    """Write the figures of a column. One whose series has no value in these intervals is empty, or 0 % available."""
    if figures is None:
        return ["0" if column[-1] == "availability" else ""] * count
    return [_number(figure) for figure in figures.tolist()]


def _number(value: float) -> str:
    """Write a figure to six digits, since the sums are kept to seven and the last of those is arithmetic's."""
    if math.isnan(value):
        return ""
    return format(value, "z.6g" if abs(value) < 1e5 else ".1f")
