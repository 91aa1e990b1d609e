"""What the daily diagnosis keeps: its newest result, and a digest of each day. Times are seconds since 1970."""

from msgspec import Struct

from heliolog.estimator.diagnosis.digest import DAY, Digest
from heliolog.estimator.diagnosis.findings import Finding

from .kind import DocumentKind

WINDOW_DAYS = 400  # how far a diagnosis looks back: a year, and enough to see a season come round again


class DiagnosisBasis(Struct, frozen=True):
    """All that a result depends on. While none of it changes, the diagnosis need not run again."""

    before: int  # only the days that had ended by this time were looked at
    place: tuple[float, float]  # latitude and longitude
    revision: int  # of the station file
    amendment: int  # rises with each correction and import
    cleanings: int


class DiagnosisResult(Struct, frozen=True):
    """What the diagnosis found in the days that had readings, the last of which ended at `time`."""

    time: int
    days: int
    findings: tuple[Finding, ...]
    undecided: tuple[str, ...]  # sentences that say what could not be judged, and why
    basis: DiagnosisBasis | None = None

    @property
    def start(self) -> int:
        """Return the time before which the result says nothing."""
        return self.time - WINDOW_DAYS * DAY


DIAGNOSIS = DocumentKind("diagnosis", DiagnosisResult, version=1)
DIAGNOSIS_KEY = "newest"


class DiagnosisDay(Struct, frozen=True):
    """One day's digest, and what it was made from."""

    place: tuple[float, float]  # latitude and longitude
    channels: tuple[str, ...]
    amendment: int
    seq: int  # the highest among the day's records
    digest: Digest | None  # None if the day has no readings


DIAGNOSIS_DAY = DocumentKind("diagnosis_day", DiagnosisDay, version=1)


def day_key(day: int) -> str:
    """Return the key of a day that is counted from 1970. Keys sort as the days do."""
    return f"{day:06}"
