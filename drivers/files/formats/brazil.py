"""The files of Brazil's weather service, INMET, and of its radiation network, SONDA. Both are in UTC."""

import re
from collections.abc import Sequence
from itertools import pairwise

from heliolog.config.times import HOUR

from ..columns.head import Head, is_data, place_of
from ..columns.layout import UTC, Layout, Row, commonest

_INMET_COLUMNS = {
    "date": "data(_medicao|_yyyy_mm_dd)?",
    "time": "hora(_utc|_medicao)",
    "ghi": "radia.{0,6}o(_global)?_kj_m.*",  # its accents come in several encodings
    "temp_air": "temperatura_do_ar_bulbo_seco.*|temp_ins_c",
    "pressure": ".*_ao_nivel_da_estacao.*|pressao_ins_hpa",
    "relative_humidity": "umidade_relativa_do_ar_horaria|umi_ins",
}
_OLD_INMET_COLUMNS = {  # of the old web site, whose headings have no units
    "date": "data",
    "hour": "hora",
    "ghi": "radiacao",
    "temp_air": "temp_inst",
    "relative_humidity": "umid_inst",
    "pressure": "pressao",
}
_ROW_WITH_BARE_TIME = re.compile(r'(?m)^"?[-/\d]{10}"?[;,\t]"?\d{1,4}"?[;,\t]')  # 1500, not 15:00 or 1500 UTC

_SONDA_COLUMNS = {
    "year": "year",
    "doy": "j?day",
    "minute": "min",
    "ghi": "glo_avg",
    "dni": "dir_avg",
    "dhi": "diff?_avg",
    "ghi_std": "glo_std",
    "ghi_min": "glo_min",
    "ghi_max": "glo_max",
    "temp_air": "tp_sfc",
    "relative_humidity": "humid",
    "pressure": "press",
}
_SONDA_SUSPECT = 3333
_SONDA_NOT_MEASURED = -5555
_SONDA_MISSING = {name: [_SONDA_SUSPECT, _SONDA_NOT_MEASURED] for name in _SONDA_COLUMNS}

# The older SONDA files have no header.
_SONDA_VALUE_NAMES = "glo_avg dir_avg diff_avg lw_avg par_avg lux_avg tp_sfc humid press rain ws_10m wd_10m"
_SONDA_VALUE_COUNTS = (6, 12)  # without and with the weather
_SONDA_ROW_START = re.compile(r"\d\d? 20\d\d \d{1,3}")  # the station, the year and the day of the year
_SONDA_MIN_WIDTH = 7
_SONDA_FULL_WIDTH = 16
_MINUTES_PER_DAY = 1440


def inmet_layout(head: Head) -> Layout | None:
    """Return the layout of an INMET automatic station's file, or None for any other file.

    It has hourly sums in kJ/m2, and may come from the yearly archives, from BDMEP or from the web site's tables.
    """
    if line := head.line_with("codigo_estacao", "data", "hora", "radiacao"):
        patterns = dict(_OLD_INMET_COLUMNS)
    elif line := head.line_with(_INMET_COLUMNS["date"], _INMET_COLUMNS["time"], _INMET_COLUMNS["ghi"]):
        patterns = dict(_INMET_COLUMNS)
        if _ROW_WITH_BARE_TIME.search(head.text):
            patterns["hhmm"] = patterns.pop("time")
    else:
        return None
    place = place_of(head.fact("Latitude"), head.fact("Longitude"), head.fact("Altitude"))
    units = {patterns["ghi"]: "kJ/m2"}
    return head.layout(
        "INMET", line, patterns, units, clock=UTC, label="end", seconds=HOUR, date_order="dmy", place=place
    )


def sonda_layout(head: Head) -> Layout | None:
    """Return the layout of a SONDA file, with or without a header, or None for any other file.

    A row starts with the station, the year, the day of the year, perhaps a date, and the minute of the day.
    """
    if line := head.line_with("year", "j?day", "min", "glo_avg"):
        return head.layout("SONDA", line, _SONDA_COLUMNS, clock=UTC, label="end", missing=_SONDA_MISSING)
    if names := _name_headerless_sonda_columns(head):
        return head.layout("SONDA", 0, _SONDA_COLUMNS, names=names, clock=UTC, label="end", missing=_SONDA_MISSING)
    return None


def _name_headerless_sonda_columns(head: Head) -> list[str] | None:
    """Return a name for each column if the rows are those of an older SONDA file, and otherwise None.

    A Campbell logger starts its rows in the same way. So the rows must also have SONDA's marks for missing values, or
    else have its number of columns and count the minutes of the day.
    """
    rows = [row for row in head.rows.values() if is_data(row) and len(row) >= _SONDA_MIN_WIDTH]
    if not rows or not _SONDA_ROW_START.fullmatch(" ".join(rows[0][:3])):
        return None
    leading_names = ["id", "year", "day", "min"]
    if ":" in rows[0][3]:
        leading_names.insert(3, "datetm")

    minute_cells = [row[len(leading_names) - 1] for row in rows]
    minutes = [int(cell) for cell in minute_cells if cell.isdecimal() and len(cell) <= 4]
    if not minutes or max(minutes) > _MINUTES_PER_DAY:
        return None
    width = commonest(map(len, rows))
    has_usual_width = width - len(leading_names) in _SONDA_VALUE_COUNTS
    if not (_has_sonda_marks(rows[0], head.separator) or (has_usual_width and _counts_past_59(minutes))):
        return None
    names = [*leading_names, *_SONDA_VALUE_NAMES.split()]
    return (names + [""] * width)[:width]


def _has_sonda_marks(row: Row, separator: bytes) -> bool:
    """Return whether a row marks a missing value as SONDA does: N/S, or N/A in a full row with semicolons."""
    return "N/S" in row or ("N/A" in row and separator == b";" and len(row) >= _SONDA_FULL_WIDTH)


def _counts_past_59(minutes: Sequence[int]) -> bool:
    """Return whether a number such as 1159 is ever followed by 1160. As hours and minutes, 1200 would follow it."""
    return any(before % 100 == 59 and after == before + 1 for before, after in pairwise(minutes))
