"""The curves of the station's day. Each estimate is read from the store once, and the points are bounded."""

import math
import time
from collections.abc import Iterator, Mapping
from datetime import date, timedelta, tzinfo
from itertools import islice
from typing import Any

import numpy as np

from heliolog.config import StationFile
from heliolog.config.times import to_datetime
from heliolog.estimator.arrays import Floats, Ints, time_range

from ...archive.store import StoreError
from ...context import Context
from ...jobs.reports.clear_sky import clear_sky
from ...jobs.reports.period import Period
from ...messages import Estimate, iso
from ...settings import site_of
from .ghi_today import GhiToday

POINT_SECONDS = 300  # estimates that come faster are averaged
BATCH = 3000  # estimates read for one request: a day of them at one a second takes many requests
RETRY_SECONDS = 5.0

Key = tuple[str | None, str, str]  # the array or None, the quantity or "", and where it comes from


class Today:
    """Follows the store through the day. It starts afresh at midnight, with a new store, a clock step or a backfill."""

    def __init__(self, context: Context) -> None:
        self.newest: Estimate | None = None
        self._context = context
        self._epoch: object = None
        self._read_seq = -1
        self._ghi: GhiToday

    def curves(self) -> dict[str, Any]:
        """The day so far. `complete` is false while there are estimates that the store has yet to give."""
        context = self._context
        posted = context.latest.estimate.value
        stored = context.store.last_seq["estimate"]
        now, era = context.clock.stamp()
        day = to_datetime(now, context.config.station.zone).date()
        if self._epoch != (epoch := (day, era, context.store.store_id)):
            self._epoch, self._retry_at = epoch, 0.0
            self._begin(day)
        if time.monotonic() >= self._retry_at:
            try:
                if stored != self._read_seq and self._is_backfilled():
                    self._begin(day)
                if stored != self._read_seq and self._read(now) < BATCH:
                    self._read_seq = stored
                self._ghi.read(self._day.read_until)
            except StoreError:
                self._retry_at = time.monotonic() + RETRY_SECONDS
        unstored = posted is not None and self._day.read_until < posted.time <= now
        complete = stored == self._read_seq and not unstored
        return {**self._day.published(), **self._ghi.published(self._day.read_until), "complete": complete}

    def _begin(self, day: date) -> None:
        config = self._context.config
        self._day, self.newest, self._read_seq = _Day(config, day), None, -1
        self._ghi = GhiToday(self._context, *Period("day", day).span(config.station.zone))

    def _is_backfilled(self) -> bool:
        """Whether a logger's own records have filled a gap that has been drawn already."""
        query = "SELECT 1 FROM estimate WHERE seq > ? AND +time <= ? AND body LIKE '%\"backfilled\"%' LIMIT 1"
        return self._read_seq >= 0 and bool(self._context.store.query(query, self._read_seq, self._day.read_until))

    def _read(self, now: float) -> int:
        count, site = 0, site_of(self._context.config)
        for estimate in islice(self._context.store.between(Estimate, self._day.read_until, now, site), BATCH):
            count += 1
            if estimate.time > self._day.read_until:  # a time that came round twice counts once, as in the energy
                self._day.add(estimate)
                self.newest = estimate
        return count


class _Day:
    """Means over equal steps, each stamped with its end."""

    def __init__(self, config: StationFile, day: date) -> None:
        zone, every = config.station.zone, config.timing.estimate_seconds
        start, end = Period("day", day).span(zone)
        self.read_until = start
        self._step = every * math.ceil(POINT_SECONDS / every)
        self._first = start // self._step
        ends = time_range(self._first * self._step, end, self._step) + self._step
        self._count = len(ends)
        self._arrays = [array.name for array in config.array]
        self._clear = dict(_clear_sky(config, ends, self._step))
        self._sums: dict[Key, Floats] = {}  # rows of weighted sums and of weights
        self._published: dict[str, Any] | None = None
        self._about = {
            "date": day.isoformat(),
            "start": iso(start),
            "end": iso(end),
            "utc_offsets": list(_offsets(zone, start - 86400, end + 2 * 86400)),
            "first": iso(int(ends[0])),
            "seconds": self._step,
        }

    def add(self, estimate: Estimate) -> None:
        self.read_until, self._published = estimate.time, None
        point = (estimate.time - 1) // self._step - self._first
        for key, value in _values(estimate):
            if value is not None:
                if key not in self._sums:
                    self._sums[key] = np.zeros((2, self._count))
                self._sums[key][0, point] += value * estimate.seconds
                self._sums[key][1, point] += estimate.seconds

    def published(self) -> dict[str, Any]:
        if self._published is None:
            means = {key: sums / np.where(weights > 0, weights, np.nan) for key, (sums, weights) in self._sums.items()}
            self._published = {**self._about, **_nested({**means, **self._clear}, self._arrays)}
        return self._published


def _nested(curves: Mapping[Key, Floats], arrays: list[str]) -> dict[str, Any]:
    found: dict[str, Any] = {"ghi": {}, "dni": {}, "dhi": {}, "arrays": {name: {} for name in arrays}}
    for (array, quantity, source), values in curves.items():
        if array is None or array in arrays:  # the station file may have lost an array since this morning
            home = found[quantity] if array is None else found["arrays"][array]
            home[source] = [round(value) if math.isfinite(value) else None for value in values.tolist()]
    return found


def _values(estimate: Estimate) -> Iterator[tuple[Key, float | None]]:
    yield (None, "ghi", "measured"), estimate.ghi
    if "ghi_suspect" in estimate.flags:
        yield (None, "ghi", "unfit"), estimate.ghi
    yield (None, "dni", "estimated"), estimate.dni
    yield (None, "dni", "low"), estimate.dni_low
    yield (None, "dni", "high"), estimate.dni_high
    yield (None, "dhi", "estimated"), estimate.dhi
    for name, each in estimate.arrays.items():
        yield (name, "", "estimated"), each.poa_global
    if measured := estimate.measured:
        yield (None, "dni", "measured"), measured.dni
        yield (None, "dhi", "measured"), measured.dhi
        for name, each in measured.sensor.items():
            yield (name, "", "measured"), each.poa_global


def _clear_sky(config: StationFile, ends: Ints, step: int) -> Iterator[tuple[Key, Floats]]:
    sky, arrays = clear_sky(config, ends, step)
    yield from (((None, quantity, "clear_sky"), values) for quantity, values in sky.items())
    yield from (((name, "", "clear_sky"), values) for name, values in arrays.items())


def _offsets(zone: tzinfo, start: int, end: int) -> Iterator[dict[str, Any]]:
    """The zone's offset at `start` and at each change, so that a browser needs no zone of its own."""
    last = None
    for moment in range(start, end, 900):
        local = to_datetime(moment, zone)
        if last != (last := local.utcoffset() or timedelta()):
            yield {"from": iso(moment), "seconds": int(last.total_seconds()), "name": local.tzname()}
