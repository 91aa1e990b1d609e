"""A device's channels: where each raw number is, and how it becomes a value. The same for every protocol."""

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
_NOT_IMPLEMENTED = {"uint16": 2**16 - 1, "int32": -(2**31), "uint32": 2**32 - 1, "int64": -(2**63), "uint64": 2**64 - 1}
_LARGEST = 1e30  # beyond any measurement, and small enough to sum and square

Flags = tuple[str, ...]


class Mistake(NamedTuple):
    """Something in an instrument's set-up that makes a channel wrong."""

    flag: str
    message: str


@dataclass(frozen=True, slots=True)
class ScaledValue:
    """value = raw x scale + offset, with the input range, the Li-Cor and the user's gain and offset all folded in."""

    name: str
    source: str  # the name of the profile's value
    value: Value
    unit: str
    scale: float
    offset: float
    missing: frozenset[float]
    range: Range | None
    raw_low: float  # at or beyond these, an input is at the end of its range
    raw_high: float


@dataclass(frozen=True)
class Placed:
    """A device as its driver is given it."""

    device: Device
    profile: Profile
    address: int | str
    channels: Sequence[ScaledValue]


def place_device(device: Device, profile: Profile) -> Placed:
    """For a device that has no mistakes."""
    return Placed(device, profile, address_of(device, profile), channels_of(device, profile))


def address_of(device: Device, profile: Profile) -> int | str:
    """The address in the station file, or else the factory's."""
    address = profile.address if device.address is None else device.address
    return str(address) if isinstance(profile.speaks.addresses, str) else address


def offered(device: Device, profile: Profile) -> dict[str, Value]:
    """The values that a device can give, whether its profile lists them or the station file does."""
    if profile.values_from == "register":
        return {
            each.name: Value(
                *(each.address, each.type, each.scale, each.offset, each.unit),
                missing=each.missing,
                function=each.function,
                word_order=each.word_order,
                byte_order=each.byte_order,
            )
            for each in device.register
        }
    if profile.values_from == "positions":
        step = width("float32") if profile.speaks.registers else 1
        return {
            name: Value(step * (position - 1), "float32", measurement=device.measurement or "M")
            for name, position in device.positions.items()
        }
    if profile.values_from == "channels":
        return dict.fromkeys(device.channels.values(), Value(0, "float32"))
    if command := device.measurement:  # the profile knows which measurement; the station says how to ask for it
        return {
            name: replace(value, measurement=command + value.measurement.lstrip("MC"))
            for name, value in profile.values.items()
        }
    return profile.values


def sources(device: Device, profile: Profile) -> dict[str, str]:
    """The value behind each of the device's channels."""
    return device.channels or {name: name for name, value in offered(device, profile).items() if not value.optional}


def range_name(device: Device, channel: str) -> str | None:
    """The input range that the station file gives for a channel."""
    return device.range.get(channel) if isinstance(device.range, dict) else device.range


def channels_of(device: Device, profile: Profile) -> list[ScaledValue]:
    """The channels of a device that has no mistakes."""
    values = offered(device, profile)
    return [
        _channel(name, source, values[source], device, profile) for name, source in sources(device, profile).items()
    ]


def _channel(name: str, source: str, value: Value, device: Device, profile: Profile) -> ScaledValue:
    if device.word_order or device.byte_order:
        own = profile.values_from == "register"  # a register's own key goes before its device's
        value = replace(
            value,
            word_order=(own and value.word_order) or device.word_order or value.word_order,
            byte_order=(own and value.byte_order) or device.byte_order or value.byte_order,
        )
    scale, offset, unit = value.scale, value.offset, value.unit
    raw_low, raw_high = -math.inf, math.inf
    if span := profile.ranges.get(range_name(device, name) or ""):
        scale = (span.high - span.low) / (span.raw_high - span.raw_low)
        offset, unit = span.low - span.raw_low * scale, span.unit
        margin = 1.5 * (span.step or scale) / scale
        raw_low = -math.inf if span.low == 0 else span.raw_low + margin  # zero is a fair reading, at night
        raw_high = span.raw_high - margin
    licor = device.licor.get(name) or next((each.licor for each in device.register if each.name == source), None)
    if licor:
        scale, offset, unit = scale * licor.per_millivolt, offset * licor.per_millivolt, "W/m2"
    elif span and (name in device.gain or name in device.offset):
        unit = ""  # no longer millivolts
    gain = device.gain.get(name, 1.0)
    missing: frozenset[float] = frozenset(value.missing or ())
    if value.missing is None and not span and not licor:
        if value.type.startswith("float") or not profile.speaks.registers:
            missing = MISSING_CODES
        elif default_unit(name):  # of any other integer we cannot know what is absurd
            missing = _MISSING_INTEGERS | {_NOT_IMPLEMENTED.get(value.type, -(2**15))}
    offset = offset * gain + device.offset.get(name, 0.0)
    return ScaledValue(
        name, source, value, unit or default_unit(name), scale * gain, offset, missing, span, raw_low, raw_high
    )


def reading(channels: Sequence[ScaledValue], raws: Iterable[float], common: Flags = ()) -> Reading:
    """The reading for these raw numbers, NaN where there was none. `common` are the instrument's own flags."""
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
    """A reading with some channels put in doubt."""
    if not mistakes:
        return base
    flags = {
        name: tuple(dict.fromkeys((*base.flags.get(name, ()), "instrument_error", each.flag)))
        for name, each in mistakes.items()
    }
    return Reading(base.values, {**base.flags, **flags}, next(iter(mistakes.values())).message)


def status_flags(status: Status, word: int) -> Flags:
    """What a status word says."""
    errors = [name for name, bit in status.errors.items() if word >> bit & 1]
    errors += [name for name, code in status.error_codes.items() if word == code]
    warnings = [name for name, bit in status.warnings.items() if word >> bit & 1]
    if status.normal and word not in status.normal and not errors:
        errors.append("unknown_status")
    return (*(["instrument_error"] if errors else []), *errors, *warnings)


def wrong_ranges(channels: Sequence[ScaledValue], profile: Profile, codes: Iterable[float]) -> dict[str, Mistake]:
    """The inputs whose module reports another range than the station file does."""
    found = {}
    for channel, code in zip(channels, codes, strict=True):
        coded = {name: span for name, span in profile.ranges.items() if span.code is not None}
        reported = {name: span for name, span in coded.items() if math.isclose(span.code or 0, code, rel_tol=1e-6)}
        told = reported or code != 0  # a register that the firmware does not fill reads 0
        if told and channel.range in coded.values() and channel.range not in reported.values():
            actual = " or ".join(reported) or f"mode {code:g}, which the profile does not know"
            message = f"the input of {channel.name} is set to {actual}; change the module, or range in the station file"
            found[channel.name] = Mistake("wrong_range", message)
    return found


def is_unknown_model(profile: Profile, model: str) -> bool:
    """Whether it is a type code that the profile has no name for. It may be a newer model, so its values stand."""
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
