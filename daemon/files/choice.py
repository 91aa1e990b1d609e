"""Choose the columns of the time and of each channel."""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import UserError
from .cells import shape_of
from .layout import Layout
from .names import Column, key_of
from .numbers import number_form
from .request import TIME_PARTS, WEATHER, Request
from .source import plain
from .stamps import time_kind

_LISTED = 60


@dataclass(frozen=True)
class Choice:
    """The columns to read."""

    time: dict[str, Column]  # by the keys of TIME_PARTS
    channels: dict[str, Column]
    flags: dict[str, Column]  # by channel: the column that says which of its values are unfit
    seconds: Column | None  # each row's length
    notes: list[str]


def choose(path: Path, layout: Layout, request: Request) -> Choice:
    """Follow `--column`, and find the rest by name."""
    asked = {
        key: _named(path, layout, key, name)
        for key, name in request.columns.items()
        if name and (key in TIME_PARTS or key in request.channels)
    }
    time = _time(path, layout, {key: column for key, column in asked.items() if key in TIME_PARTS})
    taken = [*time.values(), *asked.values()]
    free = [column for column in layout.columns if column not in taken and column.index >= (layout.table is not None)]
    channels, notes = {}, []
    for channel in request.channels:
        fits = _fits(channel, free, layout, request) if channel not in request.columns else []
        if channel in asked or len(fits) == 1:
            channels[channel] = asked.get(channel) or fits[0]
        elif fits:
            doubt = f"several columns could be {channel}: {_listed(fits)}; choose with {_option(channel, fits[0])}"
            if channel not in WEATHER and (request.wanted is None or channel in request.wanted):
                raise UserError(
                    f"{path}: {doubt}" + ("" if channel == "ghi" else f", or none with --column {channel}=")
                )
            notes.append(f"{channel} is left out, as {doubt}")
    if not any(channel == "ghi" or channel.startswith("poa_") for channel in channels):
        needed = [each for each in request.channels if request.wanted is None or each in request.wanted]
        if sought := next((each for each in needed if each == "ghi" or each.startswith("poa_")), None):
            raise UserError(f"{path}: {_not_found(sought, free, layout)}")
    by_key = {column.key: column for column in layout.columns}
    suffix = {"heliolog export": "_flags", "SURFRAD": "_flag"}.get(layout.format)
    flags = {name: by_key[key] for name, each in channels.items() if suffix and (key := each.key + suffix) in by_key}
    return Choice(time, channels, flags, by_key.get("seconds") if _is_ours(layout) else None, notes)


def _is_ours(layout: Layout) -> bool:
    keys = {column.key for column in layout.columns}
    return layout.format == "heliolog export" or {"time", "solar_zenith", "ghi", "flags"} <= keys


def _listed(columns: Sequence[Column]) -> str:
    return ", ".join(map(str, columns[:_LISTED])) + (", ..." if len(columns) > _LISTED else "")


def _option(key: str, column: Column) -> str:
    name = column.name if column.name.isprintable() and column.name else column.index + 1
    return f"--column {shlex.quote(f'{key}={name}')}"


def _named(path: Path, layout: Layout, key: str, name: str) -> Column:
    """The column that `--column key=name` means: by its name, then loosely, then by its number from 1."""
    name, columns = plain(name), layout.columns
    found = (
        [each for each in columns if each.name == name]
        or [each for each in columns if each.key == key_of(name) != ""]
        or [each for each in columns if each.bare == key_of(name) != ""]
        or [each for each in columns if str(each.index + 1) == name]
        or [each for each in columns if key_of(re.sub(r"[\[(][^\[(]*$", "", each.name)) == key_of(name) != ""]
    )
    if len(found) > 1:
        numbers = " or ".join(f"--column {key}={each.index + 1}" for each in found[:_LISTED])
        raise UserError(f"{path}: {len(found)} columns are called {name!r}; choose by number, with {numbers}")
    if not found:
        known = _listed(columns) if any(each.name for each in columns) else f"the numbers 1 to {len(columns)}"
        raise UserError(f"{path} has no column {name!r} for --column {key}; choose from {known}")
    if key not in TIME_PARTS and found[0].index <= max(layout.time.values(), default=-1):
        raise UserError(
            f"{path}: {found[0]} comes before the values, so it cannot be {key}; count from the start of the line, "
            f"where the time ends at column {max(layout.time.values()) + 1}"
        )
    return found[0]


def _fits(channel: str, columns: Sequence[Column], layout: Layout, request: Request) -> list[Column]:
    """The columns that could hold a channel, of the likeliest kind that there is."""
    exact = [each for each in columns if each.bare == key_of(channel) and (channel in WEATHER or not each.raw_signal)]
    if _is_ours(layout):
        if used := [each for each in columns if each.key == "ghi_used"]:
            return used if channel == "ghi" else exact
        return exact if channel == "ghi" else []  # the rest of a file of estimates was never measured
    if channel in WEATHER:
        fits = [each for each in columns if each.quantity == channel]
        return exact or [each for each in fits if re.search("air|amb|dry", each.key)] or fits
    columns = [each for each in columns if not each.raw_signal]
    if channel.startswith("poa_"):
        return exact or _tilted(channel.removeprefix("poa_"), columns, request)
    fits = [each for each in columns if each.quantity == channel]
    if channel == "ghi" and not fits:
        fits = [each for each in columns if each.quantity == "irradiance"]
        if len(columns) == 1 and not any(each.name for each in layout.columns):
            return columns
    if exact:  # `ghi` beats `ghi_secondary`, but not a second sensor under a name of its own
        fits = [each for each in fits if each not in exact and not re.search(f"{channel}_[a-z]", each.bare)] + exact
    return sorted(_powers(fits) or fits, key=lambda each: each.index)


def _powers(columns: Sequence[Column]) -> list[Column]:
    return [each for each in columns if not ((unit := each.unit("ghi")) and unit.energy)]


def _tilted(array: str, columns: Sequence[Column], request: Request) -> list[Column]:
    matching, unplaced = [], []
    for column in columns:
        if plane := re.match(r"poa[_ ](\d+(?:\.\d+)?)[_ ](\d+(?:\.\d+)?)", column.name, re.IGNORECASE):
            pairs = zip(map(float, plane.groups()), request.arrays[array], strict=True)
            if all(angle is not None and abs(written - angle) <= 0.5 for written, angle in pairs):
                matching.append(column)
        elif column.quantity == "poa" and len(request.arrays) == 1:
            unplaced.append(column)
    return matching or _powers(unplaced) or unplaced


def _not_found(channel: str, columns: Sequence[Column], layout: Layout) -> str:
    if not columns:
        return "there is no column besides the time; add one of irradiance, named ghi"
    if not any(column.name for column in layout.columns):
        row = layout.sample[len(layout.sample) // 2]
        values = ", ".join(
            f"{each.index + 1} ({row[each.index][:20]})" for each in columns[:_LISTED] if row[each.index :]
        )
        return (
            f"its columns have no names; choose {channel} by number from {values}, as in {_option(channel, columns[0])}"
        )
    kinds = ("ghi", "irradiance") if channel == "ghi" else ("poa",)
    if raw := [each for each in columns if each.quantity in kinds and each.raw_signal]:
        unit = f" ({raw[0].notes!r})" if raw[0].notes else ""
        return (
            f"{raw[0]} is a raw signal{unit}, not W/m2; convert it, or take it as W/m2 with {_option(channel, raw[0])}"
        )
    tilted = channel == "ghi" and any(each.quantity == "poa" for each in columns)
    mend = "; for a tilted sensor, give its --tilt and --azimuth and --model vignola" if tilted else ""
    return f"no column is named like {channel}; choose from {_listed(columns)} with --column {channel}=NAME{mend}"


def _kind(column: Column, layout: Layout) -> str | None:
    """What most of a column's first cells are: a kind of time, or `number`."""
    cells = Counter(shape_of(row[column.index][:64]) for row in layout.sample[:50] if column.index < len(row))
    kinds: Counter[str | None] = Counter()
    for shape, count in cells.items():
        if shape and number_form(shape) and not (column.time_part or (column.unnamed and column.index == 0)):
            kinds["number"] += count
        elif shape:
            kinds[time_kind(shape) or ("number" if number_form(shape) else None)] += count
    if kinds["both"] and kinds["date"]:  # a spreadsheet may drop 00:00
        return "both"
    return kinds.most_common(1)[0][0] if kinds else None


def _time(path: Path, layout: Layout, asked: dict[str, Column]) -> dict[str, Column]:
    if layout.time and asked.keys() <= {"second"}:
        return {part: layout.columns[index] for part, index in layout.time.items()} | asked
    kinds = {column: _kind(column, layout) for column in layout.columns}

    def of_kind(*wanted: str, named: str | None = None) -> list[Column]:
        found = [each for each, kind in kinds.items() if kind in wanted and each not in asked.values()]
        return [each for each in found if named in (None, each.time_part)]

    def part(key: str, fits: Sequence[Column]) -> dict[str, Column]:
        found = asked.get(key) or _one(path, key, fits)
        return {key: found} if found else {}

    if "time" in asked and kinds[asked["time"]] not in ("clock", "number") and "date" not in asked:
        return {"time": asked["time"]}
    if "time" in asked and kinds[asked["time"]] == "number":
        asked = {"hhmm" if key == "time" else key: column for key, column in asked.items()}
    if not asked and (whole := part("time", of_kind("both"))):
        return whole
    numbers = {key: part(key, of_kind("number", named=key)) for key in TIME_PARTS[2:]}
    clock = (
        ({} if asked.keys() & {"hhmm", "hour"} else part("time", of_kind("clock")))
        or ({} if "hour" in asked else numbers["hhmm"])
        or (numbers["hour"] and numbers["hour"] | numbers["minute"])
        or part("hhmm", of_kind("number", named="time"))
    )
    day = numbers["doy"] or numbers["day"] | numbers["month"]
    if day.keys() == {"day"}:  # without a month, it is the day of the year
        day = {"doy": day["day"]}
    calendar = numbers["year"] | day if numbers["year"] and day.keys() & {"day", "doy"} else {}
    if clock and (date := ({} if "year" in asked else part("date", of_kind("date", "count"))) or calendar):
        return date | clock | ({} if "time" in clock else numbers["second"])
    if whole := part("time", [asked["date"]] if "date" in asked else of_kind("count") or of_kind("date")):
        return whole
    if named := [each for each in kinds if each.time_part == "time" and layout.sample[0][each.index :]]:
        raise UserError(
            f"{path}: line {layout.first_line}: {layout.sample[0][named[0].index][:40]!r} in {named[0]} is not a date "
            "with a time; write it like 2024-06-01 12:05, or choose other columns with --column date=NAME and time=NAME"
        )
    raise UserError(
        f"{path}: no column holds a date and time; choose from {_listed(layout.columns)} with --column time=NAME"
    )


def _one(path: Path, key: str, fits: Sequence[Column]) -> Column | None:
    named = [each for each in fits if each.time_part or (each.unnamed and each.index == 0)] or list(fits)
    best = [each for each in named if each.key in (key, "timestamp")] or named
    if {each.label for each in best} == {"start", "end"}:
        best = [each for each in best if each.label == "end"]
    if len(best) > 1:
        raise UserError(
            f"{path}: several columns could be the {key}: {_listed(best)}; choose with {_option(key, best[0])}"
        )
    return best[0] if best else None
