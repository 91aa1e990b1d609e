"""What the daemon's parts remember over a restart. Times are seconds since 1970."""

from msgspec import Struct

from heliolog.estimator import Site

from .kind import DocumentKind


class ParkedSamples(Struct):
    """The samples of a record that was still being filled, by channel, and the flags that they had earned."""

    time: int  # the end of the record's interval
    seconds: int
    values: dict[str, list[float]] = {}
    channel_flags: dict[str, set[str]] = {}
    flags: set[str] = set()


class ParkedRecord(Struct):
    """The open record, saved at a clean stop. It is void once any later record has been stored."""

    store_id: str
    after_seq: int  # of the last record that was stored before the stop
    record: ParkedSamples
    revision: int = 0  # of the station file that it was filled under
    stopped: int | None = None  # when the daemon stopped, which 0.1.0 did not note


PARKED_RECORD = DocumentKind("recorder", ParkedRecord, version=1)
PARKED_RECORD_KEY = "open"


class Identity(Struct):
    """The model, serial number and calibration date of the instrument that was last seen as a device."""

    identity: dict[str, str]


IDENTITY = DocumentKind("identity", Identity, version=1)  # keyed by the device's name


class BackfillPosition(Struct):
    """How far the store is known to hold all that a data logger has, and how the logger stood then."""

    until: int
    site: Site
    clock_error: float | None = None  # of the logger's clock, in seconds
    serial_number: str = ""


BACKFILL_POSITION = DocumentKind("backfill", BackfillPosition, version=1)  # keyed by the device's name


class AlarmDeliveryStart(Struct):
    """The alarms as they were when a recipient was added, who is told only of those that still stood."""

    newest: int = 0  # the `seq` of the newest alarm
    standing: list[int] = []  # the `seq` of each alarm that was raised and not yet cleared


ALARM_DELIVERY_START = DocumentKind("alarms", AlarmDeliveryStart, version=1)  # keyed by the sender's name


class SparkplugSession(Struct):
    """The `bdSeq` that the next connection to the broker is to carry."""

    next_bd_seq: int = 0


SPARKPLUG_SESSION = DocumentKind("sparkplug", SparkplugSession, version=1)
SPARKPLUG_SESSION_KEY = "session"


class DroppedRows(Struct):
    """How many undelivered records and estimates have been dropped to keep the store within its size."""

    record: int = 0
    estimate: int = 0


# Release 0.2.0 publishes every field of this document as a count, so it must not state a version.
DROPPED_ROWS = DocumentKind("retention", DroppedRows, version=1, writes_version=False)
DROPPED_ROWS_KEY = "dropped"


class MailedReport(Struct):
    """Whether a month's report has been mailed. It is stored as not sent before the first attempt."""

    sent: bool


MAILED_REPORT = DocumentKind("report", MailedReport, version=1)  # keyed by the month, such as "2026-06"
