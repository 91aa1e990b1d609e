"""Gathers the daylight of a span of days: what was measured, and what each model made of it.

`build_study` runs the estimator, which yields its results in pieces. Of each piece it keeps the intervals that are in
the span and have the sun up, and joins them into the arrays of one `Study`.

A *method* is one way to find the irradiance on a plane: from a cloudless sky, from some of the measured components, or
from a separation model. `Study.lights` has a function for each, so that any number of planes can be tried without
running the estimator again. The equation numbers are those of Reddy (2010).
"""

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
from heliolog.config.times import HOUR, to_datetime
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

_JOULES_PER_KWH = 3.6e6
_HORIZON_ZENITH = 90  # degrees
_MAX_CLOSURE_ZENITH = 87  # degrees; with a lower sun, a beam from closure is only noise


@dataclass(frozen=True)
class Study:
    """The measurements and estimates of some days. Each array has one value for each interval with the sun up.

    Irradiance is in W/m2, and is NaN where it is not known.
    """

    site: Site
    settings: Settings
    zone: tzinfo
    dates: list[date]  # the local days that have an interval
    date_index: Ints  # each interval's place in `dates`
    time: Ints  # each interval's end, in seconds since 1970
    seconds: int  # the length of an interval
    sun: Sun
    measured: Mapping[str, Floats]  # by channel, for the radiometers that have any value
    clear_sky: Sky
    reddy_curve: Floats  # the clear-sky curve that Reddy calls I_BH
    models: Mapping[str, Sky]  # by the name of the separation model

    @property
    def ghi(self) -> Floats:
        """Return the measured GHI, which is all NaN if there is only a panel sensor."""
        return self.measured.get("ghi", np.full(len(self.time), np.nan))

    @cached_property
    def components(self) -> Sky | None:
        """Return the measured GHI, DNI and DHI, or None if neither DNI nor DHI is measured.

        If only one of those two is measured, the other comes from closure. Negative readings of them count as 0.
        """
        ghi = self.ghi
        dni = self.measured.get("dni")
        dhi = self.measured.get("dhi")
        if dni is not None:
            dni = np.maximum(dni, 0)
            if dhi is None:
                dhi = ghi - dni * self.sun.cos_zenith
            return Sky(ghi, dni, np.maximum(dhi, 0))
        if dhi is not None:
            return Sky(ghi, closure_dni(ghi, dhi, self.sun), np.maximum(dhi, 0))
        return None

    @cached_property
    def lights(self) -> dict[str, Light]:
        """Return, by method, a function that gives the irradiance on any plane.

        It has every method that the measured columns allow. A panel sensor is not one, as it knows only its own plane.
        """
        lights = {"clear_sky": self._transposed_light(self.clear_sky)}
        if "ghi" in self.measured and "dhi" in self.measured:
            lights["gh_dh"] = self.light_from_ghi_and_dhi(self.measured["dhi"])
        if "ghi" in self.measured and "dni" in self.measured and self.components:
            method = "gh_dh_dn" if "dhi" in self.measured else "gh_dn"
            lights[method] = self._transposed_light(self.components)
        for name, sky in self.models.items():
            if MODELS[name].by_cases:
                lights[name] = _light_without_view_factor(sky.dni, sky.dhi)
            else:
                lights[name] = self._transposed_light(sky)
        return lights

    def light_from_ghi_and_dhi(self, dhi: Floats) -> Light:
        """Return a function that gives a plane's irradiance from the measured GHI and `dhi`, by Reddy's equation 43.

        The beam comes from closure. With the sun under 3 degrees, where closure is only noise, it is taken as 0.
        """
        no_beam = 0 * self.ghi  # it stays NaN where GHI is missing
        dni = np.where(self.sun.zenith < _MAX_CLOSURE_ZENITH, closure_dni(self.ghi, dhi, self.sun), no_beam)
        return _light_without_view_factor(dni, np.maximum(dhi, 0))

    def energy(self, irradiance: Floats, where: Mask | bool = True) -> float:
        """Sum an irradiance to kWh/m2 over the intervals of `where` that have a value. Return NaN if none has.

        These are Reddy's equations 44 and 45.
        """
        known = np.isfinite(irradiance) & where
        if not known.any():
            return np.nan
        return float(irradiance.sum(where=known)) * self.seconds / _JOULES_PER_KWH

    def daily_energy(self, irradiance: Floats, where: Mask | bool = True) -> Floats:
        """Sum an irradiance to kWh/m2 for each of `dates`, over the intervals of `where`. A day without any is NaN."""
        known = np.isfinite(irradiance) & where
        days = self.date_index[known]
        energy = bincount(days, irradiance[known], len(self.dates)) * self.seconds / _JOULES_PER_KWH
        has_value = bincount(days, minlength=len(self.dates)) > 0
        return np.where(has_value, energy, np.nan)

    def hours_with_value(self, values: Floats) -> Floats:
        """Return, for each of `dates`, the hours of daylight in which `values` is known."""
        counts = bincount(self.date_index, np.isfinite(values), len(self.dates))
        return np.asarray(counts * self.seconds / HOUR, float)

    @cached_property
    def daylight_hours(self) -> Floats:
        """Return, for each of `dates`, the hours from sunrise to sunset, or those of its intervals if they are more."""
        return np.maximum(_day_lengths(self.dates, self.site), self.hours_with_value(self.sun.zenith))

    @cached_property
    def missing_dates(self) -> list[date]:
        """Return the days between the first and the last of `dates` that have no interval."""
        first = self.dates[0]
        day_count = (self.dates[-1] - first).days
        calendar = {first + timedelta(days) for days in range(day_count)}
        return sorted(calendar - set(self.dates))

    def coverage(self, irradiance: Floats) -> float:
        """Return the percentage of all daylight, from the first day to the last, in which an irradiance is known."""
        all_hours = self.daylight_hours.sum() + _day_lengths(self.missing_dates, self.site).sum()
        return float(100 * self.hours_with_value(irradiance).sum() / all_hours)

    def _transposed_light(self, sky: Sky) -> Light:
        """Return a function that gives a plane's irradiance under `sky`, by the chosen transposition model."""
        return LIGHTS[self.settings.transposition](sky.ghi, sky.dni, sky.dhi, self.sun)


def _day_lengths(dates: Sequence[date], site: Site) -> Floats:
    """Return the hours from sunrise to sunset on each date, with the sun's declination from Reddy's equation 2."""
    day_of_year = np.array([day.timetuple().tm_yday for day in dates])
    declination = np.radians(23.45) * np.sin(2 * np.pi / 365 * (day_of_year - 81))
    cos_sunset_angle = -np.tan(np.radians(site.latitude)) * np.tan(declination)
    return np.asarray(24 / np.pi * np.arccos(np.clip(cos_sunset_angle, -1, 1)))


def _light_without_view_factor(dni: Floats, dhi: Floats) -> Light:
    """Return a function that gives a plane's irradiance as Reddy does: its share of the beam, and all of the DHI."""
    return lambda facing, _albedo: reddy.incident_power(dni, dhi, facing.cos_aoi)


def build_study(series: Series, station: StationFile, span: Span, *, compare: bool) -> Study:
    """Run the estimator over a span of a series, and return its daylight intervals as a Study.

    With `compare` every separation model is run, and otherwise only the station's. Raises UserError if the station's
    model has no estimate in the span.
    """
    zone = station.station.zone
    site = site_of(station)
    settings = settings_of(station)
    start, end = span.times(zone)
    dates = _dates_and_day_after(series, zone, start, end)
    midnights = np.array([datetime.combine(day, time(), zone).timestamp() for day in dates])
    # The models look back in time, so they are given some rows from before the first day.
    reach = [midnights[0] - MEMORY_SECONDS, midnights[-1] + series.seconds]
    first_row, end_row = np.searchsorted(series.time, reach, "right")
    series = series.rows(int(first_row), int(end_row))

    groups = _estimate_daylight(series, station, max(midnights[0], start), min(midnights[-1], end), compare=compare)
    measured = {name: values for name, values in groups["measured"].items() if np.isfinite(values).any()}
    models = _model_skies(groups, measured.get("ghi"))
    if settings.model not in models:
        has_daylight = len(groups["intervals"].get("time", ())) > 0
        days = f"from {dates[0]} to {dates[-2]}"
        raise UserError(_explain_no_estimate(settings.model, measured, days, has_daylight=has_daylight))

    seconds = max(settings.seconds, series.seconds)
    ends = groups["intervals"]["time"]
    day_of_middle = np.searchsorted(midnights, ends - seconds / 2, side="right") - 1
    days_present, date_index = np.unique(day_of_middle, return_inverse=True)
    return Study(
        site=site,
        settings=settings,
        zone=zone,
        dates=[dates[index] for index in days_present],
        date_index=date_index,
        time=ends,
        seconds=seconds,
        sun=Sun(**groups["sun"]),
        measured=measured,
        clear_sky=Sky(**groups["clear_sky"]),
        reddy_curve=groups["intervals"]["reddy_curve"],
        models=models,
    )


def _dates_and_day_after(series: Series, zone: tzinfo, start: int, end: int) -> list[date]:
    """Return each local day from `start` to `end` that the series reaches, and then one more, to close the last.

    Raises UserError if the series lies wholly outside those times.
    """

    def date_at(seconds: float) -> date:
        """Return the local date at a time in seconds since 1970."""
        return to_datetime(seconds, zone).date()

    first_middle, last_middle = (series.time[[0, -1]] - series.seconds / 2).tolist()
    if start > last_middle or end <= first_middle:
        extent = f"from {date_at(first_middle)} to {date_at(last_middle)}"
        raise UserError(f"the data runs {extent}; give --start and --end within that")
    first = date_at(max(start, first_middle))
    last = date_at(min(end - 1, last_middle))
    return [first + timedelta(days) for days in range((last - first).days + 2)]


def _estimate_daylight(
    series: Series, station: StationFile, start: float, end: float, *, compare: bool
) -> defaultdict[str, dict[str, Any]]:
    """Run the estimator, and return its arrays by group and name, as `_arrays_to_keep` labels them.

    They hold only the intervals that have the sun up, and their middle from `start` until before `end`.
    """
    pieces: defaultdict[tuple[str, str], list[Any]] = defaultdict(list)
    with progress("estimating") as advance:
        for estimates in estimate(series, site_of(station), planes_of(station), settings_of(station), compare=compare):
            intervals = estimates.intervals
            middle = intervals.time - intervals.seconds / 2
            keep = (intervals.sun.zenith < _HORIZON_ZENITH) & (middle >= start) & (middle < end)
            for group, name, values in _arrays_to_keep(estimates, compare):
                pieces[group, name].append(values[keep])
            rows_estimated = int(np.searchsorted(series.time, intervals.time[-1], side="right"))
            advance(rows_estimated / len(series.time))

    groups: defaultdict[str, dict[str, Any]] = defaultdict(dict)
    for group, name in list(pieces):
        groups[group][name] = np.concatenate(pieces.pop((group, name)))  # popped, so that only one is in memory twice
    return groups


def _arrays_to_keep(estimates: Estimates, compare: bool) -> Iterator[tuple[str, str, Any]]:
    """Yield the group, name and values of each array that a Study needs from one piece of the estimator's results."""
    yield "intervals", "time", estimates.intervals.time
    yield "intervals", "reddy_curve", estimates.reddy.beam_horizontal
    for group, arrays in (("sun", estimates.intervals.sun), ("clear_sky", estimates.clear_sky)):
        for field in dataclasses.fields(arrays):
            yield group, field.name, getattr(arrays, field.name)
    for channel, means in estimates.intervals.means.items():
        if define_channel(channel, "").component:
            yield "measured", channel, means
    for model, separation in estimates.by_model.items():
        if compare or model == estimates.model:
            yield "dni", model, separation.dni
            yield "dhi", model, separation.dhi


def _model_skies(groups: Mapping[str, Mapping[str, Floats]], measured_ghi: Floats | None) -> dict[str, Sky]:
    """Return the GHI, DNI and DHI of each model that has any estimate, from the arrays of `_estimate_daylight`.

    GHI is needed for what the ground reflects. It is the measured one, or the model's own sum where only a panel
    sensor worked.
    """
    skies = {}
    for model, dni in groups["dni"].items():
        if not np.isfinite(dni).any():
            continue
        dhi = groups["dhi"][model]
        ghi = dni * groups["sun"]["cos_zenith"] + dhi
        if measured_ghi is not None:
            ghi = np.where(np.isnan(measured_ghi), ghi, measured_ghi)
        skies[model] = Sky(ghi, dni, dhi)
    return skies


def _explain_no_estimate(model: str, measured: Mapping[str, Floats], days: str, *, has_daylight: bool) -> str:
    """Return the message that says why a model has no estimate on some days, and what to do about it."""
    if not has_daylight:
        return f"the sun is down in every row {days}; check the site, the dates and --timezone"
    has_panel_sensor = any(define_channel(name, "").role == "poa" for name in measured)
    if has_panel_sensor and model not in PANEL_MODELS:
        return f"there is no GHI in daylight {days}; add --model {RESCUE_MODEL} to work from the panel sensor"
    return f"there is no reading in daylight {days} for {model}; check the dates and --column"
