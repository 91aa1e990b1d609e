"""What the commands that work on the station's past share."""

import time
from datetime import tzinfo

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.problems import suggest
from heliolog.config.times import to_datetime
from heliolog.daemon.archive.log import effect_of
from heliolog.daemon.archive.store.reader import Writer
from heliolog.daemon.archive.summaries.updating import summarise_in_steps, unsummarised_seconds
from heliolog.daemon.messages import Correction
from heliolog.drivers.files.progress import progress
from heliolog.estimator.catalogue import Catalogue

_LONGEST = 2000  # characters of a note or a reason


def now() -> int:
    """In seconds since 1970."""
    return int(time.time())


def local(seconds: int, zone: tzinfo) -> str:
    """A time as `--start` takes it."""
    return to_datetime(seconds, zone).isoformat(timespec="seconds" if seconds % 60 else "minutes")


def user_text(name: str, text: str) -> str:
    """As one line, with nothing in it that a terminal would act on."""
    line = " ".join("".join(each if each.isprintable() else " " for each in text).split())
    if not line or len(line) > _LONGEST:
        raise UserError(f"{name} must have from 1 to {_LONGEST} characters; say in a few words what was done")
    return line


def check_channel(option: str, name: str, known: list[str]) -> None:
    """Raise UserError unless it is one of those `known`."""
    if name not in known:
        raise UserError(f"{option}: the station has no channel {name!r}; {suggest(name, known)}")


def correction_line(correction: Correction, config: StationFile) -> str:
    """Say what a correction does, with its span in the station's zone."""
    zone = config.station.zone
    span = f"from {local(correction.start, zone)} to {local(correction.end, zone)}"
    return f"{correction.channel} {effect_of(correction)} {span}"


def bring_up_to_date(store: Writer, config: StationFile, catalogue: Catalogue) -> None:
    """Store the summaries of what was changed. If this is cut short, they are only slower to read."""
    whole = max(unsummarised_seconds(store), 1)
    with progress("summarising") as advance:
        for _ in summarise_in_steps(store, config, catalogue, amendments_only=True):
            advance(1 - unsummarised_seconds(store) / whole)
