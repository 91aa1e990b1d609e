"""Parsing weather from a CSV: one forecast, or an archive of them if there is a column `issued`.

The header is the first line that names a time, and cloud cover or GHI. Times must be unambiguous, and percentages must
be readable, or the file is refused. A column of GHI is checked against the sun. If it is faulty and there is cloud
cover too, only the cloud cover is used, and each forecast carries a note that says so.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from heliolog.config.times import HOUR, UnknownZoneError, parse_zone, to_datetime
from heliolog.estimator import Site
from heliolog.estimator.arrays import Floats, Ints

from ..files.columns.names import Heading
from ..files.columns.units import UnknownUnitError, stated_unit
from ..files.parsing.cells import LineBlock, groups, shapes
from ..files.parsing.numbers import parse_numbers
from ..files.parsing.stamps import INVALID, Stamps, parse_stamps, time_kind
from ..files.unpacking.source import Chunk, plain
from .matrix import COVER, MISSING_CODE
from .timing import TIMINGS, GhiRows, Timing, find_ghi_fault, guess_timing, radiation
from .weather import NO_VALUES_MESSAGE, Weather, WeatherError, track

NAMES = {  # each column's key, and its possible headings: in lower case, without spaces, marks or a unit in brackets
    "time": ("time", "validtime", "timestamp", "datetime", "timeutc", "date"),
    "issued": ("issued", "issuetime"),
    "cloud_cover": ("cloudcover", "totalcloudcover", "skycover", "clouds", "cloud"),
    "relative_humidity": ("relativehumidity", "relativehumidity2m", "humidity", "rh"),
    "ghi_mean": ("ghimean", "shortwaveradiation"),
    "ghi_mean_start": ("ghimeanstart",),
    "ghi_instant": ("ghiinstant", "shortwaveradiationinstant"),
    "ghi": ("ghi", "globalhorizontalirradiance", "dswrf"),
}
_GHI_TIMINGS: dict[str, Timing | None] = {  # the keys of GHI, the preferred first, and the timing that each states
    "ghi_mean": "end",
    "ghi_mean_start": "start",
    "ghi_instant": "instant",
    "ghi": None,
}
_SEPARATORS = (",", ";", "\t", "|")
_COMMENT_STARTS = ("#", "```")
_HEADER_SEARCH_LINES = 50
_HEADER_SEARCH_CHARACTERS = 65536
_MAX_COLUMN_DIGITS = 9
_MAX_QUOTED_LENGTH = 40  # of a cell, in an error


@dataclass(frozen=True)
class Hints:
    """What the user says of a CSV that the file does not say itself."""

    zone: tzinfo | None = None
    date_order: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # by a key of NAMES: a column's name, or number from 1
    label: Timing | None = None  # which part of its span a value of GHI is stamped with


class _Header(NamedTuple):
    """A CSV's header, and which of its columns are read."""

    line: int  # counted from 1
    separator: str
    cells: list[str]
    columns: dict[str, int]  # by a key of NAMES: the column's index


class _Ghi(NamedTuple):
    """The GHI of every row in W/m2, with its timing and a note of anything that was guessed or left out."""

    values: Floats
    timing: Timing = "end"
    note: str | None = None


def parse_table(text: str, site: Site, hints: Hints | None = None) -> list[Weather]:
    """Return each issue of a forecast in a CSV, oldest first, or raise WeatherError.

    Cloud cover and humidity are percentages that hold at their row's time. An issue with no usable value is left out.
    """
    hints = hints or Hints()
    text = plain(text).replace("%", "").replace("\0", "") + "\n"
    header = _find_header(text, hints)
    ghi_key = next(
        (key for key in (*hints.columns, *_GHI_TIMINGS) if key in _GHI_TIMINGS and key in header.columns), ""
    )
    block = _split_rows(text, header)
    _check_rows(block, header, ghi_key)

    times = _read_times(block, header, "time", hints)
    has_issue_times = "issued" in header.columns
    issue_times = np.zeros(len(block), np.int64)
    if has_issue_times:
        issue_times = _read_times(block, header, "issued", hints)
    cloud = _read_percentages(block, header, "cloud_cover")
    humidity = _read_percentages(block, header, "relative_humidity")
    rows_by_issue = _group_by_issue(issue_times)
    ghi = _Ghi(np.full(len(block), np.nan))
    if ghi_key:
        ghi = _read_ghi(block, header, ghi_key, times, rows_by_issue, site, hints)

    forecasts = []
    for rows in rows_by_issue:
        issued = int(issue_times[rows[0]]) if has_issue_times else None
        cloud_series = track(zip(times[rows].tolist(), cloud[rows].tolist(), strict=True))
        humidity_series = track(zip(times[rows].tolist(), humidity[rows].tolist(), strict=True))
        ghi_series = radiation(times[rows], ghi.values[rows], ghi.timing)
        if len(cloud_series.time) or len(ghi_series.time):
            forecasts.append(Weather("csv", issued, cloud_series, humidity_series, ghi=ghi_series, note=ghi.note))
    if not forecasts:
        raise WeatherError(NO_VALUES_MESSAGE)
    return forecasts


def _find_header(text: str, hints: Hints) -> _Header:
    """Return the first line that names a time, cloud cover or GHI, and every hinted column, or raise WeatherError."""
    lines = text[:_HEADER_SEARCH_CHARACTERS].split("\n")[:_HEADER_SEARCH_LINES]
    for line_number, line in enumerate(lines, 1):
        for separator in _SEPARATORS:
            if separator not in line:
                continue
            block = LineBlock(Chunk(line_number, f"{line}\n".encode()), separator.encode())
            cells = block.row(0) if len(block) else []
            columns = _match_columns(cells, hints, line_number)
            if {"time", *hints.columns} <= columns.keys() and columns.keys() & {"cloud_cover", *_GHI_TIMINGS}:
                return _Header(line_number, separator, cells, columns)

    if hints.columns:
        hinted = ", ".join(hints.columns.values())
        raise WeatherError(f"has no header with time, cloud_cover or ghi, and {hinted}; check --column")
    raise WeatherError(
        "is not a weather forecast; give an NWS gridpoint or Open-Meteo reply, a Point Forecast Matrix, "
        "or a CSV with the columns time, and cloud_cover or ghi"
    )


def _match_columns(cells: list[str], hints: Hints, line_number: int) -> dict[str, int]:
    """Return the index of the column for each key of NAMES that a line's cells have. A hint replaces the usual names.

    Raise WeatherError if two columns have a name that is wanted.
    """
    headings = [_normalise_heading(cell) for cell in cells]
    columns = {}
    for key, usual_names in NAMES.items():
        hint = hints.columns.get(key, "")
        hinted_number = int(hint[:_MAX_COLUMN_DIGITS]) if hint.isdecimal() else 0
        if 0 < hinted_number <= len(headings):
            columns[key] = hinted_number - 1
            continue
        names = (_normalise_heading(hint),) if hint else usual_names
        if name := next((name for name in names if name in headings), None):
            columns[key] = headings.index(name)
            if headings.count(name) > 1:
                raise WeatherError(f"line {line_number}: two columns are named {cells[columns[key]]!r}; keep one")
    return columns


def _normalise_heading(heading: str) -> str:
    """Return a heading in lower case, without spaces, marks, or anything from an opening bracket on."""
    return re.sub(r"[(\[].*|[\W_]", "", heading.lower())


def _split_rows(text: str, header: _Header) -> LineBlock:
    """Return the rows below the header, without blank lines, comments and repeats of the header.

    Any other row without a readable time is kept, so that it is reported later.
    """
    block = LineBlock(Chunk(1, text.encode()), header.separator.encode())
    block.keep(block.lines > header.line)
    is_data = parse_stamps({"time": block.column(header.columns["time"])}).valid
    for row in np.flatnonzero(~is_data).tolist():
        cells = block.row(row)
        is_data[row] = any(cells) and not cells[0].startswith(_COMMENT_STARTS) and cells != header.cells
    block.keep(is_data)
    return block


def _check_rows(block: LineBlock, header: _Header, ghi_key: str) -> None:
    """Raise WeatherError if there are no rows, if a row is too long or too short, or if no row has a time of day."""
    if not len(block):
        raise WeatherError("has a header but no rows")

    needed_column = header.columns.get("cloud_cover", header.columns.get(ghi_key, 0))
    is_ragged = block.overflows(len(header.cells)) | (block.widths <= needed_column)
    if is_ragged.any():
        line = block.lines[np.argmax(is_ragged)]
        raise WeatherError(f"line {line}: the cells do not match the header's {len(header.cells)}")

    time_column = header.columns["time"]
    if all(time_kind(shape) == "date" for shape, _ in shapes(block.column(time_column))):
        raise _cell_error(block, 0, time_column, "has no time of day; write both in one cell, like 2026-06-01T18:00Z")


def _group_by_issue(issue_times: Ints) -> list[Ints]:
    """Return the indices of the rows of each issue, oldest issue first, keeping the file's order within each."""
    order = np.argsort(issue_times, kind="stable")
    issue_starts = np.flatnonzero(np.diff(issue_times[order])) + 1
    return np.split(order, issue_starts)


def _read_times(block: LineBlock, header: _Header, key: str, hints: Hints) -> Ints:
    """Return a column's times in seconds since 1970. Raise WeatherError for one that is unreadable or ambiguous.

    A time that gives no zone is in the hinted zone, or else in the one that its column's heading states.
    """
    column = header.columns[key]
    stamps = parse_stamps({"time": block.column(column)})
    times = stamps.readings[_choose_date_order(stamps, hints, block, column)]
    is_invalid = times == INVALID
    if is_invalid.any():
        fault = "is not a date and time; write it like 2026-06-01T18:00Z"
        raise _cell_error(block, int(np.argmax(is_invalid)), column, fault)
    if stamps.zoned.all():
        return times

    zone = hints.zone or _zone_in_heading(header.cells[column])
    if zone is None:
        fault = "has no time zone; end it in Z or an offset such as -06:00, or give --timezone"
        raise _cell_error(block, int(np.argmin(stamps.zoned)), column, fault)
    times_in_zone = [to_datetime(time).replace(tzinfo=zone).timestamp() for time in times.tolist()]
    return np.where(stamps.zoned, times, np.array(times_in_zone, dtype=np.int64))


def _choose_date_order(stamps: Stamps, hints: Hints, block: LineBlock, column: int) -> str:
    """Return the order, such as "dmy", in which a column's dates are written.

    Without a hint or dots in the dates, it is an order in which every date is valid. Raise WeatherError if several
    such orders give different times.
    """
    if hints.date_order:
        return hints.date_order
    if stamps.dotted:
        return "dmy"
    readings = stamps.readings
    possible_orders = [order for order, times in readings.items() if (times != INVALID).all()]
    if not possible_orders:
        return "mdy"  # the caller reports the first date that is invalid in this order
    is_ambiguous = np.any([readings[order] != readings[possible_orders[0]] for order in possible_orders], axis=0)
    if is_ambiguous.any():
        fault = "could be day or month first, or a short year; write 2026-06-01T18:00Z, or give --date-order"
        raise _cell_error(block, int(np.argmax(is_ambiguous)), column, fault)
    return possible_orders[0]


def _zone_in_heading(heading: str) -> tzinfo | None:
    """Return the time zone that a column's heading states, or None if it states no known one."""
    name = Heading(0, heading).zone or ""
    if not name and _normalise_heading(heading) == "timeutc":
        name = "UTC"
    try:
        return parse_zone(name)
    except UnknownZoneError:
        return None


def _read_percentages(block: LineBlock, header: _Header, key: str) -> Floats:
    """Return a column's percentages, or NaN for every row if there is no such column. NWS cloud codes are accepted.

    Raise WeatherError for any other text, and for a column that seems to be in oktas or in fractions of 1.
    """
    if key not in header.columns:
        return np.full(len(block), np.nan)
    column = header.columns[key]
    heading = header.cells[column]
    cells = block.column(column)
    values, unreadable, *_ = parse_numbers(cells)
    for text, among_unreadable in groups(cells[unreadable]):
        rows = np.flatnonzero(unreadable)[among_unreadable]
        code = text.strip().upper()
        if code not in (*COVER, MISSING_CODE):
            raise _cell_error(block, int(rows[0]), column, f"in {heading} is not a percentage; write 0 to 100")
        values[rows] = COVER.get(code, np.nan)

    are_fractions = not (values > 1).any() and ((values > 0) & (values < 1)).any()
    if "okta" in heading.lower() or are_fractions:
        raise WeatherError(f"{heading} is not in percent; write 0 to 100, so that half is 50")
    return values


def _read_ghi(
    block: LineBlock, header: _Header, key: str, times: Ints, rows_by_issue: list[Ints], site: Site, hints: Hints
) -> _Ghi:
    """Read and check the column of GHI, guessing its timing if neither a hint nor its name gives that.

    A faulty column gives NaN and a note if the file also has cloud cover, and otherwise raises WeatherError.
    """
    column = header.columns[key]
    heading = header.cells[column]
    values, unreadable, *_ = parse_numbers(block.column(column))
    issues = [(times[rows], values[rows]) for rows in rows_by_issue]

    timing = hints.label or _GHI_TIMINGS[key]
    note = None
    if timing is None and np.isfinite(values).any():
        timing = guess_timing(issues, site)
        note = f"ghi is taken as {TIMINGS[timing]}; to be sure, name it ghi_mean, ghi_mean_start or ghi_instant"
    timing = timing or "end"

    fault = _find_unit_fault(heading, issues) or find_ghi_fault(issues, timing, site)
    if not fault and unreadable.any():
        fault = f"is not a number on line {block.lines[unreadable][0]}; write W/m2"
    if not fault:
        return _Ghi(values, timing, note)
    if "cloud_cover" not in header.columns:
        raise WeatherError(f"{heading} {fault}")
    return _Ghi(np.full(len(block), np.nan), timing, f"only the cloud cover is used, since {heading} {fault}")


def _find_unit_fault(heading: str, issues: list[GhiRows]) -> str | None:
    """Return a complaint if a heading states a unit other than W/m2, or else None. Wh/m2 will do for hourly rows."""
    try:
        unit = stated_unit(Heading(0, heading), "ghi")
    except UnknownUnitError:
        return None  # it is a remark, such as the model's name
    if not unit or unit.is_ours:
        return None
    is_hourly = all((radiation(times, values, "end").seconds == HOUR).all() for times, values in issues)
    if is_hourly and unit.energy and unit.factor == HOUR:
        return None
    return "is not in W/m2; convert it"


def _cell_error(block: LineBlock, row: int, column: int, fault: str) -> WeatherError:
    """Return an error that gives a cell's line, quotes the cell, and says what is wrong with it."""
    cells = block.row(row)
    cell = cells[column] if column < len(cells) else ""
    return WeatherError(f"line {block.lines[row]}: {cell[:_MAX_QUOTED_LENGTH]!r} {fault}")
