"""The files that other programs export: Davis WeatherLink, InfluxDB and PVsyst."""

import re
from collections.abc import Mapping
from dataclasses import replace

from ..columns.head import Head, clock_of, find, place_of
from ..columns.layout import Layout, Row

_DAVIS_FULL_NAMES = {"Rad.": "Solar Rad.", "Hum": "Out Hum"}  # of the first column that has each short name
_DAVIS_COLUMNS = {"date": "date", "time": "time", "ghi": "solar_rad", "relative_humidity": "out_hum"}
_INFLUX_OWN_NAMES = ("", "result", "table", "_start", "_stop", "_time", "_value")  # any other column names a series

_PVSYST_TITLE_LENGTH = 200  # characters at the start of a file, in which PVsyst says what the file is
_PVSYST_RESULTS_COLUMNS = {"time": "date", "ghi": "globhor", "dhi": "diffhor", "temp_air": "t_?amb"}
_PVSYST_STANDARD_COLUMNS = {
    "year": "year",
    "month": "month",
    "day": "day",
    "hour": "hour",
    "minute": "minute",
    "ghi": "ghi",
    "dhi": "dhi",
    "dni": "dni",
    "temp_air": "tamb",
}


def davis_layout(head: Head) -> Layout | None:
    """Return the layout of Davis WeatherLink's text export, or None for any other file.

    The file does not give the units of temperature and pressure, so those are not read.
    """
    if layout := _find_davis_layout(head, head.rows, spaced=False):
        return layout
    if "Rad." in head.text:
        return _find_davis_layout(head, head.spaced, spaced=True)
    return None


def _find_davis_layout(head: Head, rows: Mapping[int, Row], *, spaced: bool) -> Layout | None:
    """Return the layout under WeatherLink's header, or None if `rows` lack it. `spaced` says that spaces part them.

    Each name takes two lines, which do not always line up. The lower line tells enough, with the columns' order.
    """
    for line, short_names in rows.items():
        if short_names[:2] == ["Date", "Time"] and {"Rad.", "Energy"} <= set(short_names):
            names = list(short_names)
            for short_name, full_name in _DAVIS_FULL_NAMES.items():
                if short_name in short_names:
                    names[short_names.index(short_name)] = full_name
            return head.layout("Davis WeatherLink", line, _DAVIS_COLUMNS, names=names, spaced=spaced, label="end")
    return None


def influx_layout(head: Head) -> Layout | None:
    """Return the layout of InfluxDB's annotated CSV, or None for any other file.

    Unless the table is pivoted, each row has one value, and its other columns name the series that it belongs to.
    """
    line = head.line_with("result", "table", "time")
    if line is None or "_time" not in head.rows[line]:
        return None
    layout = head.layout("InfluxDB", line, {"time": "time"})
    if not find(layout.columns, "value"):  # it is pivoted, so each field is a column
        return layout
    return replace(layout, keys=[column for column in layout.columns if column.name not in _INFLUX_OWN_NAMES])


def pvsyst_results_layout(head: Head) -> Layout | None:
    """Return the layout of PVsyst's hourly results, or None for any other file. Rows are stamped at their start."""
    line = head.line_with("date", "globhor|globinc")
    if line is None or "pvsyst" not in head.text[:_PVSYST_TITLE_LENGTH].lower():
        return None
    return head.layout("PVsyst", line, _PVSYST_RESULTS_COLUMNS, label="start", date_order="dmy")


def pvsyst_standard_layout(head: Head) -> Layout | None:
    """Return the layout of the standard weather file that PVsyst imports, or None for any other file.

    It has tags that give the site, and then rows that are stamped at their start.
    """
    line = head.line_with("year", "month", "day", "hour", "ghi")
    if line is None or not re.search(r"(?i)#\s*Meteo (sub-?)?hourly data", head.text[:_PVSYST_TITLE_LENGTH]):
        return None
    clock = clock_of(head.fact("Time Zone"))
    place = place_of(head.fact("Latitude"), head.fact("Longitude"), head.fact("Altitude"))
    return head.layout(
        "PVsyst standard format", line, _PVSYST_STANDARD_COLUMNS, clock=clock, label="start", place=place, typical=True
    )
