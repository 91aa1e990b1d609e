"""The small JSON documents that the store keeps beside its rows, with one declaration for each kind.

The kinds in which the daemon's parts remember their state are exported here. The others have a module each:
`calibration`, `counters`, `diagnosis` and `forecast`.
"""

from .kind import DocumentKind, DocumentReader, DocumentWriter, MemoryDocuments
from .state import (
    ALARM_DELIVERY_START,
    BACKFILL_POSITION,
    DROPPED_ROWS,
    DROPPED_ROWS_KEY,
    IDENTITY,
    MAILED_REPORT,
    PARKED_RECORD,
    PARKED_RECORD_KEY,
    SPARKPLUG_SESSION,
    SPARKPLUG_SESSION_KEY,
    AlarmDeliveryStart,
    BackfillPosition,
    DroppedRows,
    Identity,
    MailedReport,
    ParkedRecord,
    ParkedSamples,
    SparkplugSession,
)

__all__ = [
    "ALARM_DELIVERY_START",
    "BACKFILL_POSITION",
    "DROPPED_ROWS",
    "DROPPED_ROWS_KEY",
    "IDENTITY",
    "MAILED_REPORT",
    "PARKED_RECORD",
    "PARKED_RECORD_KEY",
    "SPARKPLUG_SESSION",
    "SPARKPLUG_SESSION_KEY",
    "AlarmDeliveryStart",
    "BackfillPosition",
    "DocumentKind",
    "DocumentReader",
    "DocumentWriter",
    "DroppedRows",
    "Identity",
    "MailedReport",
    "MemoryDocuments",
    "ParkedRecord",
    "ParkedSamples",
    "SparkplugSession",
]
