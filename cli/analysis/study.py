"""The daylight of a span of days: what was measured, what each model made of it, and the light by each method."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Any

import numpy as np

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.times import to_datetime
from heliolog.daemon.settings import planes_of, settings_of, site_of
from heliolog.drivers.files.progress import progress
from heliolog.estimator import Estimates, Series, Settings, Site, estimate
from heliolog.estimator.arrays import Floats, Ints, Mask, bincount
from heliolog.estimator.catalogue import define_channel
from heliolog.estimator.clearsky.simple import Sky
from heliolog.estimator.geometry.sun import Sun, closure_dni
from heliolog.estimator.panels.transposition import LIGHTS, Light
from heliolog.estimator.reddy import procedure as reddy
from heliolog.estimator.separation.models import MEMORY_SECONDS, MODELS, PANEL_MODELS, RESCUE_MODEL

from ..options.span import Span


@dataclass(frozen=True)
class Study:
    """One value in every array for each interval with the sun up. Irradiance is in W/m2."""

    site: Site
    settings: Settings
    zone: tzinfo
    dates: list[date]  # those that have an interval
    day: Ints  # an index into `dates`
    time: Ints
    seconds: int
    sun: Sun
    measured: Mapping[str, Floats]  # the columns that have any value
    clear_sky: Sky
    curve: Floats  # Reddy's I_BH
    models: Mapping[str, Sky]

    @property
    def ghi(self) -> Floats:
        """As measured; all NaN if there is only a panel sensor."""
        return self.measured.get("ghi", np.full(len(self.time), np.nan))

    @cached_property
    def components(self) -> Sky | None:
        """GHI, DNI and DHI, where two are measured; the third may come from closure."""
        ghi, dni, dhi = self.ghi, self.measured.get("dni"), self.measured.get("dhi")
        if dni is not None:
            dni = np.maximum(dni, 0)
            return Sky(ghi, dni, np.maximum(ghi - dni * self.sun.cos_zenith if dhi is None else dhi, 0))
        return None if dhi is None else Sky(ghi, closure_dni(ghi, dhi, self.sun), np.maximum(dhi, 0))

    @cached_property
    def lights(self) -> dict[str, Light]:
        """Each way to find the irradiance on a plane that the columns allow, apart from a sensor in that plane."""
        found = {"clear_sky": self._transposed(self.clear_sky)}
        if "ghi" in self.measured and "dhi" in self.measured:
            found["gh_dh"] = self.equation_43(self.measured["dhi"])
        if "ghi" in self.measured and "dni" in self.measured and self.components:
            found["gh_dh_dn" if "dhi" in self.measured else "gh_dn"] = self._transposed(self.components)
        for name, sky in self.models.items():
            found[name] = _without_view_factor(sky.dni, sky.dhi) if MODELS[name].by_cases else self._transposed(sky)
        return found

    def equation_43(self, dhi: Floats) -> Light:
        """Reddy's measured power. In the last degrees of the day, where closure is noise, it has no beam."""
        dni = np.where(self.sun.zenith < 87, closure_dni(self.ghi, dhi, self.sun), 0 * self.ghi)
        return _without_view_factor(dni, np.maximum(dhi, 0))

    def energy(self, irradiance: Floats, where: Mask | bool = True) -> float:
        """kWh/m2 over the intervals that have a value (equations 44 and 45); NaN if none has."""
        known = np.isfinite(irradiance) & where
        return float(irradiance.sum(where=known)) * self.seconds / 3.6e6 if known.any() else np.nan

    def daily(self, irradiance: Floats, where: Mask | bool = True) -> Floats:
        """The same for each of `dates`."""
        known = np.isfinite(irradiance) & where
        sums = bincount(self.day[known], irradiance[known], len(self.dates)) * self.seconds / 3.6e6
        return np.where(bincount(self.day[known], minlength=len(self.dates)) > 0, sums, np.nan)

    def hours(self, irradiance: Floats) -> Floats:
        """For each of `dates`, the hours of daylight that have a value."""
        return np.asarray(bincount(self.day, np.isfinite(irradiance), len(self.dates)) * self.seconds / 3600, float)

    @cached_property
    def daylight(self) -> Floats:
        """For each of `dates`, the hours from sunrise to sunset."""
        return np.maximum(_day_lengths(self.dates, self.site), self.hours(self.sun.zenith))

    @cached_property
    def absent(self) -> list[date]:
        """The days between the first and the last of `dates` that have no interval."""
        first, last = self.dates[0], self.dates[-1]
        return sorted({first + timedelta(days) for days in range((last - first).days)} - set(self.dates))

    def coverage(self, irradiance: Floats) -> float:
        """The percentage of all daylight from the first day to the last that has a value."""
        whole = self.daylight.sum() + _day_lengths(self.absent, self.site).sum()
        return float(100 * self.hours(irradiance).sum() / whole)

    def _transposed(self, sky: Sky) -> Light:
        return LIGHTS[self.settings.transposition](sky.ghi, sky.dni, sky.dhi, self.sun)


def _day_lengths(dates: Sequence[date], site: Site) -> Floats:
    """Hours, with the declination of equation 2."""
    number = np.array([each.timetuple().tm_yday for each in dates])
    declination = np.radians(23.45) * np.sin(2 * np.pi / 365 * (number - 81))
    cos_sunset = -np.tan(np.radians(site.latitude)) * np.tan(declination)
    return np.asarray(24 / np.pi * np.arccos(np.clip(cos_sunset, -1, 1)))


def _without_view_factor(dni: Floats, dhi: Floats) -> Light:
    return lambda facing, _: reddy.incident_power(dni, dhi, facing.cos_incidence)


def gather(series: Series, station: StationFile, span: Span, *, compare: bool) -> Study:
    """Run the estimator over a span. Raises UserError if it holds nothing to study."""
    zone, site, settings = station.station.zone, site_of(station), settings_of(station)
    first, last = span.times(zone)
    dates = _dates(series, zone, first, last)
    midnights = np.array([datetime.combine(each, time(), zone).timestamp() for each in dates])
    start, stop = np.searchsorted(series.time, [midnights[0] - MEMORY_SECONDS, midnights[-1] + series.seconds], "right")
    series = series.rows(int(start), int(stop))
    parts: defaultdict[tuple[str, str], list[Any]] = defaultdict(list)
    with progress("estimating") as advance:
        for found in estimate(series, site, planes_of(station), settings, compare=compare):
            intervals = found.intervals
            middle = intervals.time - intervals.seconds / 2
            keep = (
                (intervals.sun.zenith < 90) & (middle >= max(midnights[0], first)) & (middle < min(midnights[-1], last))
            )
            for key, values in _arrays(found, compare):
                parts[key].append(values[keep])
            advance(int(np.searchsorted(series.time, intervals.time[-1], side="right")) / len(series.time))
    groups: defaultdict[str, dict[str, Any]] = defaultdict(dict)
    for group, name in list(parts):
        groups[group][name] = np.concatenate(parts.pop((group, name)))
    measured = {name: values for name, values in groups["measured"].items() if np.isfinite(values).any()}
    models = {
        name: Sky(_ghi_behind(measured.get("ghi"), dni, groups["dhi"][name], groups["sun"]), dni, groups["dhi"][name])
        for name, dni in groups["dni"].items()
        if np.isfinite(dni).any()
    }
    if settings.model not in models:
        days, sensor = (
            f"from {dates[0]} to {dates[-2]}",
            any(define_channel(name, "").role == "poa" for name in measured),
        )
        if not len(groups[""].get("time", ())):
            raise UserError(f"the sun is down in every row {days}; check the site, the dates and --timezone")
        if sensor and settings.model not in PANEL_MODELS:
            fix = f"add --model {RESCUE_MODEL} to work from the panel sensor"
            raise UserError(f"there is no GHI in daylight {days}; {fix}")
        raise UserError(f"there is no reading in daylight {days} for {settings.model}; check the dates and --column")
    seconds, ends = max(settings.seconds, series.seconds), groups[""]["time"]
    present, day = np.unique(np.searchsorted(midnights, ends - seconds / 2, side="right") - 1, return_inverse=True)
    return Study(
        *(site, settings, zone, [dates[index] for index in present], day, ends, seconds),
        *(Sun(**groups["sun"]), measured, Sky(**groups["clear"]), groups[""]["curve"], models),
    )


def _dates(series: Series, zone: tzinfo, start: int, end: int) -> list[date]:
    """Each day of the span that the series reaches, and the day after."""

    def day(time: float) -> date:
        return to_datetime(time, zone).date()

    begins, ends = (series.time[[0, -1]] - series.seconds / 2).tolist()
    if start > ends or end <= begins:
        raise UserError(f"the data runs from {day(begins)} to {day(ends)}; give --start and --end within that")
    first, last = day(max(start, begins)), day(min(end - 1, ends))
    return [first + timedelta(days) for days in range((last - first).days + 2)]


def _arrays(found: Estimates, compare: bool) -> Iterator[tuple[tuple[str, str], Any]]:
    yield ("", "time"), found.intervals.time
    yield ("", "curve"), found.reddy.beam_horizontal
    for group, values in (("sun", found.intervals.sun), ("clear", found.clear_sky)):
        yield from (((group, field.name), getattr(values, field.name)) for field in dataclasses.fields(values))
    for name, means in found.intervals.means.items():
        if define_channel(name, "").component:
            yield ("measured", name), means
    for name, split in found.by_model.items():
        if compare or name == found.model:
            yield ("dni", name), split.dni
            yield ("dhi", name), split.dhi


def _ghi_behind(ghi: Floats | None, dni: Floats, dhi: Floats, sun: Mapping[str, Floats]) -> Floats:
    """What the ground reflects: measured GHI, or the model's own sum where only a panel sensor worked."""
    total = dni * sun["cos_zenith"] + dhi
    return total if ghi is None else np.where(np.isnan(ghi), total, ghi)
