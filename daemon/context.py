"""The parts of the station that every worker, output and job is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from heliolog.config import StationFile
from heliolog.estimator.catalogue import Catalogue

from .archive.archive import Archive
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

    def archive(self, stop_check: Callable[[], object] | None = None) -> Archive:
        """Return the archive as it stands now, for one piece of work. Raises StoreError."""
        return Archive(self.store, self.config, self.catalogue, self.clock.now(), stop_check)
