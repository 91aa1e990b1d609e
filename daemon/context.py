"""What an output or a job is given of the station."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from heliolog.config import StationFile
from heliolog.estimator.catalogue import Catalogue

from .archive.store import Store
from .runtime.clock import Clock
from .runtime.description import Description
from .runtime.health import Health
from .runtime.latest import Latest


@dataclass(frozen=True)
class Context:
    """The parts that all workers share. Each is safe to use from any thread."""

    path: Path  # of the station file, for error messages
    config: StationFile
    channels: Mapping[str, str]  # name to unit
    clock: Clock
    store: Store
    latest: Latest
    health: Health
    description: Description
    catalogue: Catalogue
