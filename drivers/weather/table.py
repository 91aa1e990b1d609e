"""Weather as a CSV: one forecast, or with a column `issued`, an archive of them."""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np

from heliolog.config.times import HOUR, UnknownZoneError, parse_zone, to_datetime
from heliolog.estimator import Site
from heliolog.estimator.arrays import Floats, Ints

from ..files.columns.names import Heading
from ..files.columns.units import UnknownUnitError, stated_unit
from ..files.parsing.cells import LineBlock, groups, shapes
from ..files.parsing.numbers import parse_numbers
from ..files.parsing.stamps import INVALID, parse_stamps, time_kind
from ..files.unpacking.source import Chunk, plain
from .matrix import COVER
from .timing import TIMINGS, Timing, doubt, likeliest, radiation
from .weather import NOTHING, Weather, WeatherError, track

NAMES = {  # in lower case, without spaces, marks or a unit in brackets
    "time": ("time", "validtime", "timestamp", "datetime", "timeutc", "date"),
    "issued": ("issued", "issuetime"),
    "cloud_cover": ("cloudcover", "totalcloudcover", "skycover", "clouds", "cloud"),
    "relative_humidity": ("relativehumidity", "relativehumidity2m", "humidity", "rh"),
    "ghi_mean": ("ghimean", "shortwaveradiation"),
    "ghi_mean_start": ("ghimeanstart",),
    "ghi_instant": ("ghiinstant", "shortwaveradiationinstant"),
    "ghi": ("ghi", "globalhorizontalirradiance", "dswrf"),
}
_GHI: dict[str, Timing | None] = {"ghi_mean": "end", "ghi_mean_start": "start", "ghi_instant": "instant", "ghi": None}
_HEADER_LINES = 50
_SEPARATORS = (",", ";", "\t", "|")


@dataclass(frozen=True)
class Hints:
    """What the user says of a CSV that cannot say it itself."""

    zone: tzinfo | None = None
    date_order: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # a key of NAMES, to a column's name or number
    label: Timing | None = None  # which part of its span a value of GHI is stamped with


def parse_table(text: str, site: Site, hints: Hints | None = None) -> list[Weather]:
    """Each issue, oldest first. Cloud and humidity are percentages that hold at their time."""
    hints, text = hints or Hints(), plain(text).replace("%", "").replace("\0", "") + "\n"
    line, separator, header, columns = _header(text, hints)
    block = LineBlock(Chunk(1, text.encode()), separator.encode())
    block.keep(block.lines > line)
    dated = parse_stamps({"time": block.column(columns["time"])}).valid
    for row in np.flatnonzero(~dated).tolist():
        dated[row] = any(cells := block.row(row)) and not cells[0].startswith(("#", "```")) and cells != header
    block.keep(dated)  # what remains without a time is reported below
    if not len(block):
        raise WeatherError("has a header but no rows")
    light = next((key for key in (*hints.columns, *_GHI) if key in _GHI and key in columns), "")
    if (
        ragged := block.overflows(len(header)) | (block.widths <= columns.get("cloud_cover", columns.get(light, 0)))
    ).any():
        raise WeatherError(f"line {block.lines[np.argmax(ragged)]}: the cells do not match the header's {len(header)}")
    if all(time_kind(shape) == "date" for shape, _ in shapes(block.column(columns["time"]))):
        raise _refusal(block, 0, columns["time"], "has no time of day; write both in one cell, like 2026-06-01T18:00Z")
    times = {key: _times(block, columns[key], header, hints) for key in ("time", "issued") if key in columns}
    cloud, humidity = (
        _percentages(block, columns[key], header) if key in columns else np.full(len(block), np.nan)
        for key in ("cloud_cover", "relative_humidity")
    )
    issued = times.get("issued", np.zeros(len(block), np.int64))
    order = np.argsort(issued, kind="stable")
    issues = np.split(order, np.flatnonzero(np.diff(issued[order])) + 1)
    ghi, timing, note = np.full(len(block), np.nan), hints.label or _GHI.get(light), None
    if light:
        values, unreadable, *_ = parse_numbers(block.column(columns[light]))
        given = [(times["time"][rows], values[rows]) for rows in issues]
        if timing is None and np.isfinite(values).any():
            timing = likeliest(given, site)
            note = f"ghi is taken as {TIMINGS[timing]}; to be sure, name it ghi_mean, ghi_mean_start or ghi_instant"
        fault = _other_unit(header[columns[light]], given) or doubt(given, timing or "end", site)
        if not fault and unreadable.any():
            fault = f"is not a number on line {block.lines[unreadable][0]}; write W/m2"
        if not fault:
            ghi = values
        elif "cloud_cover" in columns:
            note = f"only the cloud cover is used, since {header[columns[light]]} {fault}"
        else:
            raise WeatherError(f"{header[columns[light]]} {fault}")
    found = []
    for rows in issues:
        time, made = times["time"][rows], int(issued[rows[0]]) if "issued" in times else None
        cover, moisture = (track(zip(time.tolist(), each[rows].tolist(), strict=True)) for each in (cloud, humidity))
        own = radiation(time, ghi[rows], timing or "end")
        if len(cover.time) or len(own.time):
            found.append(Weather("csv", made, cover, moisture, ghi=own, note=note))
    if not found:
        raise WeatherError(NOTHING)
    return found


def _other_unit(heading: str, issues: list[tuple[Ints, Floats]]) -> str | None:
    """Why the unit in a heading will not do. An hour's Wh/m2 are its W/m2."""
    with contextlib.suppress(UnknownUnitError):  # a remark, such as the model's name
        if (unit := stated_unit(Heading(0, heading), "ghi")) and not unit.is_ours:
            hourly = all((radiation(*each, "end").seconds == HOUR).all() for each in issues)
            return None if hourly and unit.energy and unit.factor == HOUR else "is not in W/m2; convert it"
    return None


def _key(name: str) -> str:
    return re.sub(r"[(\[].*|[\W_]", "", name.lower())


def _header(text: str, hints: Hints) -> tuple[int, str, list[str], dict[str, int]]:
    """The header's line, separator and cells, and the columns that are read."""
    for number, line in enumerate(text[:65536].split("\n")[:_HEADER_LINES], 1):
        for separator in (each for each in _SEPARATORS if each in line):
            block = LineBlock(Chunk(number, f"{line}\n".encode()), separator.encode())
            header = block.row(0) if len(block) else []
            keys, columns = [_key(cell) for cell in header], {}
            for key, names in NAMES.items():
                given = hints.columns.get(key)
                if given and given.isdecimal() and 0 < int(given[:9]) <= len(keys):
                    columns[key] = int(given[:9]) - 1
                elif name := next((name for name in ([_key(given)] if given else names) if name in keys), None):
                    if keys.count(name) > 1:
                        raise WeatherError(
                            f"line {number}: two columns are named {header[keys.index(name)]!r}; keep one"
                        )
                    columns[key] = keys.index(name)
            if {"time", *hints.columns} <= columns.keys() and columns.keys() & {"cloud_cover", *_GHI}:
                return number, separator, header, columns
    if hints.columns:
        raise WeatherError(
            f"has no header with time, cloud_cover or ghi, and {', '.join(hints.columns.values())}; check --column"
        )
    raise WeatherError(
        "is not a weather forecast; give an NWS gridpoint or Open-Meteo reply, a Point Forecast Matrix, "
        "or a CSV with the columns time, and cloud_cover or ghi"
    )


def _refusal(block: LineBlock, row: int, column: int, what: str) -> WeatherError:
    cell = "".join(block.row(row)[column : column + 1])
    return WeatherError(f"line {block.lines[row]}: {cell[:40]!r} {what}")


def _times(block: LineBlock, column: int, header: list[str], hints: Hints) -> Ints:
    stamps = parse_stamps({"time": block.column(column)})
    readings = stamps.readings
    possible = [order for order, time in readings.items() if (time != INVALID).all()]
    order = hints.date_order or ("dmy" if stamps.dotted else None)
    unclear = np.any([readings[each] != readings[possible[0]] for each in possible], axis=0)
    if order is None and unclear.any():
        raise _refusal(
            block,
            int(np.argmax(unclear)),
            column,
            "could be day or month first, or a short year; write 2026-06-01T18:00Z, or give --date-order",
        )
    time = readings[order or next(iter(possible), "mdy")]
    if (bad := time == INVALID).any():
        raise _refusal(block, int(np.argmax(bad)), column, "is not a date and time; write it like 2026-06-01T18:00Z")
    if stamps.zoned.all():
        return time
    zone = hints.zone or _stated_zone(header[column])
    if zone is None:
        raise _refusal(
            block,
            int(np.argmin(stamps.zoned)),
            column,
            "has no time zone; end it in Z or an offset such as -06:00, or give --timezone",
        )
    local = [to_datetime(each).replace(tzinfo=zone).timestamp() for each in time.tolist()]
    return np.where(stamps.zoned, time, np.array(local, dtype=np.int64))


def _stated_zone(heading: str) -> tzinfo | None:
    try:
        return parse_zone(Heading(0, heading).zone or ("UTC" if _key(heading) == "timeutc" else ""))
    except UnknownZoneError:
        return None


def _percentages(block: LineBlock, column: int, header: list[str]) -> Floats:
    cells = block.column(column)
    values, unreadable, *_ = parse_numbers(cells)
    for text, rows in groups(cells[unreadable]):
        where, code = np.flatnonzero(unreadable)[rows], text.strip().upper()
        if code not in (*COVER, "MM"):
            raise _refusal(block, int(where[0]), column, f"in {header[column]} is not a percentage; write 0 to 100")
        values[where] = COVER.get(code, np.nan)
    if "okta" in header[column].lower() or (not (values > 1).any() and ((values > 0) & (values < 1)).any()):
        raise WeatherError(f"{header[column]} is not in percent; write 0 to 100, so that half is 50")
    return values
