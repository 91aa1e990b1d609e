"""A station's channels, for a command that runs beside the daemon or without it."""

from heliolog.config import StationFile

from ..catalogue import catalogue_of, recorded_channels
from ..messages import Channel


def station_channels(config: StationFile) -> dict[str, Channel]:
    """Return each channel's unit and kind, as the daemon would record them. No port is opened."""
    return recorded_channels(catalogue_of(config))
