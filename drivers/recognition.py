"""Which profile suits a Modbus instrument, by what it says of itself."""

import contextlib
from collections.abc import Iterable, Mapping

from heliolog.config.devices import Device

from .channels import placed
from .instrument import ReadError
from .library import Library
from .links import Link
from .modbus.facts import matches_pattern, read_fact
from .modbus.master import Master
from .modbus.registers import master_for
from .modbus.requests import Request
from .profile import Profile, Value


def answers_as(link: Link, device: Device, library: Library) -> str | None:
    """The profile that suits `device`: its own if that will do; None if its own should know it, and none does."""
    own = placed(device, library.get(device.profile))
    if own.profile.protocol != "modbus" or own.profile.values_from:
        return device.profile
    memory, unit = Remembering(master_for(link)), int(own.address)
    if profile_of(memory, unit, {device.profile: own.profile}):
        return device.profile
    if (name := profile_of(memory, unit, library.speaking("modbus"))) is None:
        return None if own.profile.recognise else device.profile

    def registers(profile: Profile, values: Iterable[Value]) -> set[tuple[int, str, float, str]]:
        return {(profile.base_address + each.address, each.type, each.scale, each.unit) for each in values}

    read, other = registers(own.profile, (each.value for each in own.channels)), library.get(name)
    return device.profile if read & registers(other, other.values.values()) else name


def profile_of(master: Master, unit: int, profiles: Mapping[str, Profile]) -> str | None:
    """The one of `profiles` whose `recognise` facts all hold."""
    known = [(name, each) for name, each in profiles.items() if each.recognise]
    # The most specific first: a profile that moves its registers may leave copies at the usual place.
    for name, profile in sorted(known, key=lambda item: (item[1].recognise[0].address, -item[1].base_address)):
        with contextlib.suppress(ReadError):
            if all(matches_pattern(fact, read_fact(master, unit, fact, profile), unit) for fact in profile.recognise):
                return name
    return None


class Remembering:
    """Asks each thing once, since several profiles look at the same registers and silence is slow."""

    def __init__(self, master: Master) -> None:
        self.link = master.link
        self._master = master
        self._replies: dict[Request, bytes | ReadError] = {}

    def read(self, unit: int, request: Request) -> bytes:
        """As `Master.read`."""
        if request not in self._replies:
            try:
                self._replies[request] = self._master.read(unit, request)
            except ReadError as error:
                self._replies[request] = error
        if isinstance(reply := self._replies[request], ReadError):
            raise reply
        return reply
