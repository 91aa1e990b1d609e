"""NREL's measurements (MIDC), and the weather files of simulation programs: NSRDB and SAM CSV, TMY3, TMY2 and EPW."""

import re
from dataclasses import replace
from typing import Any

from heliolog.config.times import HOUR

from ..columns.general import with_every_cell_named
from ..columns.head import Head, clock_of, find, holding, is_value, named, number, place_of
from ..columns.layout import FileClock, Layout, Row
from ..columns.names import key_of
from ..options import BEAM
from ..parsing.stamps import ZONES

_CALENDAR_COLUMNS = {"year": "year|yr", "month": "month|mo", "day": "day", "hour": "hour|hr", "minute": "minute|min"}

_SAM_UNIT = r"(_w_?m_?2|_c|_mbar)?"
_SAM_COLUMNS = {  # the names that SAM takes
    "ghi": f"(ghi|gh|global(_horizontal(_irradiance)?)?){_SAM_UNIT}",
    "dni": f"(dni|dn|beam|direct_normal(_irradiance)?){_SAM_UNIT}",
    "dhi": f"(dhi|df|diffuse(_horizontal(_irradiance)?)?){_SAM_UNIT}",
    "temp_air": f"(tdry|dry_?bulb(_temp(erature)?)?|(ambient_)?temp(erature)?){_SAM_UNIT}",
    "relative_humidity": "rh|rhum|(relative_)?humidity",
    "pressure": f"(pres|pressure){_SAM_UNIT}",
}
_SAM_LATITUDE = "lat(itude)?"
_SAM_LONGITUDE = "lon(g|gitude)?"
_SAM_ELEVATION = "el(ev|evation)?|altitude"
_SAM_ZONE = "time_?zone|tz"
_CHANNELS_BY_OWN_NAME = {name: name for name in _SAM_COLUMNS}  # for the formats whose columns are named here

_TMY3_COLUMNS = {
    "date": "date_mm_dd_yyyy",
    "time": "time_hh_mm",
    "ghi": "ghi_w.*",
    "dni": "dni_w.*",
    "dhi": "dhi_w.*",
    "temp_air": "dry_bulb_c",
    "relative_humidity": "rhum",
    "pressure": "pressure_mbar",
}
_TMY3_SITE_CELLS = slice(3, 7)  # the zone, latitude, longitude and elevation, after the station, name and state
_SOLAR_ANYWHERE_LABELS = {"Beginning": "start", "Middle": "middle"}  # by its averaging method; otherwise "end"

# The zone, then the latitude and the longitude as hemisphere, degrees and minutes, then the elevation.
_TMY2_SITE = re.compile(r" ?\d{5} .{22} .. +(-?\d+) ([NS]) +(\d+) +(\d+) ([EW]) +(\d+) +(\d+) +(-?\d+) *\n")
_TMY2_ROW = re.compile(rb"(?m)^ (..)(..)(..)(..).{8}(.{4})..(.{4})..(.{4}).{34}(.{4}).{8}(...)..(.{4}).*")
_TMY2_NAMES = ("year", "month", "day", "hour", "ghi", "dni", "dhi", "temp_air", "relative_humidity", "pressure")

_EPW_NAMES = (
    "year month day hour minute source temp_air temp_dew relative_humidity pressure etr etrn infrared ghi dni dhi"
)
_EPW_UNREAD_COLUMNS = 30  # that may follow those
_EPW_LOCATION_WIDTH = 10
_EPW_MISSING = {"temp_air": [99.9], "relative_humidity": [999], "pressure": [999999]}
_EPW_ROW_TIME = re.compile(rb"(?m)^(\d+([,;\t])\d+\2\d+\2)(\d\d?)\2(\d\d?)")  # date, separator, hour and minute


def midc_layout(head: Head) -> Layout | None:
    """Return the layout of a file from NREL's MIDC, or None for any other file.

    The column of the time of day is named for its zone. Each station has its own instruments, so the general rules
    are left to find the channels.
    """
    any_zone = "|".join(ZONES)
    line = head.line_with("date_mm_dd_yyyy|doy", any_zone)
    if line is None:
        return None
    layout = with_every_cell_named(head, head.layout("NREL MIDC", line), line)
    time_patterns = {}
    if _is_raw_midc(layout):
        time_patterns = {"year": "year", "doy": "doy", "hhmm": any_zone}
    return holding(layout, time_patterns, {})


def _is_raw_midc(layout: Layout) -> bool:
    """Return whether a MIDC file is in the raw form, with a year, a day of the year and a time without a colon."""
    has_year_and_day = find(layout.columns, "year") is not None and find(layout.columns, "doy") is not None
    return has_year_and_day and not any(":" in cell for cell in layout.sample[0])


def sam_layout(head: Head) -> Layout | None:
    """Return the layout of an NSRDB or SAM CSV file, or None for any other file.

    It has a line of labels for facts about the site, a line of their values, and then the header.
    """
    labels_line = head.line_with(_SAM_LATITUDE, _SAM_LONGITUDE, _SAM_ZONE)
    header_line = head.line_with(*(_CALENDAR_COLUMNS[part] for part in ("year", "month", "day", "hour")))
    if not labels_line or not header_line:
        return None
    rows_between = [row for line, row in head.rows.items() if labels_line < line < header_line]
    if not rows_between:
        return None
    facts = dict(zip(named(head.rows[labels_line]), rows_between[0], strict=False))

    def fact(pattern: str) -> str:
        """Return the value under the first label that matches the pattern, or "" if none does."""
        label = find(facts, pattern)
        return facts[label] if label else ""

    place = place_of(number(fact(_SAM_LATITUDE)), number(fact(_SAM_LONGITUDE)), number(fact(_SAM_ELEVATION)))
    units = {pattern: unit for name, pattern in _SAM_COLUMNS.items() if (unit := fact(f"{name}_units"))}
    clock = clock_of(number(fact(_SAM_ZONE)))
    patterns = _CALENDAR_COLUMNS | _SAM_COLUMNS
    layout = head.layout("NSRDB or SAM CSV", header_line, patterns, units, clock=clock, place=place, typical=True)
    return _with_sam_timing(_with_ghi_from_components(layout))


def _with_ghi_from_components(layout: Layout) -> Layout:
    """Return the layout set to build GHI from DNI and DHI, if it has only those, as SAM's own library of files does."""
    channels = layout.channels or {}
    if "ghi" in channels or "dni" not in channels or "dhi" not in channels:
        return layout
    note = "it has no GHI, so that is taken as the diffuse plus the beam on the horizontal"
    return replace(layout, channels={**channels, "ghi": channels["dhi"], BEAM: channels["dni"]}, notes=[note])


def _with_sam_timing(layout: Layout) -> Layout:
    """Return the layout with its rows timed as SAM times them. A column of minutes that is left empty is dropped.

    SAM puts the sun at the minute that a row gives, or without one, in the middle of the hour that the row starts.
    """
    minute = layout.time.get("minute")
    if minute is None:
        return replace(layout, label="start")
    first_row = layout.sample[0]
    if minute.index < len(first_row) and first_row[minute.index]:
        return replace(layout, label="instant")
    time = {part: column for part, column in layout.time.items() if column != minute}
    return replace(layout, time=time, label="start")


def tmy3_layout(head: Head) -> Layout | None:
    """Return the layout of a TMY3 or SolarAnywhere file, or None for any other file.

    Both have a line with the station, its name, state, zone and place, and then the header.
    """
    header_line = head.line_with("date_mm_dd_yyyy|observationtime_lst", "time_hh_mm|observationtime_gmt")
    if not header_line:
        return None
    site_rows = [row for line, row in head.rows.items() if line < header_line and _is_tmy3_site(row)]
    if not site_rows:
        return None
    zone, latitude, longitude, elevation = map(number, site_rows[-1][_TMY3_SITE_CELLS])
    clock = clock_of(zone)
    if not clock:
        return None

    place = place_of(latitude, longitude, elevation)
    facts: dict[str, Any] = {"clock": clock, "place": place, "date_order": "mdy", "typical": True}
    if key_of(head.rows[header_line][0]) != "observationtime_lst":
        return head.layout("TMY3", header_line, _TMY3_COLUMNS, label="end", **facts)
    method = re.search(r"Averaging Method: (Beginning|Middle)", head.text)
    label = _SOLAR_ANYWHERE_LABELS[method[1]] if method else "end"
    return head.layout("SolarAnywhere", header_line, {"time": "observationtime_lst"}, label=label, **facts)


def _is_tmy3_site(row: Row) -> bool:
    """Return whether a row has values where TMY3's first line has the zone, latitude, longitude and elevation."""
    return len(row) >= _TMY3_SITE_CELLS.stop and all(map(is_value, row[_TMY3_SITE_CELLS]))


def tmy2_layout(head: Head) -> Layout | None:
    """Return the layout of a TMY2 file, or None for any other file. Its fields of fixed width are rewritten as CSV."""
    site = _TMY2_SITE.match(head.text)
    if not site:
        return None
    latitude = _signed_degrees(*site.group(2, 3, 4))
    longitude = _signed_degrees(*site.group(5, 6, 7))
    layout = Layout(
        "TMY2",
        separator=b",",
        columns=named(_TMY2_NAMES),
        first_line=head.chunk.first_line + 1,
        sample=[],
        clock=clock_of(number(site[1])),
        label="end",
        place=place_of(latitude, longitude, int(site[8])),
        rewrite=_tmy2_to_csv,
        typical=True,
    )
    return holding(layout, _CALENDAR_COLUMNS | _CHANNELS_BY_OWN_NAME, {"temp_air": "0.1 C"})


def _signed_degrees(hemisphere: str, degrees: str, minutes: str) -> float:
    """Convert a hemisphere's letter, degrees and minutes to decimal degrees, which are negative south and west."""
    angle = int(degrees) + int(minutes) / 60
    return -angle if hemisphere in "SW" else angle


def _tmy2_to_csv(text: bytes) -> bytes:
    """Rewrite TMY2 rows as CSV of only the fields that are read, putting their two-digit years in the 1900s."""
    return _TMY2_ROW.sub(rb"19\1,\2,\3,\4,\5,\6,\7,\8,\9,\10", text)


def epw_layout(head: Head) -> Layout | None:
    """Return the layout of an EnergyPlus weather file, or None for any other file.

    It has eight lines of header. In an hourly file, hour 1 ends at 01:00, whether its minute says 0 or 60.
    """
    lines_by_key = {key_of(row[0]): line for line, row in head.rows.items()}
    if not {"location", "data_periods"} <= lines_by_key.keys():
        return None
    padding = [""] * _EPW_LOCATION_WIDTH  # for a line that is cut short
    location = head.rows[lines_by_key["location"]] + padding
    latitude, longitude, zone, elevation = map(number, location[6:_EPW_LOCATION_WIDTH])
    rows_per_hour = (head.rows[lines_by_key["data_periods"]] + padding)[2]
    is_hourly = rows_per_hour in ("1", "")

    clock = clock_of(zone)
    label = "end"
    if offset := re.search(r"Irradiance Time Offset \(h\): ?(-?\d\.\d+)", head.text):
        clock = FileClock.at(-float(offset[1]))._replace(name="UTC, with PVGIS's offset")
        label = "instant"

    layout = head.layout(
        "EPW",
        lines_by_key["data_periods"],
        names=_EPW_NAMES.split() + [""] * _EPW_UNREAD_COLUMNS,
        clock=clock,
        label=label,
        place=place_of(latitude, longitude, elevation),
        missing=_EPW_MISSING,
        typical=True,
    )
    patterns = _CALENDAR_COLUMNS | _CHANNELS_BY_OWN_NAME
    if is_hourly:
        del patterns["minute"]
        layout = replace(layout, seconds=HOUR)
    else:
        layout = replace(layout, rewrite=_epw_to_clock_times)
    return holding(layout, patterns, {"pressure": "Pa"})


def _epw_to_clock_times(text: bytes) -> bytes:
    """Rewrite the times of EPW rows as a clock shows them: minute 15 of hour 1 is 00:15, and its 60 or 0 is 01:00."""

    def rewrite_time(match: re.Match[bytes]) -> bytes:
        """Return a row's date, followed by its hour and minute on the clock."""
        date, separator, epw_hour, epw_minute = match.groups()
        minute_of_day = (int(epw_hour) - 1) * 60 + (int(epw_minute) or 60)
        hour, minute = divmod(minute_of_day, 60)
        return b"%b%d%b%d" % (date, hour, separator, minute)

    return _EPW_ROW_TIME.sub(rewrite_time, text)
