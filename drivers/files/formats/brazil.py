"""Brazil's weather service and its radiation network. Both are in UTC."""

import re
from itertools import pairwise

from ..columns.head import Head, is_data, place_of
from ..columns.layout import UTC, Layout, commonest

_RADIATION = "radia.{0,6}o(_global)?_kj_m.*"  # its accents come in several encodings
_INMET = {
    **{"date": "data(_medicao|_yyyy_mm_dd)?", "time": "hora(_utc|_medicao)", "ghi": _RADIATION},
    **{"temp_air": "temperatura_do_ar_bulbo_seco.*|temp_ins_c", "pressure": ".*_ao_nivel_da_estacao.*|pressao_ins_hpa"},
    "relative_humidity": "umidade_relativa_do_ar_horaria|umi_ins",
}
_INMET_OLD = {
    **{"date": "data", "hour": "hora", "ghi": "radiacao"},
    **{"temp_air": "temp_inst", "relative_humidity": "umid_inst", "pressure": "pressao"},
}
_SONDA_VALUES = "glo_avg dir_avg diff_avg lw_avg par_avg lux_avg tp_sfc humid press rain ws_10m wd_10m"
_SONDA = {
    **{"year": "year", "doy": "j?day", "minute": "min", "ghi": "glo_avg", "dni": "dir_avg", "dhi": "diff?_avg"},
    **{"ghi_std": "glo_std", "ghi_min": "glo_min", "ghi_max": "glo_max"},
    **{"temp_air": "tp_sfc", "relative_humidity": "humid", "pressure": "press"},
}
_SONDA_MISSING = {name: [3333, -5555] for name in _SONDA}  # suspect, and not measured


def inmet(head: Head) -> Layout | None:
    """An automatic station's hourly sums in kJ/m2, from the yearly archives, BDMEP or the web's tables."""
    if line := head.line_with("codigo_estacao", "data", "hora", "radiacao"):  # the old web site's, with no units
        holds = dict(_INMET_OLD)
    elif line := head.line_with(_INMET["date"], _INMET["time"], _RADIATION):
        holds = dict(_INMET)
        if re.search(r'(?m)^"?[-/\d]{10}"?[;,\t]"?\d{1,4}"?[;,\t]', head.text):  # 1500, not 15:00 or 1500 UTC
            holds["hhmm"] = holds.pop("time")
    else:
        return None
    place = place_of(head.fact("Latitude"), head.fact("Longitude"), head.fact("Altitude"))
    units = {holds["ghi"]: "kJ/m2"}
    return head.layout("INMET", line, holds, units, clock=UTC, label="end", seconds=3600, date_order="dmy", place=place)


def sonda(head: Head) -> Layout | None:
    """Station, year, day of the year, perhaps a date, and minute of the day. The older files have no header."""
    if line := head.line_with("year", "j?day", "min", "glo_avg"):
        return head.layout("SONDA", line, _SONDA, clock=UTC, label="end", missing=_SONDA_MISSING)
    rows = [row for row in head.rows.values() if is_data(row) and len(row) > 6]
    if not rows or not re.fullmatch(r"\d\d? 20\d\d \d{1,3}", " ".join(rows[0][:3])):
        return None
    start = ["id", "year", "day", *(["datetm"] if ":" in rows[0][3] else []), "min"]
    minutes = [int(cell) for row in rows if (cell := row[len(start) - 1]).isdecimal() and len(cell) < 5]
    # A Campbell logger starts its rows likewise, but its 1159 is followed by 1200.
    counted_on = any(before % 100 == 59 and after == before + 1 for before, after in pairwise(minutes))
    marked = "N/S" in rows[0] or ("N/A" in rows[0] and head.separator == b";" and len(rows[0]) >= 16)
    if not minutes or max(minutes) > 1440 or not (counted_on or marked):
        return None
    width = commonest(map(len, rows))
    if not marked and width - len(start) not in (6, 12):
        return None
    names = [*start, *_SONDA_VALUES.split(), *[""] * width][:width]
    return head.layout("SONDA", 0, _SONDA, names=names, clock=UTC, label="end", missing=_SONDA_MISSING)
