"""The `heliolog restore` command, which puts the store and the files of a backup in place.

The archive restores the store. This module decides where the backup's other files go, and writes them. It writes only
inside the station's own folders, because the paths come from the backup, which may have been made on another machine.
"""

import contextlib
import json
import os
import re
import tempfile
from pathlib import Path

import click

from heliolog.config import ConfigError, StationFile, load
from heliolog.config.convert import convert
from heliolog.config.errors import UserError
from heliolog.config.loader import read_toml
from heliolog.config.problems import counted
from heliolog.config.station import Storage
from heliolog.config.text import decode
from heliolog.daemon.archive.store import ownership
from heliolog.daemon.archive.store.amending import append, open_writer
from heliolog.daemon.archive.store.backup import (
    CALIBRATION,
    PROFILES,
    STATION_FILE,
    Backup,
    drafting,
    read_backup,
    station_files,
)
from heliolog.daemon.archive.store.restoring import Restored, RestoreError, name_for_replaced, restore_store
from heliolog.daemon.messages import Event, iso
from heliolog.daemon.runtime.instance_lock import ask

from ..archive_support import now
from ..options.common import PATH, config_option, same_file

_STORAGE_TABLE = re.compile(r"^[ \t]*\[storage\].*\n?(?P<keys>(?:(?![ \t]*\[).*\n?)*)", re.MULTILINE)
_PATH_KEY = re.compile(r"^[ \t]*path[ \t]*=.*\n?", re.MULTILINE)
_READABLE_BY_GROUP = 0o640
_READABLE_BY_ALL = 0o644


@click.command()
@click.argument("file", type=PATH)
@config_option
@click.option("--store-only", is_flag=True, help="Leave the station file and its profiles as they are.")
def command(file: Path, path: Path, store_only: bool) -> None:
    """Put a backup's store, station file and profiles in place. What they replace is kept beside them.

    The station file of --config need not exist yet.
    """
    backup = read_backup(file)
    present = _load_if_valid(path)
    files: dict[Path, bytes] = {}
    if store_only or STATION_FILE not in backup.files:
        config = present or load(path)
    else:
        config, files = _plan_files(backup, path, present)
    store = config.storage.path
    if same_file(file, store):
        raise UserError(f"{file} is the station's store itself; give a backup")

    try:
        _print_outcome(restore_store(backup, store, _present_files(path, present)), store)
        changed = {target: content for target, content in files.items() if not _has_content(target, content)}
        for target, content in changed.items():
            _restore_file(target, content, store)
    except OSError as error:
        raise RestoreError.stopped_by(error) from None

    _log_restore(backup, store)
    if changed and ask(store):
        click.echo("Restart the daemon, so that it reads the restored settings.")


def _load_if_valid(path: Path) -> StationFile | None:
    """Load the present station file, or return None if it is absent or has mistakes."""
    try:
        return load(path)
    except ConfigError:
        return None


def _present_files(path: Path, present: StationFile | None) -> dict[str, bytes]:
    """Return the contents of the station's files as they are now, to be kept with the store that is replaced."""
    files = station_files(path, present) if present else {STATION_FILE: path}
    return {name: file.read_bytes() for name, file in files.items() if file.exists()}


def _print_outcome(restored: Restored, store: Path) -> None:
    """Print what became of the store, and what subscribers will be told."""
    if restored.kept:
        click.echo(f"Restored {store}; what it held is kept as {restored.kept}.")
    else:
        click.echo(f"Restored {store}.")
    clears = sum(alarm.state == "cleared" for alarm in restored.alarms)
    withdrawals = sum(correction.action == "withdraw" for correction in restored.corrections)
    renumbered = len(restored.corrections) - withdrawals
    owed = [counted(number, noun) for number, noun in ((clears, "clear"), (withdrawals, "withdrawal")) if number]
    if owed:
        click.echo(f"Subscribers will be sent {' and '.join(owed)}.")
    if renumbered:
        click.echo(f"The restore renumbered {counted(renumbered, 'correction')}; see `heliolog correct --list`.")


def _log_restore(backup: Backup, store: Path) -> None:
    """Enter the restore in the station's log."""
    text = f"restored from {backup.path.name}"
    if backup.time:
        text += f", made at {iso(backup.time)}"
    with open_writer(store) as writer:
        append(writer, Event(time=now(), kind="restore", text=text))


def _plan_files(backup: Backup, path: Path, present: StationFile | None) -> tuple[StationFile, dict[Path, bytes]]:
    """Return the backup's settings as they will be at `path`, and every file to write, with the station file last.

    This also creates the folder of profiles. A differing file outside the station's folders goes under `restored/`
    instead, with a warning. Raises UserError if `path` does not exist and the backup would replace a store outside its
    folder.
    """
    config, text = _restored_station_file(backup, path, present)
    store = config.storage.path
    folder = path.absolute().parent
    if not path.exists() and store.exists() and not _is_within(store, [folder]):
        raise UserError(
            f"the backup would replace {store}, which may be in use, though {path} does not exist; to do that, give "
            f"that store's station file as --config, or to try the backup out, first write one at {path}"
        )
    own_places = _own_places(folder, store, present)
    files = {}
    for name, content in backup.files.items():
        target = _target_of(name, config)
        if target is None:
            continue
        if _is_within(target, own_places):
            files[target] = content
        elif not _has_content(target, content):
            instead = folder / "restored" / name
            files[instead] = content
            click.echo(f"warning: {target} is outside the station's folders; copy {instead} there yourself", err=True)
    if config.profiles and _is_within(config.profiles.folder, own_places):
        with contextlib.suppress(OSError):  # The station file needs the folder, even if it holds no profile.
            ownership.make_folder(config.profiles.folder)
    files[path] = text
    return config, files


def _restored_station_file(backup: Backup, path: Path, present: StationFile | None) -> tuple[StationFile, bytes]:
    """Return the backup's station file, parsed and as text, but with the store where the present file has it.

    The place that the backup names may hold another station's store by now.
    """
    text = backup.files[STATION_FILE]
    config = _parse(text, path)
    if present is None or same_file(config.storage.path, present.storage.path):
        return config, text
    text = _with_store_path(text, present.storage.path)
    config = _parse(text, path)
    if config.storage.path != present.storage.path:
        raise UserError(f"the backup keeps its store at {config.storage.path}; add --store-only, or move {path} away")
    return config, text


def _own_places(folder: Path, store: Path, present: StationFile | None) -> list[Path]:
    """Return the folders and files that belong to this station, which a restore may therefore write to."""
    places = [folder, store.parent]
    if present and present.profiles:
        places.append(present.profiles.folder)
    if present and present.estimator.calibration:
        places.append(present.estimator.calibration)
    return places


def _target_of(name: str, config: StationFile) -> Path | None:
    """Return where the settings put a backup's profile or calibration file, or None if they have no place for it."""
    if name == CALIBRATION:
        return config.estimator.calibration
    if name.startswith(PROFILES) and config.profiles:
        return config.profiles.folder / name.removeprefix(PROFILES)
    return None


def _is_within(path: Path, places: list[Path]) -> bool:
    """Return whether a path leads to one of the `places` or into one, once links are followed."""
    real = Path(os.path.realpath(path))
    return any(real.is_relative_to(os.path.realpath(place)) for place in places)


def _has_content(path: Path, content: bytes) -> bool:
    """Return whether there is a file at `path` with just this content."""
    return path.is_file() and path.read_bytes() == content


def _parse(text: bytes, path: Path) -> StationFile:
    """Parse a station file's text as if it were at `path`, where its relative paths start."""
    with tempfile.NamedTemporaryFile() as copy:
        copy.write(text)
        copy.flush()
        tables = read_toml(Path(copy.name))
    tables.setdefault("storage", {}).setdefault("path", str(Storage().path))
    return convert(tables, StationFile, path)


def _with_store_path(text: bytes, store: Path) -> bytes:
    """Return a station file's text with another `storage.path`, keeping its comments and layout."""
    whole = decode(text)
    new_key = f"path = {json.dumps(str(store), ensure_ascii=False)}\n"
    table = _STORAGE_TABLE.search(whole)
    if table is None:
        return f"{whole}\n[storage]\n{new_key}".encode()
    other_keys = _PATH_KEY.sub("", table["keys"])
    return f"{whole[: table.start()]}[storage]\n{new_key}{other_keys}{whole[table.end() :]}".encode()


def _restore_file(target: Path, content: bytes, store: Path) -> None:
    """Write one of the station's files, and say so."""
    if target.exists():
        kept = _replace_file(target, content)
        click.echo(f"Restored {target}; the one that was there is kept as {kept}.")
    else:
        _create_file(target, content, store)
        click.echo(f"Restored {target}.")


def _replace_file(target: Path, content: bytes) -> Path:
    """Give a file new content under its old owner and mode, and return the name that the old content is kept under."""
    mode = target.stat().st_mode & 0o777
    kept = name_for_replaced(target)
    with drafting(kept, mode, like=target) as draft:
        draft.write_bytes(target.read_bytes())
    with drafting(target, mode, like=target) as draft:
        draft.write_bytes(content)
    return kept


def _create_file(target: Path, content: bytes, store: Path) -> None:
    """Write a new file. It may hold a secret, so it is for the service's group alone, if the store shows which."""
    ownership.make_folder(target.absolute().parent)
    service = store.stat()
    is_service_known = service.st_uid != 0
    mode = _READABLE_BY_GROUP if is_service_known else _READABLE_BY_ALL
    with drafting(target, mode) as draft:
        draft.write_bytes(content)
        if is_service_known:
            with contextlib.suppress(PermissionError):
                os.chown(draft, -1, service.st_gid, follow_symlinks=False)
