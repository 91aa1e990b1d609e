"""Services that work irradiance out from satellite images or weather models."""

import re

import numpy as np

from heliolog.estimator import Site
from heliolog.estimator.arrays import Ints
from heliolog.estimator.geometry.sun import solar_position

from ..columns.head import Head, clock_of, number, place_of
from ..columns.layout import UTC, FileClock, Layout

_CAMS = {"ghi": "ghi", "dhi": "dhi", "dni": "bni"}
_POWER = {
    **{"year": "year", "month": "mo", "day": "dy", "hour": "hr", "temp_air": "t2m", "relative_humidity": "rh2m"},
    **{"ghi": "allsky_sfc_sw_dwn", "dni": "allsky_sfc_sw_dni", "dhi": "allsky_sfc_sw_diff", "pressure": "ps"},
}
_OPEN_METEO = {  # its direct_radiation is on the horizontal
    **{"ghi": "shortwave_radiation_w_m2", "dni": "direct_normal_irradiance_w_m2", "dhi": "diffuse_radiation_w_m2"},
    **{"temp_air": "temperature_2m_[cf]", "relative_humidity": "relative_?humidity_2m"},
    **{"pressure": "surface_pressure_hpa", "time": "time"},
}
_PVGIS = {
    **{"time": "time(_utc)?", "ghi": "g_h", "dni": "gb_n", "dhi": "gd_h"},
    **{"temp_air": "t2m", "relative_humidity": "rh", "pressure": "sp"},
}


def cams(head: Head) -> Layout | None:
    """CAMS Radiation and McClear: sums in Wh/m2 over periods that each row spells out."""
    line = head.line_with("observation_period", "(clear_sky_)?ghi")
    if line is None:
        return None
    place = place_of(head.fact("Latitude"), head.fact("Longitude"), head.fact("Altitude"))
    site = Site(place.latitude, place.longitude) if place else head.request.site
    solar = re.search(r"Time reference: True solar", head.text, re.IGNORECASE)
    clock = FileClock("true solar time", lambda time: _from_solar_time(time, site)) if solar else UTC
    prefix = "" if head.line_with("observation_period", "ghi") else "clear_sky_"  # McClear has no other sky
    holds = {"time": "observation_period"} | {name: prefix + key for name, key in _CAMS.items()}
    unit = re.search(r'(?m)^#\s*(?:uom:\s*"|Unit: *)([^"\n;,]+)', head.text)
    units = {"toa|(clear_sky_)?[gbd][hn]i(_no_corr)?": unit[1] if unit else "Wh/m2"}
    return head.layout("CAMS", line, holds, units, clock=clock, label="end", place=place)


def _from_solar_time(time: Ints, site: Site) -> Ints:
    """To the minute, so that rows of a minute stay on their grid."""
    noons = time // 86400 * 86400 + 43200 - round(240 * site.longitude)
    ahead = 240 * site.longitude + 3600 * (solar_position(noons, site).solar_time - 12)
    return time - 60 * np.rint(ahead / 60).astype(np.int64)


def pvgis(head: Head) -> Layout | None:
    """A typical year, or an hourly series. Its values are instants in UTC, at a stated offset from their times."""
    place = place_of(head.fact("Latitude"), head.fact("Longitude"), head.fact("Elevation"))
    line = head.line_with("time(_utc)?", "g_h|g_i|gb_i")
    if place is None or line is None:
        return None
    offset = head.fact("Irradiance Time Offset")
    clock = FileClock.at(-offset)._replace(name="UTC, with PVGIS's offset") if offset and abs(offset) <= 1 else UTC
    holds = _PVGIS | {"ghi": "g_h|g_i" if head.fact("Slope") == 0 else "g_h"}
    return head.layout(
        "PVGIS",
        line,
        holds,
        {"sp": "Pa", "g[bdr]?_[hin]": "W/m2"},
        clock=clock,
        label="instant",
        place=place,
        typical=True,
        rewrite=lambda text: re.sub(rb"(?m)^[A-Za-z].*", b"", text),  # a legend follows the rows
    )


def nasa_power(head: Head) -> Layout | None:
    """Hourly data, stamped at the start, with each column's unit in the header."""
    line = head.line_with("year", "mo", "dy", "hr")
    if line is None or "-BEGIN HEADER-" not in head.text:
        return None
    site = re.search(r"(?i)latitude +(-?[\d.]+) +longitude +(-?[\d.]+)(?:.*\n.*= (-?[\d.]+) meters)?", head.text)
    place = place_of(*(number(each or "") for each in site.groups())) if site else None
    # Its local solar time is that of the middle of each 15 degrees of longitude.
    local = FileClock.at(round((place or head.request.site).longitude / 15), local=True)
    stated = re.findall(r'(?m)^[#" ]*(\w+)[ \t].*\(([^()]+)\)[",;\t ]*$', head.text)
    units = {name.lower(): unit for name, unit in stated}
    clock = UTC if re.search(r"\bin UTC\b", head.text) else local
    return head.layout("NASA POWER", line, _POWER, units, clock=clock, label="start", seconds=3600, place=place)


def open_meteo(head: Head) -> Layout | None:
    """A line for each place, then means over the time before each stamp, or instants, at one offset from UTC."""
    labels = head.line_with("latitude", "utc_offset_seconds")
    line = head.line_with("time", "shortwave_radiation(_instant)?_w_m.*")
    if labels is None or line is None:
        return None
    sites = [row for n, row in head.rows.items() if labels < n < line]
    site = next((row for row in sites if row[0] == head.request.sensor), head.rows.get(labels + 1, []))
    facts = dict(zip(head.rows[labels], map(number, site), strict=False))
    if (offset := facts.get("utc_offset_seconds")) is None or offset % 60:
        return None
    place = place_of(*map(facts.get, ("latitude", "longitude", "elevation")))
    kind, label = ("", "end") if head.line_with("time", "shortwave_radiation_w_m.*") else ("_instant", "instant")
    holds = {name: pattern.replace("_w_m2", f"{kind}_w_m.*") for name, pattern in _OPEN_METEO.items()}
    return head.layout("Open-Meteo", line, holds, clock=clock_of(offset / 3600), label=label, place=place)
