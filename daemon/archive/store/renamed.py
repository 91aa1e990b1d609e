"""Warning of a backlog that was recorded under another station id."""

from heliolog.config import StationFile

from ...messages import Record
from .reader import Reader


def renamed_backlog(store: Reader, config: StationFile) -> str | None:
    """Return a warning if records that were made under another id are waiting to go out under the present one."""
    record = _oldest_undelivered(store, config)
    if record is None:
        return None
    ids_by_revision = {revision.seq: revision.station.id for revision in store.revisions()}
    new_id = config.station.id
    old_id = ids_by_revision.get(record.revision, new_id)
    if old_id == new_id:
        return None
    return (
        f"the id was {old_id!r}, and its undelivered records (from seq {record.seq}) go out as {new_id!r}; "
        "to send them under the old id, put it back until `heliolog status` shows no backlog, "
        "or give a new station a new storage.path"
    )


def _oldest_undelivered(store: Reader, config: StationFile) -> Record | None:
    """Return the first record that one of the station's outputs has yet to deliver, or None if none waits."""
    positions = []
    if config.mqtt and config.mqtt.enabled:
        positions.append(store.position("mqtt", "record"))
    if config.sparkplug:
        positions.append(store.position("sparkplug", "record"))
    if not positions:
        return None
    waiting = store.after(Record, min(positions), 1)
    if not waiting:
        return None
    return waiting[0]
