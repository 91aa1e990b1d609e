"""Choices in a station file that will run, but badly."""

from collections.abc import Iterator, Sequence

from heliolog.config import StationFile
from heliolog.config.devices import Bus, Device
from heliolog.config.problems import Problem

from .channels import ScaledValue, channels_of, place_device
from .library import Library
from .profile import Profile
from .protocols import load

HIGHEST_IRRADIANCE = 1500.0  # W/m2, seen beside the edge of a cloud
COARSEST_STEP = 2.0  # W/m2
_RAW_SPANS: dict[str, tuple[float, ...]] = {"int16": (-(2**15), 2**15 - 1), "uint16": (0, 2**16 - 1)}


def warnings(config: StationFile) -> Iterator[Problem]:
    """For a station file that has no mistakes."""
    library = Library.of(config)
    for number, device in enumerate(config.device, 1):
        stored = [each for each in device.channels.values() if not each.lower().startswith(("public.", "status."))]
        if stored and library.get(device.profile).values_from == "channels":
            late = "is of a stored table, so each value is recorded one interval after it was measured"
            yield Problem(f"device[{number}].channels", f"{stored[0]} {late}; use Public, and this for backfill")
        licors = {each.name for each in device.register if each.licor}
        for channel in channels_of(device, library.get(device.profile)):
            if channel.name in device.licor or channel.source in licors:
                yield from (Problem(f"device[{number}]", text) for text in _input_warnings(channel))
    for number, bus in enumerate(config.bus, 1):
        devices = [(device, library.get(device.profile)) for device in config.device if device.bus == bus.name]
        if not devices:
            yield Problem(f"bus[{number}]", f"no device is on bus {bus.name!r}")
        elif bus.kind not in ("tcp", "http"):
            found = _bus_warnings(bus, devices, config.timing.sample_seconds)
            yield from (Problem(f"bus[{number}]", text) for text in found)


def _input_warnings(channel: ScaledValue) -> Iterator[str]:
    step, raws = abs(channel.scale), _RAW_SPANS.get(channel.value.type, ())
    if span := channel.range:
        count = (span.high - span.low) / (span.raw_high - span.raw_low)
        step, raws = step * (span.step or count) / count, (span.raw_low, span.raw_high)
    elif channel.value.type.startswith("float"):
        return
    if raws and (top := max(raw * channel.scale + channel.offset for raw in raws)) < HIGHEST_IRRADIANCE:
        yield f"{channel.name} would clip at {top:.0f} W/m2; choose a wider range, or a smaller shunt or gain"
    if step > COARSEST_STEP:
        yield f"{channel.name} would resolve only {step:.3g} W/m2; choose a narrower range, or a larger shunt or gain"


def _bus_warnings(bus: Bus, devices: Sequence[tuple[Device, Profile]], sample_seconds: int) -> Iterator[str]:
    load = sum(
        poll_seconds(bus, device, profile) / max(device.poll_seconds or 0, sample_seconds)
        for device, profile in devices
    )
    if load > 1:
        rate, fix = ("", "") if bus.kind == "i2c" else (f"at {bus.baudrate} baud ", "the baud rate, ")
        yield (
            f"the polls cannot fit: {rate}they need about {load:.0%} of the time; "
            f"raise {fix}sample_seconds or some devices' poll_seconds, or split the bus"
        )
    for device, profile in devices:
        line = profile.line
        if line and line.parity != bus.parity and "backfill" in profile.speaks.keys and bus.kind == "serial":
            yield f'{device.name!r} speaks PakBus, which usually needs parity = "{line.parity}"'
        if profile.speaks.fixed_line and line and (bus.baudrate, bus.parity) != (line.baudrate, line.parity):
            yield f'{device.name!r} usually needs baudrate = {line.baudrate} and parity = "{line.parity}"'


def poll_seconds(bus: Bus, device: Device, profile: Profile) -> float:
    """About how long one poll holds a serial bus."""
    estimate = getattr(load(profile.speaks.driver), "poll_seconds", None)
    return float(estimate(bus, place_device(device, profile))) if estimate else 0.0
