"""Warn of choices in a station file that will run, but badly."""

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
_LIVE_TABLES = ("public.", "status.")  # the tables of a Campbell logger that hold present values
_RAW_LIMITS: dict[str, tuple[float, ...]] = {"int16": (-(2**15), 2**15 - 1), "uint16": (0, 2**16 - 1)}


def warnings(config: StationFile) -> Iterator[Problem]:
    """Yield the warnings about each device and then each bus. The station file must have no mistakes."""
    library = Library.of(config)
    for number, device in enumerate(config.device, 1):
        yield from _device_warnings(f"device[{number}]", device, library.get(device.profile))
    for number, bus in enumerate(config.bus, 1):
        devices = [(device, library.get(device.profile)) for device in config.device if device.bus == bus.name]
        if not devices:
            yield Problem(f"bus[{number}]", f"no device is on bus {bus.name!r}")
        elif bus.kind not in ("tcp", "http"):
            for message in _bus_warnings(bus, devices, config.timing.sample_seconds):
                yield Problem(f"bus[{number}]", message)


def _device_warnings(key: str, device: Device, profile: Profile) -> Iterator[Problem]:
    """Yield warnings for a logger's channel that comes from a stored table, and for poorly matched Li-Cor inputs."""
    stored = [source for source in device.channels.values() if not source.lower().startswith(_LIVE_TABLES)]
    if stored and profile.values_from == "channels":
        late = "is of a stored table, so each value is recorded one interval after it was measured"
        yield Problem(f"{key}.channels", f"{stored[0]} {late}; use Public, and this for backfill")
    licor_registers = {register.name for register in device.register if register.licor}
    for channel in channels_of(device, profile):
        if channel.name in device.licor or channel.source in licor_registers:
            for message in _input_warnings(channel):
                yield Problem(key, message)


def _input_warnings(channel: ScaledValue) -> Iterator[str]:
    """Yield a message if an irradiance input would clip in bright sun, and one if its steps are too coarse."""
    step = abs(channel.scale)  # W/m2
    raw_limits = _RAW_LIMITS.get(channel.value.type, ())
    if input_range := channel.range:
        units_per_count = input_range.units_per_count
        step = step * (input_range.step or units_per_count) / units_per_count
        raw_limits = (input_range.raw_low, input_range.raw_high)
    elif channel.value.type.startswith("float"):
        return
    if raw_limits:
        highest = max(raw * channel.scale + channel.offset for raw in raw_limits)
        if highest < HIGHEST_IRRADIANCE:
            yield f"{channel.name} would clip at {highest:.0f} W/m2; choose a wider range, or a smaller shunt or gain"
    if step > COARSEST_STEP:
        yield f"{channel.name} would resolve only {step:.3g} W/m2; choose a narrower range, or a larger shunt or gain"


def _bus_warnings(bus: Bus, devices: Sequence[tuple[Device, Profile]], sample_seconds: int) -> Iterator[str]:
    """Yield a message if a bus has too little time for its polls, and one for each unusual line setting."""
    busy_share = sum(
        poll_seconds(bus, device, profile) / max(device.poll_seconds or 0, sample_seconds)
        for device, profile in devices
    )
    if busy_share > 1:
        need = f"they need about {busy_share:.0%} of the time"
        fix = "sample_seconds or some devices' poll_seconds, or split the bus"
        if bus.kind == "i2c":
            yield f"the polls cannot fit: {need}; raise {fix}"
        else:
            yield f"the polls cannot fit: at {bus.baudrate} baud {need}; raise the baud rate, {fix}"
    for device, profile in devices:
        line = profile.line
        if not line:
            continue
        speaks_pakbus = "backfill" in profile.speaks.keys and bus.kind == "serial"
        if speaks_pakbus and line.parity != bus.parity:
            yield f'{device.name!r} speaks PakBus, which usually needs parity = "{line.parity}"'
        if profile.speaks.fixed_line and (bus.baudrate, bus.parity) != (line.baudrate, line.parity):
            yield f'{device.name!r} usually needs baudrate = {line.baudrate} and parity = "{line.parity}"'


def poll_seconds(bus: Bus, device: Device, profile: Profile) -> float:
    """Estimate the seconds for which one poll of a device holds its bus, or return 0 if its driver cannot say."""
    estimate = getattr(load(profile.speaks.driver), "poll_seconds", None)
    return float(estimate(bus, place_device(device, profile))) if estimate else 0.0
