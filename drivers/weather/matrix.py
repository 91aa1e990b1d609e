"""Parsing the NWS's Point Forecast Matrices, the fixed-width text that Greenwood (2013) read.

A product has a section for each of its points, ended by `$$`. A section gives the point's latitude and longitude, its
issue time in local time, and then tables with a column every 3 or 6 hours. A table starts with a row of local hours
and a row of UTC hours. Each row below has a label, such as CLOUDS, and its cells are right-aligned under the hours.
"""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from heliolog.config.times import DAY, HOUR
from heliolog.estimator import Site

from .weather import Weather, WeatherError, distance_km, track

# The percent of cloud cover for each code, from Greenwood's table 3.2. BK, of an older scale, spans 70 to 94 %.
COVER = {"CL": 0.0, "FW": 20.0, "SC": 40.0, "B1": 60.0, "B2": 80.0, "BK": 80.0, "OV": 100.0}
MISSING_CODE = "MM"
HOUR_ROW = re.compile(r"^[ \t]*UTC [36]HRLY", re.IGNORECASE | re.MULTILINE)

_PLACE = re.compile(r"(\d{1,2}\.\d+)([NS]) +(\d{1,3}\.\d+)([EW])\b")
_HEMISPHERE_SIGNS = {"N": 1, "S": -1, "E": 1, "W": -1}
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_ISSUE_TIME = re.compile(rf"(\d\d?)(\d\d) ([AP])M \w+ \w+ ({'|'.join(_MONTHS)}) +(\d\d?) (\d{{4}})")
_LABEL_WIDTH = 13  # characters before the first cell
_CELL_WIDTH = 3
_WESTERNMOST_UTC_OFFSET = -11  # hours: the products run from Samoa to Guam
_FIRST_COLUMN_LEAD = 18 * HOUR  # the first column is less than this before the issue time

# The constants of Magnus's formula for the pressure of water vapour.
_MAGNUS_FACTOR = 17.625
_MAGNUS_DEGREES = 243.04  # degC


class _Line(NamedTuple):
    """One line of the product, in upper case."""

    number: int  # counted from 1
    text: str


class _Column(NamedTuple):
    """One column of a table."""

    end: int  # the position in a line just after its cell
    utc_hour: int


class _Table(NamedTuple):
    """One of a point's tables."""

    step_hours: int
    utc_offset_hours: int  # of local time, east of UTC
    columns: list[_Column]
    rows: dict[str, _Line]  # by label

    def cell(self, label: str, column: _Column) -> str:
        """Return the text in a row under a column, or "" if there is none. Raise WeatherError if it is misaligned.

        The cell is cut out by position, since cells of three digits run together.
        """
        line = self.rows.get(label, _Line(0, ""))
        cell = line.text[column.end - _CELL_WIDTH : column.end].ljust(_CELL_WIDTH).lstrip()
        if " " in cell:
            raise WeatherError(f"line {line.number}: the cells are not under their hours; keep the columns as issued")
        return cell

    def number(self, label: str, column: _Column) -> float | None:
        """Return the whole number in a row under a column, or None if the cell holds anything else."""
        cell = self.cell(label, column)
        if re.fullmatch(r"-?\d+", cell):
            return float(cell)
        return None


def parse_matrix(text: str, site: Site) -> Weather:
    """Return the cloud cover and humidity for the product's point nearest to the site, or raise WeatherError."""
    place, lines = _nearest_point(text, site)
    tables = list(_parse_tables(lines))
    if not tables:
        raise WeatherError(f"line {lines[0].number}: the nearest point has no table; save the whole product")
    issued = _parse_issue_time(lines, tables[0].utc_offset_hours)

    cloud = []
    humidity = []
    for table, column, time in _date_columns(tables, issued):
        cloud.append(_read_cloud(table, column, time))
        humidity.append((time, _read_humidity(table, column)))
    return Weather("pfm", issued, track(cloud), track(humidity), place)


def _nearest_point(text: str, site: Site) -> tuple[tuple[float, float], list[_Line]]:
    """Return the latitude and longitude of the product's point that is nearest to the site, and its section's lines."""
    sections: list[list[_Line]] = [[]]
    for number, line in enumerate(text.upper().expandtabs().split("\n"), 1):
        if line.strip() == "$$":
            sections.append([])
        else:
            sections[-1].append(_Line(number, line))
    points = [(place, lines) for lines in sections if (place := _parse_place(lines))]
    if not points:
        raise WeatherError("is a Point Forecast Matrix without a point; keep the line with its latitude and longitude")
    return min(points, key=lambda point: distance_km(point[0], site))


def _parse_place(lines: list[_Line]) -> tuple[float, float] | None:
    """Return the first latitude and longitude that start a line, in degrees north and east, or None if none does."""
    for line in lines:
        if match := _PLACE.match(line.text.strip()):
            latitude = float(match[1]) * _HEMISPHERE_SIGNS[match[2]]
            longitude = float(match[3]) * _HEMISPHERE_SIGNS[match[4]]
            return latitude, longitude
    return None


def _parse_tables(lines: list[_Line]) -> Iterator[_Table]:
    """Yield each table in a point's section. Raise WeatherError if a table's rows of hours are damaged."""
    starts = [index for index, line in enumerate(lines) if index > 0 and HOUR_ROW.match(line.text)]
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=False):
        utc_row = lines[start].text
        label_end = len(utc_row) - len(utc_row.lstrip()) + _LABEL_WIDTH
        columns = [_Column(label_end + hour.end(), int(hour[0])) for hour in re.finditer(r"\d\d", utc_row[label_end:])]
        step_hours = int(utc_row.split()[1][0])  # the 3 of 3HRLY
        local_row = next((line.text for line in reversed(lines[:start]) if line.text.strip()), "")
        first_local_hour = re.match(r" *(\d\d)", local_row[label_end:])
        if not columns or not first_local_hour or not _are_evenly_spaced(columns, step_hours):
            number = lines[start].number
            raise WeatherError(f"line {number}: the rows of hours are damaged; keep the columns as issued")

        hours_ahead = int(first_local_hour[1]) - columns[0].utc_hour
        utc_offset_hours = (hours_ahead - _WESTERNMOST_UTC_OFFSET) % 24 + _WESTERNMOST_UTC_OFFSET
        rows = {line.text[:label_end].strip(): line for line in lines[start + 1 : stop]}
        yield _Table(step_hours, utc_offset_hours, columns, rows)


def _are_evenly_spaced(columns: list[_Column], step_hours: int) -> bool:
    """Return whether each column's hour is `step_hours` after the one before it, round the clock."""
    first_hour = columns[0].utc_hour
    return all((column.utc_hour - first_hour - index * step_hours) % 24 == 0 for index, column in enumerate(columns))


def _parse_issue_time(lines: list[_Line], utc_offset_hours: int) -> int:
    """Return when a point's forecast was issued, in seconds since 1970.

    The last time in the section is the point's own. An earlier one is the product's, which may be in another zone.
    """
    matches = [(line.number, match) for line in lines if (match := _ISSUE_TIME.match(line.text.strip()))]
    if not matches:
        raise WeatherError("is a Point Forecast Matrix without its issue time, such as 110 PM PST SUN JAN 1 2017")
    line_number, match = matches[-1]
    hour, minute, am_or_pm, month, day, year = match.groups()
    local_hour = int(hour) % 12
    if am_or_pm == "P":
        local_hour += 12
    try:
        local = datetime(int(year), _MONTHS.index(month) + 1, int(day), local_hour, int(minute), tzinfo=UTC)
    except ValueError as error:
        raise WeatherError(f"line {line_number}: {error}") from None
    return int(local.timestamp()) - utc_offset_hours * HOUR


def _date_columns(tables: list[_Table], issued: int) -> Iterator[tuple[_Table, _Column, int]]:
    """Yield each column with its table and its time in seconds since 1970.

    The times are counted on from the issue time, because the row of dates is clipped where a day has few columns.
    """
    # The first column is that of the forecast period in which the product was issued, or which is about to begin.
    time = issued - _FIRST_COLUMN_LEAD
    for table in tables:
        for column in table.columns:
            earliest = time + 1
            time = earliest + (column.utc_hour * HOUR - earliest) % DAY
            yield table, column, time


def _read_cloud(table: _Table, column: _Column, time: int) -> tuple[int, float | None]:
    """Return the time that a column's cloud cover stands for, and the cover in percent, or None if it is missing.

    A table without the row CLOUDS gives an average over the step before `time`, which is put at that step's middle.
    """
    label = "CLOUDS"
    if label not in table.rows:
        label = "AVG CLOUDS"
        time -= table.step_hours * HOUR // 2
    code = table.cell(label, column)
    if code not in (*COVER, "", MISSING_CODE):
        raise WeatherError(f"line {table.rows[label].number}: {code!r} is no cloud code; keep the columns as issued")
    return time, COVER.get(code)


def _read_humidity(table: _Table, column: _Column) -> float | None:
    """Return a column's relative humidity in percent, or None if it is missing.

    The 6-hourly table has no row RH, so there it comes from the temperature and the dew point by Magnus's formula.
    """
    if "RH" in table.rows:
        return table.number("RH", column)
    air_fahrenheit = table.number("TEMP", column)
    dew_fahrenheit = table.number("DEWPT", column)
    if air_fahrenheit is None or dew_fahrenheit is None:
        return None
    temp_air = (air_fahrenheit - 32) / 1.8
    temp_dew = (dew_fahrenheit - 32) / 1.8
    exponent = _MAGNUS_FACTOR * (temp_dew / (_MAGNUS_DEGREES + temp_dew) - temp_air / (_MAGNUS_DEGREES + temp_air))
    return min(100 * math.exp(exponent), 100.0)
