"""What the daemon enters in the log when it starts and stops."""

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

_MOST = 12  # changes that one line spells out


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
    note(context, "start", text)
    context.store.commit()


def _note_changed_settings(context: Context, archive: Archive, last_revision: int) -> None:
    """Log how the station file differs from the revision that the last run had, if it does."""
    revisions = {revision.seq: revision for revision in archive.revisions}
    if last_revision not in revisions or context.store.revision not in revisions:
        return
    changes = list(_changes(revisions[last_revision], revisions[context.store.revision]))
    if len(changes) > _MOST:
        changes = [*changes[:_MOST], f"and {len(changes) - _MOST} more"]
    if changes:
        note(context, "settings", f"the station file changed: {'; '.join(changes)}")


def note_stop(context: Context, failure: str | None) -> None:
    """The store commits it as it closes."""
    if context.store.lock.acquire(timeout=1):  # a hung worker may have it
        note(context, "stop", f"gave up, since {failure}" if failure else "stopped")
        context.store.lock.release()


def note(context: Context, kind: str, text: str) -> None:
    """Hold a line until the next commit."""
    context.store.hold(Event(time=int(context.clock.now()), kind=kind, text=text))


def _changes(old: Revision, new: Revision) -> Iterator[str]:
    """A table that may hold a secret is only named, since a revision has just its digest."""
    for table in new.changes_from(old):
        tables = old.tables.get(table), new.tables.get(table)
        found = [] if any(isinstance(each, str) for each in tables) else list(_differences(table, *tables))
        yield from found or [
            f"[{table}] {'added' if tables[0] is None else 'removed' if tables[1] is None else 'edited'}"
        ]


def _differences(key: str, old: Any, new: Any) -> Iterator[str]:
    old, new = _by_name(old), _by_name(new)
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from _differences(f"{key}.{name}", old.get(name), new.get(name))
    elif (isinstance(old, dict) and not new) or (isinstance(new, dict) and not old):
        whole = "name" in (old or new or ())
        yield from [f"{key} {'added' if new else 'removed'}"] if whole else _differences(key, old or {}, new or {})
    elif old != new:
        was, now = ("its default" if each is None else msgspec.json.encode(each).decode() for each in (old, new))
        yield f"{key} from {was} to {now}"


def _by_name(value: Any) -> Any:
    if isinstance(value, list) and value and all(isinstance(each, dict) and "name" in each for each in value):
        return {each["name"]: each for each in value}
    return value
