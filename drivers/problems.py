"""Find the mistakes in a station file that only the profiles can show."""

import os
import re
from collections.abc import Collection, Generator, Iterator
from pathlib import Path
from typing import NamedTuple

from heliolog.config import ConfigError, StationFile
from heliolog.config.devices import Bus, Device
from heliolog.config.problems import Problem, suggest

from .bands import SHOULDERS, band_of, has_sweep, parts
from .channels import address_of, offered_values, range_name, sources
from .library import Library
from .profile import Profile
from .protocols import PROTOCOLS, load

_BUS_EXAMPLES = {
    "serial": "a serial port",
    "socket": "socket://",
    "tcp": "tcp://",
    "http": "http://",
    "i2c": "/dev/i2c-1",
}
_PAKBUS_SYNC = 189  # the byte that starts a PakBus frame


class _KnownDevice(NamedTuple):
    """A device whose profile could be loaded."""

    key: str  # in the station file, such as "device[2]"
    device: Device
    profile: Profile


def problems(config: StationFile) -> Iterator[Problem]:
    """Yield every mistake in the station file's devices: in their profiles, keys, channels, buses and addresses."""
    if config.profiles and not _is_readable_folder(config.profiles.folder):
        folder = config.profiles.folder
        yield Problem("profiles.folder", f"{folder} is not a folder that can be read; create it, or fix the path")
        library = Library()
    else:
        library = Library.of(config)
    known_devices = yield from _load_profiles(config, library)

    buses = {bus.name: bus for bus in config.bus}
    owners: dict[str, str] = {}  # for each channel, the name of the first device that gives it
    for index, (key, device, profile) in enumerate(known_devices):
        channels = list(sources(device, profile))
        if band := band_of(device, config, library):
            channels += band.derived.values()
        device_problems = [
            *_unused_key_problems(device, profile),
            *_channel_problems(device, profile, channels),
            *_input_range_problems(device, profile),
            *_band_problems(device, profile),
        ]
        if device.bus in buses:
            earlier = [other for other in known_devices[:index] if other.device.bus == device.bus]
            device_problems += _bus_problems(device, profile, buses[device.bus], earlier)
        device_problems += _claim_channels(device, channels, owners)
        for problem in device_problems:
            yield Problem(f"{key}.{problem.key}", problem.message)


def _is_readable_folder(path: Path) -> bool:
    """Tell whether `path` is a folder that this user may list."""
    return os.path.isdir(path) and os.access(path, os.R_OK)


def _load_profiles(config: StationFile, library: Library) -> Generator[Problem, None, list[_KnownDevice]]:
    """Yield the problems of unknown and faulty profiles, and return the devices whose profiles could be loaded.

    A faulty profile is removed from `library`, so that later checks do not trip over it.
    """
    known_devices = []
    for number, device in enumerate(config.device, 1):
        key = f"device[{number}]"
        if device.profile not in library.paths:
            fix = suggest(device.profile, library.paths)
            yield Problem(f"{key}.profile", f"{device.profile!r} is not known; {fix}")
            continue
        try:
            known_devices.append(_KnownDevice(key, device, library.get(device.profile)))
        except ConfigError as error:
            for problem in error.problems:
                yield Problem(f"{key}.profile", f"{error.path}: {problem}")
            del library.paths[device.profile]
    return known_devices


def _claim_channels(device: Device, channels: Collection[str], owners: dict[str, str]) -> Iterator[Problem]:
    """Enter a device in `owners` for each of its channels, and yield a problem for each that has an owner already."""
    for channel in channels:
        if channel in owners:
            fix = 'give one of them another name, as in channels = { ghi_2 = "irradiance" }'
            yield Problem("channels", f"channel {channel!r} already comes from {owners[channel]!r}; {fix}")
        else:
            owners[channel] = device.name


def _unused_key_problems(device: Device, profile: Profile) -> Iterator[Problem]:
    """Yield a problem for each key that a device sets, but that means nothing to its profile."""
    applies = {
        **{key: key in profile.speaks.keys for protocol in PROTOCOLS.values() for key in protocol.keys},
        "address": bool(profile.speaks.addresses),
        "register": profile.values_from == "register",
        "positions": profile.values_from == "positions",
        "range": bool(profile.ranges),
        "licor": bool(profile.ranges),
        "corrections": profile.shadow_band,
    }
    for key in applies:
        is_set = getattr(device, key) not in (None, (), {})
        if is_set and not applies[key]:
            fix = "put it in the [[device.register]]" if key == "licor" and applies["register"] else "remove it"
            yield Problem(key, f"means nothing to profile {device.profile!r}; {fix}")


def _channel_problems(device: Device, profile: Profile, channels: Collection[str]) -> Iterator[Problem]:
    """Yield the problems of a device that has no values or channels, or that names ones which do not exist."""
    values = offered_values(device, profile)
    if not values:
        yield Problem(str(profile.values_from), f"is missing; profile {device.profile!r} needs it")
        return
    if not channels:
        yield Problem("channels", f"is missing; {suggest('', values)}")
    profile_has_measurements = "measurement" in profile.speaks.keys and not profile.values_from
    if profile_has_measurements and device.measurement and device.measurement[-1].isdigit():
        yield Problem("measurement", 'takes no digit here, since the profile has each value\'s; use "C", "MC" or "CC"')
    for channel, name in device.channels.items():
        if name not in values:
            yield Problem(f"channels.{channel}", f"the profile has no value {name!r}; {suggest(name, values)}")
    yield from _unknown_channel_problems(device, channels)


def _unknown_channel_problems(device: Device, channels: Collection[str]) -> Iterator[Problem]:
    """Yield a problem for each gain, offset, Li-Cor or range that is set for a channel which the device lacks."""
    ranges = device.range if isinstance(device.range, dict) else {}
    for key, table in (("gain", device.gain), ("offset", device.offset), ("licor", device.licor), ("range", ranges)):
        for channel in table:
            if channel not in channels:
                yield Problem(f"{key}.{channel}", f"the device has no such channel; {suggest(channel, channels)}")


def _input_range_problems(device: Device, profile: Profile) -> Iterator[Problem]:
    """Yield the problems of an analog module's input ranges: missing, unknown, or not a voltage for a Li-Cor."""
    if not profile.ranges:
        return
    choices = f"choose from {', '.join(profile.ranges)}"
    messages = {}  # by key, so that a range which all the channels share is reported once
    for channel in sources(device, profile):
        key = f"range.{channel}" if isinstance(device.range, dict) else "range"
        name = range_name(device, channel)
        if name is None:
            messages[key] = f"is missing; give the range that the module is set to: {choices}"
        elif name not in profile.ranges:
            messages[key] = f"{name!r} is not known; {choices}"
        elif channel in device.licor and profile.ranges[name].unit != "mV":
            messages[f"licor.{channel}"] = f"needs a voltage range, not {name}"
    for key, message in messages.items():
        yield Problem(key, message)


def _band_problems(device: Device, profile: Profile) -> Iterator[Problem]:
    """Yield the problems of a shadow band that lacks the channels which its sweep or its corrections need."""
    if not profile.shadow_band or not (given := parts(device, profile)):
        return
    key = profile.values_from or "channels"
    if not given.keys().isdisjoint(("shadow", *SHOULDERS)) and not has_sweep(given):
        yield Problem(key, "a sweep needs ghi or unshaded, shadow, and shoulder or shoulder_before and _after")
    if device.corrections and not ({"ghi", "dhi"} <= given.keys() or has_sweep(given)):
        yield Problem("corrections", f"need ghi and dhi, or a sweep's values, among the {key}")
    if "temperature" in device.corrections and given.keys().isdisjoint(("temp_sensor", "temp_air")):
        yield Problem("corrections", f'"temperature" needs temp_sensor or temp_air among the {key}')


def _bus_problems(device: Device, profile: Profile, bus: Bus, earlier: list[_KnownDevice]) -> Iterator[Problem]:
    """Yield the problems of a device's kind of bus and its address, and its first clash with an `earlier` neighbour.

    If the bus is of the right kind, the driver's own checks are run as well.
    """
    protocol = profile.speaks
    if bus.kind not in protocol.buses:
        fix = " or ".join(_BUS_EXAMPLES[kind] for kind in protocol.buses)
        bus_kind = "tcp:// means Modbus TCP" if bus.is_tcp else f"its url is like {_BUS_EXAMPLES[bus.kind]}"
        yield Problem("bus", f"{bus_kind}, which {device.profile!r} does not speak; use {fix}")
    elif driver_problems := getattr(load(protocol.driver), "problems", None):
        yield from driver_problems(bus, device)
    address = address_of(device, profile)
    if fix := _address_fix(address, profile, bus):
        yield Problem("address", f"{address!r} is not allowed; {fix}")
    for neighbour in earlier:
        if problem := _sharing_problem(device, profile, neighbour):
            yield problem
            return


def _sharing_problem(device: Device, profile: Profile, neighbour: _KnownDevice) -> Problem | None:
    """Return the reason why a device cannot share its bus with `neighbour`, or None if it can."""
    protocol = profile.speaks
    other = neighbour.device
    other_protocol = neighbour.profile.speaks
    if why := protocol.alone or other_protocol.alone:
        lone = device if protocol.alone else other
        return Problem("bus", f"is shared with {other.name!r}, but {lone.name!r} {why}; give it a bus of its own")
    exclusive_name = protocol.own_bus or other_protocol.own_bus
    if exclusive_name and other_protocol != protocol:
        return Problem("bus", f"is shared with {other.name!r}, but {exclusive_name} needs a bus of its own")
    address = address_of(device, profile)
    if address_of(other, neighbour.profile) == address:
        clash = f"{other.name!r} and {device.name!r} both have address {address} on bus {device.bus!r}"
        return Problem("address", f"{clash}; change one")
    return None


def _address_fix(address: int | str, profile: Profile, bus: Bus) -> str:
    """Return the advice for an address that the protocol does not allow, or an empty string if it is allowed."""
    protocol = profile.speaks
    allowed = protocol.addresses
    if not allowed:
        return ""
    if isinstance(allowed, str):
        return "" if re.fullmatch(allowed, str(address)) else protocol.address_fix
    low = allowed[0]
    high = allowed[-1]
    if protocol.registers and not bus.is_tcp:
        low = max(low, 1)  # On a serial line, Modbus's 0 is the broadcast, which nothing answers.
    if not isinstance(address, int) or not low <= address <= high:
        return f"use a whole number from {low} to {high}"
    is_campbell_on_modbus = profile.shadow_band and protocol.registers
    if is_campbell_on_modbus and address == _PAKBUS_SYNC:
        return "a Campbell logger cannot have it"
    return ""
