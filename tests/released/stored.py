"""Read a store of format 2 without any of the product's code, into values that `comparing` can compare.

Left out or masked is what differs between two plays of the scenario: ids, ports, and how far a background job had got.
"""

import math
import re
import struct
import zlib
from decimal import Decimal
from functools import partial

import msgspec

from tests.released.comparing import parse_json

TABLES = (
    *("about", "record", "estimate", "history", "cursor", "document", "revision"),
    *("day_total", "alarm", "event", "correction", "imported", "amendment", "summary"),
)
DOCUMENT_KINDS = (
    *("alarms", "backfill", "calibration", "diagnosis", "diagnosis_day", "identity", "recorder", "report"),
    *("retention", "sparkplug", "forecast.weather", "forecast.fit", "forecast.issued.roof", "forecast.scored.roof"),
)
SUMMARY_LINES = ("seconds", "sum", "other", "least", "most")  # each has a value for every quarter of an hour
QUARTERS_A_DAY = 96
# An id or a digest, a port, and a path in a temporary folder.
BY_CHANCE = re.compile(r"(?<=\")[0-9a-f]{16}(?=\")|127\.0\.0\.1:\d+|/[^ \"]*/(tty\d+|calibration\.json)")
AMENDMENT_NUMBER = re.compile(r'("amendment": ?)\d+')  # it depends on how many pieces an import is stored in


def decode_json(body):
    """Decode a JSON body, with what is left to chance masked."""
    return parse_json(AMENDMENT_NUMBER.sub(r"\g<1>0", BY_CHANCE.sub("masked", body)))


def schema(station):
    """Return the marks of the file's format, and each table's columns and indexes."""
    description = {pragma: station.sql(f"PRAGMA {pragma}")[0][0] for pragma in ("application_id", "user_version")}
    for table in TABLES:
        columns = [list(column) for column in station.sql(f"PRAGMA table_info({table})")]
        indexes = {index[1]: True for index in station.sql(f"PRAGMA index_list({table})")}
        description[table] = {"columns": columns, "indexes": indexes}
    return description


def entries(table, station):
    """Return the rows of a stream, oldest first."""
    rows = station.sql(f"SELECT seq, time, revision, body FROM {table} ORDER BY seq")
    return [
        {"seq": seq, "time": time, "revision": revision, "body": decode_json(body)}
        for seq, time, revision, body in rows
    ]


def alarms(station):
    """Return the alarms by their id and state. Times are only types, since a delay may end one poll sooner or later."""
    rows = {}
    for row in entries("alarm", station):
        body = row["body"] | {"time": type(row["body"]["time"]).__name__}
        rows[f"{body['id']} {body['state']}"] = {"revision": row["revision"], "body": body}
    return rows


def revisions(station):
    """Return each revision of the station file, by its number."""
    rows = station.sql("SELECT seq, time, latitude, longitude, body FROM revision")
    return {str(seq): {"columns": columns, "body": decode_json(body)} for seq, *columns, body in rows}


def history(station):
    """Return the GHI that is kept for calibration, by time."""
    rows = station.sql("SELECT time, seconds, ghi, revision FROM history")
    return {str(time): [seconds, Decimal(str(ghi)), revision] for time, seconds, ghi, revision in rows}


def day_totals(station):
    """Return each day's running totals, by date."""
    return {day: decode_json(body) for day, body in station.sql("SELECT day, body FROM day_total")}


def cursors(station):
    """Return how far each reader has got. That of the summaries, which are made in the background, is only a type."""
    positions = {}
    for output, stream, seq in station.sql("SELECT output, stream, seq FROM cursor WHERE seq > 0"):
        positions[f"{output} {stream}"] = type(seq).__name__ if output == "summaries" else seq
    return positions


def amendments(station):
    """Return the spans that were amended, with those that touch joined, and how many wait to be summarised."""
    spans = []
    for start, end in station.sql("SELECT start, end FROM amendment ORDER BY start"):
        if spans and start <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], end)
        else:
            spans.append([start, end])
    [(waiting,)] = station.sql("SELECT count(*) FROM amendment WHERE summarised < end")
    return {"spans": spans, "waiting": waiting}


def documents(kind, station):
    """Return the documents of one kind, by key."""
    return {key: decode_json(body) for key, body in station.sql("SELECT key, body FROM document WHERE kind = ?", kind)}


def unpack(packed, code):
    """Return the little-endian numbers in zlib's data. `code` is their type, as `struct` spells it."""
    return [number for (number,) in struct.iter_unpack(f"<{code}", zlib.decompress(packed))]


def four_digits(numbers):
    """Return floats rounded to four digits, with None for NaN."""
    return [None if math.isnan(number) else Decimal(f"{number:.3e}") for number in numbers]


def imported_blocks(station):
    """Return each block of imported rows, in order of time, with its columns by name, unit and kind."""
    blocks = []
    for start, end, body in station.sql("SELECT start, end, body FROM imported ORDER BY start"):
        block = msgspec.msgpack.decode(body)
        block["time"] = unpack(block["time"], "q")
        block["columns"] = {
            " ".join(key): {"values": unpack_exactly(values), "states": unpack(states, "B")}
            for key, values, states in block["columns"]
        }
        blocks.append({"start": start, "end": end, "body": block})
    return blocks


def unpack_exactly(packed):
    """Return doubles as text in hexadecimal, which has no tolerance and in which NaN equals itself."""
    return [number.hex() for number in unpack(packed, "d")]


def summaries(station):
    """Return each UTC day's summary, by its number since 1970. The last day, which is not over, is left out."""
    days = {}
    for day, body in station.sql("SELECT day, body FROM summary WHERE day < (SELECT max(time) / 86400 FROM record)"):
        summary = msgspec.msgpack.decode(body)
        for version in ("raw", "corrected"):
            summary[version] = {" ".join(key): summary_lines(key, packed) for key, packed in summary[version]}
        days[str(day)] = summary
    return days


def summary_lines(key, packed):
    """Return one channel's sums by the name of their line. The kind `last` has doubles, and any other has singles."""
    _name, _unit, kind = key
    numbers = four_digits(unpack(packed, "d" if kind == "last" else "f"))
    lines = [numbers[start : start + QUARTERS_A_DAY] for start in range(0, len(numbers), QUARTERS_A_DAY)]
    return dict(zip(SUMMARY_LINES, lines, strict=True))


# By its name in intended.py, the function that reads a part of a station's store.
PARTS = {
    "stored schema": schema,
    "stored revision": revisions,
    "stored alarm": alarms,
    "stored history": history,
    "stored day_total": day_totals,
    "stored cursor": cursors,
    "stored amendment": amendments,
    "stored imported": imported_blocks,
    "stored summary": summaries,
    **{f"stored {table}": partial(entries, table) for table in ("record", "estimate", "event", "correction")},
    **{f"stored document {kind}": partial(documents, kind) for kind in DOCUMENT_KINDS},
}
