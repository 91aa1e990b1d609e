"""The lines that the daemon enters in the station's log when it starts and stops."""

import contextlib
from collections.abc import Iterator
from typing import Any

import msgspec

from heliolog.config.version import VERSION

from .archive.archive import Archive
from .archive.store import StoreError
from .archive.store.revisions import Revision
from .context import Context
from .messages import Event, Record, iso

_MAX_CHANGES = 12  # that one line spells out


def note_start(context: Context) -> None:
    """Log the start, with any change of the station file since the last run, and whether that ended without a stop."""
    text = f"heliolog {VERSION} started"
    with contextlib.suppress(StoreError):
        archive = context.archive()
        if last_run := archive.last_event(("start", "stop")):
            _note_changed_settings(context, archive, last_run.revision)
        if last_run and last_run.kind == "start":
            text += "; the run before it ended without a stop, as at a power cut"
            if newest := archive.newest(Record):
                text += f", and its last record is of {iso(newest.time)}"
    _hold_event(context, "start", text)
    context.store.commit()


def _note_changed_settings(context: Context, archive: Archive, last_revision: int) -> None:
    """Log how the station file differs from the revision that the last run had, if it does."""
    revisions = {revision.seq: revision for revision in archive.revisions}
    if last_revision not in revisions or context.store.revision not in revisions:
        return
    changes = list(_describe_changes(revisions[last_revision], revisions[context.store.revision]))
    if len(changes) > _MAX_CHANGES:
        changes = [*changes[:_MAX_CHANGES], f"and {len(changes) - _MAX_CHANGES} more"]
    if changes:
        _hold_event(context, "settings", f"the station file changed: {'; '.join(changes)}")


def note_stop(context: Context, failure: str | None) -> None:
    """Log the stop, with the `failure` that caused it if there was one. The store commits the line as it closes."""
    if context.store.lock.acquire(timeout=1):  # a hung worker may have it
        _hold_event(context, "stop", f"gave up, since {failure}" if failure else "stopped")
        context.store.lock.release()


def _hold_event(context: Context, kind: str, text: str) -> None:
    """Hold a line of the station's log until the next commit."""
    context.store.hold(Event(time=int(context.clock.now()), kind=kind, text=text))


def _describe_changes(old: Revision, new: Revision) -> Iterator[str]:
    """Yield a phrase for each setting that differs between two revisions.

    A table that may hold a secret is only named, since a revision has just its digest.
    """
    for name in new.changes_from(old):
        old_table = old.tables.get(name)
        new_table = new.tables.get(name)
        is_digest = isinstance(old_table, str) or isinstance(new_table, str)
        if not is_digest and (differences := list(_describe_differences(name, old_table, new_table))):
            yield from differences
        elif old_table is None:
            yield f"[{name}] added"
        elif new_table is None:
            yield f"[{name}] removed"
        else:
            yield f"[{name}] edited"


def _describe_differences(key: str, old: Any, new: Any) -> Iterator[str]:
    """Yield a phrase for each difference between two values of a dotted key, going down into tables."""
    old = _index_by_name(old)
    new = _index_by_name(new)
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from _describe_differences(f"{key}.{name}", old.get(name), new.get(name))
    elif (isinstance(old, dict) and not new) or (isinstance(new, dict) and not old):
        yield from _describe_one_sided_table(key, old or {}, new or {})
    elif old != new:
        yield f"{key} from {_format_value(old)} to {_format_value(new)}"


def _describe_one_sided_table(key: str, old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """Describe a table that only one side has: as a whole if it has a name, as a device does, or else key by key."""
    if "name" in new:
        yield f"{key} added"
    elif "name" in old:
        yield f"{key} removed"
    else:
        yield from _describe_differences(key, old, new)


def _format_value(value: Any) -> str:
    """Write a setting as JSON, or as "its default" if the revision leaves it out."""
    return "its default" if value is None else msgspec.json.encode(value).decode()


def _index_by_name(value: Any) -> Any:
    """Turn a list of named tables, such as the devices, into a dict by name. Return anything else as it is."""
    if isinstance(value, list) and value and all(isinstance(table, dict) and "name" in table for table in value):
        return {table["name"]: table for table in value}
    return value
