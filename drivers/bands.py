"""The parts that the channels of a shadow band or an SPN1 play, and the channels that follow from them.

A part is a component (`ghi`, `dhi` or `dni`), a reading of the band's sweep (`unshaded`, `shadow` or a shoulder), or a
component before its corrections, such as `ghi_uncorrected`. The instrument gives some parts, and the daemon derives the
components that are missing.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from heliolog.config import StationFile
from heliolog.config.devices import Device
from heliolog.estimator.catalogue import SKY_COMPONENTS, define_channel, leading_component

from .channels import sources
from .library import Library
from .profile import Profile

SHOULDERS = ("shoulder", "shoulder_before", "shoulder_after")


@dataclass(frozen=True)
class ShadowBand:
    """The names of a band's channels, by the part that each plays."""

    given: Mapping[str, str]  # by the instrument
    derived: Mapping[str, str]


def band_of(device: Device, config: StationFile, library: Library) -> ShadowBand | None:
    """Return a device's channels by part, or None unless it measures both global and diffuse irradiance."""
    if not _is_band(library.get(device.profile)):
        return None
    known = [(other, library.get(other.profile)) for other in config.device if other.profile in library.paths]
    taken_names = {channel for other, profile in known for channel in sources(other, profile)}
    for other, profile in known:  # Of two bands, the first gets the plain names.
        if other == device:
            break
        if _is_band(profile):
            taken_names.update(_band(other, profile, taken_names).derived.values())
    return _band(device, library.get(device.profile), taken_names)


def _is_band(profile: Profile) -> bool:
    """Tell whether a profile's instruments may measure both global and diffuse irradiance."""
    return profile.shadow_band or profile.speaks.diffuse


def _band(device: Device, profile: Profile, taken_names: Collection[str]) -> ShadowBand:
    """Work out what a band derives. A component whose plain name is taken is named after the device as well."""
    given = parts(device, profile)
    derivable = []
    if "ghi" not in given and "unshaded" in given:
        derivable.append("ghi")
    if "dhi" not in given and has_sweep(given):
        derivable.append("dhi")
    if "dni" not in given and {"ghi", "dhi"} <= {*given, *derivable}:
        derivable.append("dni")
    derived = {part: f"{part}_{device.name}" if part in taken_names else part for part in derivable}
    if device.corrections:
        names = {**given, **derived}
        derived |= {f"{part}_uncorrected": f"{names[part]}_uncorrected" for part in SKY_COMPONENTS if part in names}
    return ShadowBand(given, derived)


def parts(device: Device, profile: Profile) -> dict[str, str]:
    """Return the channel that plays each part.

    Where none is plain `ghi`, a further sensor such as `ghi_band` will do, and failing that any name that begins with
    the word, such as `ghi_raw`. The same goes for the other components.
    """
    given = {source: channel for channel, source in sources(device, profile).items()}
    if profile.values_from == "channels":  # A logger's own names mean nothing to us.
        given = {channel: channel for channel in sources(device, profile)}
    sensors = [name for name in given if define_channel(name, "").component]
    for name in [*sensors, *given]:
        component = leading_component(name)
        if component is not None and component in SKY_COMPONENTS:
            given.setdefault(component, given[name])
    return given


def has_sweep(given: Mapping[str, str]) -> bool:
    """Tell whether these parts are enough to work DHI out."""
    return "shadow" in given and not given.keys().isdisjoint(SHOULDERS) and ("ghi" in given or "unshaded" in given)
