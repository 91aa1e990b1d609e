"""The files of NOAA's networks: SURFRAD, SOLRAD and USCRN.

All are in UTC, and stamp the end of each row. None has a header, so the number of columns tells which product a file
is, and the columns' names are given here.
"""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from heliolog.config.times import HOUR, MINUTE
from heliolog.estimator.arrays import Floats, Mask

from ..columns.head import Head, is_value, number, place_of
from ..columns.layout import UTC, Layout, commonest
from ..parsing.cells import Cells
from ..parsing.numbers import parse_numbers

_SEARCHED_CHARACTERS = 2000  # at the start of a file

# The daily files of SURFRAD and SOLRAD. Each value is followed by its flag.
_PLACE_LINE = re.compile(r"(?m)^[ \t]*(-?\d+\.\d+)[ \t]+(-?\d+\.\d+)[ \t]+(-?\d+)\b.*\n\s*\d{4}[ \t]")  # and a year
_TIME_NAMES = "year jday month day hour min dt zen"
_SURFRAD_VALUES = (
    "dw_solar uw_solar direct_n diffuse dw_ir dw_casetemp dw_dometemp uw_ir uw_casetemp uw_dometemp uvb par "
    "netsolar netir totalnet temp rh windspd winddir pressure"
)
_SURFRAD_MIN_WIDTH = 48  # some stations add instruments
_SOLRAD_VALUES = "dw_psp direct diffuse uvb uvb_temp"
_MADISON_VALUES = f"{_SOLRAD_VALUES} dpir dpirc dpird"  # that station also measures infrared
_SOLRAD_VALUES_BY_WIDTH = {18: _SOLRAD_VALUES, 22: _SOLRAD_VALUES, 24: _MADISON_VALUES, 31: _MADISON_VALUES}
_DAILY_FILE_COLUMNS = {
    "year": "year",
    "doy": "jday",
    "hour": "hour",
    "minute": "min",
    "ghi": "dw_solar|dw_psp",
    "ghi_std": "std_dw_psp",
    "dni": "direct(_n)?",
    "dhi": "diffuse",
    "temp_air": "temp",
    "relative_humidity": "rh",
    "pressure": "pressure",
}
_DAILY_FILE_BAD_FLAGS = (1,)  # 2 is only a doubt

# USCRN. A row starts with the station, the date and time in UTC and locally, a version, the longitude and the latitude.
_USCRN_ROW = re.compile(r"(?m)^\d{5}(?:[ \t]+\d{8}[ \t]+\d{4}){2}[ \t]+\S+[ \t]+(\S+)[ \t]+(\S+)")
_USCRN_LEADING_NAMES = "wbanno utc_date utc_time lst_date lst_time crx_vn longitude latitude"
_USCRN_FIVE_MINUTE_NAMES = (
    "air_temperature precipitation solar_radiation solar_radiation_flag surface_temperature st_type st_flag "
    "relative_humidity relative_humidity_flag soil_moisture_5 soil_temperature_5 wetness wet_flag wind_1_5 wind_flag"
)
_USCRN_HOURLY_NAMES = (
    "t_calc t_hr_avg t_max t_min p_calc solarad solarad_flag solarad_max solarad_max_flag solarad_min "
    "solarad_min_flag sur_temp_type sur_temp sur_temp_flag sur_temp_max sur_temp_max_flag sur_temp_min "
    "sur_temp_min_flag rh_hr_avg rh_hr_avg_flag "
    "soil_moisture_5 soil_moisture_10 soil_moisture_20 soil_moisture_50 soil_moisture_100 "
    "soil_temp_5 soil_temp_10 soil_temp_20 soil_temp_50 soil_temp_100"
)
_USCRN_NAMES_BY_SECONDS = {5 * MINUTE: _USCRN_FIVE_MINUTE_NAMES, HOUR: _USCRN_HOURLY_NAMES}
_USCRN_COLUMNS = {
    "date": "utc_date",
    "hhmm": "utc_time",
    "ghi": "solar_radiation|solarad",
    "temp_air": "air_temperature|t_hr_avg",
    "relative_humidity": "relative_humidity|rh_hr_avg",
}
_USCRN_BAD_FLAGS = (1, 3)  # overflow, and error


def surfrad_or_solrad_layout(head: Head) -> Layout | None:
    """Return the layout of a daily file of SURFRAD or SOLRAD, or None for any other file.

    It has the station's name, a line with its place, and then rows in which each value is followed by its flag.
    """
    match = _PLACE_LINE.search(head.text[:_SEARCHED_CHARACTERS])
    if match is None:
        return None
    place_line = head.chunk.first_line + head.text.count("\n", 0, match.start())
    widths = [len(row) for line, row in head.spaced.items() if line > place_line and all(map(is_value, row))]
    width = commonest(widths or [0])
    if width >= _SURFRAD_MIN_WIDTH:
        network = "SURFRAD"
        names = _daily_file_names(_SURFRAD_VALUES)
    elif width in _SOLRAD_VALUES_BY_WIDTH:
        network = "SOLRAD"
        names = [*_daily_file_names(_SOLRAD_VALUES_BY_WIDTH[width]), "std_dw_psp"]
    else:
        return None
    names = (names + [""] * width)[:width]

    longitude = -abs(float(match[2]))  # every station is in the Americas, and some files leave the sign out
    place = place_of(float(match[1]), longitude, float(match[3]))
    layout = head.layout(
        network, place_line, _DAILY_FILE_COLUMNS, names=names, spaced=True, clock=UTC, label="end", place=place
    )
    return _with_flags(layout, _DAILY_FILE_BAD_FLAGS)


def _daily_file_names(values: str) -> list[str]:
    """Return the names of a daily file's columns: the time's, then each of the space-parted `values` and its flag."""
    names = _TIME_NAMES.split()
    for value in values.split():
        names += [value, f"{value}_flag"]
    return names


def uscrn_layout(head: Head) -> Layout | None:
    """Return the layout of USCRN's five-minute or hourly product, or None for any other file."""
    match = _USCRN_ROW.search(head.text[:_SEARCHED_CHARACTERS])
    if match is None:
        return None
    width = commonest(map(len, head.spaced.values()))
    for seconds, value_names in _USCRN_NAMES_BY_SECONDS.items():
        names = _USCRN_LEADING_NAMES.split() + value_names.split()
        if len(names) != width:
            continue
        longitude, latitude = match.groups()
        place = place_of(number(latitude), number(longitude))
        layout = head.layout(
            "USCRN", 0, _USCRN_COLUMNS, names=names, spaced=True, clock=UTC, label="end", seconds=seconds, place=place
        )
        return _with_flags(replace(layout, keys=layout.columns[:1]), _USCRN_BAD_FLAGS)
    return None


def _with_flags(layout: Layout, bad_flags: Collection[int]) -> Layout:
    """Return the layout with a value marked invalid wherever the column `NAME_flag` holds one of `bad_flags`."""

    def mark_invalid(flag_cells: Cells, values: Floats) -> Mask:
        """Return a mask of the rows that have a bad flag, whatever their values."""
        return np.isin(parse_numbers(flag_cells).values, list(bad_flags))

    columns = {column.name: column for column in layout.columns}
    flags = {
        column.index: (flag_column, mark_invalid)
        for column in layout.columns
        if (flag_column := columns.get(f"{column.name}_flag"))
    }
    return replace(layout, flags=flags)
