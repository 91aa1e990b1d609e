"""Weather files for SAM and PVsyst."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import TextIO

from heliolog.config.station import Station
from heliolog.config.version import VERSION

from .gaps import INTERPOLATED, OTHER_DAYS, PARTIAL
from .weather import WeatherRows

_TIME_HEADINGS = ("Year", "Month", "Day", "Hour", "Minute")
_SAM_HEADINGS = {
    "ghi": "GHI",
    "dni": "DNI",
    "dhi": "DHI",
    "temp_air": "Temperature",
    "wind_speed": "Wind Speed",
    "wind_direction": "Wind Direction",
    "relative_humidity": "Relative Humidity",
    "pressure": "Pressure",
}
_PVSYST_HEADINGS_AND_UNITS = {
    "ghi": ("GHI", "W/m2"),
    "dhi": ("DHI", "W/m2"),
    "dni": ("DNI", "W/m2"),
    "temp_air": ("Tamb", "deg.C"),
    "wind_speed": ("WindVel", "m/s"),
}
_FILL_IN_WORDS = {PARTIAL: "partly measured", INTERPOLATED: "interpolated", OTHER_DAYS: "from other days"}
_LEAP_DAY_REMARK = "29 February is left out, since SAM's year has 365 days"


def write_sam(file: TextIO, weather: WeatherRows, station: Station) -> None:
    """Write SAM's CSV, with the NSRDB's header, which pvlib needs. A row's time is its middle, where SAM puts the sun.

    If 29 February has to be left out, a remark is added to `weather`.
    """
    header = {
        "Source": "heliolog",
        "Location ID": _plain(station.id),
        "City": "-",
        "State": "-",
        "Country": "-",
        "Latitude": station.latitude,
        "Longitude": station.longitude,
        "Time Zone": weather.offset,
        "Elevation": round(station.elevation),
        "Local Time Zone": weather.offset,
    }
    headings = {name: heading for name, heading in _SAM_HEADINGS.items() if name in weather.columns}
    writer = csv.writer(file, lineterminator="\n")
    writer.writerows([header.keys(), header.values()])
    writer.writerow([*_TIME_HEADINGS, *headings.values(), "Fill Flag", "Weather Fill Flag"])
    fill_flags = zip(weather.sun_filled.tolist(), weather.weather_filled.tolist(), strict=True)
    middles = weather.times(weather.seconds / 2)
    for time, cells, flags in zip(middles, _cells(weather, headings), fill_flags, strict=True):
        if (time.month, time.day) != (2, 29):
            writer.writerow([*time.timetuple()[:5], *cells, *flags])
        elif _LEAP_DAY_REMARK not in weather.remarks:
            weather.remarks.append(_LEAP_DAY_REMARK)


def write_pvsyst(file: TextIO, weather: WeatherRows, station: Station) -> None:
    """Write PVsyst's standard format. A row's time is its start. It has no flags, so comments list what was filled."""
    header = {
        "Site": _plain(station.id),
        "Country": "-",
        "Data Source": f"heliolog {VERSION}",
        "Time step": "Hour",
        "Latitude": f"{station.latitude}",
        "Longitude": f"{station.longitude}",
        "Altitude": f"{station.elevation:.0f}",
        "Time Zone": f"{weather.offset}",
    }
    writer = csv.writer(file, delimiter=";", lineterminator="\r\n")
    writer.writerow(["#Meteo hourly data"])
    writer.writerows([f"#{tag}", value] for tag, value in header.items())
    writer.writerows(["#Remark", _plain(remark)] for remark in weather.remarks)
    writer.writerows(["#Filled", stretch] for stretch in _filled_stretches(weather))
    headings, units = zip(*_PVSYST_HEADINGS_AND_UNITS.values(), strict=True)
    writer.writerow([*_TIME_HEADINGS, *headings])
    writer.writerow([*("" for _ in _TIME_HEADINGS), *units])
    for time, cells in zip(weather.times(), _cells(weather, _PVSYST_HEADINGS_AND_UNITS), strict=True):
        writer.writerow([*time.timetuple()[:5], *cells])


def partial_year(weather: WeatherRows) -> str | None:
    """Return a warning unless the rows are one whole calendar year."""
    times = weather.times()
    first = times[0].date()
    last = times[-1].date()
    if first.year == last.year and (first.month, first.day) == (1, 1) and (last.month, last.day) == (12, 31):
        return None
    return (
        f"the file runs from {first} to {last}, which is not one whole calendar year; it is written as it is, "
        "but a yearly simulation needs 1 January to 31 December"
    )


def _filled_stretches(weather: WeatherRows) -> Iterator[str]:
    """Describe each stretch of rows whose irradiance, or whose weather, was filled in one way."""
    times = weather.times()
    for subject, fills in (("irradiance", weather.sun_filled), ("weather", weather.weather_filled)):
        for fill, stretch in groupby(zip(fills.tolist(), times, strict=True), lambda row: row[0]):
            if fill in _FILL_IN_WORDS:
                hours = [time for _, time in stretch]
                yield f"{subject} {_FILL_IN_WORDS[fill]} {hours[0]:%Y-%m-%d %H}h to {hours[-1]:%Y-%m-%d %H}h"


def _cells(weather: WeatherRows, names: Iterable[str]) -> Iterator[tuple[str, ...]]:
    """Return each row's values of some columns, to one decimal."""
    columns = [[f"{value:z.1f}" for value in weather.columns[name].tolist()] for name in names]
    return zip(*columns, strict=True)


def _plain(text: str) -> str:
    """Strip text of whatever would need quotes, which neither simulator reads, or be a formula to a spreadsheet."""
    return re.sub(r"[^\w .:%/-]|^[- ]+", "", text, flags=re.ASCII) or "station"
