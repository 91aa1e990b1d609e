"""What an output or a job is given of the station."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from heliolog.config import StationFile

from .runtime.board import Board
from .runtime.clock import Clock
from .store import Store


@dataclass(frozen=True)
class Context:
    """The parts that all workers share. Each is safe to use from any thread."""

    path: Path  # of the station file, for error messages
    config: StationFile
    channels: Mapping[str, str]  # name to unit
    clock: Clock
    store: Store
    board: Board
