"""Builds the catalogue of a station's channels from its station file."""

from collections.abc import Iterable, Iterator

from heliolog.config import StationFile
from heliolog.drivers.bands import band_of
from heliolog.drivers.library import Library
from heliolog.drivers.wiring import wire
from heliolog.estimator.catalogue import WATTS, Catalogue, ChannelDefinition, default_kind, define_channel

from .messages import Channel


def catalogue_of(config: StationFile) -> Catalogue:
    """Define every channel that the daemon would record, those that a shadow band derives included.

    No port is opened. The station file's devices must have passed validation.
    """
    declared_kinds = {name: kind for device in config.device for name, kind in device.kinds.items()}
    channels = []
    for name, unit in _declared_units(config):
        kind = declared_kinds.get(name) or default_kind(name, unit)
        channels.append(define_channel(name, unit, kind))
    return catalogue_with(config, channels)


def catalogue_with(config: StationFile, channels: Iterable[ChannelDefinition] = ()) -> Catalogue:
    """Define `channels` by the station file's arrays and GHI sensors, without looking at its devices.

    A list of GHI sensors that equals the default counts as none. A revision leaves defaults out, so the past could not
    tell the two apart.
    """
    ghi_channels = config.estimator.ghi_channels
    return Catalogue(
        channels,
        arrays=[array.name for array in config.array],
        rated_arrays=[array.name for array in config.array if array.rated_kw],
        ghi_channels=None if ghi_channels == ("ghi",) else ghi_channels,
    )


def recorded_channels(catalogue: Catalogue) -> dict[str, Channel]:
    """Return each channel's unit and kind as the `meta` message and the store's revisions have them."""
    return {name: Channel(channel.declared_unit, channel.kind) for name, channel in catalogue.items()}


def _declared_units(config: StationFile) -> Iterator[tuple[str, str]]:
    """Yield each channel's name and unit, bus by bus, with a band's derived channels after its own."""
    library = Library.of(config)
    for bus in wire(config):
        for device, instrument in bus.instruments:
            yield from instrument.channels.items()
            if band := band_of(device, config, library):
                for name in band.derived.values():
                    yield name, WATTS
