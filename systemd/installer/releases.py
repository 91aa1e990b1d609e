"""Each installed version has a folder of its own. `/opt/heliolog` is a link to the one in use."""

import contextlib
import os
import shutil
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from . import packages
from .shell import Failure, attempt, run

IN_USE = Path("/opt/heliolog")
RELEASES = Path("/opt/heliolog-releases")
COMMAND = Path("/usr/local/bin/heliolog")
STATION_FILE = Path("/etc/heliolog/station.toml")
BACKUPS = Path("/var/backups/heliolog")
SYSTEM_FILES = (Path("/etc/systemd/system/heliolog.service"), Path("/etc/udev/rules.d/60-heliolog.rules"))
_PRINT_STORE_FORMAT = """
try:
    from heliolog.daemon.archive.store.schema import MIGRATIONS
except ModuleNotFoundError:  # 0.1.0 and 0.2.0 have it here
    from heliolog.daemon.store.schema import MIGRATIONS
print(len(MIGRATIONS))
"""
_VALIDATE = """
import pathlib, sys
from heliolog.daemon.validation import load
try:
    load(pathlib.Path(sys.argv[1]))
except Exception as error:
    sys.exit(str(error))
"""


@dataclass(frozen=True)
class Release:
    """An installed version: an environment with its installer and unit in `systemd/` and its way back in `before/`."""

    folder: Path

    @property
    def python(self) -> Path:
        """Return the path of the environment's Python."""
        return self.folder / "bin/python"

    @property
    def version(self) -> str:
        """Return its version from the name of its files, since an upgrade of the system may have broken its Python."""
        metadata = next(self.folder.glob("lib/*/site-packages/heliolog-*.dist-info"), None)
        if metadata is None:
            return "(unknown version)"
        return metadata.stem.partition("-")[2]

    @property
    def previous(self) -> "Release | None":
        """Return the release that this one replaced, or None if that is not kept."""
        folder = self.folder / "before/release"
        return Release(folder.resolve()) if folder.is_dir() else None

    @property
    def store_format(self) -> int:
        """Ask the release for the number of the latest format of the store that it can open."""
        return int(run(self.python, "-I", "-c", _PRINT_STORE_FORMAT))

    @property
    def backup(self) -> Path:
        """Return the link to the backup that was made before this release first ran. It is absent if none was."""
        return self.folder / "before/backup"

    @property
    def earlier_station_file(self) -> Path:
        """Return the path of the copy of the station file that was made before this release first ran."""
        return self.folder / "before/station.toml"

    def command(self, *arguments: object) -> tuple[object, ...]:
        """Return the command line that runs this release's `heliolog` on the station file, in use or not."""
        return (self.python, "-I", "-m", "heliolog.daemon", *arguments, "--config", STATION_FILE)

    def refusal(self, file: Path) -> str | None:
        """Return the error with which this release's daemon would refuse a station file, or None if it accepts it.

        `heliolog check` would not do, since it also complains of variables that only the service has.
        """
        result = attempt(self.python, "-I", "-c", _VALIDATE, file)
        return result.stderr.strip() if result.returncode != 0 else None

    def runs(self) -> bool:
        """Tell whether this release can still be run: its Python is there, and finds heliolog."""
        if not self.python.exists():
            return False
        return attempt(self.python, "-I", "-m", "heliolog.daemon", "--version").returncode == 0


def in_use() -> Release | None:
    """Return the release that is in use, or None on a machine without heliolog."""
    return Release(IN_USE.resolve()) if IN_USE.is_dir() else None


def build(source: Path) -> Release:
    """Install a clone or a bundle as a new release beside the others, without using it yet. A failure leaves none."""
    release = Release(_make_release_folder())
    try:
        packages.install(source, release.folder)
        _copy_installer(source / "systemd", release.folder / "systemd")
        (release.folder / "before").mkdir(0o700)  # the station file may hold a secret
        run(release.folder / "bin/heliolog", "--version", failure="the new version does not start")
    except BaseException:
        remove(release)
        raise
    return release


def _copy_installer(source: Path, target: Path) -> None:
    """Copy the folder of the installer and the unit, so that everyone may read it and only root may change it."""
    shutil.copytree(source, target, copy_function=shutil.copyfile)
    for path in (target, *target.rglob("*")):
        is_executable = path.is_dir() or path.suffix == ".sh"
        path.chmod(0o755 if is_executable else 0o644)


def keep_as_way_back(old: Release, new: Release) -> None:
    """Make `old` the way back from `new`, and save in it the systemd unit and the udev rules as they now are."""
    (old.folder / "systemd").mkdir(exist_ok=True)
    for path in SYSTEM_FILES:
        if path.exists():
            shutil.copyfile(path, old.folder / "systemd" / path.name)
    folder = old.folder
    if not IN_USE.is_symlink():  # 0.1.0 lay there itself. Its scripts name that path, so they work through the link
        os.sync()  # first, so that a power cut is unlikely to fall between the renaming and the link
        folder = _make_release_folder()
        IN_USE.rename(folder)
        IN_USE.symlink_to(folder)
    (new.folder / "before/release").symlink_to(folder)


def inherit_way_back(old: Release, new: Release) -> None:
    """Give `new` the way back that `old` has, so that installing a version again does not cost the one before it."""
    for name in ("station.toml", "release"):
        with contextlib.suppress(FileNotFoundError):
            (old.folder / "before" / name).replace(new.folder / "before" / name)


def switch_to(release: Release) -> None:
    """Put a release's unit and rules in place, and point the links at it.

    Each file is first written as a draft and synced, so that a power cut leaves either the old one or the new one.
    """
    link_targets = {IN_USE: release.folder, COMMAND: IN_USE / "bin/heliolog"}
    drafts = {path: path.with_name(f".{path.name}.part") for path in (*SYSTEM_FILES, *link_targets)}
    for path, draft in drafts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        own_copy = release.folder / "systemd" / path.name
        if path in link_targets:
            draft.symlink_to(link_targets[path])
        elif own_copy.exists():
            shutil.copyfile(own_copy, draft)
    os.sync()
    for path, draft in drafts.items():
        if os.path.lexists(draft):
            draft.replace(path)
    os.sync()


def remove(release: Release) -> None:
    """Delete a release's folder. The backup that it links to stays."""
    shutil.rmtree(release.folder, ignore_errors=True)


def prune(release: Release) -> None:
    """Delete every release but this one and the one before it, and the backups that were made for the others."""
    for folder in RELEASES.iterdir():
        if Release(folder.resolve()) not in (release, release.previous):
            remove(Release(folder))
    prune_backups(release)


def prune_backups(newest: Release, *others: Release) -> None:
    """Delete the installer's own backups, but for those of these releases. If `newest` has none, they all stay."""
    if not newest.backup.exists():
        return
    wanted = {release.backup.resolve() for release in (newest, *others)}
    for backup in BACKUPS.glob("before-upgrade-*.backup"):
        if backup.resolve() not in wanted:
            backup.unlink()


def setting(key: str, *readers: Release, file: Path | None = None) -> str:
    """Return a value of the station file, such as `storage.path`, as text.

    It is read by the first of `readers` that accepts the file. Raises Failure if none does.
    """
    script = f"import pathlib, sys, heliolog.config as c; print(c.load(pathlib.Path(sys.argv[1])).{key})"
    for release in readers:
        result = attempt(release.python, "-I", "-c", script, file or STATION_FILE)
        if result.returncode == 0:
            return result.stdout.removesuffix("\n")
    raise Failure(f"{STATION_FILE} cannot be read; see `heliolog check`")


def stamp() -> str:
    """Return the time in UTC, in a form for a file's name."""
    return time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())


def _make_release_folder() -> Path:
    """Create and return an empty folder for a release, named after the time."""
    RELEASES.mkdir(exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=f"{stamp()}-", dir=RELEASES))
    folder.chmod(0o755)
    return folder.resolve()
