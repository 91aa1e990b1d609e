"""What the daemon enters in the log when it starts and stops."""

import contextlib
from collections.abc import Iterator
from typing import Any

import msgspec

from heliolog.config.version import VERSION

from ..archive.store import StoreError
from ..archive.store.revisions import Revision
from ..context import Context
from ..messages import Event, Record, iso

_MOST = 12  # changes that one line spells out


def note_start(context: Context) -> None:
    """With any change of the station file since the last start, and whether that run ended without a stop."""
    store, text, changes = context.store, f"heliolog {VERSION} started", []
    with contextlib.suppress(StoreError):
        query = "SELECT json_extract(body, '$.kind') AS kind, revision FROM event WHERE json_valid(body)"
        for kind, number in store.query(f"{query} AND kind IN ('start', 'stop') ORDER BY seq DESC LIMIT 1"):
            if kind == "start":
                newest = store.newest(Record)
                text += "; the run before it ended without a stop, as at a power cut"
                text += f", and its last record is of {iso(newest.time)}" if newest else ""
            revisions = {each.seq: each for each in store.revisions()}
            if number != store.revision and {number, store.revision} <= revisions.keys():
                changes = list(_changes(revisions[number], revisions[store.revision]))
    if changes:
        more = f"; and {len(changes) - _MOST} more" if len(changes) > _MOST else ""
        note(context, "settings", f"the station file changed: {'; '.join(changes[:_MOST])}{more}")
    note(context, "start", text)
    store.commit()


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
