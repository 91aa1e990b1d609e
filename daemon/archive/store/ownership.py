"""Files that a command makes under sudo belong to whoever owns their folder, so that the service can use them.

SQLite does the same for a database's `-wal` and `-shm` files, which it gives to the owner of the database.
"""

import contextlib
import os
import tempfile
from pathlib import Path


def hand_over(path: Path, like: Path | None = None) -> None:
    """Give a new file the owner of `like`, or of its folder. Only root can, and only root needs to."""
    if os.geteuid() == 0:
        owner = (like or path.parent).stat()
        with contextlib.suppress(PermissionError):  # a file system without owners
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


def set_mode(path: Path, mode: int) -> None:
    """Whatever the umask, on a file system that has modes."""
    with contextlib.suppress(PermissionError):
        path.chmod(mode)


def make_folder(path: Path) -> None:
    """With any that are missing above it."""
    for folder in reversed((path, *path.parents)):
        if not folder.exists():
            folder.mkdir(exist_ok=True)
            hand_over(folder)
            set_mode(folder, 0o755)


def create(path: Path) -> None:
    """An empty file, unless there is one. It never has another owner, even if the command is killed."""
    path = Path(os.path.realpath(path))
    make_folder(path.parent)
    if path.exists():
        return
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.") as draft:
        hand_over(Path(draft.name))
        with contextlib.suppress(OSError):
            os.fchmod(draft.fileno(), 0o644)
            os.link(draft.name, path)
    if not path.exists():  # a file system without links
        path.touch()
