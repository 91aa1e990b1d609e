"""Telling whether a folder is kept in RAM, where a store works well and yet loses everything at each boot.

The kernel's list of mounts gives the type of a folder's file system. An overlay needs a second look, because it writes
to its upper layer: that is RAM under Raspberry Pi OS's read-only mode, and usually a real disk in a container. The list
names the upper layer's folder, but that folder may be out of sight, as it is inside a container or after an initramfs
has made the mount. An overlay reports the size of its upper layer as its own, though, and RAM has telltale sizes.
"""

import os
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

_MOUNTS = Path("/proc/self/mountinfo")
_LASTING_TEMPORARY_FOLDER = Path("/var/tmp")
_RAM_FILE_SYSTEMS = ("tmpfs", "ramfs", "devtmpfs", "rootfs")
_RAM_DEVICE = re.compile(r"/dev/z?ram\d+")
_OCTAL_ESCAPE = re.compile(r"\\([0-7]{3})")
_MEMORY_TOLERANCE = 0.03  # The kernel frees a little more memory after an initramfs has made its mounts.


class _Mount(NamedTuple):
    """What the kernel's list says of one mounted file system."""

    file_system: str
    source: str
    options: list[str]


def volatile_store_warning(store: Path) -> str | None:
    """Return a warning for the user if a store is, or would be, kept in RAM."""
    kind = ram_kind(Path(os.path.realpath(store)).parent)
    if kind is None:
        return None
    return (
        f"{store} is in RAM ({kind}), so everything in it is lost at each boot; "
        "set storage.path to a file on a real disk"
    )


def temporary_folder_on_disk() -> Path:
    """Return the folder for a temporary store. Many systems keep `/tmp` in RAM, where a store would be warned of."""
    usual = Path(tempfile.gettempdir())
    if ram_kind(usual) and os.access(_LASTING_TEMPORARY_FOLDER, os.W_OK):
        return _LASTING_TEMPORARY_FOLDER
    return usual


def ram_kind(folder: Path) -> str | None:
    """Name the kind of RAM that holds a folder, such as "tmpfs". Returns None for a real disk, or if nothing tells.

    A folder that does not exist yet is judged by the nearest one above it that does.
    """
    folder = folder.absolute()
    existing = next(candidate for candidate in (folder, *folder.parents) if os.path.exists(candidate))
    try:
        mount = _mount_of(existing)
        if mount is None:
            return None
        if mount.file_system != "overlay":
            return _plain_ram_kind(mount)
        if _writes_to_ram(mount, existing):
            return "an overlay whose upper layer is in RAM"
    except OSError:
        return None
    return None


def _plain_ram_kind(mount: _Mount) -> str | None:
    """Name the kind of RAM that a mount other than an overlay is in, or return None if it is on a real disk."""
    if mount.file_system in _RAM_FILE_SYSTEMS:
        return mount.file_system
    if _RAM_DEVICE.fullmatch(mount.source):
        return mount.source
    return None


def _writes_to_ram(overlay: _Mount, folder: Path) -> bool:
    """Return whether the upper layer of the overlay that holds `folder` is in RAM."""
    upper_layers = [option.removeprefix("upperdir=") for option in overlay.options if option.startswith("upperdir=")]
    if not upper_layers:
        return False  # It is read-only, which is a fault of its own.
    upper = Path(upper_layers[0])
    sizes = os.statvfs(folder)
    # A folder of the same name may be another one, in a container. The true upper layer has the overlay's size.
    if os.path.exists(upper) and os.statvfs(upper).f_blocks == sizes.f_blocks:
        mount = _mount_of(upper)
        if mount and mount.file_system != "overlay":
            return _plain_ram_kind(mount) is not None
    return _has_sizes_of_ram(sizes)


def _has_sizes_of_ram(sizes: os.statvfs_result) -> bool:
    """Return whether a file system's sizes are those of ramfs or tmpfs.

    ramfs states no size. tmpfs keeps no blocks for root, and unless told otherwise it allows as many blocks, and as
    many files, as half of the machine's memory has pages.
    """
    if sizes.f_blocks == 0:
        return True
    if sizes.f_bfree != sizes.f_bavail:
        return False
    half_of_memory = os.sysconf("SC_PHYS_PAGES") / 2
    return any(abs(limit / half_of_memory - 1) < _MEMORY_TOLERANCE for limit in (sizes.f_blocks, sizes.f_files))


def _mount_of(folder: Path) -> _Mount | None:
    """Return the mount that holds an existing folder, found by its device number, or None if none is listed."""
    device = folder.stat().st_dev
    device_text = f"{os.major(device)}:{os.minor(device)}"
    for line in _MOUNTS.read_text(errors="surrogateescape").splitlines():
        mount_fields, _, file_system_fields = line.partition(" - ")
        if mount_fields.split(" ")[2] == device_text:
            file_system, source, options = file_system_fields.split(" ", 2)
            return _Mount(file_system, _unescape(source), [_unescape(option) for option in options.split(",")])
    return None


def _unescape(text: str) -> str:
    """Undo the octal escapes with which the kernel's list writes spaces, commas and the like."""
    return _OCTAL_ESCAPE.sub(lambda escape: chr(int(escape[1], 8)), text)
