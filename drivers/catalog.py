"""From a station file's tables to instruments, without any I/O on a bus."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from heliolog.config import StationFile
from heliolog.config.devices import Device

from .channels import channels_of
from .instrument import Instrument
from .library import Library
from .links import Link
from .profile import Profile


@dataclass(frozen=True)
class Wired:
    """One bus and the instruments on it."""

    link: Link
    instruments: list[tuple[Device, Instrument]]


def address_of(device: Device, profile: Profile) -> int | str:
    """The address in the station file, or else the factory's."""
    address = profile.address if device.address is None else device.address
    return str(address) if profile.protocol == "sdi12" else address


def wire(config: StationFile) -> list[Wired]:
    """The buses that have devices. The station file must have no `problems`."""
    library, buses = Library.of(config), []
    for bus in config.bus:
        if devices := [(device, library.get(device.profile)) for device in config.device if device.bus == bus.name]:
            link = Link(bus)
            buses.append(Wired(link, list(_instruments(link, devices))))
    return buses


def _instruments(link: Link, devices: Sequence[tuple[Device, Profile]]) -> Iterator[tuple[Device, Instrument]]:
    """A protocol is imported only where it is used, to spare the daemon's memory."""
    master = adapter = None
    for device, profile in devices:
        channels, address = channels_of(device, profile), address_of(device, profile)
        if profile.protocol == "modbus":
            from .modbus.master import master_for
            from .modbus.registers import RegisterInstrument

            master = master or master_for(link)
            yield device, RegisterInstrument(master, int(address), profile, channels)
        elif profile.protocol == "sdi12":
            from .text.sdi12 import Adapter, Sdi12Instrument

            adapter = adapter or Adapter(link)
            yield device, Sdi12Instrument(adapter, str(address), profile, channels)
        elif profile.protocol == "adam-ascii":
            from .text.adam import AdamInstrument

            yield device, AdamInstrument(link, int(address), profile, channels)
        elif profile.protocol == "spn1":
            from .text.spn1 import Spn1Instrument

            yield device, Spn1Instrument(link, channels)
        else:
            from .text.lines import LineInstrument

            yield device, LineInstrument(link, channels, device.fields)
