"""The `heliolog backup` command, which copies the store and the station's files into one file."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import click

from heliolog.config import StationFile, load
from heliolog.config.errors import UserError
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.archive.store.backup import station_files, write_backup

from ..options.common import PATH, config_option, same_file

_STORE_SUFFIXES = ("", "-wal", "-shm", ".mark", ".lock", ".reserve")


@click.command()
@click.argument("file", type=PATH)
@config_option
def command(file: Path, path: Path) -> None:
    """Copy the store, the station file and its profiles into FILE, also while the daemon runs."""
    config = load(path)
    store = config.storage.path
    files = station_files(path, config)
    _check_target(file, config, files.values())
    with open_reader(store):
        pass  # Opening it gives the right message for a store that is absent or not ours.
    write_backup(store, _read_files(files), file)
    names = ", ".join(included.name for included in (store, *files.values()))
    click.echo(f"Wrote {file} ({file.stat().st_size / 1e6:.1f} MB): {names}.")


def _check_target(target: Path, config: StationFile, files: Iterable[Path]) -> None:
    """Raise UserError unless the backup can be written to `target` without harming the station."""
    store_files = [Path(f"{config.storage.path}{suffix}") for suffix in _STORE_SUFFIXES]
    for own in (*files, *store_files):
        if same_file(target, own):
            raise UserError(f"the backup would overwrite the station's own file {own}; choose another name")
    if str(target) == "-" or (target.exists() and not target.is_file()):
        raise UserError(f"{target} is not a file; give the backup a name, such as {config.station.id}.backup")


def _read_files(files: Mapping[str, Path]) -> dict[str, bytes]:
    """Return the contents of the station's files, by their names in the backup."""
    try:
        return {name: path.read_bytes() for name, path in files.items()}
    except OSError as error:
        advice = "check the path and its permissions"
        raise UserError(f"no backup was made: {error.filename}: {error.strerror}; {advice}") from None
