"""The NWS's Point Forecast Matrices: the fixed-width text that Greenwood (2013) read."""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from heliolog.config.times import DAY, HOUR
from heliolog.estimator import Site

from .weather import Weather, WeatherError, distance_km, track

# Table 3.2. BK, of an older scale, spans 70 to 94 %.
COVER = {"CL": 0.0, "FW": 20.0, "SC": 40.0, "B1": 60.0, "B2": 80.0, "BK": 80.0, "OV": 100.0}
HOUR_ROW = re.compile(r"^[ \t]*UTC [36]HRLY", re.IGNORECASE | re.MULTILINE)
_PLACE = re.compile(r"(\d{1,2}\.\d+)([NS]) +(\d{1,3}\.\d+)([EW])\b")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_ISSUED = re.compile(rf"(\d\d?)(\d\d) ([AP])M \w+ \w+ ({'|'.join(_MONTHS)}) +(\d\d?) (\d{{4}})")
_LABEL = 13  # characters before the first cell


class _Table(NamedTuple):
    step: int  # hours
    offset: int  # of local time from UTC, hours
    columns: list[tuple[int, int]]  # where each cell ends, and its UTC hour
    rows: dict[str, tuple[int, str]]  # by label: the line's number, and the line

    def cell(self, label: str, end: int) -> str:
        """Cut by column, since cells of three digits run together."""
        number, line = self.rows.get(label, (0, ""))
        cell = line[end - 3 : end].ljust(3).lstrip()
        if " " in cell:
            raise WeatherError(f"line {number}: the cells are not under their hours; keep the columns as issued")
        return cell

    def number(self, label: str, end: int) -> float | None:
        return float(cell) if re.fullmatch(r"-?\d+", cell := self.cell(label, end)) else None


def parse_matrix(text: str, site: Site) -> Weather:
    """The forecast for the product's point that is nearest to the site."""
    points: list[list[tuple[int, str]]] = [[]]
    for number, line in enumerate(text.upper().expandtabs().split("\n"), 1):
        if line.strip() == "$$":
            points.append([])
        else:
            points[-1].append((number, line))
    placed = [(place, lines) for lines in points if (place := _place(lines))]
    if not placed:
        raise WeatherError("is a Point Forecast Matrix without a point; keep the line with its latitude and longitude")
    place, lines = min(placed, key=lambda each: distance_km(each[0], site))
    tables = list(_tables(lines))
    if not tables:
        raise WeatherError(f"line {lines[0][0]}: the nearest point has no table; save the whole product")
    issued = _issued(lines, tables[0].offset)
    cloud, humidity = [], []
    for table, end, time in _times(tables, issued):
        label = "CLOUDS" if "CLOUDS" in table.rows else "AVG CLOUDS"
        code = table.cell(label, end)
        if code not in (*COVER, "", "MM"):
            raise WeatherError(f"line {table.rows[label][0]}: {code!r} is no cloud code; keep the columns as issued")
        cloud.append((time if label == "CLOUDS" else time - table.step * HOUR // 2, COVER.get(code)))
        humidity.append((time, _humidity(table, end)))
    return Weather("pfm", issued, track(cloud), track(humidity), place)


def _place(lines: list[tuple[int, str]]) -> tuple[float, float] | None:
    for _, line in lines:
        if match := _PLACE.match(line.strip()):
            return float(match[1]) * (1 if match[2] == "N" else -1), float(match[3]) * (1 if match[4] == "E" else -1)
    return None


def _tables(lines: list[tuple[int, str]]) -> Iterator[_Table]:
    starts = [index for index, (_, line) in enumerate(lines) if index and HOUR_ROW.match(line)]
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=False):
        number, header = lines[start]
        edge = len(header) - len(header.lstrip()) + _LABEL
        columns = [(edge + cell.end(), int(cell[0])) for cell in re.finditer(r"\d\d", header[edge:])]
        above = next((line for _, line in reversed(lines[:start]) if line.strip()), "")
        local = re.match(r" *(\d\d)", above[edge:])
        step = int(header.split()[1][0])
        if (
            not columns
            or not local
            or any((hour - columns[0][1] - n * step) % 24 for n, (_, hour) in enumerate(columns))
        ):
            raise WeatherError(f"line {number}: the rows of hours are damaged; keep the columns as issued")
        offset = (int(local[1]) - columns[0][1] + 11) % 24 - 11  # from Samoa to Guam
        yield _Table(step, offset, columns, {line[:edge].strip(): (at, line) for at, line in lines[start + 1 : stop]})


def _issued(lines: list[tuple[int, str]], offset: int) -> int:
    """The point's own issue time is the last before its tables; the product's may be in another zone."""
    found = [(number, match) for number, line in lines if (match := _ISSUED.match(line.strip()))]
    if not found:
        raise WeatherError("is a Point Forecast Matrix without its issue time, such as 110 PM PST SUN JAN 1 2017")
    number, match = found[-1]
    hour, minute, half, month, day, year = match.groups()
    try:
        local = datetime(int(year), _MONTHS.index(month) + 1, int(day), int(hour) % 12, int(minute), tzinfo=UTC)
    except ValueError as error:
        raise WeatherError(f"line {number}: {error}") from None
    return int(local.timestamp()) + (12 * (half == "P") - offset) * HOUR


def _times(tables: list[_Table], issued: int) -> Iterator[tuple[_Table, int, int]]:
    """Each column's time, counted on from the issue time: the row of dates is clipped where a day has few columns."""
    time = None
    for table in tables:
        for end, hour in table.columns:
            # The first column is that of the forecast period in which the product was issued, or is about to begin.
            after = issued - 18 * HOUR if time is None else time
            time = after + 1 + (hour * HOUR - after - 1) % DAY
            yield table, end, time


def _humidity(table: _Table, end: int) -> float | None:
    """The 6-hourly table has no RH row, so it comes from the dew point by Magnus's formula."""
    if "RH" in table.rows:
        return table.number("RH", end)
    air, dew = table.number("TEMP", end), table.number("DEWPT", end)
    if air is None or dew is None:
        return None
    air, dew = (air - 32) / 1.8, (dew - 32) / 1.8
    return min(100 * math.exp(17.625 * (dew / (243.04 + dew) - air / (243.04 + air))), 100.0)
