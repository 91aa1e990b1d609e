"""The files of the German weather service, DWD, and of the Dutch one, KNMI.

Both give each row's sum of radiation in J/cm2, and stamp the row's end. The first column names the station.
"""

import re
from dataclasses import replace

import numpy as np

from heliolog.config.times import HOUR, MINUTE
from heliolog.estimator.arrays import Ints

from ..columns.head import Head, number, place_of
from ..columns.layout import UTC, FileClock, Layout, Place

_DWD_COLUMNS = {"time": "mess_datum", "ghi": "gs_10|fg_lberg|global_kw_j", "dhi": "ds_10|fd_lberg|diffus_himmel_kw_j"}
_YEAR_2000 = 946_684_800  # its start, in seconds since 1970

_KNMI_COLUMNS = {"date": "yyyymmdd", "hour": "hh?", "ghi": "q", "temp_air": "t", "relative_humidity": "u"}
_KNMI_STATION = re.compile(r"(?m)^[# ]+(\d{3}):? +(-?[\d.]+) +(-?[\d.]+) +(-?[\d.]+)")  # number, east, north, height


def dwd_layout(head: Head) -> Layout | None:
    """Return the layout of the DWD's ten-minute or hourly radiation product, or None for any other file.

    The hourly product's hours are those of true solar time, and it stamps them in UTC.
    """
    line = head.line_with("stations_id", "mess_datum", _DWD_COLUMNS["ghi"])
    if line is None:
        return None
    if head.line_with("gs_10"):
        clock = FileClock("UTC; CET before 2000", _ten_minute_time_to_utc)
        seconds = 10 * MINUTE
    else:
        clock = UTC
        seconds = HOUR
    units = {f"{_DWD_COLUMNS['ghi']}|{_DWD_COLUMNS['dhi']}": "J/cm2"}
    missing = {"ghi": [-1], "dhi": [-1]}
    layout = head.layout("DWD", line, _DWD_COLUMNS, units, clock=clock, label="end", seconds=seconds, missing=missing)
    return replace(layout, keys=layout.columns[:1])


def _ten_minute_time_to_utc(time: Ints) -> Ints:
    """Convert the times of the DWD's ten-minute product to UTC. Those before the year 2000 are an hour ahead of it."""
    return np.where(time < _YEAR_2000, time - HOUR, time)


def knmi_layout(head: Head) -> Layout | None:
    """Return the layout of the KNMI's hourly data, of one station or several, or None for any other file.

    Its pressure is reduced to sea level, so it is not read.
    """
    line = head.line_with("stn", "yyyymmdd", "hh?")
    if line is None:
        return None
    units = {"q": "J/cm2", "t": "0.1 C"}
    place = _knmi_place(head)
    layout = head.layout("KNMI", line, _KNMI_COLUMNS, units, clock=UTC, label="end", seconds=HOUR, place=place)
    return replace(layout, keys=layout.columns[:1])


def _knmi_place(head: Head) -> Place | None:
    """Return the place of the only station that a KNMI file lists, or else of the one that the user chose, or None."""
    places = {}
    for station, longitude, latitude, elevation in _KNMI_STATION.findall(head.text):
        if place := place_of(number(latitude), number(longitude), number(elevation)):
            places[station] = place
    if len(places) == 1:
        return next(iter(places.values()))
    return places.get(head.request.sensor or "")
