"""Build the links and the instruments that a station file describes, without any I/O on a bus."""

from collections.abc import Sequence
from dataclasses import dataclass

from heliolog.config import StationFile
from heliolog.config.devices import Bus, Device

from .channels import PlacedDevice, place_device
from .instrument import Instrument
from .library import Library
from .links import Link
from .protocols import load


@dataclass(frozen=True)
class WiredBus:
    """One bus's link, and its devices with their instruments, in the order of the station file."""

    link: Link
    instruments: list[tuple[Device, Instrument]]


def wire(config: StationFile) -> list[WiredBus]:
    """Build the link and the instruments of each bus that has devices. The station file must have no mistakes."""
    library = Library.of(config)
    buses = []
    for bus in config.bus:
        on_bus = [device for device in config.device if device.bus == bus.name]
        if on_bus:
            buses.append(_wire_bus(bus, [place_device(device, library.get(device.profile)) for device in on_bus]))
    return buses


def _wire_bus(bus: Bus, devices: Sequence[PlacedDevice]) -> WiredBus:
    """Build one bus's link, and have the driver of each protocol on it build the instruments of its own devices."""
    link_class = load(devices[0].profile.speaks.link)
    link = link_class(bus)
    by_name: dict[str, Instrument] = {}
    for protocol in {placed.profile.speaks for placed in devices}:
        speakers = [placed for placed in devices if placed.profile.speaks == protocol]
        instruments = load(protocol.driver).instruments(link, speakers)
        for placed, instrument in zip(speakers, instruments, strict=True):
            by_name[placed.device.name] = instrument
    return WiredBus(link, [(placed.device, by_name[placed.device.name]) for placed in devices])
