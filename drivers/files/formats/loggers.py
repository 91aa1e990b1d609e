"""What other programs export."""

import re
from dataclasses import replace

from ..columns.head import Head, clock_of, find, place_of
from ..columns.layout import Layout

_DAVIS = {"Rad.": "Solar Rad.", "Hum": "Out Hum"}  # the first of each
_INFLUX = ("", "result", "table", "_start", "_stop", "_time", "_value")


def davis(head: Head) -> Layout | None:
    """WeatherLink's text. It does not give the units of temperature and pressure, so those are not read."""
    for spaced, rows in ((False, head.rows), (True, head.spaced if "Rad." in head.text else {})):
        for line, names in rows.items():
            if names[:2] == ["Date", "Time"] and {"Rad.", "Energy"} <= {*names}:
                # Each name takes two lines, which do not always line up. The lower tells enough, with the order.
                names = [_DAVIS.get(name, name) if name not in names[:n] else name for n, name in enumerate(names)]
                holds = {"date": "date", "time": "time", "ghi": "solar_rad", "relative_humidity": "out_hum"}
                return head.layout("Davis WeatherLink", line, holds, names=names, spaced=spaced, label="end")
    return None


def influx(head: Head) -> Layout | None:
    """Annotated CSV, where the columns after the value name its series."""
    line = head.line_with("result", "table", "time")
    if line is None or "_time" not in head.rows[line]:
        return None
    layout = head.layout("InfluxDB", line, {"time": "time"})
    if not find(layout.columns, "value"):  # pivoted, so that each field is a column
        return layout
    return replace(layout, keys=[each for each in layout.columns if each.name not in _INFLUX])


def pvsyst(head: Head) -> Layout | None:
    """Hourly results, which are stamped at their start, day first."""
    line = head.line_with("date", "globhor|globinc")
    if line is None or "pvsyst" not in head.text[:200].lower():
        return None
    holds = {"time": "date", "ghi": "globhor", "dhi": "diffhor", "temp_air": "t_?amb"}
    return head.layout("PVsyst", line, holds, label="start", date_order="dmy")


def pvsyst_standard(head: Head) -> Layout | None:
    """The weather that PVsyst imports: tags with the site, then rows that are stamped at their start."""
    line = head.line_with("year", "month", "day", "hour", "ghi")
    if line is None or not re.search(r"(?i)#\s*Meteo (sub-?)?hourly data", head.text[:200]):
        return None
    holds = {name: name for name in ("year", "month", "day", "hour", "minute", "ghi", "dhi", "dni")} | {
        "temp_air": "tamb"
    }
    clock = clock_of(head.fact("Time Zone"))
    place = place_of(head.fact("Latitude"), head.fact("Longitude"), head.fact("Altitude"))
    return head.layout("PVsyst standard format", line, holds, clock=clock, label="start", place=place, typical=True)
