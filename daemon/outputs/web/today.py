"""The curves of the station's day, as the archive has them.

Each estimate is read once, unless the day is changed behind what has been read. A request may use only so much
processor time, since the health check waits behind it. A long day, or one that must be estimated again after a
correction, is therefore read over several requests, and the answer says that it is not complete yet.
"""

import contextlib
import math
import time
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, timedelta, tzinfo
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from heliolog.config import StationFile
from heliolog.config.times import DAY, local_date, local_day_span, round_down, round_up, to_datetime
from heliolog.estimator.arrays import Floats, Ints, time_range

from ...archive.archive import Archive
from ...archive.store import StoreError
from ...archive.summaries.day import QUARTER
from ...context import Context
from ...jobs.reports.clear_sky import clear_sky
from ...messages import Estimate, iso
from .ghi_today import GhiToday

POINT_SECONDS = 300  # estimates that come faster are averaged
BUDGET_SECONDS = 0.5  # of processor time for one request
RETRY_SECONDS = 5.0  # after the store has failed
_FREE_STEPS = 3  # a request always gets this far, so that even the slowest machine makes progress


class CurveKey(NamedTuple):
    """Which curve a value belongs to."""

    subject: str  # "ghi", "dni" or "dhi"; or an array's name
    source: str  # such as "measured" or "estimated"
    is_array: bool = False


class _OutOfTime(Exception):
    """A request has used up its processor time."""


class _Budget:
    """The processor time that one request may use."""

    def __init__(self) -> None:
        self.renew()

    def renew(self) -> None:
        """Begin a request."""
        self._deadline = time.thread_time() + BUDGET_SECONDS
        self._steps = 0

    def check(self) -> None:
        """Raise _OutOfTime if the request should do no more."""
        self._steps += 1
        if self._steps > _FREE_STEPS and time.thread_time() > self._deadline:
            raise _OutOfTime


class Today:
    """Follows the archive through the day. It starts afresh at midnight, with a new store, or after a clock's step."""

    def __init__(self, context: Context) -> None:
        self.newest: Estimate | None = None  # the last estimate that was published today
        self._context = context
        self._budget = _Budget()
        self._occasion: tuple[date, int, str] | None = None  # the day, the clock's era and the store's id
        self._archive: Archive | None = None
        self._retry_at = 0.0
        self._begin(local_date(context.clock.now(), context.config.station.zone))

    def curves(self) -> dict[str, Any]:
        """Return the day so far. `complete` is false while there are estimates that it does not have yet."""
        context = self._context
        posted = context.latest.estimate.value
        stored_seq = context.store.last_seq["estimate"]
        now, era = context.clock.stamp()
        day = local_date(now, context.config.station.zone)
        occasion = (day, era, context.store.store_id)
        if occasion != self._occasion:
            self._occasion = occasion
            self._archive = None
            self._retry_at = 0.0
            self._begin(day)

        if time.monotonic() >= self._retry_at:
            try:
                with contextlib.suppress(_OutOfTime):
                    self._catch_up(day, int(now), stored_seq)
            except StoreError:
                self._retry_at = time.monotonic() + RETRY_SECONDS

        read_until = self._curves.read_until
        waits_for_disk = posted is not None and read_until < posted.time <= now
        complete = self._read_seq == stored_seq and not waits_for_disk
        return {**self._curves.published(), **self._ghi.published(read_until), "complete": complete}

    def _begin(self, day: date) -> None:
        """Forget what has been read of a day."""
        self._curves = _DayCurves(self._context.config, day)
        self._ghi = GhiToday(self._context, self._curves.start)
        self._read_seq: int | None = None  # the newest estimate's when all had last been read

    def _catch_up(self, day: date, now: int, stored_seq: int) -> None:
        """Read what is new, after starting the day afresh if it has been changed behind what was read."""
        self._budget.renew()
        archive = self._archive
        was_amended = False
        if archive is None:
            archive = self._context.archive(self._budget.check)
        elif archive.amendment != self._context.store.amendment():
            known_amendment = archive.amendment
            archive = self._context.archive(self._budget.check)
            was_amended = bool(archive.amended_spans(self._curves.start, now, since=known_amendment))
        if was_amended or self._has_late_estimates(archive, stored_seq):
            self._begin(day)
        self._archive = archive  # only now, so that an amendment is looked at again if the store failed above

        if self._read_seq != stored_seq:
            self._read_estimates(archive, now)
            self._read_seq = stored_seq
        self._budget.renew()
        self._ghi.read(self._curves.read_until, self._budget.check)

    def _has_late_estimates(self, archive: Archive, stored_seq: int) -> bool:
        """Tell whether an estimate has been stored for a time that is drawn already, as when a logger fills a gap."""
        if self._read_seq is None or self._read_seq == stored_seq:
            return False
        earliest = archive.earliest_stored_after(Estimate, self._read_seq, self._curves.start)
        return earliest is not None and earliest <= self._curves.read_until

    def _read_estimates(self, archive: Archive, now: int) -> None:
        """Add the estimates up to now to the curves, and note the last one that was published."""
        estimates = archive.entries(Estimate, self._curves.read_until, now, here=True)
        if self._read_seq is None and self._curves.read_until == self._curves.start:
            self.newest = None
        for _, same_time in groupby(estimates, lambda estimate: estimate.time):
            repeats = list(same_time)
            self._curves.add(repeats)
            if repeats[-1].seq:
                self.newest = repeats[-1]
        read_until = self._curves.read_until
        if read_until > (self.newest.time if self.newest else self._curves.start):  # the last was made again
            for published in archive.entries(Estimate, read_until - 1, read_until, raw=True, here=True):
                self.newest = published


class _DayCurves:
    """One day's curves as means over equal steps, each stamped with its end."""

    def __init__(self, config: StationFile, day: date) -> None:
        zone = config.station.zone
        self.start, end = local_day_span(day, zone)
        self.read_until = self.start
        self._step = round_up(POINT_SECONDS, config.timing.estimate_seconds)
        self._ends = time_range(round_down(self.start, self._step), end, self._step) + self._step
        self._config = config
        self._weighted_sums: dict[CurveKey, Floats] = {}
        self._seconds: dict[CurveKey, Floats] = {}
        self._clear_sky: dict[CurveKey, Floats] | None = None
        self._published: dict[str, Any] | None = None
        self._about = {
            "date": day.isoformat(),
            "start": iso(self.start),
            "end": iso(end),
            "utc_offsets": list(_utc_offsets(zone, self.start - DAY, end + 2 * DAY)),
            "first": iso(int(self._ends[0])),
            "seconds": self._step,
        }

    def add(self, repeats: Iterable[Estimate]) -> None:
        """Add the estimates of one time. If it came round twice, the later values count, as they do in the energy."""
        values: dict[CurveKey, tuple[Estimate, float]] = {}
        for estimate in repeats:
            self.read_until = estimate.time
            values |= {key: (estimate, value) for key, value in _values_of(estimate) if value is not None}
        for key, (estimate, value) in values.items():
            if key not in self._seconds:
                self._weighted_sums[key] = np.zeros(len(self._ends))
                self._seconds[key] = np.zeros(len(self._ends))
            points = self._points_of(estimate)
            self._weighted_sums[key][points] += value * estimate.seconds
            self._seconds[key][points] += estimate.seconds
        self._published = None

    def _points_of(self, estimate: Estimate) -> slice:
        """Return the point that an estimate ends in. One of a long imported row fills every point that it covers."""
        last = int(self._ends.searchsorted(estimate.time))
        first = last
        if "imported" in estimate.flags:
            first = int(self._ends.searchsorted(estimate.time - estimate.seconds, "right"))
        return slice(first, last + 1)

    def published(self) -> dict[str, Any]:
        """Return the curves as the page takes them."""
        if self._clear_sky is None:
            self._clear_sky = dict(_clear_sky_curves(self._config, self._ends, self._step))
        if self._published is None:
            means = {}
            for key, seconds in self._seconds.items():
                means[key] = self._weighted_sums[key] / np.where(seconds > 0, seconds, np.nan)
            arrays = [array.name for array in self._config.array]
            self._published = {**self._about, **_nested({**means, **self._clear_sky}, arrays)}
        return self._published


def _nested(curves: Mapping[CurveKey, Floats], arrays: list[str]) -> dict[str, Any]:
    """Arrange curves by subject and source, in whole W/m2. An array that the station file has lost is left out."""
    components: dict[str, Any] = {"ghi": {}, "dni": {}, "dhi": {}}
    by_array: dict[str, Any] = {name: {} for name in arrays}
    for key, values in curves.items():
        subjects = by_array if key.is_array else components
        if key.subject in subjects:
            points = [round(value) if math.isfinite(value) else None for value in values.tolist()]
            subjects[key.subject][key.source] = points
    return {**components, "arrays": by_array}


def _values_of(estimate: Estimate) -> Iterator[tuple[CurveKey, float | None]]:
    """Yield what an estimate has for each curve."""
    yield CurveKey("ghi", "measured"), estimate.ghi
    if "ghi_suspect" in estimate.flags:
        yield CurveKey("ghi", "unfit"), estimate.ghi
    yield CurveKey("dni", "estimated"), estimate.dni
    yield CurveKey("dni", "low"), estimate.dni_low
    yield CurveKey("dni", "high"), estimate.dni_high
    yield CurveKey("dhi", "estimated"), estimate.dhi
    for name, array_yield in estimate.arrays.items():
        yield CurveKey(name, "estimated", is_array=True), array_yield.poa_global
    if measured := estimate.measured:
        yield CurveKey("dni", "measured"), measured.dni
        yield CurveKey("dhi", "measured"), measured.dhi
        for name, array_yield in measured.sensor.items():
            yield CurveKey(name, "measured", is_array=True), array_yield.poa_global


def _clear_sky_curves(config: StationFile, ends: Ints, step: int) -> Iterator[tuple[CurveKey, Floats]]:
    """Yield the key and the values, in W/m2, of each component's and each array's curve under a cloudless sky.

    There is a value for each interval of `step` seconds that ends at one of `ends`.
    """
    components, arrays = clear_sky(config, ends, step)
    for component, values in components.items():
        yield CurveKey(component, "clear_sky"), values
    for name, values in arrays.items():
        yield CurveKey(name, "clear_sky", is_array=True), values


def _utc_offsets(zone: tzinfo, start: int, end: int) -> Iterator[dict[str, Any]]:
    """Yield the zone's offset at `start` and at each change, so that a browser needs no zone of its own."""
    previous = None
    for moment in range(start, end, QUARTER):
        local = to_datetime(moment, zone)
        offset = local.utcoffset() or timedelta()
        if offset != previous:
            yield {"from": iso(moment), "seconds": int(offset.total_seconds()), "name": local.tzname()}
        previous = offset
