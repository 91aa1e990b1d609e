"""The register map: the SunSpec Alliance's models 1, 302, 303, 307 and 308, then blocks of floats of our own."""

import math
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from heliolog.config.version import VERSION
from heliolog.estimator.flags import Flag

from ...context import Context
from ...messages import Estimate, Live
from ..points import (
    Path,
    Point,
    alarm_values,
    fresh,
    live_ghi,
    nowcast_points,
    valid_estimate,
    valid_figure,
    valid_sample,
    value_at,
)

BASE = 40000
FLOATS_ID, AHEAD_ID, RECORD_ID = 64900, 64901, 64902  # in the vendors' range, and not registered
FLOATS_LAYOUT = 1
NOTHING, MEASURED, ESTIMATED, DOUBTFUL = 0, 1, 2, 3

# Each part of a float block has a fixed length, so that a later value moves no address.
_STATION_FLOATS, _ARRAY_FLOATS, _AHEAD_FLOATS = 24, 10, 20
_BEST_SOURCES = {"sensor": 1, "components": 2, "estimate": 3}
_ESTIMATE_FIELDS = ("solar_zenith", "ghi", "dni", "dhi", "dni_low", "dni_high", "clear_sky_ghi")
_ARRAY_FIELDS = ("poa_global", "energy_today", "power", "output_today", "poa_effective")
_HIGH_FLAGS = ("ghi_suspect", "ghi_backup", "clock_unsynchronised", "clock_step", "time_repeated", "ghi_doubtful")
_FLAG_BITS = {name.lower(): int(flag) for name, flag in Flag.__members__.items()}
_FLAG_BITS |= {name: 1 << bit for bit, name in enumerate(_HIGH_FLAGS, 16)}  # a float holds whole numbers of 24 bits

# From a channel's unit to the register's: value x scale + offset. A channel in any other unit is not served.
_SAME = (1.0, 0.0)
_TENTHS_OF_CELSIUS = {
    **dict.fromkeys(("", "degC", "C", "°C"), (10.0, 0.0)),
    **dict.fromkeys(("degF", "F", "°F"), (50 / 9, -1600 / 9)),
    "K": (10.0, -2731.5),
}
_WEATHER = {  # in the order of model 307
    "temp_air": _TENTHS_OF_CELSIUS,
    "relative_humidity": dict.fromkeys(("", "%", "%RH"), _SAME),
    "pressure": {**dict.fromkeys(("", "hPa", "mbar"), _SAME), "Pa": (0.01, 0.0), "kPa": (10.0, 0.0)},
    "wind_speed": {"": _SAME, "m/s": _SAME, "km/h": (1 / 3.6, 0.0), "mph": (0.44704, 0.0)},
    "wind_direction": dict.fromkeys(("", "deg", "°", "degrees"), _SAME),
}


class _Irradiance(NamedTuple):
    value: float | None
    source: int


class Registers:
    """The layout follows from the station file alone, so no address moves while the daemon runs."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._arrays = [array.name for array in context.config.array]
        modules = sorted(context.catalogue.with_role("temp_module"))
        units = {**_WEATHER, **dict.fromkeys(modules, _TENTHS_OF_CELSIUS)}
        self._scales = {
            name: units[name][unit] for name, unit in context.channels.items() if unit in units.get(name, ())
        }
        self._modules = [name for name in modules if name in self._scales]
        texts = ("heliolog", 32), ("Solar station", 32), ("", 16), (VERSION, 16), (context.config.station.id, 32)
        self._common = b"".join(_text(*each) for each in texts) + struct.pack(">HH", 1, 0x8000)  # address, pad
        self._heartbeat = 0
        self._sampled_at: float | None = None
        context.latest.live.listen(self._sampled)

    def image(self) -> bytes:
        """Every register from `BASE` on, as of now."""
        models = b"".join(struct.pack(">HH", number, len(body) // 2) + body for number, body in self._models())
        return b"SunS" + models + struct.pack(">HH", 0xFFFF, 0)

    def _sampled(self) -> None:
        self._heartbeat = (self._heartbeat + 1) % 65536
        live = self._context.latest.live.value
        if live and any(value is not None for value in live.channels.values()):
            self._sampled_at = self._context.clock.monotonic()

    def _models(self) -> Iterator[tuple[int, bytes]]:
        context = self._context
        live, estimate = fresh(context.latest.live, context), fresh(context.latest.estimate, context)
        ghi = self._ghi(live, estimate)
        dhi = self._irradiance("dhi", ("dhi",), live, estimate)
        dni = self._irradiance("dni", ("dni",), live, estimate)
        planes = [
            self._irradiance(context.catalogue.panel_sensor(array), ("arrays", array, "poa_global"), live, estimate)
            for array in self._arrays
        ]
        weather = {name: self._scaled(live, name) for name in self._scales}
        yield 1, self._common
        blocks = [(ghi.value, poa, dhi.value, dni.value, None) for poa in [each.value for each in planes] or [None]]
        yield 302, b"".join(_unsigned(value) for block in blocks for value in block)
        if self._modules:
            yield 303, b"".join(_signed(weather[name]) for name in self._modules)
        if weather.keys() & _WEATHER.keys():
            yield 307, b"".join(_signed(weather.get(name)) for name in _WEATHER) + _signed(None) * 6
        if self._modules or "temp_air" in weather or "wind_speed" in weather:
            module = weather[self._modules[0]] if self._modules else None
            air, wind = weather.get("temp_air"), weather.get("wind_speed")
            yield 308, _unsigned(ghi.value) + _signed(module) + _signed(air) + _unsigned(wind)
        floats = self._station_floats([ghi.source, dhi.source, dni.source], estimate)
        for name, plane in zip(self._arrays, planes, strict=True):
            ours = [value_at(estimate, ("arrays", name, field)) for field in _ARRAY_FIELDS]
            reddy = [value_at(estimate, ("reddy", "arrays", name, field)) for field in _ARRAY_FIELDS[:2]]
            later = [value_at(estimate, ("arrays", name, field)) for field in ("coverage_today", "expected_power")]
            floats += _floats([plane.source, *ours, *reddy, *later], _ARRAY_FLOATS)
        yield FLOATS_ID, floats
        if context.config.sunspec and context.config.sunspec.extended:
            yield AHEAD_ID, self._ahead_floats(estimate)
            yield RECORD_ID, self._record_floats()

    def _ahead_floats(self, estimate: Estimate | None) -> bytes:
        floats = _floats([value_at(estimate, point.path) for point in nowcast_points(None)], _AHEAD_FLOATS)
        for name in self._arrays:
            values = [value_at(estimate, point.path) for point in nowcast_points(name)]
            values += [_BEST_SOURCES.get(value_at(estimate, ("best", name, "source")), NOTHING)]
            values += [
                value_at(estimate, ("best", name, each)) for each in ("poa_global", "energy_today", "coverage_today")
            ]
            values += [value_at(estimate, ("arrays", name, each)) for each in ("expected_today", "temp_module")]
            floats += _floats(values, _AHEAD_FLOATS)
        return floats

    def _record_floats(self) -> bytes:
        context = self._context
        record = fresh(context.latest.record, context)
        figures = [valid_figure(record, channel) for channel in context.catalogue.values()]
        number = None if record is None else record.time // record.seconds % 65536
        return _floats([number, len(figures), *figures], 2 + len(figures))

    def _ghi(self, live: Live | None, estimate: Estimate | None) -> _Irradiance:
        """Return the sample of the GHI sensor in use, or the estimate's GHI if the station has no such sensor."""
        context = self._context
        if context.catalogue.primary_ghi not in context.catalogue:
            return _estimated(estimate, ("ghi",))
        return _measured(live_ghi(live, fresh(context.latest.record, context), context.catalogue))

    def _irradiance(self, sensor: str, path: Path, live: Live | None, estimate: Estimate | None) -> _Irradiance:
        """Return a sensor's sample, or the estimate's value at `path` if the station has no such sensor.

        The estimate never stands in for a sensor that has failed, because the plant would not know to fix it.
        """
        if sensor not in self._context.catalogue:
            return _estimated(estimate, path)
        return _measured(valid_sample(live, sensor))

    def _scaled(self, live: Live | None, name: str) -> float | None:
        value, (scale, offset) = valid_sample(live, name), self._scales[name]
        if value is not None and name == "wind_direction":  # a vane may count from -180, and 359.6 must not read 360
            return math.floor(value + 0.5) % 360
        return None if value is None else value * scale + offset

    def _station_floats(self, sources: list[int], estimate: Estimate | None) -> bytes:
        clock, newest = self._context.clock, self._context.latest.estimate.value
        alarms = alarm_values(self._context.latest.alarms.value)
        values = [
            FLOATS_LAYOUT,
            self._heartbeat,
            None if self._sampled_at is None else clock.monotonic() - self._sampled_at,
            None if newest is None else abs(clock.now() - newest.time),
            len(self._context.health.faults()),
            None if estimate is None else sum(_FLAG_BITS.get(flag, 0) for flag in set(estimate.flags)),
            *sources,
            *(value_at(estimate, (field,)) for field in _ESTIMATE_FIELDS),
            *(value_at(estimate, ("reddy", field)) for field in ("beam_horizontal", "case")),
            len(self._arrays),
            alarms.get("faults"),
            alarms.get("warnings"),
        ]
        return _floats(values, _STATION_FLOATS)


def _measured(value: float | None) -> _Irradiance:
    """Return a sensor's value with the code for its source."""
    return _Irradiance(value, NOTHING if value is None else MEASURED)


def _estimated(estimate: Estimate | None, path: Path) -> _Irradiance:
    """Return the estimate's value at `path` with the code for its source."""
    value = valid_estimate(estimate, Point(path, "W/m2"))
    if estimate is None or value is None:
        return _Irradiance(None, NOTHING)
    return _Irradiance(value, DOUBTFUL if "ghi_doubtful" in estimate.flags else ESTIMATED)


def _text(text: str, size: int) -> bytes:
    """Cut between characters, not inside one."""
    return text.encode()[:size].decode(errors="ignore").encode().ljust(size, b"\0")


def _unsigned(value: float | None) -> bytes:
    """A thermopile's -2 at night must wrap neither to 65534 nor, at -1, to "not implemented"."""
    return struct.pack(">H", 0xFFFF if value is None or value >= 65534.5 else math.floor(max(value, 0) + 0.5))


def _signed(value: float | None) -> bytes:
    return struct.pack(">h", -0x8000 if value is None or abs(value) >= 32767.5 else math.floor(value + 0.5))


def _floats(values: Sequence[float | None], count: int) -> bytes:
    """NaN is SunSpec's "not implemented" for a float."""
    padded = [*values, *[None] * (count - len(values))]
    return struct.pack(f">{count}f", *(math.nan if each is None or abs(each) > 3e38 else each for each in padded))
