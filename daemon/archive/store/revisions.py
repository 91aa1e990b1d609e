"""The history of the station file.

Each change of the station file is stored as a dated row, a revision, and every entry names the revision that it was
made under. The past can therefore be read with the site, the channels and the arrays that the station had at the time.
"""

import hashlib
import sqlite3
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.station import Station, Timing
from heliolog.estimator import Site
from heliolog.estimator.geometry.sun import solar_position

from ...messages import Channel, Estimate

_SETTINGS_TABLES = ("station", "timing", "array", "estimator")  # those that decide how an estimate is made
_TABLES_KEPT_WHOLE = (*_SETTINGS_TABLES, "device")  # any other table may hold a secret, so only its digest is kept
_DIGEST_LENGTH = 16
_ZENITH_TOLERANCE = 0.75  # degrees: the most that a move of half a degree each way changes the sun's height
_ESTIMATES_TO_COMPARE = 36


class Revision(msgspec.Struct, frozen=True, kw_only=True):
    """What the station file said from `time` on. Number 0 stands for the rows of format 1, which did not record it."""

    seq: int = 0
    time: int
    station: Station
    timing: Timing
    channels: dict[str, Channel]
    tables: dict[str, Any]  # by table, the keys that are not at their defaults, or a digest of those keys
    version: int = 1

    def changes_from(self, other: "Revision") -> list[str]:
        """Return the sorted names of the station file's tables that differ between this revision and `other`."""
        names = self.tables.keys() | other.tables.keys()
        changed = {name for name in names if self.tables.get(name) != other.tables.get(name)}
        if self.channels != other.channels:
            changed.add("device")
        return sorted(changed)


def revision_of(config: StationFile, channels: Mapping[str, Channel], time: float) -> Revision:
    """Describe a station file as a revision that begins at `time`, in seconds since 1970."""
    tables = {}
    for name, table in _without_defaults(config).items():
        if name in _TABLES_KEPT_WHOLE:
            tables[name] = table
        else:
            tables[name] = hashlib.sha256(msgspec.json.encode(table)).hexdigest()[:_DIGEST_LENGTH]
    return Revision(
        time=int(time), station=config.station, timing=config.timing, channels=dict(channels), tables=tables
    )


def stated_settings(config: StationFile) -> dict[str, Any]:
    """Return the tables "station", "timing", "array" and "estimator" as `Revision.tables` keeps them.

    They are plain JSON values with only the keys that are not at their defaults. A table that is wholly at its
    default may be absent, exactly as it is from a revision.
    """
    tables = _without_defaults(config)
    return {name: tables[name] for name in _SETTINGS_TABLES if name in tables}


def _without_defaults(value: object) -> Any:
    """Convert a part of the station file to plain JSON values, leaving out the keys that are at their defaults.

    A key that a later release adds therefore does not count as a change.
    """
    if isinstance(value, msgspec.Struct):
        stated = {}
        for field in msgspec.structs.fields(value):
            setting = getattr(value, field.name)
            if setting != field.default and setting != {}:
                stated[field.name] = _without_defaults(setting)
        return stated
    if isinstance(value, dict):
        return {key: _without_defaults(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_without_defaults(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return msgspec.to_builtins(value)


def read_revisions(connection: sqlite3.Connection) -> list[Revision]:
    """Return every stored revision, oldest first."""
    rows = connection.execute("SELECT seq, body FROM revision ORDER BY seq").fetchall()
    return [_decode(seq, body) for seq, body in rows]


def enter(connection: sqlite3.Connection, revision: Revision) -> int:
    """Store `revision` unless the newest one says the same, and return its number. Call this inside a transaction."""
    row = connection.execute("SELECT seq, body FROM revision ORDER BY seq DESC LIMIT 1").fetchone()
    if row is None:
        _enter_for_format_1(connection, revision)
        number = 1
    else:
        newest = _decode(*row)
        if not revision.changes_from(newest):
            return newest.seq
        number = newest.seq + 1
    _insert(connection, number, revision, site_known=True)
    return number


def _decode(seq: int, body: str) -> Revision:
    """Decode a row of the table `revision`."""
    return replace(msgspec.json.decode(body, type=Revision), seq=seq)


def _enter_for_format_1(connection: sqlite3.Connection, first: Revision) -> None:
    """Store revision 0 if there are rows from before the first revision, which is the best guess at their settings."""
    has_rows = connection.execute("SELECT 1 FROM record UNION ALL SELECT 1 FROM history").fetchone()
    if has_rows:
        _insert(connection, 0, first, site_known=_estimates_match_site(connection, first.station))


def _insert(connection: sqlite3.Connection, number: int, revision: Revision, *, site_known: bool) -> None:
    """Store a revision under `number`. Unless `site_known`, the columns for its latitude and longitude stay empty."""
    latitude = None
    longitude = None
    if site_known:
        latitude = revision.station.latitude
        longitude = revision.station.longitude
    body = msgspec.json.encode(revision).decode()
    row = (number, revision.time, latitude, longitude, body)
    connection.execute("INSERT INTO revision VALUES (?, ?, ?, ?, ?)", row)


def _estimates_match_site(connection: sqlite3.Connection, station: Station) -> bool:
    """Return whether the newest stored estimates can have been made at `station`, judging by the sun's height in them.

    Format 1 did not store the site, so this is the only evidence of where its rows were measured.
    """
    site = Site(station.latitude, station.longitude, station.elevation)
    query = "SELECT body FROM estimate ORDER BY seq DESC LIMIT ?"
    for (body,) in connection.execute(query, (_ESTIMATES_TO_COMPARE,)).fetchall():
        estimate = msgspec.json.decode(body, type=Estimate)
        middle = estimate.time - estimate.seconds / 2
        zenith = solar_position(np.array([middle]), site).zenith[0]
        if abs(zenith - estimate.solar_zenith) > _ZENITH_TOLERANCE:
            return False
    return True
