"""What the user is told about each file."""

from collections.abc import Sequence

from heliolog.config.errors import UserError
from heliolog.estimator import Site

from .options import SUSPECT
from .rows.table import Table

_MOST_REMARKS = 20
_MOST_PLAIN = 6  # columns named as their channels, which need not all be listed
_SAME_HEIGHT = 300  # m


def describe(table: Table, clock: str) -> None:
    """Put the format and the chosen columns first among a table's notes."""
    time = " + ".join(map(str, table.choice.time.values()))
    named = {name: column for name, column in table.choice.channels.items() if name != SUSPECT}
    plain = [name for name, column in named.items() if column.name == name][_MOST_PLAIN:]
    channels = [f"{name} = {column}" for name, column in named.items() if name not in plain]
    channels += [f"and {len(plain)} more under their own names"] * bool(plain)
    table.notes.insert(0, f"{table.layout.format}; " + ", ".join([f"time = {time} ({clock})", *channels]))


def check_places(tables: Sequence[Table], site: Site) -> None:
    """Warn of a file from another place than the site, and refuse files from several places."""
    placed = [(table, table.layout.place) for table in tables if table.layout.place]
    for table, place in placed:
        if not placed[0][1].is_near(place.latitude, place.longitude):
            raise UserError(
                f"{table.path} is from {place}, but {placed[0][0].path} is from {placed[0][1]}; give one site's files"
            )
        if not place.is_near(site.latitude, site.longitude):
            table.warnings.append(f"the file is from {place}, but the site is at {site.latitude:g}, {site.longitude:g}")
        elif place.elevation is not None and site.elevation and abs(place.elevation - site.elevation) > _SAME_HEIGHT:
            table.warnings.append(f"the file is from {place.elevation:g} m, but the site is at {site.elevation:g} m")


def remarks_on(tables: Sequence[Table]) -> list[str]:
    """Each file's notes and warnings. What many files share is said once."""
    files: dict[tuple[str, str], list[str]] = {}
    for table in tables:
        for prefix, texts in (("", table.notes), ("warning: ", table.warnings)):
            for text in texts:
                files.setdefault((prefix, text), []).append(table.path)
    lines = [
        f"{prefix}{paths[0]}{f' and {len(paths) - 1} more' if paths[1:] else ''}: {text}"
        for (prefix, text), paths in files.items()
    ]
    if len(lines) > _MOST_REMARKS:
        lines[_MOST_REMARKS:] = [f"warning: {len(lines) - _MOST_REMARKS} more remarks; give fewer files to see them"]
    return lines
