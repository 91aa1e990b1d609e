"""What a command writes under sudo stays the user's to edit."""

import os
from pathlib import Path


def hand_over(path: Path, like: Path | None = None) -> None:
    """Under sudo, give a new file the owner of `like`, or of its folder."""
    if "SUDO_UID" in os.environ:
        from heliolog.daemon.archive.store import ownership  # only now, since the store is costly to import

        ownership.hand_over(path, like)
