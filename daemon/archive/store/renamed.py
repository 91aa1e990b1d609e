"""A backlog that was recorded under another station id."""

from heliolog.config import StationFile

from ...messages import Record
from .reader import Reader


def renamed_backlog(store: Reader, config: StationFile) -> str | None:
    """A warning, if records of another id are waiting to go out under this one."""
    outputs = [
        name for name in ("mqtt", "sparkplug") if getattr(getattr(config, name), "enabled", getattr(config, name))
    ]
    delivered = min((store.position(name, "record") for name in outputs), default=None)
    waiting = [] if delivered is None else store.after(Record, delivered, 1)
    ids = {revision.seq: revision.station.id for revision in store.revisions()}
    if not waiting or (old := ids.get(waiting[0].revision, config.station.id)) == config.station.id:
        return None
    return (
        f"the id was {old!r}, and its undelivered records (from seq {waiting[0].seq}) go out as {config.station.id!r}; "
        "to send them under the old id, put it back until `heliolog status` shows no backlog, "
        "or give a new station a new storage.path"
    )
