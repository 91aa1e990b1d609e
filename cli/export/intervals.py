"""Summaries at any interval, as CSV."""

import csv
import math
import re
from collections import deque
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import islice, pairwise
from typing import TextIO

import numpy as np

from heliolog.config.errors import UserError
from heliolog.config.times import to_datetime
from heliolog.daemon.history import Figures, History, Summaries
from heliolog.daemon.history.day import QUARTER
from heliolog.daemon.messages import iso
from heliolog.daemon.readings.imported import DAY
from heliolog.daemon.readings.rows import AMOUNTS
from heliolog.estimator.arrays import Floats

from ..options.common import as_text
from .rows import OURS, Column, headings

MONTH = 0  # as an interval's length
_UNITS = {"s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_UNITS |= {"d": DAY, "day": DAY, "w": 7 * DAY, "week": 7 * DAY, "mo": MONTH, "month": MONTH}
_VALUES = 200_000  # bins x channels at a time


def parse_every(text: str) -> int:
    """In seconds, or MONTH."""
    found = re.fullmatch(r"([0-9]{0,6}) ?([a-z]+?)s?", text.strip().replace("H", "h").replace("D", "d"))
    count = int(found[1] or 1) if found else 0
    if (
        not found
        or found[2] not in _UNITS
        or not 0 < count * max(_UNITS[found[2]], 1) <= 366 * DAY
        or (_UNITS[found[2]] == MONTH and count > 1)
    ):
        raise UserError(f"--every: {text!r} is not an interval; write 30s, 10min, 1h, 1d or 1mo")
    return count * _UNITS[found[2]]


def write_intervals(
    file: TextIO, history: History, start: int, end: int, every: int, *, estimates: bool, raw: bool
) -> bool:
    """The intervals that end in the span, as far as there is data. False if there is none."""
    first, last = history.extent() or (0, 0)
    first, last, writer = max(first, start), min(last, end), csv.writer(file, lineterminator="\n")
    edges = _edges(history, first, last, every, end)
    part, final = list(islice(edges, 1)), deque(edges, 1)
    if not final:
        writer.writerow(["time", "seconds"])
        return False
    whole = history.summaries(np.array([part[0] // QUARTER * QUARTER, -(-final[0] // QUARTER) * QUARTER]), raw=raw)
    columns = list(_columns(whole, estimates))
    writer.writerow(map(as_text, headings([(OURS, "time"), (OURS, "seconds"), *columns])))
    edges, size = islice(_edges(history, first, last, every, end), 1, None), max(_VALUES // (len(columns) + 1), 500)
    while len(part := [part[-1], *islice(edges, size)]) > 1:
        found, nothing = _columns(history.summaries(np.array(part), raw=raw), estimates), np.full(len(part) - 1, np.nan)
        numbers = (
            found.get(each, np.zeros(len(nothing)) if each[-1] == "availability" else nothing) for each in columns
        )
        cells = (map(_number, each.tolist()) for each in numbers)
        writer.writerows(zip(map(iso, part[1:]), np.diff(part).tolist(), *cells, strict=True))
    return any(each.availability[0] > 0 for each in whole.channels.values())


def _edges(history: History, start: int, end: int, every: int, limit: int) -> Iterator[int]:
    """From the last at or before `start` to the first at or after `end`, but none after `limit`."""
    for edge, following in pairwise(_grid(history, start, every)) if start < end else ():
        if following > start and edge <= limit:
            yield edge
        if edge >= end:
            return


def _grid(history: History, start: int, every: int) -> Iterator[int]:
    """Days and months are the station's, and an interval that divides a day starts with each."""
    day = to_datetime(start, history.config.station.zone).date()
    if every == MONTH:
        for month in range(day.year * 12 + day.month - 1, 9999 * 12):
            yield history.midnight(date(month // 12, month % 12 + 1, 1))
    elif every % DAY == 0:
        yield from (history.midnight(day + timedelta(days)) for days in range(0, (date.max - day).days, every // DAY))
    elif DAY % every == 0:
        for days in range((date.max - day).days):
            yield from range(
                history.midnight(day + timedelta(days)), history.midnight(day + timedelta(days + 1)), every
            )
    else:
        yield from range(start // every * every, 1 << 40, every)


def _columns(found: Summaries, estimates: bool) -> dict[Column, Floats]:
    named: dict[Column, Figures] = {(name,): each for name, each in found.channels.items()}
    if estimates:
        named = {name: each for name, each in named.items() if name == ("ghi",)}
        named |= {(name,): each for name, each in found.estimates.items()}
        named |= {(name, "poa_global"): each for name, each in found.arrays.items()}
    columns = {}
    for name, each in named.items():
        columns[name] = each.total if each.kind in AMOUNTS else each.mean
        if each.kind in ("mean", "last"):
            columns[*name, "min"], columns[*name, "max"] = each.min, each.max
        if each.key.is_irradiance:
            columns[*name, "energy"] = each.total
        columns[*name, "availability"] = each.availability.round(4)
    return columns


def _number(value: float) -> str:
    """The sums are kept to seven digits, of which the last is arithmetic's."""
    return "" if math.isnan(value) else format(value, "z.6g" if abs(value) < 1e5 else ".1f")
