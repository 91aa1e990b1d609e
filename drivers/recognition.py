"""Work out which profile suits a Modbus instrument, from what the instrument says about itself."""

import contextlib
from collections.abc import Iterable, Mapping

from heliolog.config.devices import Device

from .channels import place_device
from .instrument import ReadError
from .library import Library
from .links import Link
from .modbus.facts import matches_pattern, read_fact
from .modbus.master import Master
from .modbus.registers import master_for
from .modbus.requests import Request
from .profile import Profile, Value


def answers_as(link: Link, device: Device, library: Library) -> str | None:
    """Ask a device what it is, and return the name of the profile that suits it.

    That is its configured profile if that will do, or cannot be checked. Return None if the configured profile should
    recognise the device, but no profile does.
    """
    placed = place_device(device, library.get(device.profile))
    if placed.profile.protocol != "modbus" or placed.profile.values_from:
        return device.profile
    master = CachingMaster(master_for(link))
    unit = int(placed.address)
    if recognise_profile(master, unit, {device.profile: placed.profile}):
        return device.profile
    name = recognise_profile(master, unit, library.speaking("modbus"))
    if name is None:
        return None if placed.profile.recognise else device.profile

    # Another profile recognises it, but the configured one will do if the two agree on a value that is being read.
    recognised = library.get(name)
    in_use = _value_layouts(placed.profile, (channel.value for channel in placed.channels))
    if in_use & _value_layouts(recognised, recognised.values.values()):
        return device.profile
    return name


def _value_layouts(profile: Profile, values: Iterable[Value]) -> set[tuple[int, str, float, str]]:
    """Return the absolute register address, type, scale and unit of each value, for comparing profiles."""
    return {(profile.base_address + value.address, value.type, value.scale, value.unit) for value in values}


def recognise_profile(master: Master, unit: int, profiles: Mapping[str, Profile]) -> str | None:
    """Read from a device, and return the name of the first profile whose `recognise` facts all match, or None."""
    candidates = [(name, profile) for name, profile in profiles.items() if profile.recognise]
    # The most specific goes first, since a device that moves its registers may leave copies at the usual place.
    candidates.sort(key=lambda candidate: (candidate[1].recognise[0].address, -candidate[1].base_address))
    for name, profile in candidates:
        with contextlib.suppress(ReadError):
            if all(matches_pattern(fact, read_fact(master, unit, fact, profile), unit) for fact in profile.recognise):
                return name
    return None


class CachingMaster:
    """A master for one device that sends each request only once.

    Several profiles look at the same registers, and waiting for a reply that never comes is slow.
    """

    def __init__(self, master: Master) -> None:
        """Wrap `master`, with nothing cached yet."""
        self.link = master.link
        self._master = master
        self._outcomes: dict[Request, bytes | ReadError] = {}

    def read(self, unit: int, request: Request) -> bytes:
        """Return the data bytes, or raise the ReadError, that this request got the first time that it was sent."""
        if request not in self._outcomes:
            try:
                self._outcomes[request] = self._master.read(unit, request)
            except ReadError as error:
                self._outcomes[request] = error
        outcome = self._outcomes[request]
        if isinstance(outcome, ReadError):
            raise outcome
        return outcome
