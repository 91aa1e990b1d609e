"""Find the time among a file's columns, by what they hold and then by their names.

A row's time may be one column with a date and a time of day, two columns, or up to six columns of numbers such as the
year, the day of the year and hhmm. Each column is first given a *kind* from its first cells: one of `time_kind`'s
(`both`, `date`, `clock` or `count`), or `number`. `choose_time` then tries the arrangements, the surest first.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from heliolog.config.errors import UserError
from heliolog.config.times import DAY

from ..options import TIME_PARTS
from ..parsing.cells import cells_of, shape_of
from ..parsing.numbers import number_form, parse_numbers
from ..parsing.stamps import INVALID, Stamps, parse_stamps, time_kind
from ..unpacking.source import NoReadings
from .head import LONGEST_VALUE
from .layout import Layout
from .names import Heading, listed

TimeColumns = dict[str, Heading]  # by the keys of TIME_PARTS; empty where a search found nothing

_NUMERIC_PARTS = tuple(part for part in TIME_PARTS if part not in ("time", "date"))
_ROWS_FOR_KIND = 50


def choose_time(path: str, layout: Layout, asked: TimeColumns, *, zone_given: bool) -> TimeColumns:
    """Return the columns that make up a row's time, by the keys of TIME_PARTS.

    `asked` holds the columns that the user named with `--column`. Unless the user gave a zone, a time that needs none
    is preferred. Raises UserError if several columns could be one part, and NoReadings if there is no time at all.
    """
    if layout.time and (asked.keys() <= {"second"} or not layout.sample):
        overrides = {part: column for part, column in asked.items() if part in layout.time or part == "second"}
        return {**layout.time, **overrides}

    kinds = _column_kinds(layout)
    if "time" in asked:
        kind = kinds[asked["time"]]
        if kind == "number":
            asked = {"hhmm" if part == "time" else part: column for part, column in asked.items()}
        elif kind != "clock" and "date" not in asked:
            return {"time": asked["time"]}

    search = _TimeSearch(path, layout, kinds, asked, zone_given=zone_given)
    arrangements = (
        search.only_zoned_timestamp,
        search.whole_timestamp,
        search.date_with_time_of_day,
        search.lone_count_or_date,
    )
    for find_columns in arrangements:
        if columns := find_columns():
            return columns
    raise _no_time_error(path, layout)


class _TimeSearch:
    """The search for one file's time. Each public method tries one arrangement, and returns its columns or {}."""

    def __init__(
        self, path: str, layout: Layout, kinds: dict[Heading, str | None], asked: TimeColumns, *, zone_given: bool
    ) -> None:
        """Prepare to search the columns in `kinds`, of which the user has named those in `asked`."""
        self._path = path
        self._layout = layout
        self._kinds = kinds
        self._asked = asked
        self._zone_given = zone_given

    def only_zoned_timestamp(self) -> TimeColumns:
        """Take the one column whose cells carry their own zone, unless the user or a heading speaks of time or zone."""
        if self._asked or self._zone_given:
            return {}
        if any(column.zone for column in self._kinds if column.time_part):
            return {}
        timestamps = [
            column for column, kind in self._kinds.items() if kind == "both" or (kind == "count" and column.time_part)
        ]
        zoned = [column for column in timestamps if _is_zoned(column, self._layout) and _varies(column, self._layout)]
        if len(zoned) != 1:
            return {}
        return {"time": zoned[0]}

    def whole_timestamp(self) -> TimeColumns:
        """Take a column that holds both a date and a time of day, unless the user named a part of the time."""
        if self._asked:
            return {}
        return self._pick("time", self._of_kind("both"))

    def date_with_time_of_day(self) -> TimeColumns:
        """Take a date and a time of day from separate columns. Either may be spread over columns of numbers."""
        numeric = {part: self._pick(part, self._numbers_named(part)) for part in _NUMERIC_PARTS}
        time_of_day = self._time_of_day(numeric)
        if not time_of_day:
            return {}
        date = self._written_date() or _numeric_date(numeric)
        if not date:
            return {}
        if not self._hour_was_named() and time_of_day.keys() != {"minute"}:
            time_of_day = _as_hour_or_hhmm(time_of_day, self._layout)
        if "time" in time_of_day:
            return date | time_of_day  # a written time has its own seconds
        return date | time_of_day | numeric["second"]

    def lone_count_or_date(self) -> TimeColumns:
        """Take one column as the whole time: the user's date, else a count such as Unix time, else a bare date."""
        if "date" in self._asked:
            return self._pick("time", [self._asked["date"]])
        return self._pick("time", self._of_kind("count") or self._of_kind("date"))

    def _time_of_day(self, numeric: dict[str, TimeColumns]) -> TimeColumns:
        """Return the columns of the time of day, in the likeliest form that the file has.

        `numeric` has, for each part of a time, the column of numbers that is named for it.
        """
        if not self._hour_was_named() and (written := self._pick("time", self._of_kind("clock"))):
            return written
        if "hour" not in self._asked and numeric["hhmm"]:
            return numeric["hhmm"]
        if numeric["hour"]:
            return numeric["hour"] | numeric["minute"]
        if numbers_called_time := self._pick("hhmm", self._numbers_named("time")):
            return numbers_called_time
        return numeric["minute"]  # the minute of the day

    def _written_date(self) -> TimeColumns:
        """Return the column that holds a whole date, or {} if there is none or the user named a column of years."""
        if "year" in self._asked:
            return {}
        candidates = self._of_kind("date")
        if not candidates:  # a count without a zone is a spreadsheet's day number, or the like
            candidates = [column for column in self._of_kind("count") if not _is_zoned(column, self._layout)]
        return self._pick("date", candidates)

    def _hour_was_named(self) -> bool:
        """Tell whether the user named a column as `hour` or `hhmm`."""
        return "hour" in self._asked or "hhmm" in self._asked

    def _of_kind(self, kind: str) -> list[Heading]:
        """Return the columns of one kind that the user has not named for a part of the time."""
        named = self._asked.values()
        return [column for column in self._kinds if self._kinds[column] == kind and column not in named]

    def _numbers_named(self, part: str) -> list[Heading]:
        """Return the free columns of numbers whose heading is named for one part of a time."""
        return [column for column in self._of_kind("number") if column.time_part == part]

    def _pick(self, part: str, candidates: Sequence[Heading]) -> TimeColumns:
        """Return `{part: column}` with the user's column or else the best candidate, or {} if there is neither.

        Raises UserError if the best candidates differ from one another.
        """
        if part in self._asked:
            return {part: self._asked[part]}
        best = self._narrow(part, candidates)
        if not best:
            return {}
        contents = {(column.zone, column.label, *_sample_cells(column, self._layout)) for column in best}
        if len(contents) > 1:
            raise UserError(
                f"{self._path}: several columns could be the {part}: {listed(best)}; choose with --column {part}=NAME"
            )
        return {part: best[0]}

    def _narrow(self, part: str, candidates: Sequence[Heading]) -> Sequence[Heading]:
        """Return the likeliest candidates for a part of the time. A preference that none of them meets is skipped."""
        if part == "time":  # what stays the same, such as the start of a query, is not a row's time
            candidates = [column for column in candidates if _varies(column, self._layout)] or candidates
        candidates = [column for column in candidates if _is_headed_like_time(column)] or candidates
        candidates = [column for column in candidates if column.key in (part, "timestamp")] or candidates
        if {column.label for column in candidates} == {"start", "end"}:
            candidates = [column for column in candidates if column.label == "end"]
        if self._zone_given:
            return candidates  # it is not clear which of them the --timezone is meant for
        in_utc = [column for column in candidates if column.zone in ("UTC", "GMT")]
        if len(in_utc) == 1:
            return in_utc
        return candidates


def _column_kinds(layout: Layout) -> dict[Heading, str | None]:
    """Return each column's kind. Beside a column of times of day, one that holds only midnights counts as a date."""
    kinds = {column: _column_kind(column, layout) for column in layout.columns}
    if "clock" in kinds.values():
        for column, kind in kinds.items():
            if kind == "both" and _is_always_midnight(column, layout):
                kinds[column] = "date"
    return kinds


def _column_kind(column: Heading, layout: Layout) -> str | None:
    """Return what most of a column's first cells are: a kind of time, `number`, or None for anything else."""
    rows = layout.sample[:_ROWS_FOR_KIND]
    shapes = Counter(shape_of(row[column.index][:LONGEST_VALUE]) for row in rows if column.index < len(row))
    votes: Counter[str | None] = Counter()
    for shape, count in shapes.items():
        if shape:
            votes[_cell_kind(shape, column)] += count
    if not votes:
        return None
    if votes["both"] and votes["date"]:  # a spreadsheet may drop 00:00
        return "both"
    return votes.most_common(1)[0][0]


def _cell_kind(shape: str, column: Heading) -> str | None:
    """Return the kind of a cell's shape. A number can be a time only in a column that is headed like one."""
    if not number_form(shape):
        return time_kind(shape)
    if _is_headed_like_time(column):
        return time_kind(shape) or "number"
    return "number"


def _is_headed_like_time(column: Heading) -> bool:
    """Tell whether a column is named for a time, or is a nameless first column such as pandas writes its index in."""
    return bool(column.time_part) or (column.unnamed and column.index == 0)


def _numeric_date(numeric: dict[str, TimeColumns]) -> TimeColumns:
    """Return the columns of a year with a day of the year, or with a day and a month; {} if they are not all there."""
    year = numeric["year"]
    if not year:
        return {}
    if numeric["doy"]:
        return year | numeric["doy"]
    if not numeric["day"]:
        return {}
    if not numeric["month"]:  # without a month, it is the day of the year
        return year | {"doy": numeric["day"]["day"]}
    return year | numeric["day"] | numeric["month"]


def _as_hour_or_hhmm(time_of_day: TimeColumns, layout: Layout) -> TimeColumns:
    """Decide from its values whether a lone column called Hour or Time holds hours (13, 13.5) or hhmm (1330).

    Any other `time_of_day` is returned as it is, and so is one whose values leave the question open.
    """
    (part, column), *other_parts = time_of_day.items()
    if other_parts or part == "time" or column.time_part == "hhmm":
        return time_of_day
    values = parse_numbers(cells_of(_sample_cells(column, layout))).values
    values = values[~np.isnan(values)]
    if np.any(values > 24):
        return {"hhmm": column}
    # Fractions up to 1 may be a spreadsheet's days. MIDC's column, which is named for its zone, is always hhmm.
    if np.any(values > 1) and not column.zone:
        return {"hour": column}
    return time_of_day


def _no_time_error(path: str, layout: Layout) -> NoReadings:
    """Return the error for a file without a time. It quotes a cell if some column is named like the time."""
    for column in layout.columns:
        if column.time_part == "time" and column.index < len(layout.sample[0]):
            cell = layout.sample[0][column.index]
            return NoReadings(
                f"{path}: line {layout.first_line}: {cell[:40]!r} in {column} is not a date with a time; "
                "write it like 2024-06-01 12:05, or choose other columns with --column date=NAME and time=NAME"
            )
    return NoReadings(
        f"{path}: no column holds a date and time; choose from {listed(layout.columns)} with --column time=NAME"
    )


def _sample_cells(column: Heading, layout: Layout) -> list[str]:
    """Return a column's cells in the layout's sample, leaving out rows that are too short to have one."""
    return [row[column.index] for row in layout.sample if column.index < len(row)]


def _sample_stamps(column: Heading, layout: Layout) -> Stamps:
    """Parse a column's cells in the layout's sample as whole times."""
    return parse_stamps({"time": cells_of(_sample_cells(column, layout))})


def _is_zoned(column: Heading, layout: Layout) -> bool:
    """Tell whether any of a column's sampled times states its own zone, or is Unix time."""
    return bool(_sample_stamps(column, layout).zoned.any())


def _varies(column: Heading, layout: Layout) -> bool:
    """Tell whether a column's sampled cells differ. A sample of one row gets the benefit of the doubt."""
    return len(layout.sample) < 2 or len(set(_sample_cells(column, layout))) > 1


def _is_always_midnight(column: Heading, layout: Layout) -> bool:
    """Tell whether every valid time in a column's sample is at 00:00."""
    stamps = _sample_stamps(column, layout)
    return not any(np.any(times[times != INVALID] % DAY) for times in stamps.arrays)
