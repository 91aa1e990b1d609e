"""Giving the files that a command makes under sudo to the owner of their folder, so that the service can use them.

SQLite does the same for a database's `-wal` and `-shm` files, which it gives to the owner of the database.
"""

import contextlib
import os
import tempfile
from pathlib import Path

_FOLDER_MODE = 0o755
_FILE_MODE = 0o644


def hand_over(path: Path, like: Path | None = None) -> None:
    """Give a new file the owner of `like`, or else of its folder. Only root can do that, and only root needs to."""
    if os.geteuid() != 0:
        return
    owner = (like or path.parent).stat()
    with contextlib.suppress(PermissionError):  # The file system may have no owners.
        os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


def set_mode(path: Path, mode: int) -> None:
    """Set a file's mode whatever the umask, unless its file system has no modes."""
    with contextlib.suppress(PermissionError):
        path.chmod(mode)


def make_folder(path: Path) -> None:
    """Create a folder and any that are missing above it, each for the owner of its parent."""
    for folder in reversed((path, *path.parents)):
        if not folder.exists():
            folder.mkdir(exist_ok=True)
            hand_over(folder)
            set_mode(folder, _FOLDER_MODE)


def create(path: Path) -> None:
    """Create an empty file unless there is one. It never has another owner, even if the command is killed."""
    path = Path(os.path.realpath(path))
    make_folder(path.parent)
    if path.exists():
        return
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.") as draft:
        hand_over(Path(draft.name))
        with contextlib.suppress(OSError):
            os.fchmod(draft.fileno(), _FILE_MODE)
            os.link(draft.name, path)
    if not path.exists():  # The file system has no links.
        path.touch()
