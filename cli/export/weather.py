"""A span as a simulator wants it: whole days in standard time, with GHI, DNI, DHI and the weather, and no gap.

The span is aggregated into rows of one length, and trimmed to the days from the first that is half measured to the
last. DNI and DHI are measured where they can be, and otherwise estimated. Whatever is still missing is filled by
`gaps`, and each row says how.
"""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

import numpy as np

from heliolog.config.errors import UserError
from heliolog.config.times import DAY, HOUR, round_down, round_up, standard_offset, to_datetime
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.readings.ghi_in_use import GHI_IN_USE
from heliolog.daemon.archive.summaries.aggregates import Aggregate, Aggregates
from heliolog.daemon.archive.summaries.day import QUARTER
from heliolog.drivers.files.columns.units import parse_unit
from heliolog.drivers.files.options import WEATHER
from heliolog.estimator import Site
from heliolog.estimator.arrays import Floats, Ints, Mask, time_range
from heliolog.estimator.geometry.sun import solar_position

from .gaps import CONSTANT, MEASURED, PARTIAL, fill_bearings, fill_gaps

_WEATHER_CHANNELS = (*WEATHER, "wind_speed", "wind_direction")
_SERIES = (GHI_IN_USE.name, "dni", "dhi", "estimate/dni", "estimate/dhi", *_WEATHER_CHANNELS)
_STAND_INS = {"temp_air": (20.0, "C"), "wind_speed": (1.0, "m/s")}  # the simulators cannot run without these
_METRES_PER_SECOND = {"m/s": 1.0, "": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 0.514444, "knots": 0.514444}
_WHOLE = 0.9  # the availability from which a row counts as measured
_ENOUGH = 0.5  # the availability from which a row, or a day, is used at all
_LOW_SUN = 0.05  # the least cos(zenith) that anything is divided by
_LEAST_DAYLIGHT = 0.25  # likewise, of the share of a row with the sun up


@dataclass
class WeatherRows:
    """The rows of a weather file."""

    start: Ints  # of each row, in seconds since 1970
    seconds: int
    offset: int  # of standard time, in hours east of UTC
    columns: dict[str, Floats]
    sun_filled: Ints  # how each row got its irradiance, as `gaps` numbers the ways
    weather_filled: Ints  # likewise, the worst way among its weather
    remarks: list[str] = field(default_factory=list)

    def times(self, after: float = 0) -> list[datetime]:
        """Return the standard time that is `after` seconds into each row."""
        zone = timezone(timedelta(hours=self.offset))
        return [to_datetime(start + after, zone) for start in self.start.tolist()]


class _Sun(NamedTuple):
    """The sun over some rows."""

    cos_zenith: Floats  # each row's mean, with 0 for the night
    daylight: Floats  # the share of each row with the sun up


def weather_of(archive: Archive, start: int, end: int, seconds: int, *, raw: bool) -> WeatherRows:
    """Return the days of a span from the first that is half measured to the last, in rows of `seconds`."""
    first, last = archive.extent() or (0, 0)
    first = max(first, start)
    last = min(last, end)
    if first >= last:
        raise UserError("the store has no data in that span; check --start and --end")
    offset = math.floor(standard_offset(archive.config.station.zone, last).total_seconds() / HOUR)
    shift = offset * HOUR
    edges = time_range(round_down(first + shift, DAY), round_up(last + shift, DAY) + 1, seconds) - shift
    aggregates = archive.aggregate(edges, _SERIES, raw=raw)
    sun = _sun_between(edges, seconds, archive.site)
    ghi, availability = _mean_irradiance(aggregates.ghi, sun, seconds)
    irradiance = {"ghi": ghi, **_dni_and_dhi(aggregates, ghi, sun, seconds)}

    in_span = (edges[1:] > start) & (edges[:-1] < end)
    rows = _rows_of_measured_days(availability, in_span, sun, seconds)
    sun = _Sun(sun.cos_zenith[rows], sun.daylight[rows])
    columns, sun_filled = _fill_irradiance({name: values[rows] for name, values in irradiance.items()}, sun, seconds)
    sun_filled[(sun_filled == MEASURED) & (availability[rows] < _WHOLE) & (sun.daylight > 0)] = PARTIAL
    weather = WeatherRows(edges[:-1][rows], seconds, offset, columns, sun_filled, np.zeros_like(sun_filled))
    for name in _WEATHER_CHANNELS:
        _add_weather(weather, name, _in_our_unit(name, aggregates)[rows])
    _remark_on_filled_irradiance(weather)
    return weather


def _sun_between(edges: Ints, seconds: int, site: Site) -> _Sun:
    """Return the sun over the rows between `edges`. It is looked at once a quarter of an hour, as availability does."""
    looks_per_row = max(seconds // QUARTER, 1)
    times = edges[0] + (np.arange((len(edges) - 1) * looks_per_row) + 0.5) * seconds / looks_per_row
    cos_zenith = np.cos(np.radians(solar_position(times, site).zenith)).reshape(-1, looks_per_row)
    return _Sun(np.maximum(cos_zenith, 0).mean(axis=1), (cos_zenith > 0).mean(axis=1))


def _mean_irradiance(series: Aggregate | None, sun: _Sun, seconds: int) -> tuple[Floats, Floats]:
    """Return each row's mean irradiance and its availability, or NaN and 0 where too little of the row is known.

    What is missing of a row's daylight is taken to be like the rest of it.
    """
    if series is None:
        return np.full(len(sun.daylight), np.nan), np.zeros(len(sun.daylight))
    availability = np.nan_to_num(series.availability)
    is_known = availability >= _ENOUGH
    seconds_by_day = seconds * np.maximum(availability, _ENOUGH)
    known_seconds = np.where(sun.daylight > 0, seconds_by_day, np.maximum(series.valid_seconds, 1))
    return np.where(is_known, series.positive_integral / known_seconds, np.nan), np.where(is_known, availability, 0)


def _dni_and_dhi(aggregates: Aggregates, ghi: Floats, sun: _Sun, seconds: int) -> dict[str, Floats]:
    """Return DNI and DHI: both measured, or one measured and the other from it and GHI, or else both estimated."""
    measured_dni, _ = _mean_irradiance(aggregates.channels.get("dni"), sun, seconds)
    measured_dhi, _ = _mean_irradiance(aggregates.channels.get("dhi"), sun, seconds)
    estimated_dni, _ = _mean_irradiance(aggregates.estimates.get("dni"), sun, seconds)
    estimated_dhi, _ = _mean_irradiance(aggregates.estimates.get("dhi"), sun, seconds)

    dni_from_dhi = (ghi - measured_dhi) / np.where(sun.cos_zenith > 2 * _LOW_SUN, sun.cos_zenith, np.nan)
    dhi_from_dni = ghi - measured_dni * sun.cos_zenith
    dni = np.where(np.isnan(measured_dni), dni_from_dhi, measured_dni)
    dhi = np.where(np.isnan(measured_dhi), dhi_from_dni, measured_dhi)
    is_estimated = np.isnan(dni) | np.isnan(dhi)
    dni = np.where(is_estimated, estimated_dni, dni)
    dhi = np.where(is_estimated, estimated_dhi, dhi)
    return {"dni": np.maximum(dni, 0), "dhi": np.clip(dhi, 0, ghi)}


def _rows_of_measured_days(availability: Floats, in_span: Mask, sun: _Sun, seconds: int) -> slice:
    """Return the rows from the first day that has GHI for half its daylight to the last, or raise UserError.

    A day of polar night counts if half of it is in the span.
    """
    rows_per_day = DAY // seconds
    measured = (availability * in_span * sun.daylight).reshape(-1, rows_per_day).sum(axis=1)
    daylight = sun.daylight.reshape(-1, rows_per_day).sum(axis=1)
    share_in_span = in_span.reshape(-1, rows_per_day).mean(axis=1)
    days = np.flatnonzero(np.where(daylight > 0, measured >= _ENOUGH * daylight, share_in_span >= _ENOUGH))
    if len(days) == 0:
        raise UserError("no day of that span has GHI for half its daylight; a weather file needs whole days")
    return slice(days[0] * rows_per_day, (days[-1] + 1) * rows_per_day)


def _fill_irradiance(irradiance: dict[str, Floats], sun: _Sun, seconds: int) -> tuple[dict[str, Floats], Ints]:
    """Return GHI, DNI and DHI without gaps, and how each row got them.

    What is filled is each one's ratio to the sun's height, or for DNI to the daylight, so that the three still add up.
    At night there is no beam, and any GHI is diffuse.
    """
    is_day = sun.daylight > 0
    is_known = is_day & np.isfinite(irradiance["ghi"] + irradiance["dni"] + irradiance["dhi"])
    if is_day.any() and not is_known.any():
        raise UserError("that span has no estimate of the beam; it may be from a site that the station has left")
    cos_zenith = np.maximum(sun.cos_zenith, _LOW_SUN)
    scales = {"ghi": cos_zenith, "dni": np.maximum(sun.daylight, _LEAST_DAYLIGHT), "dhi": cos_zenith}
    twilight = np.nan_to_num(irradiance["ghi"])
    at_night = {"ghi": twilight, "dni": np.zeros(len(twilight)), "dhi": twilight}

    columns = {}
    for name, values in irradiance.items():
        # All three have the same gaps, and so the same `fills`.
        ratios, fills = fill_gaps(np.where(is_known, values / scales[name], np.nan), is_day, seconds)
        by_day = np.where(np.isfinite(values), values, ratios * scales[name])
        columns[name] = np.where(is_day, by_day, at_night[name])
    columns["dhi"] = np.minimum(columns["dhi"], columns["ghi"])
    return columns, fills


def _remark_on_filled_irradiance(weather: WeatherRows) -> None:
    """Add a remark on how much of the GHI was filled in, if any was."""
    is_filled = weather.sun_filled > PARTIAL
    if count := int(is_filled.sum()):
        ghi = weather.columns["ghi"]
        share = ghi[is_filled].sum() / max(ghi.sum(), 1e-9)
        weather.remarks.append(f"{count} rows of daylight had no irradiance and are filled in: {share:.1%} of the GHI")


def _add_weather(weather: WeatherRows, name: str, values: Floats) -> None:
    """Add a column of weather with its gaps filled.

    One that the simulators need is a constant if it has no value. Any other is left out unless it is nearly whole.
    """
    known_share = np.isfinite(values).mean()
    if name in _STAND_INS and known_share == 0:
        stand_in, unit = _STAND_INS[name]
        weather.columns[name] = np.full(len(values), stand_in)
        weather.weather_filled[:] = CONSTANT
        weather.remarks.append(f"there is no {name} in a known unit, so it is {stand_in:g} {unit} throughout")
        return
    if name not in _STAND_INS and known_share <= _WHOLE:
        return
    if name == "wind_direction":
        weather.columns[name], fills = fill_bearings(values, weather.seconds)
    else:
        weather.columns[name], fills = fill_gaps(values, np.ones(len(values), bool), weather.seconds)
    weather.weather_filled = np.maximum(weather.weather_filled, fills)
    if fills.any():
        weather.remarks.append(f"{name} is filled in for {np.count_nonzero(fills)} rows")


def _in_our_unit(name: str, aggregates: Aggregates) -> Floats:
    """Return a weather channel's means in the simulators' unit. They are NaN if there is no such channel."""
    channel = aggregates.channels.get(name)
    if channel is None:
        return np.full(len(aggregates.edges) - 1, np.nan)
    if name == "wind_speed":
        return channel.mean * _METRES_PER_SECOND.get(channel.unit.lower(), np.nan)
    if name in WEATHER and (unit := parse_unit(channel.unit, name)):
        return channel.mean * unit.factor + unit.offset
    return channel.mean
