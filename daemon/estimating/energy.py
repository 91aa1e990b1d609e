"""Energy so far today. A day's totals are stored under that day, in the same commit as its estimates."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime, time, timedelta, tzinfo
from itertools import chain, groupby

import msgspec
import numpy as np
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.times import to_datetime
from heliolog.estimator import Site
from heliolog.estimator.arrays import time_range
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.reddy.procedure import MAX_ZENITH

from ..archive.store import Store, StoreError
from ..messages import Estimate, Yield, rounded
from ..readings import Readings
from ..settings import site_of
from ..sites import is_near
from .amended import current_estimates

_DECIMALS = 7  # totals are summed as published, so a restart changes no digit
_CHUNK = 1000
_EXPECTED = "expected"  # the expected power is summed as one more method

Key = tuple[str, str]  # the method, and the array
Sums = tuple[float, float, int]  # kWh/m2, the same under 70 degrees of zenith, and the seconds of daylight in them


class DayTotal(msgspec.Struct):
    """One local day at one site."""

    start: int
    end: int
    site: Site
    until: int  # the end of its latest interval
    daylight: int = 0  # seconds of it from `start` to `until`
    spans: list[tuple[int, int]] = []  # that have been counted
    sums: dict[str, dict[str, Sums]] = {}  # by method and array
    amendment: int = 0  # the store's, when it was first summed
    version: int = 1

    def cover(self, start: int, end: int) -> int:
        """Note a span as counted, and return how much was new. A clock that ran ahead and came back leaves a gap."""
        touched = [span for span in self.spans if span[0] <= end and start <= span[1]]
        ends = [start, end, *chain(*touched)]
        self.spans = [span for span in self.spans if span not in touched] + [(min(ends), max(ends))]
        return max(ends) - min(ends) - sum(last - first for first, last in touched)

    def reach(self, estimate: Estimate) -> None:
        """Count the daylight up to the end of `estimate`, in intervals like its own."""
        step, start = estimate.seconds, estimate.time - estimate.seconds
        for last in range(start, self.until, -step * _CHUNK):
            ends = time_range(last, max(last - step * _CHUNK, self.until), -step)
            lit = solar_position(np.asarray(ends - step / 2, float), self.site).zenith.round(2) < 90
            self.daylight += int(np.minimum(ends - self.until, step)[lit].sum())
        self.daylight += min(max(estimate.time - self.until, 0), step) * (estimate.solar_zenith < 90)
        self.until = max(self.until, estimate.time)

    def add(self, key: Key, irradiance: float, zenith: float, seconds: int) -> None:
        """Count some seconds of an irradiance. Negative seconds take it back."""
        energy = max(irradiance, 0) * seconds / 3.6e6
        whole, high, lit = self.sums.setdefault(key[0], {}).get(key[1], (0.0, 0.0, 0))
        whole, high = round(whole + energy, _DECIMALS), round(high + energy * (zenith < MAX_ZENITH), _DECIMALS)
        self.sums[key[0]][key[1]] = max(whole, 0.0), max(high, 0.0), lit + seconds * (zenith < 90)

    def count(self, estimate: Estimate, earlier: list[Estimate]) -> None:
        """Take an interval in, once. Where it comes round again, its values replace those of the `earlier` ones."""
        self.reach(estimate)
        new = self.cover(estimate.time - estimate.seconds, estimate.time)
        again = [each for each in earlier if not new and (each.time, each.seconds) == (estimate.time, estimate.seconds)]
        replaced = dict(chain(*map(_fit_values, again)))
        for key, irradiance in _fit_values(estimate):
            if key in replaced:
                self.add(key, replaced[key], estimate.solar_zenith, -estimate.seconds)
            self.add(key, irradiance, estimate.solar_zenith, estimate.seconds if again else new)

    def put_into(self, estimate: Estimate, sizes: dict[str, float]) -> None:
        """Give each of its yields the totals so far. `sizes` are the arrays' areas times their efficiencies."""
        for method, block in blocks(estimate).items():
            for name, each in block.items():
                whole, high, lit = self.sums.get(method, {}).get(name, (0.0, 0.0, 0))
                coverage = round(min(max(lit, 0) / self.daylight, 1.0), 3) if self.daylight else 1.0
                block[name] = replace(each, energy_today=whole, energy_today_under_70=high, coverage_today=coverage)
                if each.expected_today is not msgspec.UNSET:
                    energy = self.sums.get(_EXPECTED, {}).get(name, (0.0,))[0]
                    block[name] = replace(block[name], expected_today=rounded(energy, 3))
                if each.output_today is not msgspec.UNSET:
                    block[name] = replace(block[name], output_today=rounded(whole * sizes.get(name, 0), 4))

    def overlaps(self, estimate: Estimate) -> bool:
        """Whether any of its interval has been counted."""
        return any(first < estimate.time and estimate.time - estimate.seconds < last for first, last in self.spans)


def blocks(estimate: Estimate) -> dict[str, dict[str, Yield]]:
    """Every running total in an estimate, by method and array."""
    found = {"model": estimate.arrays, "reddy": estimate.reddy.arrays, "best": estimate.best}
    if estimate.measured:
        found |= {"from_dhi": estimate.measured.from_dhi, "sensor": estimate.measured.sensor}
    return found


def _fit_values(estimate: Estimate) -> Iterator[tuple[Key, float]]:
    """Estimates of format 1 have values even where their GHI was unfit. Watts are summed as W/m2 are, to kWh."""
    for name, each in estimate.arrays.items():
        if isinstance(each.expected_power, float):
            yield (_EXPECTED, name), 1000 * each.expected_power
    for method, block in blocks(estimate).items():
        if method in ("sensor", "best") or "ghi_suspect" not in estimate.flags:
            yield from (
                ((method, name), each.poa_global) for name, each in block.items() if each.poa_global is not None
            )


def with_totals(estimates: Iterable[Estimate], config: StationFile) -> Iterator[Estimate]:
    """Whole days' estimates in order of time. Where any was made again, that day's totals are summed again."""
    zone, sizes = config.station.zone, _sizes(config)
    for day, group in groupby(estimates, lambda each: to_datetime(each.time - each.seconds / 2, zone).date()):
        found = list(group)
        if not all(each.seq for each in found):
            start, end = _bounds(day, zone)
            total = DayTotal(start, end, site_of(config), start)
            for index, each in enumerate(found):
                total.count(each, [other for other in found[max(index - 3, 0) : index] if other.time == each.time])
                total.put_into(each, sizes)
        yield from found


def _sizes(config: StationFile) -> dict[str, float]:
    return {each.name: each.area * each.efficiency for each in config.array if each.area and each.efficiency}


def _bounds(day: date, zone: tzinfo) -> list[int]:
    return [int(datetime.combine(each, time(), zone).timestamp()) for each in (day, day + timedelta(1))]


class DayTotals:
    """Follows the estimates from day to day, whichever way the clock goes."""

    def __init__(self, config: StationFile, store: Store) -> None:
        self._zone, self._site, self._store = config.station.zone, site_of(config), store
        self._config, self._sizes = config, _sizes(config)
        self._day: date | None = None
        self._total: DayTotal | None = None  # None while the day's earlier part cannot be read

    def fill(self, estimate: Estimate, beat: Callable[[], object] = bool) -> None:
        """Count a new estimate, and put the totals into its yields. One that ends at midnight is the old day's last."""
        day = to_datetime(estimate.time - estimate.seconds / 2, self._zone).date()
        if day != self._day or self._total is None or self._is_outdated(self._total):
            self._day, self._total = day, None
            with contextlib.suppress(StoreError):
                self._total = self._restore(day, estimate, beat)
        if (total := self._total) is None:  # a false low total would be booked as a meter reset
            return
        earlier: list[Estimate] = []
        if total.overlaps(estimate):
            self._store.commit()
            with contextlib.suppress(StoreError):
                earlier = list(self._store.between(Estimate, estimate.time - 1, estimate.time, self._site))
        total.count(estimate, earlier)
        total.put_into(estimate, self._sizes)

    def hold(self) -> None:
        """Have the totals stored by the next commit."""
        if self._day and self._total:
            self._store.hold_day_total(self._day, self._total)

    def _is_outdated(self, total: DayTotal) -> bool:
        """Whether there has been a correction or an import since it was summed."""
        with contextlib.suppress(StoreError):
            return total.amendment != self._store.amendment()
        return False

    def _restore(self, day: date, estimate: Estimate, beat: Callable[[], object]) -> DayTotal:
        """The stored totals if they are this day's, here and in this zone. Otherwise its estimates are summed again."""
        store = self._store
        store.commit()
        start, end = _bounds(day, self._zone)
        stored, previous = store.day_total(day, DayTotal), store.newest(Estimate)
        # Whatever a day holds beyond its first interval was left by a clock that ran ahead, unless that one is late.
        begins = previous is not None and previous.time <= start and "backfilled" not in estimate.flags
        last = estimate.time - 1 if begins else end
        if (
            stored is not None
            and (stored.start, stored.end) == (start, end)
            and is_near(stored.site, self._site)
            and stored.until <= last
            and not self._is_outdated(stored)
            and not any(store.between(Estimate, stored.until, min(last, estimate.time - 1), self._site))
        ):
            return stored
        readings, same_time = Readings(store, self._config, {}, beat), list[Estimate]()
        total = DayTotal(start, end, self._site, start, amendment=readings.amendment)
        # Later records have their turn yet, so what is made again ends with what has been published.
        newest = max(estimate.time - estimate.seconds, previous.time if previous else 0)
        for each in current_estimates(readings, start, min(last, newest) if readings.amendment else last, self._site):
            same_time = [other for other in same_time if other.time == each.time]
            if start < each.time - each.seconds / 2 < end:
                total.count(each, same_time)
                same_time.append(each)
        return total
