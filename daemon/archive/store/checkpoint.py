"""How far the store had got, noted in a small file beside it. It is all that can be trusted once the store cannot."""

import contextlib
import os
from pathlib import Path

import msgspec

from .reader import Stream

_BYTES = 1024  # always this long and written in place, so a full disk still takes it


class Checkpoint(msgspec.Struct, frozen=True):
    """The last `seq` of each stream, and the last that each output has delivered."""

    store_id: str
    last_seq: dict[Stream, int]
    cursors: list[tuple[str, Stream, int]]
    version: int = 1


def read_checkpoint(store: Path) -> Checkpoint | None:
    """The checkpoint, if there is a whole one."""
    with contextlib.suppress(OSError, ValueError), open(f"{store}.mark", "rb") as file:
        checkpoint = msgspec.json.decode(file.read(_BYTES), type=Checkpoint)
        return checkpoint if checkpoint.version == 1 else None
    return None


def write_checkpoint(store: Path, checkpoint: Checkpoint) -> None:
    """Not synced, to spare the card: it follows a commit, so a power cut can only leave it behind the store."""
    with contextlib.suppress(OSError), open(os.open(f"{store}.mark", os.O_WRONLY | os.O_CREAT, 0o644), "wb") as file:
        file.write(msgspec.json.encode(checkpoint).ljust(_BYTES))
