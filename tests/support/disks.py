"""Real file systems, mounted for one test."""

import contextlib
import os
import shutil
import subprocess

from .needs import absent


@contextlib.contextmanager
def mounted(folder, kind, options):
    """Mount a new file system of this kind on a new folder."""
    folder.mkdir()
    if subprocess.run(["mount", "-t", kind, "-o", options, kind, folder], capture_output=True).returncode:
        absent(f"needs the right to mount a file system of the kind {kind}")
    try:
        yield folder
    finally:
        if os.path.ismount(folder):
            subprocess.run(["umount", "--lazy", folder], check=True)


def fill(folder, leaving=0):
    """Take all of a small disk's free space but `leaving` bytes, as another program would."""
    assert shutil.disk_usage(folder).total < 100_000_000, "this is not a test's own small disk"
    with (folder / "filler").open("ab", buffering=0) as file:
        with contextlib.suppress(OSError):
            while file.write(bytes(1_000_000)):
                pass
        file.truncate(max(os.fstat(file.fileno()).st_size - leaving, 0))
