"""From a station file's tables to instruments, without any I/O."""

from collections.abc import Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.devices import Device
from heliolog.config.problems import Problem, suggest

from .instrument import Instrument, default_unit
from .lines import LineInstrument
from .links import Link
from .modbus import Master
from .profile import Profile, Value, load_profile, profile_names
from .registers import RegisterInstrument

SHADOW_BANDS = ("rsr-modbus", "rsr-serial")


@dataclass(frozen=True)
class Wired:
    """One bus and the instruments on it."""

    link: Link
    instruments: list[tuple[Device, Instrument]]


def wire(config: StationFile) -> list[Wired]:
    """The buses that have devices. The station file must have no `problems`."""
    buses = []
    for bus in config.bus:
        link = Link(bus)
        master = Master(link)
        if devices := [device for device in config.device if device.bus == bus.name]:
            buses.append(Wired(link, [(device, _instrument(device, link, master)) for device in devices]))
    return buses


def _instrument(device: Device, link: Link, master: Master) -> Instrument:
    if device.profile == "rsr-serial":
        return LineInstrument(link, device.positions)
    profile = profile_of(device)
    return RegisterInstrument(master, device.address, profile, values_of(device, profile))


def values_of(device: Device, profile: Profile) -> dict[str, Value]:
    """The profile's value behind each of the device's channels."""
    chosen = device.channels or {name: name for name in profile.values}
    values = {channel: profile.values[name] for channel, name in chosen.items()}
    return {channel: replace(value, unit=value.unit or default_unit(channel)) for channel, value in values.items()}


def profile_of(device: Device) -> Profile:
    """The register map of a Modbus device, whether shipped or written in the station file."""
    if device.profile in SHADOW_BANDS:
        floats = {
            name: Value(address=2 * (position - 1), function=3, type="float32", word_order="little")
            for name, position in device.positions.items()
        }
        return Profile(description="Shadow band behind a Campbell logger", values=floats, max_gap=120)
    if device.profile != "modbus":
        return load_profile(device.profile)
    values = {}
    for each in device.register:
        gain = each.licor.per_millivolt if each.licor else 1.0
        unit = "W/m2" if each.licor else each.unit
        scale, offset = each.scale * gain, each.offset * gain
        values[each.name] = Value(each.address, each.function, each.type, each.word_order, scale, offset, unit=unit)
    return Profile(description="Modbus instrument", values=values)


def problems(config: StationFile) -> Iterator[Problem]:
    """Mistakes that only the profiles can show."""
    known = ["modbus", *SHADOW_BANDS, *profile_names()]
    owners: dict[str, str] = {}
    for number, device in enumerate(config.device, 1):
        key = f"device[{number}]"
        if device.profile not in known:
            yield Problem(f"{key}.profile", f"{device.profile!r} is not known; {suggest(device.profile, known)}")
            continue
        values = profile_of(device).values
        if not values:
            needed = "register" if device.profile == "modbus" else "positions"
            yield Problem(f"{key}.{needed}", f"is missing; profile {device.profile!r} needs it")
        for channel, name in device.channels.items():
            if name not in values:
                yield Problem(f"{key}.channels.{channel}", f"the profile has no {name!r}; {suggest(name, values)}")
        for channel in device.channels or values:
            if (owner := owners.setdefault(channel, device.name)) != device.name:
                yield Problem(f"{key}.channels", f"channel {channel!r} already comes from {owner!r}; rename one")
