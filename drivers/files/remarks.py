"""Tell the user how each file was read, and whether it is from the right place."""

from collections.abc import Sequence

from heliolog.config.errors import UserError
from heliolog.estimator import Site

from .options import SUSPECT
from .rows.table import Table

_MOST_REMARKS = 20
_MOST_PLAIN = 6  # columns named as their channels, which need not all be listed
_SAME_HEIGHT = 300  # m


def note_what_was_read(table: Table, clock: str) -> None:
    """Put the format, the chosen columns and the name of the `clock` first among a table's notes."""
    time = " + ".join(map(str, table.choice.time.values()))
    columns = {name: column for name, column in table.choice.channels.items() if name != SUSPECT}
    under_own_name = [name for name, column in columns.items() if column.name == name]
    unlisted = under_own_name[_MOST_PLAIN:]
    items = [f"time = {time} ({clock})"]
    items += [f"{name} = {column}" for name, column in columns.items() if name not in unlisted]
    if unlisted:
        items.append(f"and {len(unlisted)} more under their own names")
    table.notes.insert(0, f"{table.layout.format}; {', '.join(items)}")


def check_places(tables: Sequence[Table], site: Site) -> None:
    """Warn of a file from another place or height than the site. Raises UserError for files from several places."""
    placed = [(table, table.layout.place) for table in tables if table.layout.place]
    if not placed:
        return
    first_table, first_place = placed[0]
    for table, place in placed:
        if not first_place.is_near(place.latitude, place.longitude):
            raise UserError(
                f"{table.path} is from {place}, but {first_table.path} is from {first_place}; give one site's files"
            )
        if not place.is_near(site.latitude, site.longitude):
            table.warnings.append(f"the file is from {place}, but the site is at {site.latitude:g}, {site.longitude:g}")
        elif place.elevation is not None and site.elevation and abs(place.elevation - site.elevation) > _SAME_HEIGHT:
            table.warnings.append(f"the file is from {place.elevation:g} m, but the site is at {site.elevation:g} m")


def remarks_on(tables: Sequence[Table]) -> list[str]:
    """Return the tables' notes and warnings as lines, up to a limit. What several files share is said once."""
    paths_by_remark: dict[tuple[str, str], list[str]] = {}
    for table in tables:
        for prefix, texts in (("", table.notes), ("warning: ", table.warnings)):
            for text in texts:
                paths_by_remark.setdefault((prefix, text), []).append(table.path)
    lines = []
    for (prefix, text), paths in paths_by_remark.items():
        more = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
        lines.append(f"{prefix}{paths[0]}{more}: {text}")
    if len(lines) > _MOST_REMARKS:
        lines[_MOST_REMARKS:] = [f"warning: {len(lines) - _MOST_REMARKS} more remarks; give fewer files to see them"]
    return lines
