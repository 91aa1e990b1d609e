"""Helpers for the commands that change or list the archive: `correct`, `import`, `note`, `restore` and `events`."""

import time
from datetime import tzinfo

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.problems import suggest
from heliolog.config.times import MINUTE, to_datetime
from heliolog.daemon.archive.log import effect_of
from heliolog.daemon.archive.store.reader import Writer
from heliolog.daemon.archive.summaries.updating import summarise_in_steps, unsummarised_seconds
from heliolog.daemon.messages import Correction
from heliolog.drivers.files.progress import progress
from heliolog.estimator.catalogue import Catalogue

_MAX_TEXT_LENGTH = 2000  # characters of a note or a reason


def now() -> int:
    """Return the present time in whole seconds since 1970."""
    return int(time.time())


def format_local_time(seconds: int, zone: tzinfo) -> str:
    """Format seconds since 1970 as an ISO time in `zone`, as `--start` takes it. A whole minute has no seconds."""
    precision = "seconds" if seconds % MINUTE else "minutes"
    return to_datetime(seconds, zone).isoformat(timespec=precision)


def clean_user_text(name: str, text: str) -> str:
    """Return a user's text as one line, with nothing in it that a terminal would act on.

    Raises UserError, which calls the text `name`, if it is empty or too long.
    """
    printable = "".join(character if character.isprintable() else " " for character in text)
    line = " ".join(printable.split())
    if not line or len(line) > _MAX_TEXT_LENGTH:
        raise UserError(f"{name} must have from 1 to {_MAX_TEXT_LENGTH} characters; say in a few words what was done")
    return line


def check_channel(option: str, name: str, known: list[str]) -> None:
    """Raise UserError, with a suggestion, unless the channel that an option names is one of those `known`."""
    if name not in known:
        raise UserError(f"{option}: the station has no channel {name!r}; {suggest(name, known)}")


def describe_correction(correction: Correction, config: StationFile) -> str:
    """Say in one line what a correction does, with its span in the station's zone."""
    start = format_local_time(correction.start, config.station.zone)
    end = format_local_time(correction.end, config.station.zone)
    return f"{correction.channel} {effect_of(correction)} from {start} to {end}"


def update_summaries(store: Writer, config: StationFile, catalogue: Catalogue) -> None:
    """Store new summaries for the spans that were corrected or imported, and show the progress.

    If this is cut short nothing is lost. Those spans are only slower to read.
    """
    total_seconds = max(unsummarised_seconds(store), 1)
    with progress("summarising") as advance:
        for _ in summarise_in_steps(store, config, catalogue, amendments_only=True):
            advance(1 - unsummarised_seconds(store) / total_seconds)
