"""The station's description of itself, which is published as the `meta` message."""

import dataclasses
import threading
from collections.abc import Mapping

import msgspec
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.estimation import Array
from heliolog.config.station import Station, Timing
from heliolog.config.version import VERSION
from heliolog.estimator.reddy.procedure import Constants

from ..messages import Channel, Json
from .latest import Slot


class Meta(msgspec.Struct, frozen=True, omit_defaults=True):
    """The `meta` message. Most is from the station file; pollers add identities, and calibration its constants."""

    version: str
    site: Station
    timing: Timing
    arrays: dict[str, Array]
    channels: dict[str, Channel]
    instruments: dict[str, dict[str, str]]
    constants: dict[str, float | str | None] | None = None


class Description:
    """Keeps `meta` up to date, and posts it to `message` whenever it changes. It is safe to use from any thread."""

    def __init__(self, config: StationFile, channels: Mapping[str, Channel]) -> None:
        self.message = Slot[Json]()
        self._lock = threading.Lock()
        self.meta = Meta(
            version=VERSION,
            site=config.station,
            timing=config.timing,
            arrays={array.name: array for array in config.array},
            channels=dict(channels),
            instruments={device.name: {"profile": device.profile} for device in config.device},
        )
        self.message.post(self.published())

    def published(self) -> Json:
        """Return the `meta` message as plain dicts and lists."""
        return dict(msgspec.to_builtins(self.meta))

    def identify(self, device: str, identity: dict[str, str]) -> None:
        """Say which instrument stands at a device's place."""
        with self._lock:
            self._change(replace(self.meta, instruments={**self.meta.instruments, device: identity}))

    def state_units(self, units: Mapping[str, str]) -> None:
        """Say what an instrument has told of its channels' units."""
        with self._lock:
            stated = {name: replace(self.meta.channels[name], unit=unit) for name, unit in units.items()}
            self._change(replace(self.meta, channels={**self.meta.channels, **stated}))

    def use_constants(self, constants: Constants, source: str, adopted: str | None) -> None:
        """Say which clear-sky constants are in use."""
        described = {**dataclasses.asdict(constants), "source": source, "adopted": adopted}
        with self._lock:
            self._change(replace(self.meta, constants=described))

    def _change(self, meta: Meta) -> None:
        """Adopt and post a new `meta`, if it differs from the last. The caller holds the lock."""
        if meta != self.meta:
            self.meta = meta
            self.message.post(self.published())
