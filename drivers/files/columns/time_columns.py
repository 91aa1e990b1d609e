"""Find the time among a file's columns, by what they hold and then by their names."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from heliolog.config.errors import UserError

from ..options import TIME_PARTS
from ..parsing.cells import cells_of, shape_of
from ..parsing.numbers import number_form, parse_numbers
from ..parsing.stamps import DAY, INVALID, Stamps, parse_stamps, time_kind
from ..unpacking.source import NoReadings
from .layout import Layout
from .names import Heading, listed


def _kind(column: Heading, layout: Layout) -> str | None:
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


def choose_time(path: str, layout: Layout, asked: dict[str, Heading], *, local: bool) -> dict[str, Heading]:
    """The columns that make up a row's time, by the keys of TIME_PARTS.

    `asked` holds those of `--column`. `local` is whether the user gave a zone; if not, a time that needs none is best.
    """
    if layout.time and (asked.keys() <= {"second"} or not layout.sample):
        return {**layout.time, **{key: column for key, column in asked.items() if key in (*layout.time, "second")}}
    kinds = {column: _kind(column, layout) for column in layout.columns}
    if "clock" in kinds.values():  # a date is often written with a midnight
        kinds |= {each: "date" for each, kind in kinds.items() if kind == "both" and _is_midnight(each, layout)}
    stamped = [each for each, kind in kinds.items() if kind in ("both", "count") and (kind == "both" or each.time_part)]
    zoned = [each for each in stamped if _stamps(each, layout).zoned.any() and _varies(each, layout)]
    if not asked and not local and len(zoned) == 1 and not any(each.zone for each in kinds if each.time_part):
        return {"time": zoned[0]}

    def of_kind(*wanted: str, named: str | None = None) -> list[Heading]:
        found = [each for each, kind in kinds.items() if kind in wanted and each not in asked.values()]
        return [each for each in found if named in (None, each.time_part)]

    def part(key: str, fits: Sequence[Heading]) -> dict[str, Heading]:
        found = asked.get(key) or _one(path, key, fits, layout, local=local)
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
        or numbers["minute"]
    )
    day = numbers["doy"] or numbers["day"] | numbers["month"]
    if day.keys() == {"day"}:  # without a month, it is the day of the year
        day = {"doy": day["day"]}
    calendar = numbers["year"] | day if numbers["year"] and day.keys() & {"day", "doy"} else {}
    dates = of_kind("date") or [each for each in of_kind("count") if not _stamps(each, layout).zoned.any()]
    if clock and (date := ({} if "year" in asked else part("date", dates)) or calendar):
        clock = clock if asked.keys() & {"hour", "hhmm"} or clock.keys() == {"minute"} else _by_values(clock, layout)
        return date | clock | ({} if "time" in clock else numbers["second"])
    if whole := part("time", [asked["date"]] if "date" in asked else of_kind("count") or of_kind("date")):
        return whole
    if named := [each for each in kinds if each.time_part == "time" and layout.sample[0][each.index :]]:
        raise NoReadings(
            f"{path}: line {layout.first_line}: {layout.sample[0][named[0].index][:40]!r} in {named[0]} is not a date "
            "with a time; write it like 2024-06-01 12:05, or choose other columns with --column date=NAME and time=NAME"
        )
    raise NoReadings(
        f"{path}: no column holds a date and time; choose from {listed(layout.columns)} with --column time=NAME"
    )


def _by_values(clock: dict[str, Heading], layout: Layout) -> dict[str, Heading]:
    """A lone column called Hour or Time may hold 13, 13.5 or 1330."""
    (key, column), *others = clock.items()
    if others or key == "time" or column.time_part == "hhmm":
        return clock
    values = parse_numbers(cells_of(_cells(column, layout))).values
    values = values[~np.isnan(values)]
    if np.any(values > 24):
        return {"hhmm": column}
    # MIDC's column, named for its zone, is always hhmm. Fractions up to 1 may be a spreadsheet's days.
    hours = np.any(values > 1) and not column.zone
    return {"hour": column} if hours else clock


def _cells(column: Heading, layout: Layout) -> list[str]:
    return [row[column.index] for row in layout.sample if row[column.index :]]


def _stamps(column: Heading, layout: Layout) -> Stamps:
    return parse_stamps({"time": cells_of(_cells(column, layout))})


def _varies(column: Heading, layout: Layout) -> bool:
    return len(layout.sample) < 2 or len(set(_cells(column, layout))) > 1


def _is_midnight(column: Heading, layout: Layout) -> bool:
    stamps = _stamps(column, layout)
    return not any(np.any(each[each != INVALID] % DAY) for each in stamps.arrays)


def _one(path: str, key: str, fits: Sequence[Heading], layout: Layout, *, local: bool) -> Heading | None:
    if key == "time":  # what stays the same, such as the start of a query, is not a row's time
        fits = [each for each in fits if _varies(each, layout)] or fits
    named = [each for each in fits if each.time_part or (each.unnamed and each.index == 0)] or list(fits)
    best = [each for each in named if each.key in (key, "timestamp")] or named
    if {each.label for each in best} == {"start", "end"}:
        best = [each for each in best if each.label == "end"]
    if len(best) > 1 and not local and len(in_utc := [each for each in best if each.zone in ("UTC", "GMT")]) == 1:
        best = in_utc  # beside a --timezone, it is not clear which of them that is for
    if len({(each.zone, each.label, *_cells(each, layout)) for each in best}) > 1:
        raise UserError(f"{path}: several columns could be the {key}: {listed(best)}; choose with --column {key}=NAME")
    return best[0] if best else None
