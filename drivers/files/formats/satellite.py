"""The files of services that work irradiance out from satellite images or weather models.

They are CAMS, PVGIS, NASA POWER and Open-Meteo.
"""

import functools
import re

import numpy as np

from heliolog.config.times import DAY, HOUR, MINUTE
from heliolog.estimator import Site
from heliolog.estimator.arrays import Ints
from heliolog.estimator.geometry.sun import solar_position

from ..columns.head import Head, clock_of, number, place_of
from ..columns.layout import UTC, FileClock, Layout

_SECONDS_PER_DEGREE = 240  # of longitude, by which solar time runs ahead towards the east
_DEGREES_PER_ZONE = 15

_CAMS_COLUMNS = {"ghi": "ghi", "dhi": "dhi", "dni": "bni"}
_CAMS_IRRADIATION_COLUMNS = "toa|(clear_sky_)?[gbd][hn]i(_no_corr)?"  # all that are in the file's unit
_CAMS_UNIT = re.compile(r'(?m)^#\s*(?:uom:\s*"|Unit: *)([^"\n;,]+)')

_PVGIS_COLUMNS = {
    "time": "time(_utc)?",
    "ghi": "g_h",
    "dni": "gb_n",
    "dhi": "gd_h",
    "temp_air": "t2m",
    "relative_humidity": "rh",
    "pressure": "sp",
}
_PVGIS_UNITS = {"sp": "Pa", "g[bdr]?_[hin]": "W/m2"}

_POWER_COLUMNS = {
    "year": "year",
    "month": "mo",
    "day": "dy",
    "hour": "hr",
    "temp_air": "t2m",
    "relative_humidity": "rh2m",
    "ghi": "allsky_sfc_sw_dwn",
    "dni": "allsky_sfc_sw_dni",
    "dhi": "allsky_sfc_sw_diff",
    "pressure": "ps",
}
_POWER_PLACE = re.compile(r"(?i)latitude +(-?[\d.]+) +longitude +(-?[\d.]+)(?:.*\n.*= (-?[\d.]+) meters)?")
_POWER_UNIT = re.compile(r'(?m)^[#" ]*(\w+)[ \t].*\(([^()]+)\)[",;\t ]*$')  # a column's name, and its unit in brackets

_OPEN_METEO_COLUMNS = {  # its direct_radiation is on the horizontal, so that is not DNI
    "ghi": "shortwave_radiation{suffix}_w_m.*",
    "dni": "direct_normal_irradiance{suffix}_w_m.*",
    "dhi": "diffuse_radiation{suffix}_w_m.*",
    "temp_air": "temperature_2m_[cf]",
    "relative_humidity": "relative_?humidity_2m",
    "pressure": "surface_pressure_hpa",
    "time": "time",
}


def cams_layout(head: Head) -> Layout | None:
    """Return the layout of a CAMS Radiation or McClear file, or None for any other file.

    Each row spells out its period, in UTC or in true solar time. Its sums are in Wh/m2 unless the file says otherwise.
    """
    line = head.line_with("observation_period", "(clear_sky_)?ghi")
    if line is None:
        return None
    place = place_of(head.fact("Latitude"), head.fact("Longitude"), head.fact("Altitude"))
    site = Site(place.latitude, place.longitude) if place else head.request.site
    clock = UTC
    if re.search(r"Time reference: True solar", head.text, re.IGNORECASE):
        clock = FileClock("true solar time", functools.partial(_solar_time_to_utc, site=site))

    prefix = "" if head.line_with("observation_period", "ghi") else "clear_sky_"  # McClear has no other sky
    patterns = {"time": "observation_period"} | {name: prefix + key for name, key in _CAMS_COLUMNS.items()}
    stated_unit = _CAMS_UNIT.search(head.text)
    units = {_CAMS_IRRADIATION_COLUMNS: stated_unit[1] if stated_unit else "Wh/m2"}
    return head.layout("CAMS", line, patterns, units, clock=clock, label="end", place=place)


def _solar_time_to_utc(time: Ints, site: Site) -> Ints:
    """Convert true solar times at the site to UTC. The shift is in whole minutes, so that rows stay on their grid."""
    longitude_seconds = _SECONDS_PER_DEGREE * site.longitude
    mean_noon = time // DAY * DAY + 12 * HOUR - round(longitude_seconds)
    equation_of_time = HOUR * (solar_position(mean_noon, site).solar_time - 12)
    seconds_ahead = longitude_seconds + equation_of_time
    return time - MINUTE * np.rint(seconds_ahead / MINUTE).astype(np.int64)


def pvgis_layout(head: Head) -> Layout | None:
    """Return the layout of a PVGIS typical year or hourly series, or None for any other file.

    Its values are instants in UTC, at a stated offset from their rows' times.
    """
    place = place_of(head.fact("Latitude"), head.fact("Longitude"), head.fact("Elevation"))
    line = head.line_with("time(_utc)?", "g_h|g_i|gb_i")
    if place is None or line is None:
        return None
    clock = UTC
    offset_hours = head.fact("Irradiance Time Offset")
    if offset_hours and abs(offset_hours) <= 1:
        clock = FileClock.at(-offset_hours)._replace(name="UTC, with PVGIS's offset")
    patterns = dict(_PVGIS_COLUMNS)
    if head.fact("Slope") == 0:
        patterns["ghi"] = "g_h|g_i"  # the irradiance on a level plane is GHI
    return head.layout(
        "PVGIS",
        line,
        patterns,
        _PVGIS_UNITS,
        clock=clock,
        label="instant",
        place=place,
        typical=True,
        rewrite=_blank_legend,
    )


def _blank_legend(text: bytes) -> bytes:
    """Empty every line that starts with a letter, to remove the legend that follows PVGIS's rows."""
    return re.sub(rb"(?m)^[A-Za-z].*", b"", text)


def nasa_power_layout(head: Head) -> Layout | None:
    """Return the layout of NASA POWER's hourly data, or None for any other file.

    Rows are stamped at their start, in UTC or in local solar time. The lines above them give each column's unit.
    """
    line = head.line_with("year", "mo", "dy", "hr")
    if line is None or "-BEGIN HEADER-" not in head.text:
        return None
    place = None
    if match := _POWER_PLACE.search(head.text):
        latitude, longitude, elevation = map(number, match.groups(default=""))
        place = place_of(latitude, longitude, elevation)

    clock = UTC
    if not re.search(r"\bin UTC\b", head.text):
        # Its local solar time is that of the middle of each 15 degrees of longitude.
        hours_east = round((place or head.request.site).longitude / _DEGREES_PER_ZONE)
        clock = FileClock.at(hours_east, local=True)
    units = {name.lower(): unit for name, unit in _POWER_UNIT.findall(head.text)}
    return head.layout("NASA POWER", line, _POWER_COLUMNS, units, clock=clock, label="start", seconds=HOUR, place=place)


def open_meteo_layout(head: Head) -> Layout | None:
    """Return the layout of Open-Meteo's CSV, or None for any other file.

    It has a line of facts for each place, and then rows whose times are all at one offset from UTC. The values are
    means over the time before each stamp, or instants if the file has no such means.
    """
    labels_line = head.line_with("latitude", "utc_offset_seconds")
    header_line = head.line_with("time", "shortwave_radiation(_instant)?_w_m.*")
    if labels_line is None or header_line is None:
        return None
    place_rows = [row for line, row in head.rows.items() if labels_line < line < header_line]
    first_place_row = head.rows.get(labels_line + 1, [])
    place_row = next((row for row in place_rows if row[0] == head.request.sensor), first_place_row)
    facts = dict(zip(head.rows[labels_line], map(number, place_row), strict=False))
    offset_seconds = facts.get("utc_offset_seconds")
    if offset_seconds is None or offset_seconds % MINUTE:
        return None
    place = place_of(facts.get("latitude"), facts.get("longitude"), facts.get("elevation"))

    if head.line_with("time", "shortwave_radiation_w_m.*"):
        suffix = ""
        label = "end"
    else:
        suffix = "_instant"
        label = "instant"
    patterns = {name: pattern.format(suffix=suffix) for name, pattern in _OPEN_METEO_COLUMNS.items()}
    clock = clock_of(offset_seconds / HOUR)
    return head.layout("Open-Meteo", header_line, patterns, clock=clock, label=label, place=place)
