"""The German and the Dutch weather service. Both give each row's sum in J/cm2, and stamp its end."""

import re
from dataclasses import replace

from ..columns.head import Head, number, place_of
from ..columns.layout import UTC, FileClock, Layout

_DWD = {"time": "mess_datum", "ghi": "gs_10|fg_lberg|global_kw_j", "dhi": "ds_10|fd_lberg|diffus_himmel_kw_j"}
_YEAR_2000 = 946_684_800
_KNMI = {"date": "yyyymmdd", "hour": "hh?", "ghi": "q", "temp_air": "t", "relative_humidity": "u"}


def dwd(head: Head) -> Layout | None:
    """The ten-minute product, and the hourly one, whose hours are those of true solar time."""
    line = head.line_with("stations_id", "mess_datum", _DWD["ghi"])
    if line is None:
        return None
    if head.line_with("gs_10"):
        clock, seconds = FileClock("UTC; CET before 2000", lambda time: time - 3600 * (time < _YEAR_2000)), 600
    else:
        clock, seconds = UTC, 3600
    units = {f"{_DWD['ghi']}|{_DWD['dhi']}": "J/cm2"}
    missing = {"ghi": [-1], "dhi": [-1]}
    layout = head.layout("DWD", line, _DWD, units, clock=clock, label="end", seconds=seconds, missing=missing)
    return replace(layout, keys=layout.columns[:1])


def knmi(head: Head) -> Layout | None:
    """Hourly data, of one station or several. Its pressure is at sea level, so it is not read."""
    line = head.line_with("stn", "yyyymmdd", "hh?")
    if line is None:
        return None
    stations = re.findall(r"(?m)^[# ]+(\d{3}):? +(-?[\d.]+) +(-?[\d.]+) +(-?[\d.]+)", head.text)
    places = {
        station: place
        for station, east, north, height in stations
        if (place := place_of(number(north), number(east), number(height)))
    }
    place = places.get(head.request.sensor or "") or (next(iter(places.values())) if len(places) == 1 else None)
    units = {"q": "J/cm2", "t": "0.1 C"}
    layout = head.layout("KNMI", line, _KNMI, units, clock=UTC, label="end", seconds=3600, place=place)
    return replace(layout, keys=layout.columns[:1])
