"""From a logger's tables to the lines of a station file, by the names and units of their fields."""

import re
import textwrap
from collections.abc import Mapping, Sequence

from heliolog.estimator.catalogue import default_unit

from ..snippets import toml
from .tables import Field, LoggerTable
from .units import conversion

_NAMES = {  # the likelier patterns first
    "ghi": (r"ghi|glo(b|bal)?(hor\w*)?|gh", r"slr(k?w)?|solar(rad\w*)?|irradiance|pyrano\w*"),
    "dhi": (r"dhi|dif(f|fuse)?(hor\w*)?|dh",),
    "dni": (r"dni|dir(ect)?(n|norm\w*)?|dn",),
    "temp_sensor": (r"(sensor|licor|pyr\w*|head)(t|temp\w*)|(t|temp)sensor",),
    "temp_air": (r"(air|amb\w*)(t|temp\w*)c?|(t|temp\w*)(air|amb\w*)",),
    "relative_humidity": (r"rh|(rel\w*)?humid\w*",),
    "pressure": (r"bp|baro\w*|(air)?press\w*",),
}
_DECORATION = r"(avg|mean|corr(ected)?|wm2|w|c|f|degc|mbar|hpa|kpa|mmhg)"
_OWN_TABLES = ("status", "datatableinfo", "settings", "cpistatus")  # the logger's, not its program's


def lines(tables: Sequence[LoggerTable]) -> str:
    """`channels` and `backfill`, with every table's fields as comments."""
    public = next((table for table in tables if table.name.lower() == "public"), LoggerTable("Public", 0, []))
    stored = [table for table in tables if table.interval >= 1 and table.name.lower() not in (*_OWN_TABLES, "public")]
    live = _guesses(public)
    best = max(stored, key=lambda each: (len(live.keys() & _guesses(each)), -each.interval), default=public)
    backfill = {name: field for name, field in _guesses(best).items() if name in live and best is not public}
    found = ["# These are guessed from the fields' names: check them against the logger's program."] * bool(live)
    if live:
        found.append(f"channels = {_inline(live)}")
    else:
        found.append('# channels = { ghi = "Public.NAME" }  # no field has a telling name; choose from those below')
    if backfill:
        found.append(f"backfill = {_inline(backfill)}")
    for table in tables:
        if table.name.lower() in _OWN_TABLES:
            found.append(f"# Table {table.name}: about the logger itself, and not listed")
            continue
        every = f", every {table.interval:g} s" if table.interval and table is not public else ""
        fields = ", ".join(f"{each.name}\0[{each.unit}]" if each.unit else each.name for each in table.fields)
        text = textwrap.fill(f"# Table {table.name}{every}: {fields}", 118, subsequent_indent="#   ")
        found.append(text.replace("\0", " "))
    return "\n".join(found)


def _guesses(table: LoggerTable) -> dict[str, str]:
    found = {}
    for channel, patterns in _NAMES.items():
        fitting = [field for pattern in patterns for field in table.fields if _fits(field, channel, pattern, table)]
        if fitting:
            found[channel] = f"{table.name}.{fitting[0].name}"
    return found


def _fits(field: Field, channel: str, pattern: str, table: LoggerTable) -> bool:
    name, unit = field.name.lower().replace("_", ""), default_unit(channel)
    return (
        re.fullmatch(f"(rsr|avg)?({pattern}){_DECORATION}*", name) is not None
        and not re.search("raw|uncor|max|min|std", name)
        and field.processing.lower() in ("", "smp", "avg")
        and conversion(field, unit, table.interval).unit == unit
    )


def _inline(fields: Mapping[str, str]) -> str:
    return "{ " + ", ".join(f"{name} = {toml(field)}" for name, field in fields.items()) + " }"
