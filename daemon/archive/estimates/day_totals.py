"""The running totals of a local day, which every estimate carries. They are stored with the day's estimates."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date, tzinfo
from itertools import groupby
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.times import local_date, local_day_span
from heliolog.estimator import Site
from heliolog.estimator.arrays import time_range
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.reddy.procedure import MAX_ZENITH

from ...messages import Estimate, Yield, rounded
from ..readings.readings import Readings
from ..spans import ALL_TIME, Span, merge_spans

JOULES_PER_KWH = 3.6e6

_DECIMALS = 7  # totals are summed as they are published, so a restart changes no digit
_INTERVALS_AT_A_TIME = 1000
_HORIZON = 90.0  # degrees of zenith
_EXPECTED = "expected"  # the expected power is summed as one more method, in watts where the others have W/m2
_FROM_SENSORS = ("sensor", "best")  # the methods that do not depend on GHI


class RunningSum(NamedTuple):
    """One method's total for one array."""

    energy: float = 0.0  # kWh/m2
    high_sun_energy: float = 0.0  # the part of it with the sun within 70 degrees of the zenith
    daylight: int = 0  # the seconds of daylight that are in it


class DayTotal(msgspec.Struct):
    """One local day at one site."""

    start: int
    end: int
    site: Site
    until: int  # the end of its latest interval
    daylight: int = 0  # the seconds of daylight from `start` to `until`
    spans: list[Span] = []  # those that have been counted
    sums: dict[str, dict[str, RunningSum]] = {}  # by method and array
    amendment: int = 0  # the store's newest when the day was last known to be up to date
    version: int = 1

    def count(self, estimate: Estimate, earlier: Sequence[Estimate]) -> None:
        """Add an estimate's interval, counting no second twice.

        `earlier` are estimates that were counted before it. If one is of the very same interval, as after a step of
        the clock, the new values take the place of that one's.
        """
        self._count_daylight_until(estimate)
        seconds = self._cover(Span(estimate.time - estimate.seconds, estimate.time))
        replaced: dict[tuple[str, str], float] = {}
        if seconds == 0:
            for other in earlier:
                if (other.time, other.seconds) == (estimate.time, estimate.seconds):
                    replaced |= _valid_values(other)
                    seconds = estimate.seconds
        for (method, array), value in _valid_values(estimate).items():
            if (method, array) in replaced:
                self._add(method, array, replaced[method, array], estimate.solar_zenith, -estimate.seconds)
            self._add(method, array, value, estimate.solar_zenith, seconds)

    def put_into(self, estimate: Estimate, effective_areas: Mapping[str, float]) -> None:
        """Write the totals so far into each of an estimate's yields. The areas are in m2, by array."""
        for method, yields in yields_by_method(estimate).items():
            for array, array_yield in yields.items():
                yields[array] = self._with_totals(array_yield, method, array, effective_areas.get(array, 0))

    def overlaps(self, estimate: Estimate) -> bool:
        """Tell whether any of an estimate's interval has been counted."""
        return any(span.overlaps(estimate.time - estimate.seconds, estimate.time) for span in self.spans)

    def _with_totals(self, array_yield: Yield, method: str, array: str, effective_area: float) -> Yield:
        """Return a yield with the totals of its method and array."""
        total = self._sum(method, array)
        coverage = 1.0
        if self.daylight:
            coverage = round(min(max(total.daylight, 0) / self.daylight, 1.0), 3)
        array_yield = replace(
            array_yield, energy_today=total.energy, energy_today_under_70=total.high_sun_energy, coverage_today=coverage
        )
        if array_yield.expected_today is not msgspec.UNSET:
            array_yield = replace(array_yield, expected_today=rounded(self._sum(_EXPECTED, array).energy, 3))
        if array_yield.output_today is not msgspec.UNSET:
            array_yield = replace(array_yield, output_today=rounded(total.energy * effective_area, 4))
        return array_yield

    def _sum(self, method: str, array: str) -> RunningSum:
        """Return one method's total for one array."""
        return self.sums.get(method, {}).get(array, RunningSum())

    def _cover(self, span: Span) -> int:
        """Note a span as counted, and return how many of its seconds are new."""
        before = sum(end - start for start, end in self.spans)
        self.spans = merge_spans([*self.spans, span])
        return sum(end - start for start, end in self.spans) - before

    def _count_daylight_until(self, estimate: Estimate) -> None:
        """Count the daylight up to the end of an estimate. Any gap before it is judged in intervals like its own."""
        step = estimate.seconds
        for last_end in range(estimate.time - step, self.until, -step * _INTERVALS_AT_A_TIME):
            ends = time_range(last_end, max(last_end - step * _INTERVALS_AT_A_TIME, self.until), -step)
            sun_is_up = solar_position(np.asarray(ends - step / 2, float), self.site).zenith.round(2) < _HORIZON
            self.daylight += int(np.minimum(ends - self.until, step)[sun_is_up].sum())
        if estimate.solar_zenith < _HORIZON:
            self.daylight += min(max(estimate.time - self.until, 0), step)
        self.until = max(self.until, estimate.time)

    def _add(self, method: str, array: str, irradiance: float, zenith: float, seconds: int) -> None:
        """Add some seconds of an irradiance in W/m2. Negative seconds take it back."""
        gained = max(irradiance, 0) * seconds / JOULES_PER_KWH
        energy, high_sun_energy, daylight = self._sum(method, array)
        energy = max(round(energy + gained, _DECIMALS), 0.0)
        if zenith < MAX_ZENITH:
            high_sun_energy = max(round(high_sun_energy + gained, _DECIMALS), 0.0)
        if zenith < _HORIZON:
            daylight += seconds
        self.sums.setdefault(method, {})[array] = RunningSum(energy, high_sun_energy, daylight)


def yields_by_method(estimate: Estimate) -> dict[str, dict[str, Yield]]:
    """Return every yield of an estimate that has running totals, by method and array."""
    yields = {"model": estimate.arrays, "reddy": estimate.reddy.arrays, "best": estimate.best}
    if estimate.measured:
        yields["from_dhi"] = estimate.measured.from_dhi
        yields["sensor"] = estimate.measured.sensor
    return yields


def _valid_values(estimate: Estimate) -> dict[tuple[str, str], float]:
    """Return what an estimate adds to the totals, by method and array. 0.1.0 gave values even for an invalid GHI."""
    values = {}
    for array, array_yield in estimate.arrays.items():
        if isinstance(array_yield.expected_power, float):
            values[_EXPECTED, array] = 1000 * array_yield.expected_power
    for method, yields in yields_by_method(estimate).items():
        if "ghi_suspect" in estimate.flags and method not in _FROM_SENSORS:
            continue
        for array, array_yield in yields.items():
            if array_yield.poa_global is not None:
                values[method, array] = array_yield.poa_global
    return values


def day_of(estimate: Estimate, zone: tzinfo) -> date:
    """Return the local day that an estimate counts towards. One that ends at midnight is the old day's last."""
    return local_date(estimate.time - estimate.seconds / 2, zone)


def effective_areas(config: StationFile) -> dict[str, float]:
    """Return each array's area times its efficiency, in m2, where the station file gives both."""
    return {array.name: array.area * array.efficiency for array in config.array if array.area and array.efficiency}


def with_day_totals(
    estimates: Iterable[Estimate], readings: Readings, settings_of: Callable[[Estimate], StationFile]
) -> Iterator[Estimate]:
    """Yield estimates with their totals summed again on each day that is no longer as it was published.

    They must be in order of time, and start with a day's first.
    """
    zone = readings.config.station.zone
    for day, of_day in groupby(estimates, lambda estimate: day_of(estimate, zone)):
        day_estimates = list(of_day)
        start, end = local_day_span(day, zone)
        # A restore amends all of time, and changes no estimate.
        is_amended = any(span != ALL_TIME for span in readings.amendments.spans(start, end))
        if is_amended or not all(estimate.seq for estimate in day_estimates):
            total = DayTotal(start, end, readings.site, until=start)
            for _, same_time in groupby(day_estimates, lambda estimate: estimate.time):
                earlier: list[Estimate] = []
                for estimate in same_time:
                    total.count(estimate, earlier)
                    total.put_into(estimate, effective_areas(settings_of(estimate)))
                    earlier.append(estimate)
        yield from day_estimates
