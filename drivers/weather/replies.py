"""Parsing the JSON replies of api.weather.gov, which is the NWS, and of Open-Meteo.

Only the fields that the Structs here name are ever built in memory.
"""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from heliolog.config.times import DAY, HOUR, MINUTE
from heliolog.estimator import Site

from .matrix import parse_matrix
from .timing import Timing, radiation
from .weather import LAST_TIME, PercentSeries, Weather, WeatherError, track

HOURLY = "cloud_cover,relative_humidity_2m,shortwave_radiation"  # what Open-Meteo is asked for
_DURATION = re.compile(r"P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?")
_DURATION_UNITS = (365 * DAY, 30 * DAY, 7 * DAY, DAY, HOUR, MINUTE, 1)  # seconds, for each group of that pattern
_HORIZON_SECONDS = 17 * DAY  # neither service forecasts further, so one absurd interval cannot fill the memory
_GRID_PATH = re.compile(r"/gridpoints/[A-Za-z]{3,4}/\d{1,4},\d{1,4}\Z", re.ASCII)
_MAX_TIME_LENGTH = 40  # characters of a duration that is accepted, or of a time that an error quotes
_MAX_COMPLAINT_LENGTH = 200


class _Value(Struct, rename="camel", gc=False):
    """One value of an NWS layer, and the ISO 8601 interval for which it holds."""

    valid_time: str
    value: float | None = None


class _Layer(Struct):
    """The values of one quantity at an NWS gridpoint."""

    values: list[_Value] = []


class _Properties(Struct, rename="camel"):
    """The body of an NWS reply. That from /gridpoints has the layers, and that from /points the gridpoint's URL."""

    update_time: str | None = None
    sky_cover: _Layer | None = None
    relative_humidity: _Layer | None = None
    forecast_grid_data: str | None = None


class _Geometry(Struct):
    """The GeoJSON outline of an NWS grid cell."""

    coordinates: Any = None


class _Hourly(Struct):
    """Open-Meteo's hourly forecast, as parallel lists."""

    time: list[int | str]
    cloud_cover: list[float | None] | None = None
    relative_humidity_2m: list[float | None] | None = None
    shortwave_radiation: list[float | None] | None = None  # the mean of the hour before its time
    shortwave_radiation_instant: list[float | None] | None = None
    cloudcover: list[float | None] | None = None  # the older spellings
    relativehumidity_2m: list[float | None] | None = None


class _Reply(Struct):
    """A reply of either service. The first three fields are the NWS's, and the others are Open-Meteo's."""

    properties: _Properties | None = None
    geometry: _Geometry | None = None
    product_text: str | None = msgspec.field(default=None, name="productText")
    hourly: _Hourly | None = None
    utc_offset_seconds: int = 0
    latitude: float | None = None
    longitude: float | None = None


class _Complaint(Struct):
    """The body of an error reply of either service."""

    reason: str = ""
    title: str = ""
    detail: str = ""


def parse_reply(text: str, site: Site) -> Weather:
    """Return the forecast in a JSON reply, or raise WeatherError.

    The reply may be an NWS gridpoint, a Point Forecast Matrix inside JSON, or an Open-Meteo forecast. Of a list of
    forecasts for several places, the one nearest to the site is returned.
    """
    decoded = _decode(text, _Reply | list[_Reply])
    replies = decoded if isinstance(decoded, list) else [decoded]
    forecasts = [_to_weather(reply, text, site) for reply in replies]
    if not forecasts:
        raise WeatherError("is an empty list")
    return min(forecasts, key=lambda weather: weather.distance_km(site))


def parse_complaint(text: str) -> str:
    """Return the explanation in the body of either service's error reply, or "" if it has none."""
    try:
        complaint: _Complaint = _decode(text, _Complaint)
    except WeatherError:
        return ""
    return ": ".join(part for part in (complaint.reason, complaint.title, complaint.detail) if part)


def parse_grid_path(text: str) -> str:
    """Return the path of the gridpoint that a reply from the NWS's /points names, or raise WeatherError.

    The host is dropped, so that only the configured one is ever asked.
    """
    properties = _decode(text, _Reply).properties
    url = properties.forecast_grid_data if properties else None
    match = _GRID_PATH.search(url or "")
    if not match:
        raise WeatherError("names no forecast grid for this place; the NWS covers only the United States")
    return match[0]


def _decode(text: str, shape: Any) -> Any:
    """Decode JSON as the type `shape`. Raise WeatherError if it is not JSON, or not of that type."""
    try:
        return msgspec.json.decode(text, type=shape)
    except (msgspec.DecodeError, RecursionError) as error:
        raise WeatherError(f"is not the JSON of a forecast ({error})") from None


def _to_weather(reply: _Reply, text: str, site: Site) -> Weather:
    """Return the forecast in a decoded reply, or raise a WeatherError that says what its `text` holds instead."""
    if reply.hourly:
        return _from_open_meteo(reply, reply.hourly)
    if reply.product_text:
        return parse_matrix(reply.product_text, site)
    properties = reply.properties
    if properties and properties.sky_cover:
        return _from_gridpoint(properties, reply.geometry)

    if properties and properties.forecast_grid_data:
        path = parse_grid_path(text)
        raise WeatherError(f"holds no forecast, only the address of one; save {path} of the NWS instead")
    if complaint := parse_complaint(text):
        raise WeatherError(f"is an error reply: {complaint[:_MAX_COMPLAINT_LENGTH]!r}")
    raise WeatherError("has neither properties.skyCover (an NWS gridpoint) nor hourly.cloud_cover (Open-Meteo)")


def _from_open_meteo(reply: _Reply, hourly: _Hourly) -> Weather:
    """Return the forecast in an Open-Meteo reply, which has no issue time."""
    cloud = hourly.cloud_cover or hourly.cloudcover
    humidity = hourly.relative_humidity_2m or hourly.relativehumidity_2m
    ghi = hourly.shortwave_radiation or hourly.shortwave_radiation_instant
    if cloud is None and ghi is None:
        raise WeatherError(f"has no hourly.cloud_cover or shortwave_radiation; ask for hourly={HOURLY}")
    if any(values and len(values) != len(hourly.time) for values in (cloud, humidity, ghi)):
        raise WeatherError("has hourly lists of different lengths")

    times = _open_meteo_times(hourly, reply.utc_offset_seconds)
    cloud_series = track(zip(times, cloud or (), strict=False))
    humidity_series = track(zip(times, humidity or (), strict=False))
    ghi_times = []
    if ghi:  # an absurd time is clipped to fit an int64, and is still refused as out of range
        ghi_times = [min(max(time, -1), LAST_TIME) for time in times]
    timing: Timing = "end" if hourly.shortwave_radiation else "instant"
    ghi_series = radiation(np.array(ghi_times, dtype=np.int64), np.array(ghi or [], dtype=float), timing)

    place = None
    if reply.latitude is not None and reply.longitude is not None:
        place = (reply.latitude, reply.longitude)
    return Weather("open-meteo", None, cloud_series, humidity_series, place, ghi_series)


def _open_meteo_times(hourly: _Hourly, utc_offset_seconds: int) -> list[float]:
    """Return an Open-Meteo reply's times in seconds since 1970, whether it gives them so or as local times.

    One offset holds for the whole reply, even across a change to daylight saving, so its zone's name is no guide.
    """
    if abs(utc_offset_seconds) > DAY:
        raise WeatherError("has a utc_offset_seconds of more than a day")
    return [time if isinstance(time, int) else _parse_instant(time, utc_offset_seconds) for time in hourly.time]


def _from_gridpoint(properties: _Properties, geometry: _Geometry | None) -> Weather:
    """Return the forecast of cloud cover and humidity for an NWS gridpoint."""
    issued = int(_parse_instant(properties.update_time)) if properties.update_time else None
    cloud = _layer_to_series(properties.sky_cover)
    humidity = _layer_to_series(properties.relative_humidity)
    return Weather("nws", issued, cloud, humidity, _first_corner(geometry))


def _layer_to_series(layer: _Layer | None) -> PercentSeries:
    """Return an NWS layer's percentages as hourly points. An absent layer gives an empty series."""
    values = layer.values if layer else []
    return track(_split_into_hours(values))


def _split_into_hours(values: list[_Value]) -> Iterator[tuple[float, float | None]]:
    """Yield the middle of each hour in each value's interval, with that value, up to 17 days from the earliest.

    The NWS merges hours that have equal values. With one point for them all, interpolation would draw a false ramp.
    """
    spans = [(*_parse_interval(value.valid_time), value.value) for value in values]
    horizon = min((start for start, _, _ in spans), default=0) + _HORIZON_SECONDS
    for start, end, percent in spans:
        for hour_start in range(int(start), int(min(end, horizon)), HOUR):
            hour_end = min(hour_start + HOUR, end)
            yield (hour_start + hour_end) / 2, percent


def _first_corner(geometry: _Geometry | None) -> tuple[float, float] | None:
    """Return the latitude and longitude of a grid cell's first corner, or None if it has no plausible one."""
    if geometry is None:
        return None
    match geometry.coordinates:
        case [[[int() | float() as longitude, int() | float() as latitude], *_], *_]:
            if abs(longitude) <= 360 and abs(latitude) <= 90:
                return latitude, longitude
    return None


def _parse_instant(text: str, utc_offset_seconds: int = 0) -> float:
    """Convert an ISO 8601 time to seconds since 1970. One without a zone is `utc_offset_seconds` east of UTC."""
    try:
        stamp = datetime.fromisoformat(text)
    except ValueError:
        raise WeatherError(f"has {text[:_MAX_TIME_LENGTH]!r} where an ISO 8601 time belongs") from None
    if stamp.tzinfo:
        return stamp.timestamp()
    return stamp.replace(tzinfo=UTC).timestamp() - utc_offset_seconds


def _parse_duration(text: str) -> int:
    """Convert an ISO 8601 duration, such as P1DT6H, to seconds. A month counts as 30 days, and a year as 365."""
    if len(text) > _MAX_TIME_LENGTH or not (match := _DURATION.fullmatch(text)):
        raise WeatherError(f"has {text[:_MAX_TIME_LENGTH]!r} where an ISO 8601 duration belongs")
    return sum(int(count or 0) * seconds for count, seconds in zip(match.groups(), _DURATION_UNITS, strict=True))


def _parse_interval(text: str) -> tuple[float, float]:
    """Return the start and end of an ISO 8601 interval, in seconds since 1970. Either half may be a duration."""
    first, _, second = text.partition("/")
    if first.startswith("P"):
        end = _parse_instant(second)
        return end - _parse_duration(first), end
    start = _parse_instant(first)
    if second.startswith("P"):
        return start, start + _parse_duration(second)
    return start, _parse_instant(second)
