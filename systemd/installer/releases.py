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
    """An environment, with its own installer and unit in `systemd/`, and its way back in `before/`."""

    folder: Path

    @property
    def version(self) -> str:
        """Read from its files, since an upgrade of the system may have taken its Python away."""
        found = next(self.folder.glob("lib/*/site-packages/heliolog-*.dist-info"), None)
        return found.stem.partition("-")[2] if found else "(unknown version)"

    @property
    def previous(self) -> "Release | None":
        """The one that it replaced, while that is kept."""
        folder = self.folder / "before/release"
        return Release(folder.resolve()) if folder.is_dir() else None

    @property
    def store_format(self) -> int:
        """The latest that it can open."""
        return int(run(self.folder / "bin/python", "-I", "-c", _PRINT_STORE_FORMAT))

    @property
    def backup(self) -> Path:
        """A link to the backup that was made before it first ran, if there was a store."""
        return self.folder / "before/backup"

    @property
    def earlier_station_file(self) -> Path:
        """A copy from the same moment."""
        return self.folder / "before/station.toml"

    def command(self, *arguments: object) -> tuple[object, ...]:
        """Its `heliolog`, for the station, whether or not it is the one in use."""
        return (self.folder / "bin/python", "-I", "-m", "heliolog.daemon", *arguments, "--config", STATION_FILE)

    def refusal(self, file: Path) -> str | None:
        """What its daemon would say against a station file. `check` would also miss the service's variables."""
        done = attempt(self.folder / "bin/python", "-I", "-c", _VALIDATE, file)
        return done.stderr.strip() if done.returncode else None

    def runs(self) -> bool:
        """Whether its Python is still there, and finds it."""
        python = self.folder / "bin/python"
        return python.exists() and not attempt(python, "-I", "-m", "heliolog.daemon", "--version").returncode


def in_use() -> Release | None:
    """None on a machine without heliolog."""
    return Release(IN_USE.resolve()) if IN_USE.is_dir() else None


def build(source: Path) -> Release:
    """A new one beside those that are there."""
    release = Release(_new_folder())
    try:
        packages.install(source, release.folder)
        shutil.copytree(source / "systemd", release.folder / "systemd", copy_function=shutil.copyfile)
        for path in (release.folder / "systemd", *(release.folder / "systemd").rglob("*")):
            path.chmod(0o755 if path.is_dir() or path.suffix == ".sh" else 0o644)
        (release.folder / "before").mkdir(0o700)  # the station file may hold a secret
        run(release.folder / "bin/heliolog", "--version", failure="the new version does not start")
    except BaseException:
        remove(release)
        raise
    return release


def keep(old: Release, new: Release) -> None:
    """Make `old` the way back from `new`, with the unit and the rules as they now are."""
    (old.folder / "systemd").mkdir(exist_ok=True)
    for path in filter(Path.exists, SYSTEM_FILES):
        shutil.copyfile(path, old.folder / "systemd" / path.name)
    folder = old.folder
    if not IN_USE.is_symlink():  # 0.1.0 lay there itself. Its scripts name that path, so they work through the link
        os.sync()  # first, so that a power cut is unlikely to fall between the next two steps
        IN_USE.rename(folder := _new_folder())
        IN_USE.symlink_to(folder)
    (new.folder / "before/release").symlink_to(folder)


def pass_over(old: Release, new: Release) -> None:
    """Give `new` the way back that `old` has, so that installing a version again does not cost the one before it."""
    for name in ("station.toml", "release"):
        with contextlib.suppress(FileNotFoundError):
            (old.folder / "before" / name).replace(new.folder / "before" / name)


def switch_to(release: Release) -> None:
    """Each file is whole on the disk before it takes the place of another."""
    drafts = {path: path.with_name(f".{path.name}.part") for path in (*SYSTEM_FILES, IN_USE, COMMAND)}
    for path, draft in drafts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        if path not in SYSTEM_FILES:
            draft.symlink_to(release.folder if path == IN_USE else IN_USE / "bin/heliolog")
        elif (own := release.folder / "systemd" / path.name).exists():
            shutil.copyfile(own, draft)
    os.sync()
    for path, draft in drafts.items():
        if os.path.lexists(draft):
            draft.replace(path)
    os.sync()


def remove(release: Release) -> None:
    """Its backup stays."""
    shutil.rmtree(release.folder, ignore_errors=True)


def prune(release: Release) -> None:
    """Keep only this one, and the one before."""
    for folder in RELEASES.iterdir():
        if Release(folder.resolve()) not in (release, release.previous):
            remove(Release(folder))
    prune_backups(release)


def prune_backups(newest: Release, *others: Release) -> None:
    """Of the installer's own backups, keep those of these releases. Without a newest one, all stay."""
    if newest.backup.exists():
        wanted = {release.backup.resolve() for release in (newest, *others)}
        for backup in BACKUPS.glob("before-upgrade-*.backup"):
            if backup.resolve() not in wanted:
                backup.unlink()


def setting(key: str, *readers: Release, file: Path | None = None) -> str:
    """A value of the station file, such as `storage.path`, as the first of these releases that can read it has it."""
    script = f"import pathlib, sys, heliolog.config as c; print(c.load(pathlib.Path(sys.argv[1])).{key})"
    for release in readers:
        if not (done := attempt(release.folder / "bin/python", "-I", "-c", script, file or STATION_FILE)).returncode:
            return done.stdout.removesuffix("\n")
    raise Failure(f"{STATION_FILE} cannot be read; see `heliolog check`")


def stamp() -> str:
    """The time, for a file's name."""
    return time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())


def _new_folder() -> Path:
    RELEASES.mkdir(exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=f"{stamp()}-", dir=RELEASES))
    folder.chmod(0o755)
    return folder.resolve()
