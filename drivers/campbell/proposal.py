"""Proposing lines of a station file for a logger, by guessing channels from the names and units of its fields."""

import re
import textwrap
from collections.abc import Mapping, Sequence

from heliolog.estimator.catalogue import default_unit

from ..snippets import toml
from .tables import Field, LoggerTable
from .units import find_conversion

_NAME_PATTERNS = {  # by channel, the likelier first; they match a field's name in lower case, without underscores
    "ghi": (r"ghi|glo(b|bal)?(hor\w*)?|gh", r"slr(k?w)?|solar(rad\w*)?|irradiance|pyrano\w*"),
    "dhi": (r"dhi|dif(f|fuse)?(hor\w*)?|dh",),
    "dni": (r"dni|dir(ect)?(n|norm\w*)?|dn",),
    "temp_sensor": (r"(sensor|licor|pyr\w*|head)(t|temp\w*)|(t|temp)sensor",),
    "temp_air": (r"(air|amb\w*)(t|temp\w*)c?|(t|temp\w*)(air|amb\w*)",),
    "relative_humidity": (r"rh|(rel\w*)?humid\w*",),
    "pressure": (r"bp|baro\w*|(air)?press\w*",),
}
_NAME_PREFIX = r"(rsr|avg)"
_NAME_SUFFIX = r"(avg|mean|corr(ected)?|wm2|w|c|f|degc|mbar|hpa|kpa|mmhg)"
_UNWANTED_IN_NAME = "raw|uncor|max|min|std"
_SYSTEM_TABLES = ("status", "datatableinfo", "settings", "cpistatus")  # the logger's own, not its program's
_COMMENT_WIDTH = 118
_UNBREAKABLE_SPACE = "\0"  # stands for a space while a comment is wrapped


def lines(tables: Sequence[LoggerTable]) -> str:
    """Return TOML that proposes a device's `channels` and `backfill`, and lists every table's fields in comments."""
    public = next((table for table in tables if table.name.lower() == "public"), LoggerTable("Public", 0, []))
    channels = _guess_channels(public)
    backfill = _guess_backfill(tables, channels)

    proposed = []
    if channels:
        proposed.append("# These are guessed from the fields' names: check them against the logger's program.")
        proposed.append(f"channels = {_inline_table(channels)}")
    else:
        proposed.append('# channels = { ghi = "Public.NAME" }  # no field has a telling name; choose from those below')
    if backfill:
        proposed.append(f"backfill = {_inline_table(backfill)}")
    proposed += [_describe_table(table, is_public=table is public) for table in tables]
    return "\n".join(proposed)


def _guess_backfill(tables: Sequence[LoggerTable], channels: Mapping[str, str]) -> dict[str, str]:
    """Return the channels' `Table.Field` in the stored table that has most of them. The shorter interval wins a tie."""
    stored = [
        table for table in tables if table.interval >= 1 and table.name.lower() not in (*_SYSTEM_TABLES, "public")
    ]
    if not stored:
        return {}
    best = max(stored, key=lambda table: (len(channels.keys() & _guess_channels(table)), -table.interval))
    return {channel: source for channel, source in _guess_channels(best).items() if channel in channels}


def _describe_table(table: LoggerTable, *, is_public: bool) -> str:
    """Return a wrapped TOML comment with a table's interval, fields and units. A system table is only named."""
    if table.name.lower() in _SYSTEM_TABLES:
        return f"# Table {table.name}: about the logger itself, and not listed"
    heading = f"# Table {table.name}"
    if table.interval and not is_public:
        heading += f", every {table.interval:g} s"
    labels = [f"{field.name}{_UNBREAKABLE_SPACE}[{field.unit}]" if field.unit else field.name for field in table.fields]
    comment = textwrap.fill(f"{heading}: {', '.join(labels)}", _COMMENT_WIDTH, subsequent_indent="#   ")
    return comment.replace(_UNBREAKABLE_SPACE, " ")


def _guess_channels(table: LoggerTable) -> dict[str, str]:
    """Return the likeliest `Table.Field` for each well-known channel that a table seems to hold."""
    sources = {}
    for channel, patterns in _NAME_PATTERNS.items():
        candidates = [
            field for pattern in patterns for field in table.fields if _could_be(field, channel, pattern, table)
        ]
        if candidates:
            sources[channel] = f"{table.name}.{candidates[0].name}"
    return sources


def _could_be(field: Field, channel: str, pattern: str, table: LoggerTable) -> bool:
    """Return whether a field's name matches `pattern`, and it is a sample or average in a unit that suits `channel`."""
    name = field.name.lower().replace("_", "")
    unit = default_unit(channel)
    return (
        re.fullmatch(f"{_NAME_PREFIX}?({pattern}){_NAME_SUFFIX}*", name) is not None
        and not re.search(_UNWANTED_IN_NAME, name)
        and field.processing.lower() in ("", "smp", "avg")
        and find_conversion(field, unit, table.interval).unit == unit
    )


def _inline_table(sources: Mapping[str, str]) -> str:
    """Format channels and their sources as an inline TOML table."""
    pairs = ", ".join(f"{channel} = {toml(source)}" for channel, source in sources.items())
    return "{ " + pairs + " }"
