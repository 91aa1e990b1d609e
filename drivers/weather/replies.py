"""The JSON replies of api.weather.gov and Open-Meteo. Only the fields named here are ever built in memory."""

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
from .timing import radiation
from .weather import LAST_TIME, PercentSeries, Weather, WeatherError, track

HOURLY = "cloud_cover,relative_humidity_2m,shortwave_radiation"  # what Open-Meteo is asked for
_DURATION = re.compile(r"P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?")
_UNIT_SECONDS = (365 * DAY, 30 * DAY, 7 * DAY, DAY, HOUR, MINUTE, 1)
_HORIZON_SECONDS = 17 * DAY  # neither service forecasts further, so one absurd interval cannot fill the memory
_GRID_PATH = re.compile(r"/gridpoints/[A-Za-z]{3,4}/\d{1,4},\d{1,4}\Z", re.ASCII)


class _Value(Struct, rename="camel", gc=False):
    valid_time: str
    value: float | None = None


class _Layer(Struct):
    values: list[_Value] = []


class _Properties(Struct, rename="camel"):
    update_time: str | None = None
    sky_cover: _Layer | None = None
    relative_humidity: _Layer | None = None
    forecast_grid_data: str | None = None


class _Geometry(Struct):
    coordinates: Any = None


class _Hourly(Struct):
    time: list[int | str]
    cloud_cover: list[float | None] | None = None
    relative_humidity_2m: list[float | None] | None = None
    shortwave_radiation: list[float | None] | None = None  # the mean of the hour before its time
    shortwave_radiation_instant: list[float | None] | None = None
    cloudcover: list[float | None] | None = None  # the older spellings
    relativehumidity_2m: list[float | None] | None = None


class _Reply(Struct):
    properties: _Properties | None = None
    geometry: _Geometry | None = None
    product_text: str | None = msgspec.field(default=None, name="productText")
    hourly: _Hourly | None = None
    utc_offset_seconds: int = 0
    latitude: float | None = None
    longitude: float | None = None


class _Complaint(Struct):
    reason: str = ""
    title: str = ""
    detail: str = ""


def _decode(text: str, shape: Any) -> Any:
    try:
        return msgspec.json.decode(text, type=shape)
    except (msgspec.DecodeError, RecursionError) as error:
        raise WeatherError(f"is not the JSON of a forecast ({error})") from None


def complaint(text: str) -> str:
    """What either service says in an error's body, if anything."""
    try:
        found: _Complaint = _decode(text, _Complaint)
    except WeatherError:
        return ""
    return ": ".join(part for part in (found.reason, found.title, found.detail) if part)


def grid_path(text: str) -> str:
    """The gridpoint's path in a reply from /points. Its host is dropped: only the configured one is ever asked."""
    properties = _decode(text, _Reply).properties
    if not (match := _GRID_PATH.search((properties and properties.forecast_grid_data) or "")):
        raise WeatherError("names no forecast grid for this place; the NWS covers only the United States")
    return match[0]


def parse_reply(text: str, site: Site) -> Weather:
    """A gridpoint, an Open-Meteo forecast (of several places, the nearest), or a text product inside JSON."""
    replies = _decode(text, _Reply | list[_Reply])
    found = [_weather(reply, text, site) for reply in (replies if isinstance(replies, list) else [replies])]
    if not found:
        raise WeatherError("is an empty list")
    return min(found, key=lambda weather: weather.distance_km(site))


def _weather(reply: _Reply, text: str, site: Site) -> Weather:
    if reply.hourly:
        return _open_meteo(reply, reply.hourly)
    if reply.product_text:
        return parse_matrix(reply.product_text, site)
    if (properties := reply.properties) and properties.sky_cover:
        issued = int(_instant(properties.update_time)) if properties.update_time else None
        cloud, humidity = (_layer(each) for each in (properties.sky_cover, properties.relative_humidity))
        return Weather("nws", issued, cloud, humidity, _corner(reply.geometry))
    if properties and properties.forecast_grid_data:
        raise WeatherError(f"holds no forecast, only the address of one; save {grid_path(text)} of the NWS instead")
    if said := complaint(text):
        raise WeatherError(f"is an error reply: {said[:200]!r}")
    raise WeatherError("has neither properties.skyCover (an NWS gridpoint) nor hourly.cloud_cover (Open-Meteo)")


def _instant(text: str, offset: int = 0) -> float:
    try:
        stamp = datetime.fromisoformat(text)
    except ValueError:
        raise WeatherError(f"has {text[:40]!r} where an ISO 8601 time belongs") from None
    return stamp.timestamp() if stamp.tzinfo else stamp.replace(tzinfo=UTC).timestamp() - offset


def _open_meteo(reply: _Reply, hourly: _Hourly) -> Weather:
    cloud, humidity = hourly.cloud_cover or hourly.cloudcover, hourly.relative_humidity_2m or hourly.relativehumidity_2m
    ghi = hourly.shortwave_radiation or hourly.shortwave_radiation_instant
    if cloud is None and ghi is None:
        raise WeatherError(f"has no hourly.cloud_cover or shortwave_radiation; ask for hourly={HOURLY}")
    if any(values and len(values) != len(hourly.time) for values in (cloud, humidity, ghi)):
        raise WeatherError("has hourly lists of different lengths")
    if abs(reply.utc_offset_seconds) > DAY:
        raise WeatherError("has a utc_offset_seconds of more than a day")
    # One offset holds for the whole reply, even across a change to daylight saving, so its zone's name is no guide.
    times = [each if isinstance(each, int) else _instant(each, reply.utc_offset_seconds) for each in hourly.time]
    place = None if reply.latitude is None or reply.longitude is None else (reply.latitude, reply.longitude)
    cover, moisture = (track(zip(times, values or (), strict=False)) for values in (cloud, humidity))
    light = radiation(
        np.array([min(max(each, -1), LAST_TIME) for each in times if ghi], dtype=np.int64),
        np.array(ghi or [], dtype=float),
        "end" if hourly.shortwave_radiation else "instant",
    )
    return Weather("open-meteo", None, cover, moisture, place, light)


def _duration(text: str) -> int:
    if len(text) > 40 or not (match := _DURATION.fullmatch(text)):
        raise WeatherError(f"has {text[:40]!r} where an ISO 8601 duration belongs")
    return sum(int(count or 0) * unit for count, unit in zip(match.groups(), _UNIT_SECONDS, strict=True))


def _interval(text: str) -> tuple[float, float]:
    first, _, second = text.partition("/")
    if first.startswith("P"):
        return _instant(second) - _duration(first), _instant(second)
    start = _instant(first)
    return start, start + _duration(second) if second.startswith("P") else _instant(second)


def _layer(layer: _Layer | None) -> PercentSeries:
    return track(_unmerged(layer.values if layer else []))


def _unmerged(values: list[_Value]) -> Iterator[tuple[float, float | None]]:
    """A point in the middle of each hour. Equal hours arrive merged, and a ramp across them would be wrong."""
    spans = [(*_interval(each.valid_time), each.value) for each in values]
    horizon = min((start for start, _, _ in spans), default=0) + _HORIZON_SECONDS
    for start, end, value in spans:
        for hour in range(int(start), int(min(end, horizon)), HOUR):
            yield (hour + min(hour + HOUR, end)) / 2, value


def _corner(geometry: _Geometry | None) -> tuple[float, float] | None:
    match geometry and geometry.coordinates:
        case [[[int() | float() as longitude, int() | float() as latitude], *_], *_] if abs(longitude) <= 360:
            return (latitude, longitude) if abs(latitude) <= 90 else None
    return None
