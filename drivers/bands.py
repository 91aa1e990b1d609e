"""The parts that the channels of a shadow band or an SPN1 play, and the channels that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass

from heliolog.config import StationFile
from heliolog.config.devices import Device

from .channels import sources
from .library import Library
from .profile import Profile

COMPONENTS = ("ghi", "dhi", "dni")
SHOULDERS = ("shoulder", "shoulder_before", "shoulder_after")


@dataclass(frozen=True)
class Band:
    """Channel names by part. A part is a component, a value of the sweep, or a component's `*_uncorrected`."""

    given: Mapping[str, str]  # by the instrument
    derived: Mapping[str, str]


def band_of(device: Device, config: StationFile, library: Library) -> Band | None:
    """None for an instrument that does not measure both global and diffuse."""
    profile = library.get(device.profile)
    if not profile.shadow_band and profile.protocol != "spn1":
        return None
    given = parts(device, profile)
    taken = {
        channel
        for other in config.device
        if other.profile in library.paths
        for channel in sources(other, library.get(other.profile))
    }
    for earlier in config.device[: config.device.index(device)]:
        if earlier.profile in library.paths and (band := band_of(earlier, config, library)):
            taken.update(band.derived.values())
    wanted = []
    if "ghi" not in given and "unshaded" in given:
        wanted.append("ghi")
    if "dhi" not in given and has_sweep(given):
        wanted.append("dhi")
    if "dni" not in given and {"ghi", "dhi"} <= {*given, *wanted}:
        wanted.append("dni")
    derived = {part: f"{part}_{device.name}" if part in taken else part for part in wanted}
    if device.corrections:
        named = {**given, **derived}
        derived |= {f"{part}_uncorrected": f"{named[part]}_uncorrected" for part in COMPONENTS if part in named}
    return Band(given, derived)


def parts(device: Device, profile: Profile) -> dict[str, str]:
    """The channel that plays each part. A name such as `ghi_band` will do where none is plain `ghi`."""
    given = {source: channel for channel, source in sources(device, profile).items()}
    for source, channel in list(given.items()):
        if (part := source.partition("_")[0]) in COMPONENTS:
            given.setdefault(part, channel)
    return given


def has_sweep(given: Mapping[str, str]) -> bool:
    """Whether these parts are enough to work DHI out."""
    return "shadow" in given and not given.keys().isdisjoint(SHOULDERS) and ("ghi" in given or "unshaded" in given)
