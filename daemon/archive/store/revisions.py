"""Each change of the station file is a dated row, and every entry names the revision that it was made under."""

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

_KEPT = ("station", "timing", "device", "array", "estimator")  # any other table may hold a secret, and is only hashed
_ZENITH_DEGREES = 0.75  # the most that a move of half a degree each way changes the sun's height


class Revision(msgspec.Struct, frozen=True, kw_only=True):
    """What the station file said from `time` on. Number 0 stands for the rows of format 1, which did not record it."""

    seq: int = 0
    time: int
    station: Station
    timing: Timing
    channels: dict[str, Channel]
    tables: dict[str, Any]  # the keys that are not at their defaults, or a digest of them
    version: int = 1

    def changes_from(self, other: "Revision") -> list[str]:
        """The names of the tables that differ."""
        changed = {name for name in {*self.tables, *other.tables} if self.tables.get(name) != other.tables.get(name)}
        return sorted(changed | ({"device"} if self.channels != other.channels else set()))


def revision_of(config: StationFile, channels: Mapping[str, Channel], time: float) -> Revision:
    """A station file, as of `time`."""
    tables = {
        name: table if name in _KEPT else hashlib.sha256(msgspec.json.encode(table)).hexdigest()[:16]
        for name, table in _given(config).items()
    }
    return Revision(
        time=int(time), station=config.station, timing=config.timing, channels=dict(channels), tables=tables
    )


def _given(value: object) -> Any:
    """As JSON, without defaults, so that a key that a later release adds is no change."""
    if isinstance(value, msgspec.Struct):
        fields = [(field, getattr(value, field.name)) for field in msgspec.structs.fields(value)]
        return {field.name: _given(each) for field, each in fields if each != field.default and each != {}}
    if isinstance(value, dict):
        return {key: _given(each) for key, each in value.items()}
    if isinstance(value, tuple):
        return [_given(each) for each in value]
    return str(value) if isinstance(value, Path) else msgspec.to_builtins(value)


def read_revisions(connection: sqlite3.Connection, condition: str = "ORDER BY seq") -> list[Revision]:
    """The stored ones."""
    rows = connection.execute(f"SELECT seq, body FROM revision {condition}").fetchall()
    return [replace(msgspec.json.decode(body, type=Revision), seq=seq) for seq, body in rows]


def enter(connection: sqlite3.Connection, revision: Revision) -> int:
    """Inside a transaction: add `revision` unless it is the newest already, and return its number."""
    newest = read_revisions(connection, "ORDER BY seq DESC LIMIT 1")
    if newest and not revision.changes_from(newest[0]):
        return newest[0].seq
    if not newest and connection.execute("SELECT 1 FROM record UNION ALL SELECT 1 FROM history").fetchone():
        _insert(connection, 0, revision, site_known=_was_at(connection, revision.station))
    number = newest[0].seq + 1 if newest else 1
    _insert(connection, number, revision, site_known=True)
    return number


def _insert(connection: sqlite3.Connection, number: int, revision: Revision, *, site_known: bool) -> None:
    place = (revision.station.latitude, revision.station.longitude) if site_known else (None, None)
    body = msgspec.json.encode(revision).decode()
    connection.execute("INSERT INTO revision VALUES (?, ?, ?, ?, ?)", (number, revision.time, *place, body))


def _was_at(connection: sqlite3.Connection, station: Station) -> bool:
    """Format 1 kept no site, but the sun's height in its last estimates shows whether this one can be it."""
    site = Site(station.latitude, station.longitude, station.elevation)
    for (body,) in connection.execute("SELECT body FROM estimate ORDER BY seq DESC LIMIT 36").fetchall():
        estimate = msgspec.json.decode(body, type=Estimate)
        zenith = solar_position(np.array([estimate.time - estimate.seconds / 2]), site).zenith[0]
        if abs(zenith - estimate.solar_zenith) > _ZENITH_DEGREES:
            return False
    return True
