"""From a station file's tables to instruments, without any I/O on a bus."""

from dataclasses import dataclass

from heliolog.config import StationFile
from heliolog.config.devices import Device

from .channels import place_device
from .instrument import Instrument
from .library import Library
from .links import Link
from .protocols import load


@dataclass(frozen=True)
class Wired:
    """One bus and the instruments on it."""

    link: Link
    instruments: list[tuple[Device, Instrument]]


def wire(config: StationFile) -> list[Wired]:
    """The buses that have devices. The station file must have no `problems`."""
    library, buses = Library.of(config), []
    for bus in config.bus:
        if on_bus := [
            place_device(device, library.get(device.profile)) for device in config.device if device.bus == bus.name
        ]:
            link, built = load(on_bus[0].profile.speaks.link)(bus), dict[str, Instrument]()
            for protocol in {each.profile.speaks for each in on_bus}:
                alike = [each for each in on_bus if each.profile.speaks == protocol]
                instruments = load(protocol.driver).instruments(link, alike)
                built.update(zip((each.device.name for each in alike), instruments, strict=True))
            buses.append(Wired(link, [(each.device, built[each.device.name]) for each in on_bus]))
    return buses
