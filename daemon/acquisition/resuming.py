"""Finds where the counters stood when the daemon last ran, so that what they gained meanwhile is not lost."""

from collections.abc import Mapping
from itertools import islice

from ..archive.store import Store
from ..archive.store.revisions import Revision
from ..counter import Counter
from ..messages import Record

_LOOK_BACK = 1500  # records: a day's outage of the instrument loses none of its count


def resume_counters(store: Store, counter_devices: Mapping[str, str]) -> dict[str, Counter]:
    """Return each counter as its last record left it. `counter_devices` names the device of each counter's channel.

    A counter whose device has been changed in the station file since then is left out, and so starts afresh.
    """
    revisions = {revision.seq: revision for revision in store.revisions()}
    current = revisions.get(store.revision)
    counters: dict[str, Counter] = {}
    unresolved = set(counter_devices)
    for record in islice(store.newest_first(Record), _LOOK_BACK):
        then = revisions.get(record.revision)
        unresolved = {name for name in unresolved if is_same_counter(name, counter_devices[name], then, current)}
        if not unresolved:
            break
        if "backfilled" in record.flags:
            continue  # it came from the logger's memory, so it is not the counter's latest reading
        for name in unresolved & record.channels.keys():
            if counter := Counter.resume_from(record.channels[name]):
                counters[name] = counter
                unresolved.remove(name)
    return counters


def is_same_counter(channel: str, device: str, then: Revision | None, now: Revision | None) -> bool:
    """Tell whether a channel and its device are the same under two revisions, so that its readings can be compared."""
    if then is None or now is None:
        return False
    is_same_channel = then.channels.get(channel) == now.channels.get(channel)
    return is_same_channel and _device_table(then, device) == _device_table(now, device)


def _device_table(revision: Revision, device: str) -> object:
    """Return what the station file said of a device under a revision, or None if it had no such device."""
    return next((table for table in revision.tables.get("device", ()) if table["name"] == device), None)
