"""The SunSpec register map: the Alliance's models 1, 302, 303, 307 and 308, and then blocks of floats of our own.

The map begins with the marker "SunS" and ends with an end marker. Between them each model has its id, its length and
its registers, which are 16 bits each. A missing value reads as SunSpec's "not implemented". docs/sunspec.md lists the
offsets.
"""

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

BASE = 40000  # the address of the first register
FLOATS_LAYOUT = 1  # the version of the first block of floats

_COMMON_ID = 1
_IRRADIANCE_ID = 302
_MODULE_TEMPERATURE_ID = 303
_WEATHER_ID = 307
_MINI_WEATHER_ID = 308
# Our own ids are in the vendors' range, and are not registered.
FLOATS_ID = 64900
AHEAD_ID = 64901
RECORD_ID = 64902
_END_ID = 0xFFFF

# The codes for where an irradiance comes from
NOTHING = 0
MEASURED = 1
ESTIMATED = 2
DOUBTFUL = 3

_UNSIGNED_NOT_IMPLEMENTED = 0xFFFF
_SIGNED_NOT_IMPLEMENTED = -0x8000
_UNSIGNED_LIMIT = 65534.5  # anything from here on would round to "not implemented", or overflow
_SIGNED_LIMIT = 32767.5
_FLOAT_LIMIT = 3e38
_COUNTER_MODULUS = 65536
_DEVICE_ADDRESS = 1
_PAD = 0x8000
_UNSERVED_WEATHER_REGISTERS = 6  # at the end of model 307

# Each part of a float block has a fixed length, so that a value that is added later moves no address.
_STATION_FLOATS = 24
_ARRAY_FLOATS = 10
_AHEAD_FLOATS = 20
_BEST_SOURCES = {"sensor": 1, "components": 2, "estimate": 3}
_ESTIMATE_FIELDS = ("solar_zenith", "ghi", "dni", "dhi", "dni_low", "dni_high", "clear_sky_ghi")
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
    """An irradiance in W/m2, and the code for where it comes from."""

    value: float | None
    source: int


class Registers:
    """Builds the register map. Its layout follows from the station file alone, so no address moves during a run."""

    def __init__(self, context: Context) -> None:
        """Choose the weather and module channels that can be served, and begin to count samples."""
        self._context = context
        self._arrays = [array.name for array in context.config.array]
        modules = sorted(context.catalogue.with_role("temp_module"))
        known_units = {**_WEATHER, **dict.fromkeys(modules, _TENTHS_OF_CELSIUS)}
        self._conversions = {
            name: known_units[name][unit]
            for name, unit in context.channels.items()
            if unit in known_units.get(name, ())
        }
        self._modules = [name for name in modules if name in self._conversions]
        self._common = _common_model(context.config.station.id)
        self._heartbeat = 0
        self._sampled_at: float | None = None  # when a sample last had any value, on the monotonic clock
        context.latest.live.listen(self._on_sample)

    def image(self) -> bytes:
        """Return the present contents of every register from `BASE` on, at two bytes each."""
        models = b"".join(struct.pack(">HH", model_id, len(body) // 2) + body for model_id, body in self._models())
        return b"SunS" + models + struct.pack(">HH", _END_ID, 0)

    def _on_sample(self) -> None:
        """Advance the heartbeat register, and note the time if any channel has a value."""
        self._heartbeat = (self._heartbeat + 1) % _COUNTER_MODULUS
        live = self._context.latest.live.value
        if live and any(value is not None for value in live.channels.values()):
            self._sampled_at = self._context.clock.monotonic()

    def _models(self) -> Iterator[tuple[int, bytes]]:
        """Yield the id and the registers of each model that this station has, in the order of the map."""
        context = self._context
        live = fresh(context.latest.live, context)
        estimate = fresh(context.latest.estimate, context)
        ghi = self._ghi(live, estimate)
        dhi = self._irradiance("dhi", ("dhi",), live, estimate)
        dni = self._irradiance("dni", ("dni",), live, estimate)
        planes = [
            self._irradiance(context.catalogue.panel_sensor(array), ("arrays", array, "poa_global"), live, estimate)
            for array in self._arrays
        ]
        yield _COMMON_ID, self._common
        yield _IRRADIANCE_ID, _irradiance_model(ghi, dhi, dni, planes)
        yield from self._weather_models(live, ghi)

        floats = self._station_floats([ghi.source, dhi.source, dni.source], estimate)
        for array, plane in zip(self._arrays, planes, strict=True):
            floats += _array_floats(array, plane.source, estimate)
        yield FLOATS_ID, floats
        if context.config.sunspec and context.config.sunspec.extended:
            yield AHEAD_ID, self._ahead_floats(estimate)
            yield RECORD_ID, self._record_floats()

    def _weather_models(self, live: Live | None, ghi: _Irradiance) -> Iterator[tuple[int, bytes]]:
        """Yield the id and the registers of those of models 303, 307 and 308 that the station has a channel for."""
        readings = {name: self._converted_sample(live, name) for name in self._conversions}
        if self._modules:
            yield _MODULE_TEMPERATURE_ID, b"".join(_signed(readings[name]) for name in self._modules)
        if readings.keys() & _WEATHER.keys():
            served = b"".join(_signed(readings.get(name)) for name in _WEATHER)
            yield _WEATHER_ID, served + _signed(None) * _UNSERVED_WEATHER_REGISTERS
        if self._modules or "temp_air" in readings or "wind_speed" in readings:
            temp_module = readings[self._modules[0]] if self._modules else None
            temperatures = _signed(temp_module) + _signed(readings.get("temp_air"))
            yield _MINI_WEATHER_ID, _unsigned(ghi.value) + temperatures + _unsigned(readings.get("wind_speed"))

    def _ahead_floats(self, estimate: Estimate | None) -> bytes:
        """Return block 64901: the nowcast of GHI, and each array's nowcast, best irradiance and expected output."""
        floats = _floats([value_at(estimate, point.path) for point in nowcast_points(None)], _AHEAD_FLOATS)
        for array in self._arrays:
            values = [
                *(value_at(estimate, point.path) for point in nowcast_points(array)),
                _BEST_SOURCES.get(value_at(estimate, ("best", array, "source")), NOTHING),
                *_values_at(estimate, ("best", array), ("poa_global", "energy_today", "coverage_today")),
                *_values_at(estimate, ("arrays", array), ("expected_today", "temp_module")),
            ]
            floats += _floats(values, _AHEAD_FLOATS)
        return floats

    def _record_floats(self) -> bytes:
        """Return block 64902: a counter of the newest record's interval, the number of channels, and their values."""
        context = self._context
        record = fresh(context.latest.record, context)
        figures = [valid_figure(record, channel) for channel in context.catalogue.values()]
        interval_number = None if record is None else record.time // record.seconds % _COUNTER_MODULUS
        values = [interval_number, len(figures), *figures]
        return _floats(values, len(values))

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

    def _converted_sample(self, live: Live | None, name: str) -> float | None:
        """Return a weather or module channel's valid sample in its register's unit, or None."""
        value = valid_sample(live, name)
        if value is None:
            return None
        if name == "wind_direction":  # A vane may count from -180, and 359.6 must not read 360.
            return _round_half_up(value) % 360
        scale, offset = self._conversions[name]
        return value * scale + offset

    def _station_floats(self, sources: list[int], estimate: Estimate | None) -> bytes:
        """Return the station's part of block 64900. `sources` are the codes for GHI, DHI and DNI."""
        clock = self._context.clock
        newest_estimate = self._context.latest.estimate.value  # even if it is stale
        alarms = alarm_values(self._context.latest.alarms.value)
        sample_age = None if self._sampled_at is None else clock.monotonic() - self._sampled_at
        estimate_age = None if newest_estimate is None else abs(clock.now() - newest_estimate.time)
        flag_bits = None if estimate is None else sum(_FLAG_BITS.get(flag, 0) for flag in set(estimate.flags))
        values = [
            FLOATS_LAYOUT,
            self._heartbeat,
            sample_age,
            estimate_age,
            len(self._context.health.faults()),
            flag_bits,
            *sources,
            *_values_at(estimate, (), _ESTIMATE_FIELDS),
            *_values_at(estimate, ("reddy",), ("beam_horizontal", "case")),
            len(self._arrays),
            alarms.get("faults"),
            alarms.get("warnings"),
        ]
        return _floats(values, _STATION_FLOATS)


def _common_model(station_id: str) -> bytes:
    """Return the registers of model 1, which names the device. The station's id serves as its serial number."""
    manufacturer = _text("heliolog", 32)
    model = _text("Solar station", 32)
    options = _text("", 16)
    version = _text(VERSION, 16)
    serial_number = _text(station_id, 32)
    return manufacturer + model + options + version + serial_number + struct.pack(">HH", _DEVICE_ADDRESS, _PAD)


def _irradiance_model(ghi: _Irradiance, dhi: _Irradiance, dni: _Irradiance, planes: list[_Irradiance]) -> bytes:
    """Return the registers of model 302: a block for each array's plane, or one block if there is no array."""
    poa_values = [plane.value for plane in planes] or [None]
    blocks = [(ghi.value, poa_global, dhi.value, dni.value, None) for poa_global in poa_values]
    return b"".join(_unsigned(value) for block in blocks for value in block)


def _array_floats(array: str, source: int, estimate: Estimate | None) -> bytes:
    """Return one array's part of block 64900. `source` is the code for its irradiance in model 302."""
    block = ("arrays", array)
    values = [
        source,
        *_values_at(estimate, block, ("poa_global", "energy_today", "power", "output_today", "poa_effective")),
        *_values_at(estimate, ("reddy", *block), ("poa_global", "energy_today")),
        *_values_at(estimate, block, ("coverage_today", "expected_power")),
    ]
    return _floats(values, _ARRAY_FLOATS)


def _values_at(estimate: Estimate | None, block: Path, fields: Sequence[str]) -> list[float | None]:
    """Return the values of some fields in one block of the estimate, with None for each that is missing."""
    return [value_at(estimate, (*block, field)) for field in fields]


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
    """Encode a text in exactly `size` bytes of UTF-8, padded with zeros or cut between two characters."""
    whole_characters = text.encode()[:size].decode(errors="ignore")
    return whole_characters.encode().ljust(size, b"\0")


def _unsigned(value: float | None) -> bytes:
    """Encode a value as an unsigned register, which reads "not implemented" if it is missing or too large.

    A negative value reads 0. A thermopile's -2 at night must not wrap to 65534, nor its -1 to "not implemented".
    """
    if value is None or value >= _UNSIGNED_LIMIT:
        return struct.pack(">H", _UNSIGNED_NOT_IMPLEMENTED)
    return struct.pack(">H", _round_half_up(max(value, 0)))


def _signed(value: float | None) -> bytes:
    """Encode a value as a signed register, which reads "not implemented" if it is missing or out of range."""
    if value is None or abs(value) >= _SIGNED_LIMIT:
        return struct.pack(">h", _SIGNED_NOT_IMPLEMENTED)
    return struct.pack(">h", _round_half_up(value))


def _round_half_up(value: float) -> int:
    """Round to the nearest whole number, with a half going upwards."""
    return math.floor(value + 0.5)


def _floats(values: Sequence[float | None], count: int) -> bytes:
    """Encode values as `count` 32-bit floats. Missing, huge and unused ones are NaN, SunSpec's "not implemented"."""
    floats = [math.nan if value is None or abs(value) > _FLOAT_LIMIT else value for value in values]
    padding = [math.nan] * (count - len(values))
    return struct.pack(f">{count}f", *floats, *padding)
