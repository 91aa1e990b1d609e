"""NREL's measurements, and the weather files of simulation programs."""

import re
from dataclasses import replace
from typing import Any

from ..columns.general import with_every_cell_named
from ..columns.head import Head, clock_of, find, holding, is_value, named, number, place_of
from ..columns.layout import FileClock, Layout
from ..columns.names import key_of
from ..options import BEAM
from ..parsing.stamps import ZONES

_CALENDAR = {"year": "year|yr", "month": "month|mo", "day": "day", "hour": "hour|hr", "minute": "minute|min"}
_UNIT = r"(_w_?m_?2|_c|_mbar)?"
_SAM = {  # the names that SAM takes
    "ghi": f"(ghi|gh|global(_horizontal(_irradiance)?)?){_UNIT}",
    "dni": f"(dni|dn|beam|direct_normal(_irradiance)?){_UNIT}",
    "dhi": f"(dhi|df|diffuse(_horizontal(_irradiance)?)?){_UNIT}",
    "temp_air": f"(tdry|dry_?bulb(_temp(erature)?)?|(ambient_)?temp(erature)?){_UNIT}",
    "relative_humidity": "rh|rhum|(relative_)?humidity",
    "pressure": f"(pres|pressure){_UNIT}",
}
_TMY3 = {
    **{"date": "date_mm_dd_yyyy", "time": "time_hh_mm", "ghi": "ghi_w.*", "dni": "dni_w.*", "dhi": "dhi_w.*"},
    **{"temp_air": "dry_bulb_c", "relative_humidity": "rhum", "pressure": "pressure_mbar"},
}
_EPW = "year month day hour minute source temp_air temp_dew relative_humidity pressure etr etrn infrared ghi dni dhi"
_EPW_HOUR = re.compile(rb"(?m)^(\d+([,;\t])\d+\2\d+\2)(\d\d?)\2(\d\d?)")
_CHANNELS = {name: name for name in _SAM}
_TMY2_SITE = re.compile(r" ?\d{5} .{22} .. +(-?\d+) ([NS]) +(\d+) +(\d+) ([EW]) +(\d+) +(\d+) +(-?\d+) *\n")
_TMY2_ROW = re.compile(rb"(?m)^ (..)(..)(..)(..).{8}(.{4})..(.{4})..(.{4}).{34}(.{4}).{8}(...)..(.{4}).*")


def midc(head: Head) -> Layout | None:
    """The clock's column is named for its zone. Each station has its own instruments."""
    line = head.line_with("date_mm_dd_yyyy|doy", "|".join(ZONES))
    if line is None:
        return None
    layout = with_every_cell_named(head, head.layout("NREL MIDC", line), line)
    zone = "|".join(ZONES)
    return holding(layout, {"year": "year", "doy": "doy", "hhmm": zone} if _is_raw(layout) else {}, {})


def _is_raw(layout: Layout) -> bool:
    whole = all(find(layout.columns, each) for each in ("year", "doy"))
    return whole and not any(":" in cell for cell in layout.sample[0])


def sam(head: Head) -> Layout | None:
    """NSRDB and SAM CSV: a line of labels, a line of their values, then the header."""
    labels = head.line_with("lat(itude)?", "lon(g|gitude)?", "time_?zone|tz")
    line = head.line_with(*(_CALENDAR[part] for part in ("year", "month", "day", "hour")))
    between = [row for n, row in head.rows.items() if labels and line and labels < n < line]
    if not labels or not line or not between:
        return None
    facts = dict(zip(named(head.rows[labels]), between[0], strict=False))

    def fact(pattern: str) -> str:
        return facts[column] if (column := find(facts, pattern)) else ""

    place = place_of(*(number(fact(each)) for each in ("lat(itude)?", "lon(g|gitude)?", "el(ev|evation)?|altitude")))
    units = {_SAM[name]: unit for name in _SAM if (unit := fact(f"{name}_units"))}
    clock = clock_of(number(fact("time_?zone|tz")))
    layout = head.layout("NSRDB or SAM CSV", line, _CALENDAR | _SAM, units, clock=clock, place=place, typical=True)
    if (held := layout.channels or {}).keys() & {"ghi", "dni", "dhi"} == {"dni", "dhi"}:  # as in SAM's own library
        note = "it has no GHI, so that is taken as the diffuse plus the beam on the horizontal"
        layout = replace(layout, channels={**held, "ghi": held["dhi"], BEAM: held["dni"]}, notes=[note])
    # SAM puts the sun at the minute that a row gives, or without one, in the middle of the hour that it starts.
    if (minute := layout.time.get("minute")) and not any(layout.sample[0][minute.index : minute.index + 1]):
        layout = replace(layout, time={part: each for part, each in layout.time.items() if each != minute})
    return replace(layout, label="instant" if "minute" in layout.time else "start")


def tmy3(head: Head) -> Layout | None:
    """A line of station, name, state, zone and place, then the header. SolarAnywhere starts its files likewise."""
    line = head.line_with("date_mm_dd_yyyy|observationtime_lst", "time_hh_mm|observationtime_gmt")
    above = [row for n, row in head.rows.items() if line and n < line and row[6:] and all(map(is_value, row[3:7]))]
    if not line or not above or not (clock := clock_of(number(above[-1][3]))):
        return None
    facts: dict[str, Any] = {
        "clock": clock,
        "place": place_of(*map(number, above[-1][4:7])),
        "date_order": "mdy",
        "typical": True,
    }
    if key_of(head.rows[line][0]) != "observationtime_lst":
        return head.layout("TMY3", line, _TMY3, label="end", **facts)
    side = re.search(r"Averaging Method: (Beginning|Middle)", head.text)
    label = "end" if not side else "middle" if side[1] == "Middle" else "start"
    holds = {"time": "observationtime_lst"}
    return head.layout("SolarAnywhere", line, holds, label=label, **facts)


def tmy2(head: Head) -> Layout | None:
    """Fields of fixed width, with nothing between them."""
    if not (site := _TMY2_SITE.match(head.text)):
        return None
    latitude, longitude = ((int(site[n + 1]) + int(site[n + 2]) / 60) * (-1 if site[n] in "SW" else 1) for n in (2, 5))
    layout = Layout(
        "TMY2",
        b",",
        named(["year", "month", "day", "hour", "ghi", "dni", "dhi", "temp_air", "relative_humidity", "pressure"]),
        head.chunk.first_line + 1,
        [],
        clock=clock_of(number(site[1])),
        label="end",
        place=place_of(latitude, longitude, int(site[8])),
        rewrite=lambda text: _TMY2_ROW.sub(rb"19\1,\2,\3,\4,\5,\6,\7,\8,\9,\10", text),
        typical=True,
    )
    return holding(layout, _CALENDAR | _CHANNELS, {"temp_air": "0.1 C"})


def epw(head: Head) -> Layout | None:
    """EnergyPlus weather: eight lines of header. Hour 1 ends at 01:00, whether its minute says 0 or 60."""
    lines = {key_of(row[0]): n for n, row in head.rows.items()}
    if not {"location", "data_periods"} <= lines.keys():
        return None
    site, periods = (head.rows[lines[each]] + [""] * 10 for each in ("location", "data_periods"))
    clock, label, hourly = clock_of(number(site[8])), "end", periods[2] in ("1", "")
    if offset := re.search(r"Irradiance Time Offset \(h\): ?(-?\d\.\d+)", head.text):
        clock, label = FileClock.at(-float(offset[1]))._replace(name="UTC, with PVGIS's offset"), "instant"
    layout = head.layout(
        "EPW",
        lines["data_periods"],
        names=_EPW.split() + [""] * 30,
        clock=clock,
        label=label,
        seconds=3600 if hourly else None,
        place=place_of(number(site[6]), number(site[7]), number(site[9])),
        missing={"temp_air": [99.9], "relative_humidity": [999], "pressure": [999999]},
        typical=True,
        rewrite=None if hourly else lambda text: _EPW_HOUR.sub(_on_the_clock, text),
    )
    parts = {part: pattern for part, pattern in _CALENDAR.items() if part != "minute" or not hourly}
    return holding(layout, parts | _CHANNELS, {"pressure": "Pa"})


def _on_the_clock(row: re.Match[bytes]) -> bytes:
    """Minute 15 of hour 1 is 00:15, and its minute 60 is 01:00."""
    hour, minute = divmod((int(row[3]) - 1) * 60 + (int(row[4]) or 60), 60)
    return b"%b%d%b%d" % (row[1], hour, row[2], minute)
