"""A span as a simulator wants it: whole days in standard time, with GHI, DNI, DHI and the weather, and no gap."""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone

import numpy as np

from heliolog.config.errors import UserError
from heliolog.config.times import DAY, HOUR, standard_offset, to_datetime
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.readings.ghi_in_use import GHI_IN_USE
from heliolog.daemon.archive.summaries.aggregates import Aggregate
from heliolog.drivers.files.options import WEATHER
from heliolog.drivers.files.units import parse_unit
from heliolog.estimator.arrays import Floats, Ints, time_range
from heliolog.estimator.geometry.sun import solar_position

# What was done to a row's irradiance, and to its weather.
MEASURED, PARTIAL, INTERPOLATED, OTHER_DAYS, CONSTANT = range(5)
STAND_INS = {"temp_air": 20.0, "wind_speed": 1.0}  # degrees C and m/s, since the simulators cannot run without them
_WIND = {"m/s": 1.0, "": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 0.514444, "knots": 0.514444}
_WHOLE, _ENOUGH = 0.9, 0.5  # availability from which a row counts as measured, and from which it is used at all
_SHORT_SECONDS = 2 * 3600
_LOW_SUN = 0.05  # cos(zenith)


@dataclass
class WeatherRows:
    """`start` is that of each row."""

    start: Ints
    seconds: int
    offset: int  # hours east of UTC
    columns: dict[str, Floats]
    sun_filled: Ints
    weather_filled: Ints
    remarks: list[str] = field(default_factory=list)

    def times(self, after: float = 0) -> list[datetime]:
        """In standard time, so many seconds into each row."""
        zone = timezone(timedelta(hours=self.offset))
        return [to_datetime(each + after, zone) for each in self.start.tolist()]


def weather_of(archive: Archive, start: int, end: int, seconds: int, *, raw: bool) -> WeatherRows:
    """The days of a span from the first that is half measured to the last."""
    first, last = archive.extent() or (0, 0)
    first, last = max(first, start), min(last, end)
    if first >= last:
        raise UserError("the store has no data in that span; check --start and --end")
    offset = math.floor(standard_offset(archive.config.station.zone, last).total_seconds() / HOUR)
    shift, each_day = offset * 3600, DAY // seconds
    edges = time_range((first + shift) // DAY * DAY, -(-(last + shift) // DAY) * DAY + 1, seconds) - shift
    names = [GHI_IN_USE.name, "dni", "dhi", "estimate/dni", "estimate/dhi", *WEATHER, "wind_speed"]
    found = archive.aggregate(edges, [*names, "wind_direction"], raw=raw)
    height, lit = _mean_height(archive, edges, seconds)
    ghi, share = _mean_irradiance(found.ghi, lit, seconds)
    inside = (edges[1:] > start) & (edges[:-1] < end)
    had, due = ((each * lit).reshape(-1, each_day).sum(axis=1) for each in (share * inside, 1))
    had, due = np.where(due > 0, had, inside.reshape(-1, each_day).mean(axis=1)), np.where(due > 0, due, 1)
    if not len(days := np.flatnonzero(had >= _ENOUGH * due)):
        raise UserError("no day of that span has GHI for half its daylight; a weather file needs whole days")
    rows = slice(days[0] * each_day, (days[-1] + 1) * each_day)
    dni, dhi = _parts(found.channels, found.estimates, ghi, height, lit, seconds)
    sky, sun_filled = _sky(ghi[rows], dni[rows], dhi[rows], height[rows], lit[rows], seconds)
    sun_filled[(sun_filled == MEASURED) & (share[rows] < _WHOLE) & (lit[rows] > 0)] = PARTIAL
    weather = WeatherRows(edges[:-1][rows], seconds, offset, sky, sun_filled, np.zeros_like(sun_filled))
    _add_weather(weather, found.channels, rows)
    if count := int((sun_filled > PARTIAL).sum()):
        energy = sky["ghi"][sun_filled > PARTIAL].sum() / max(sky["ghi"].sum(), 1e-9)
        weather.remarks.append(f"{count} rows of daylight had no irradiance and are filled in: {energy:.1%} of the GHI")
    return weather


def _mean_height(archive: Archive, edges: Ints, seconds: int) -> tuple[Floats, Floats]:
    """Each row's mean cos(zenith), and the share of it with the sun up."""
    parts = max(seconds // 900, 1)  # as availability counts daylight
    times = edges[0] + (np.arange((len(edges) - 1) * parts) + 0.5) * seconds / parts
    height = np.cos(np.radians(solar_position(times, archive.site).zenith)).reshape(-1, parts)
    return np.maximum(height, 0).mean(axis=1), (height > 0).mean(axis=1)


def _mean_irradiance(series: Aggregate | None, lit: Floats, seconds: int) -> tuple[Floats, Floats]:
    """Return each row's mean irradiance and its availability, or NaN and 0 where too little of the row is known.

    What is missing of a row's daylight is taken to be like the rest of it.
    """
    if series is None:
        return np.full(len(lit), np.nan), np.zeros(len(lit))
    availability = np.nan_to_num(series.availability)
    is_known = availability >= _ENOUGH
    known_seconds = np.where(lit > 0, seconds * np.maximum(availability, _ENOUGH), np.maximum(series.valid_seconds, 1))
    return np.where(is_known, series.positive_integral / known_seconds, np.nan), np.where(is_known, availability, 0)


def _parts(
    channels: dict[str, Aggregate],
    estimates: dict[str, Aggregate],
    ghi: Floats,
    height: Floats,
    lit: Floats,
    seconds: int,
) -> tuple[Floats, Floats]:
    """DNI and DHI: measured; or one measured and the other by closure; or else both estimated."""
    dni, dhi = (_mean_irradiance(channels.get(name), lit, seconds)[0] for name in ("dni", "dhi"))
    closed = np.where(height > 2 * _LOW_SUN, (ghi - dhi) / np.maximum(height, _LOW_SUN), np.nan)
    dni, dhi = np.where(np.isnan(dni), closed, dni), np.where(np.isnan(dhi), ghi - dni * height, dhi)
    modelled = np.isnan(dni + dhi)
    dni, dhi = (
        np.where(modelled, _mean_irradiance(estimates.get(name), lit, seconds)[0], values)
        for name, values in (("dni", dni), ("dhi", dhi))
    )
    return np.maximum(dni, 0), np.clip(dhi, 0, ghi)


def _sky(
    ghi: Floats, dni: Floats, dhi: Floats, height: Floats, lit: Floats, seconds: int
) -> tuple[dict[str, Floats], Ints]:
    """Gaps are filled in what does not depend on the sun's height, so that the three still add up."""
    day, scale = lit > 0, np.maximum(height, _LOW_SUN)
    known = day & np.isfinite(ghi + dni + dhi)
    columns, how = {}, np.zeros(len(ghi), np.int64)
    if day.any() and not known.any():
        raise UserError("that span has no estimate of the beam; it may be from a site that the station has left")
    for name, values, by in (("ghi", ghi, scale), ("dni", dni, np.maximum(lit, 0.25)), ("dhi", dhi, scale)):
        filled, how = _filled(np.where(known, values / by, np.nan), day, seconds)
        twilight = np.nan_to_num(ghi) * (name != "dni")
        columns[name] = np.where(day, np.where(np.isfinite(values), values, filled * by), twilight)
    columns["dhi"] = np.minimum(columns["dhi"], columns["ghi"])
    return columns, how


def _filled(values: Floats, wanted: np.ndarray, seconds: int) -> tuple[Floats, Ints]:
    """A short gap by a line between its ends; a longer one by a line between the nearest days that have its hour."""
    index, have = np.arange(len(values)), np.flatnonzero(np.isfinite(values))
    gap, each_day = wanted & np.isnan(values), DAY // seconds
    if not gap.any():
        return values, np.zeros(len(values), np.int64)
    after = np.searchsorted(have, index)
    width = np.append(have, 1 << 30)[after] - np.append(-(1 << 30), have)[after] - 1
    by_days = values.reshape(-1, each_day).copy()
    for column in by_days.T:
        if len(days := np.flatnonzero(np.isfinite(column))):
            column[:] = np.interp(np.arange(len(column)), days, column[days])
    long = (width * seconds > _SHORT_SECONDS) & np.isfinite(by_days.ravel())
    filled = np.where(long, by_days.ravel(), np.interp(index, have, values[have]))
    return filled, gap * np.where(long, OTHER_DAYS, INTERPOLATED)


def _add_weather(weather: WeatherRows, channels: dict[str, Aggregate], rows: slice) -> None:
    for name in (*WEATHER, "wind_speed", "wind_direction"):
        values = _in_our_unit(name, channels[name])[rows] if name in channels else np.full(1, np.nan)
        if np.isfinite(values).any() and (name in STAND_INS or np.isfinite(values).mean() > _WHOLE):
            every = np.ones(len(values), bool)
            if name == "wind_direction":
                east, north = (
                    _filled(part(np.radians(values)), every, weather.seconds)[0] for part in (np.sin, np.cos)
                )
            weather.columns[name], how = _filled(values, every, weather.seconds)
            if name == "wind_direction":
                weather.columns[name] = np.degrees(np.arctan2(east, north)) % 360
            weather.weather_filled = np.maximum(weather.weather_filled, how)
            if how.any():
                weather.remarks.append(f"{name} is filled in for {np.count_nonzero(how)} rows")
        elif name in STAND_INS:
            weather.columns[name] = np.full(len(weather.start), STAND_INS[name])
            weather.weather_filled[:] = CONSTANT
            unit = "C" if name == "temp_air" else "m/s"
            weather.remarks.append(
                f"there is no {name} in a known unit, so it is {STAND_INS[name]:g} {unit} throughout"
            )


def _in_our_unit(name: str, figures: Aggregate) -> Floats:
    if name == "wind_speed":
        return figures.mean * _WIND.get(figures.unit.lower(), np.nan)
    unit = parse_unit(figures.unit, name) if name in WEATHER else None
    return figures.mean * unit.factor + unit.offset if unit else figures.mean
