"""NOAA's networks. All are in UTC, and stamp the end of each row."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..columns.head import Head, is_value, number, place_of
from ..columns.layout import UTC, Layout, commonest
from ..parsing.numbers import parse_numbers

_TIME = "year jday month day hour min dt zen"
_SURFRAD = (
    "dw_solar uw_solar direct_n diffuse dw_ir dw_casetemp dw_dometemp uw_ir uw_casetemp uw_dometemp uvb par "
    "netsolar netir totalnet temp rh windspd winddir pressure"
)
_SOLRAD = "dw_psp direct diffuse uvb uvb_temp"
_INFRARED = " dpir dpirc dpird"  # at Madison
_DAILY_FILE = {
    **{"year": "year", "doy": "jday", "hour": "hour", "minute": "min"},
    **{"ghi": "dw_solar|dw_psp", "ghi_std": "std_dw_psp", "dni": "direct(_n)?", "dhi": "diffuse"},
    **{"temp_air": "temp", "relative_humidity": "rh", "pressure": "pressure"},
}
_CRN_START = "wbanno utc_date utc_time lst_date lst_time crx_vn longitude latitude "
_CRN = {  # the rows' seconds, and the columns
    300: "air_temperature precipitation solar_radiation solar_radiation_flag surface_temperature st_type st_flag "
    "relative_humidity relative_humidity_flag soil_moisture_5 soil_temperature_5 wetness wet_flag wind_1_5 wind_flag",
    3600: "t_calc t_hr_avg t_max t_min p_calc solarad solarad_flag solarad_max solarad_max_flag solarad_min "
    "solarad_min_flag sur_temp_type sur_temp sur_temp_flag sur_temp_max sur_temp_max_flag sur_temp_min "
    "sur_temp_min_flag rh_hr_avg rh_hr_avg_flag "
    + " ".join(f"soil_{what}_{depth}" for what in ("moisture", "temp") for depth in (5, 10, 20, 50, 100)),
}
_CRN_HOLDS = {
    **{"date": "utc_date", "hhmm": "utc_time", "ghi": "solar_radiation|solarad"},
    **{"temp_air": "air_temperature|t_hr_avg", "relative_humidity": "relative_humidity|rh_hr_avg"},
}


def surfrad_or_solrad(head: Head) -> Layout | None:
    """The station's name, a line with its place, then values that each have a flag."""
    found = re.search(r"(?m)^[ \t]*(-?\d+\.\d+)[ \t]+(-?\d+\.\d+)[ \t]+(-?\d+)\b.*\n\s*\d{4}[ \t]", head.text[:2000])
    if found is None:
        return None
    line = head.chunk.first_line + head.text.count("\n", 0, found.start())
    width = commonest([len(row) for n, row in head.spaced.items() if n > line and all(map(is_value, row))] or [0])
    if width >= 48:
        name, values, rest = "SURFRAD", _SURFRAD, []
    elif width in (18, 22, 24, 31):
        name, values, rest = "SOLRAD", _SOLRAD + _INFRARED * (width > 22), ["std_dw_psp"]
    else:
        return None
    names = [*_TIME.split(), *(each for value in values.split() for each in (value, f"{value}_flag")), *rest]
    names = (names + [""] * width)[:width]  # some stations add instruments
    # Every station is in the Americas, and some files leave the longitude's sign out.
    place = place_of(float(found[1]), -abs(float(found[2])), float(found[3]))
    layout = head.layout(name, line, _DAILY_FILE, names=names, spaced=True, clock=UTC, label="end", place=place)
    return _flagged(layout, [1])  # 2 is only a doubt


def uscrn(head: Head) -> Layout | None:
    """The five-minute and the hourly product, neither of which has a header."""
    found = re.search(r"(?m)^\d{5}(?:[ \t]+\d{8}[ \t]+\d{4}){2}[ \t]+\S+[ \t]+(\S+)[ \t]+(\S+)", head.text[:2000])
    if found is None:
        return None
    width = commonest(map(len, head.spaced.values()))
    for seconds, rest in _CRN.items():
        if len(names := (_CRN_START + rest).split()) == width:
            place = place_of(number(found[2]), number(found[1]))
            layout = head.layout(
                "USCRN", 0, _CRN_HOLDS, names=names, spaced=True, clock=UTC, label="end", seconds=seconds, place=place
            )
            return _flagged(replace(layout, keys=layout.columns[:1]), [1, 3])  # overflow, and error
    return None


def _flagged(layout: Layout, bad: Collection[int]) -> Layout:
    by_name = {each.name: each for each in layout.columns}
    flags = {
        each.index: (flag, lambda cells, _: np.isin(parse_numbers(cells).values, list(bad)))
        for each in layout.columns
        if (flag := by_name.get(f"{each.name}_flag"))
    }
    return replace(layout, flags=flags)
