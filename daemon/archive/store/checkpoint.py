"""How far the store had got, noted in a small file beside it. It is all that can be trusted once the store cannot.

This has nothing to do with SQLite's own checkpoints, which `space.py` calls emptying the log.
"""

import contextlib
import os
from pathlib import Path

import msgspec

from .reader import Stream

_VERSION = 1
_FILE_BYTES = 1024  # The file always has this length and is written in place, so a full disk still takes it.


class Checkpoint(msgspec.Struct, frozen=True):
    """The last `seq` of each stream, and the last that each output has delivered."""

    store_id: str
    last_seq: dict[Stream, int]
    cursors: list[tuple[str, Stream, int]]  # output, stream and `seq`
    version: int = _VERSION


def read_checkpoint(store: Path) -> Checkpoint | None:
    """Return the checkpoint beside a store, or None unless there is a whole one that this release can read."""
    try:
        with open(f"{store}.mark", "rb") as file:
            checkpoint = msgspec.json.decode(file.read(_FILE_BYTES), type=Checkpoint)
    except (OSError, ValueError):
        return None
    if checkpoint.version != _VERSION:
        return None
    return checkpoint


def write_checkpoint(store: Path, checkpoint: Checkpoint) -> None:
    """Write the checkpoint beside a store, if the disk allows.

    It is not synced, to spare the card. It follows a commit, so a power cut can only leave it behind the store.
    """
    with contextlib.suppress(OSError):
        descriptor = os.open(f"{store}.mark", os.O_WRONLY | os.O_CREAT, 0o644)
        with open(descriptor, "wb") as file:
            file.write(msgspec.json.encode(checkpoint).ljust(_FILE_BYTES))
