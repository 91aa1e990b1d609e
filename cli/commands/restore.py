"""`heliolog restore`."""

import contextlib
import json
import os
import re
import sqlite3
import tempfile
from pathlib import Path

import click

from heliolog.config import ConfigError, StationFile, load
from heliolog.config.convert import convert
from heliolog.config.errors import UserError
from heliolog.config.loader import read_toml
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
    places,
    read_backup,
)
from heliolog.daemon.archive.store.restoring import free_name, restore_store
from heliolog.daemon.messages import Event, iso
from heliolog.daemon.runtime.instance_lock import ask

from ..options.common import PATH, config_option, same_file
from ..past import now


@click.command()
@click.argument("file", type=PATH)
@config_option
@click.option("--store-only", is_flag=True, help="Leave the station file and its profiles as they are.")
def command(file: Path, path: Path, store_only: bool) -> None:
    """Put a backup's store, station file and profiles in place. What they replace is kept beside them.

    The station file of --config need not exist yet.
    """
    backup, present = read_backup(file), None
    with contextlib.suppress(ConfigError):
        present = load(path)
    if store_only or STATION_FILE not in backup.files:
        config, files = present or load(path), dict[Path, bytes]()
    else:
        config, files = _planned(backup, path, present)
    store = config.storage.path
    if same_file(file, store):
        raise UserError(f"{file} is the station's store itself; give a backup")
    try:
        own = places(path, present) if present else {STATION_FILE: path}
        kept = restore_store(backup, store, {name: each.read_bytes() for name, each in own.items() if each.exists()})
        click.echo(f"Restored {store}" + (f"; what it held is kept as {kept}." if kept else "."))
        changed = [place for place, content in files.items() if _put(place, content, store)]
    except (OSError, sqlite3.Error) as error:
        raise UserError(f"the restore stopped: {error}; nothing is lost, so fix that and restore again") from None
    with open_writer(store) as writer:
        made = f", made at {iso(backup.time)}" if backup.time else ""
        append(writer, Event(time=now(), kind="restore", text=f"restored from {file.name}{made}"))
    if changed and ask(store):
        click.echo("Restart the daemon, so that it reads the restored settings.")


def _planned(backup: Backup, path: Path, present: StationFile | None) -> tuple[StationFile, dict[Path, bytes]]:
    """The backup's station file as it will be at `path`, and every file to write, that one last."""
    text = backup.files[STATION_FILE]
    config = _parsed(text, path)
    if present and not same_file(config.storage.path, present.storage.path):  # it may be another station's by now
        config = _parsed(text := _with_store(text, present.storage.path), path)
        if config.storage.path != present.storage.path:
            raise UserError(
                f"the backup keeps its store at {config.storage.path}; add --store-only, or move {path} away"
            )
    store, folder = config.storage.path, path.absolute().parent
    if not path.exists() and store.exists() and not _is_within(store, [folder]):
        raise UserError(
            f"the backup would replace {store}, which may be in use, though {path} does not exist; to do that, give "
            f"that store's station file as --config, or to try the backup out, first write one at {path}"
        )
    own = [folder, store.parent]
    if present:
        own += filter(None, (present.profiles.folder if present.profiles else None, present.estimator.calibration))
    files = {}
    for name, content in backup.files.items():
        place = config.estimator.calibration if name == CALIBRATION else None
        if name.startswith(PROFILES) and config.profiles:
            place = config.profiles.folder / name.removeprefix(PROFILES)
        if place and _is_within(place, own):
            files[place] = content
        elif place and not (place.is_file() and place.read_bytes() == content):
            files[aside := folder / "restored" / name] = content
            click.echo(f"warning: {place} is outside the station's folders; copy {aside} there yourself", err=True)
    if config.profiles and _is_within(config.profiles.folder, own):
        with contextlib.suppress(OSError):
            ownership.make_folder(config.profiles.folder)
    return config, files | {path: text}


def _is_within(path: Path, folders: list[Path]) -> bool:
    return any(Path(os.path.realpath(path)).is_relative_to(os.path.realpath(each)) for each in folders)


def _parsed(text: bytes, path: Path) -> StationFile:
    with tempfile.NamedTemporaryFile() as copy:
        copy.write(text)
        copy.flush()
        table = read_toml(Path(copy.name))
    table.setdefault("storage", {}).setdefault("path", str(Storage().path))
    return convert(table, StationFile, path)


def _with_store(text: bytes, store: Path) -> bytes:
    """A station file with another `storage.path`, and all its comments."""
    line = f"path = {json.dumps(str(store), ensure_ascii=False)}\n"
    table = re.search(r"^[ \t]*\[storage\].*\n?((?:(?![ \t]*\[).*\n?)*)", whole := decode(text), re.MULTILINE)
    if table is None:
        return f"{whole}\n[storage]\n{line}".encode()
    keys = re.sub(r"^[ \t]*path[ \t]*=.*\n?", "", table[1], flags=re.MULTILINE)
    return f"{whole[: table.start()]}[storage]\n{line}{keys}{whole[table.end() :]}".encode()


def _put(place: Path, content: bytes, store: Path) -> bool:
    """False if it is there already."""
    old = place.read_bytes() if place.exists() else None
    if old == content:
        return False
    ownership.make_folder(place.absolute().parent)
    # A new one may hold a password, so it is for the service's group alone, if the store tells which that is.
    service = store.stat()
    mode, like = (0o640 if service.st_uid else 0o644, None) if old is None else (place.stat().st_mode & 0o777, place)
    if old is not None:
        with drafting(kept := free_name(place), mode, like) as draft:
            draft.write_bytes(old)
    with drafting(place, mode, like) as draft:
        draft.write_bytes(content)
        if old is None and service.st_uid:
            with contextlib.suppress(PermissionError):
                os.chown(draft, -1, service.st_gid, follow_symlinks=False)
    click.echo(f"Restored {place}" + ("." if old is None else f"; the one that was there is kept as {kept}."))
    return True
