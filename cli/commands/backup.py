"""`heliolog backup`."""

import sqlite3
from pathlib import Path

import click

from heliolog.config import load
from heliolog.config.errors import UserError
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.archive.store.backup import places, write_backup

from ..options.common import PATH, config_option, same_file


@click.command()
@click.argument("file", type=PATH)
@config_option
def command(file: Path, path: Path) -> None:
    """Copy the store, the station file and its profiles into FILE, also while the daemon runs."""
    config = load(path)
    store, files = config.storage.path, places(path, config)
    for own in (*files.values(), *(Path(f"{store}{suffix}") for suffix in ("", "-wal", "-shm", ".mark", ".lock"))):
        if same_file(file, own):
            raise UserError(f"the backup would overwrite the station's own file {own}; choose another name")
    if str(file) == "-" or (file.exists() and not file.is_file()):
        raise UserError(f"{file} is not a file; give the backup a name, such as {config.station.id}.backup")
    with open_reader(store):  # for its words on a store that is absent or not ours
        pass
    try:
        write_backup(store, {name: each.read_bytes() for name, each in files.items()}, file)
    except OSError as error:
        where = error.filename if error.filename in map(str, files.values()) else file
        raise UserError(f"no backup was made: {where}: {error.strerror}; check the path and its permissions") from None
    except sqlite3.Error as error:
        raise UserError(f"no backup was made of {store}: {error}; check the free space under {file}") from None
    names = ", ".join(each.name for each in (store, *files.values()))
    click.echo(f"Wrote {file} ({file.stat().st_size / 1e6:.1f} MB): {names}.")
