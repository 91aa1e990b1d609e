"""The newest diagnosis, as the store keeps it."""

import msgspec

from heliolog.estimator.diagnosis.findings import Finding

from ...archive.store.reader import Reader

KIND, KEY = "diagnosis", "newest"
VERSION = 1
WINDOW_DAYS = 400  # a year, and enough to see a season come round again


class Basis(msgspec.Struct, frozen=True):
    """All that a result depends on: while none of it changes, neither would the result."""

    before: int
    place: tuple[float, float]
    revision: int
    amendment: int
    cleanings: int


class Result(msgspec.Struct, frozen=True):
    """What the daily job found in the days that had readings, the last of which ended at `time`."""

    version: int
    time: int
    days: int
    findings: tuple[Finding, ...]
    undecided: tuple[str, ...]  # sentences: what could not be judged, and why
    basis: Basis | None = None

    @property
    def start(self) -> int:
        """It knows nothing of the time before this."""
        return self.time - WINDOW_DAYS * 86400


def newest_result(reader: Reader) -> Result | None:
    """None until the job has run."""
    result = reader.get(KIND, KEY, Result)
    return result if result and result.version == VERSION else None
