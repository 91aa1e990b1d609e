"""A device's channels: where each raw number is, and how it becomes a value. This is the same for every protocol.

A profile offers named *values*, and the station file chooses the value that is the *source* of each channel.
`channels_of` folds all that both say about a channel into one `ScaledValue`. A driver then only fetches raw numbers,
and hands them to `reading`. The last part of the module finds mistakes in how an instrument is set up.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from msgspec.structs import replace

from heliolog.config.devices import Device, width
from heliolog.estimator.catalogue import WATTS, default_unit, define_channel, leading_component

from .instrument import Reading
from .profile import Profile, Range, Status, Value

MISSING_CODES = frozenset({-6999, 6999, -7999, 7999, -9999, -99999})  # what loggers write for "failed"
_MISSING_INTEGERS = frozenset({-6999, -7999, -9999, -99999, -(2**15)})
# By type, the number by which a device says that it does not have a value.
_NOT_IMPLEMENTED = {"uint16": 2**16 - 1, "int32": -(2**31), "uint32": 2**32 - 1, "int64": -(2**63), "uint64": 2**64 - 1}
_LARGEST = 1e30  # beyond any measurement, and small enough to sum and square
_CLIPPING_MARGIN_STEPS = 1.5  # An input within so many steps of the end of its range counts as clipped.

Flags = tuple[str, ...]


class Mistake(NamedTuple):
    """Something in an instrument's set-up that makes a channel wrong: its flag, and a message with the fix."""

    flag: str
    message: str


@dataclass(frozen=True, slots=True)
class ScaledValue:
    """How one channel is read. Its value is raw x `scale` + `offset`.

    The input range, any Li-Cor calibration and the user's gain and offset are all folded into those two numbers.
    """

    name: str
    source: str  # the name of the profile's value
    value: Value
    unit: str
    scale: float
    offset: float
    missing: frozenset[float]  # the raw numbers that mean "no value"
    range: Range | None
    raw_low: float  # At or beyond these two raw numbers, an input is at the end of its range.
    raw_high: float


@dataclass(frozen=True)
class PlacedDevice:
    """A device with all that its driver needs: its profile, its address on the bus and its channels."""

    device: Device
    profile: Profile
    address: int | str
    channels: Sequence[ScaledValue]


def place_device(device: Device, profile: Profile) -> PlacedDevice:
    """Work out a device's address and channels for its driver. The device's table must have no mistakes."""
    return PlacedDevice(device, profile, address_of(device, profile), channels_of(device, profile))


def address_of(device: Device, profile: Profile) -> int | str:
    """Return the device's address from the station file, or else the factory's, as text if its protocol uses text."""
    address = profile.address if device.address is None else device.address
    return str(address) if isinstance(profile.speaks.addresses, str) else address


def offered_values(device: Device, profile: Profile) -> dict[str, Value]:
    """Return the values that a device can give, by name, whether its profile lists them or the station file does."""
    if profile.values_from == "register":
        return {
            register.name: Value(
                address=register.address,
                type=register.type,
                scale=register.scale,
                offset=register.offset,
                unit=register.unit,
                missing=register.missing,
                function=register.function,
                word_order=register.word_order,
                byte_order=register.byte_order,
            )
            for register in device.register
        }
    if profile.values_from == "positions":
        step = width("float32") if profile.speaks.registers else 1
        return {
            name: Value(step * (position - 1), "float32", measurement=device.measurement or "M")
            for name, position in device.positions.items()
        }
    if profile.values_from == "channels":
        return dict.fromkeys(device.channels.values(), Value(0, "float32"))
    if command := device.measurement:
        # The profile knows the SDI-12 measurement's number, and the station file says with which letters to ask.
        return {
            name: replace(value, measurement=command + value.measurement.lstrip("MC"))
            for name, value in profile.values.items()
        }
    return profile.values


def sources(device: Device, profile: Profile) -> dict[str, str]:
    """Return the name of the value behind each of a device's channels.

    If the station file names no channels, each value that is not optional becomes a channel of the same name.
    """
    if device.channels:
        return device.channels
    return {name: name for name, value in offered_values(device, profile).items() if not value.optional}


def range_name(device: Device, channel: str) -> str | None:
    """Return the name of the input range that the station file gives for a channel, or None."""
    return device.range.get(channel) if isinstance(device.range, dict) else device.range


def channels_of(device: Device, profile: Profile) -> list[ScaledValue]:
    """Work out how each of a device's channels is read and scaled. The device's table must have no mistakes."""
    values = offered_values(device, profile)
    return [
        _build_channel(name, source, values[source], device, profile)
        for name, source in sources(device, profile).items()
    ]


def _build_channel(name: str, source: str, value: Value, device: Device, profile: Profile) -> ScaledValue:
    """Build one channel, applying its input range, then any Li-Cor calibration, and then the user's gain and offset."""
    value = _with_device_orders(value, device, profile)
    scale = value.scale
    offset = value.offset
    unit = value.unit
    input_range = profile.ranges.get(range_name(device, name) or "")
    if input_range:
        scale = input_range.units_per_count
        offset = input_range.low - input_range.raw_low * scale
        unit = input_range.unit

    register_licors = (register.licor for register in device.register if register.name == source)
    licor = device.licor.get(name) or next(register_licors, None)
    if licor:
        scale *= licor.per_millivolt
        offset *= licor.per_millivolt
        unit = "W/m2"
    elif input_range and (name in device.gain or name in device.offset):
        unit = ""  # The user has converted it, so it is no longer in the range's unit.

    missing = frozenset(value.missing or ())
    if value.missing is None and not input_range and not licor:
        missing = _default_missing_codes(name, value, profile)
    gain = device.gain.get(name, 1.0)
    raw_low, raw_high = _clipping_limits(input_range)
    return ScaledValue(
        name=name,
        source=source,
        value=value,
        unit=unit or default_unit(name),
        scale=scale * gain,
        offset=offset * gain + device.offset.get(name, 0.0),
        missing=missing,
        range=input_range,
        raw_low=raw_low,
        raw_high=raw_high,
    )


def _with_device_orders(value: Value, device: Device, profile: Profile) -> Value:
    """Return a value with the device's word and byte order, which override a profile's but not a register's own."""
    if not device.word_order and not device.byte_order:
        return value
    if profile.values_from == "register":
        word_order = value.word_order or device.word_order
        byte_order = value.byte_order or device.byte_order
    else:
        word_order = device.word_order or value.word_order
        byte_order = device.byte_order or value.byte_order
    return replace(value, word_order=word_order, byte_order=byte_order)


def _clipping_limits(input_range: Range | None) -> tuple[float, float]:
    """Return the low and the high raw number at which an input counts as clipped. Without a range they are infinite."""
    if not input_range:
        return -math.inf, math.inf
    units_per_count = input_range.units_per_count
    margin = _CLIPPING_MARGIN_STEPS * (input_range.step or units_per_count) / units_per_count
    raw_high = input_range.raw_high - margin
    if input_range.low == 0:  # Zero is a true reading at night.
        return -math.inf, raw_high
    return input_range.raw_low + margin, raw_high


def _default_missing_codes(name: str, value: Value, profile: Profile) -> frozenset[float]:
    """Return the raw numbers that mean "no value" on a channel whose profile does not list them."""
    if value.type.startswith("float") or not profile.speaks.registers:
        return MISSING_CODES
    if default_unit(name):
        return _MISSING_INTEGERS | {_NOT_IMPLEMENTED.get(value.type, -(2**15))}
    return frozenset()  # We cannot know which integers are absurd for a quantity that we do not know.


def scale_reading(channels: Sequence[ScaledValue], raws: Iterable[float], common: Flags = ()) -> Reading:
    """Scale one raw number for each channel, NaN where there was none, and return them as a reading.

    A missing or absurd number becomes None and is flagged `invalid`. One at the end of its range is flagged `clipped`.
    The `common` flags are the instrument's own, and go on every channel.
    """
    numbers: list[float | None] = []
    flags: dict[str, Flags] = {channel.name: common for channel in channels} if common else {}
    for channel, raw in zip(channels, raws, strict=True):
        number = raw * channel.scale + channel.offset
        if not -_LARGEST < number < _LARGEST or raw in channel.missing:
            numbers.append(None)
            flags[channel.name] = (*common, "invalid")
        else:
            numbers.append(number)
            if not channel.raw_low < raw < channel.raw_high or raw in channel.value.ends:
                flags[channel.name] = (*common, "clipped")
    return Reading(tuple(numbers), flags)


def with_mistakes(base: Reading, mistakes: Mapping[str, Mistake]) -> Reading:
    """Return a reading with the first mistake's message, and with each mistaken channel flagged. Values are kept."""
    if not mistakes:
        return base
    flags = dict(base.flags)
    for name, mistake in mistakes.items():
        channel_flags = (*base.flags.get(name, ()), "instrument_error", mistake.flag)
        flags[name] = tuple(dict.fromkeys(channel_flags))
    first_mistake = next(iter(mistakes.values()))
    return Reading(base.values, flags, first_mistake.message)


def status_flags(status: Status, word: int) -> Flags:
    """Return the flags for a status word: its errors and warnings, led by `instrument_error` if there is an error."""
    errors = [name for name, bit in status.errors.items() if word >> bit & 1]
    errors += [name for name, code in status.error_codes.items() if word == code]
    warnings = [name for name, bit in status.warnings.items() if word >> bit & 1]
    if status.normal and word not in status.normal and not errors:
        errors.append("unknown_status")
    if errors:
        return ("instrument_error", *errors, *warnings)
    return tuple(warnings)


def wrong_ranges(channels: Sequence[ScaledValue], profile: Profile, codes: Iterable[float]) -> dict[str, Mistake]:
    """Return a mistake for each channel whose range code, as its module reports it, contradicts the station file."""
    ranges_with_codes = {name: option for name, option in profile.ranges.items() if option.code is not None}
    mistakes = {}
    for channel, code in zip(channels, codes, strict=True):
        reported = {
            name: option
            for name, option in ranges_with_codes.items()
            if math.isclose(option.code or 0, code, rel_tol=1e-6)
        }
        if code == 0 and not reported:
            continue  # A register that the firmware does not fill reads 0.
        if channel.range in ranges_with_codes.values() and channel.range not in reported.values():
            actual = " or ".join(reported) or f"mode {code:g}, which the profile does not know"
            message = f"the input of {channel.name} is set to {actual}; change the module, or range in the station file"
            mistakes[channel.name] = Mistake("wrong_range", message)
    return mistakes


def is_unknown_model(profile: Profile, model: str) -> bool:
    """Tell whether `model` is a type code that the profile has no name for.

    Such an instrument may be a newer model, so its values are still used.
    """
    fact = profile.identity.get("model")
    return bool(model and fact and fact.names and model not in fact.names.values())


def wrong_model(channels: Sequence[ScaledValue], profile: Profile, model: str) -> dict[str, Mistake]:
    """Return a mistake for each channel that an instrument of this model cannot give."""
    if not model:
        return {}
    if profile.wrong_models and re.fullmatch(profile.wrong_models, model):
        message = f"the instrument is model {model}, which its profile is not for; see `heliolog profiles`"
        return {channel.name: Mistake("wrong_model", message) for channel in channels}
    if not profile.pyrheliometers or is_unknown_model(profile, model):
        return {}

    is_pyrheliometer = re.fullmatch(profile.pyrheliometers, model) is not None
    instrument = "pyrheliometer" if is_pyrheliometer else "pyranometer"
    mistakes = {}
    for channel in channels:
        component = define_channel(channel.name, channel.unit).component or leading_component(channel.name)
        if channel.unit != WATTS or component is None:
            continue
        needs_pyrheliometer = component == "dni"
        if needs_pyrheliometer != is_pyrheliometer:
            message = f"the instrument is a {instrument} ({model}), so it cannot give {channel.name}; check its address"
            mistakes[channel.name] = Mistake("wrong_model", message)
    return mistakes
