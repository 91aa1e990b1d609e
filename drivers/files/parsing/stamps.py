"""Parse columns of dates and times, as loggers and spreadsheets write them.

The patterns here are matched against a cell's *shape*, in which every digit is 0. The match shows where each field
stands, and numpy then reads that field from all the cells of that shape at once.

A date such as 03/04/05 cannot be settled from one cell, so it is parsed in every order, and `Stamps` keeps all the
readings for a later stage to choose from.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from heliolog.config.times import DAY, HOUR, MINUTE
from heliolog.estimator.arrays import Floats, Ints, Mask

from .cells import Cells, shapes, whole_number
from .numbers import parse_numbers

INVALID = -(1 << 62)  # stands for a time that is missing or impossible; it sorts before every real one
_SERIAL_1970 = 25569  # a spreadsheet's number for 1970-01-01
_EARLIEST_SERIAL = 20_000  # a day in 1954; a smaller number is not taken for a spreadsheet's date
_NO_FIELD = 9999  # too large for any field of a time
_FIRST_YEAR = 1900
_END_YEAR = 2200  # the first that is not accepted
_CENTURY_PIVOT = 69  # a year of two digits is in the 1900s from this one on, and otherwise in the 2000s
# The first day of each month since _FIRST_YEAR, in days since 1970, up to a year beyond the last that is accepted.
_MONTH_STARTS = np.arange("1900-01", "2201-01", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
# A time of day, with perhaps AM or PM (`half`), and perhaps a zone, as an offset or a name.
_CLOCK = (
    r"(?P<hour>00?):(?P<minute>00)(?::(?P<second>00)(?:[.,](?P<fraction>0)0*)?)?(?: ?(?P<half>[ap])(?:\.?m\.?)?)?"
    r" ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>00?)(?::?(?P<minutes>00))?)?"
    r"(?: ?(?P<zone>[a-z]{1,2}[sd]t)|(?(sign) [a-z]{3,4}))?"
)
# In the second form, `first` and `other` are the day and the month in an order that is not yet known.
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<first>00?)(?P<mark>[-/.])(?P<other>00?)[-/.](?P<year>0000|00)",
    rf"(?P<day>00?)\.?[- /]?{_MONTH_NAME}[- /,]*(?P<year>0000|00)",
    rf"{_MONTH_NAME} (?P<day>00?),? (?P<year>0000)",
    rf"(?P<year>0000)[- /]{_MONTH_NAME}[- /](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
)
_FORMS = [  # left for `re` to compile and keep when they are first needed
    rf"(?i)\s*{form}\s*"
    for form in (
        *(rf"{date}(?:(?:[T_:]|,? +){_CLOCK})?" for date in _DATES),
        _CLOCK,
        r"(?P<hour>00)(?P<minute>00) ?(?P<utc>z|utc)",
        rf"0000-00-00T[0:.]+Z?/{_DATES[0]}T{_CLOCK}",  # an interval, of which this is the end
        _DATES[-1] + r"[T_: ]?(?P<hour>00):?(?P<minute>00)(?P<second>00)?(?P<utc>z)?",
        r"(?P<count>0{5}|0{9,10}|0{13}|0{16}|0{19})(?:[.,]0*)?",  # see `_parse_count`
    )
]
# Hours east of UTC. These are the names that MIDC uses, and their summer forms.
ZONES = {"est": -5, "cst": -6, "mst": -7, "pst": -8, "akst": -9, "hst": -10}
ZONES |= {name.replace("st", "dt"): hours + 1 for name, hours in ZONES.items()}


@dataclass
class Stamps:
    """The times of some rows, in each order in which their dates could be read.

    A time is seconds since 1970 on the file's own clock, or INVALID. Where a row is `zoned`, that clock is UTC.
    """

    month_first: Ints
    day_first: Ints  # the very same array, unless some date could be read both ways
    zoned: Mask
    dotted: bool = False  # there are dates like 31.01.2024, which nobody writes month first
    year_first: Ints | None = None  # given only if some date starts and ends with two digits
    fine: bool = False  # there are several rows a second

    @property
    def readings(self) -> dict[str, Ints]:
        """Return the times for each order of a date's parts: `mdy`, `dmy` and `ymd`."""
        year_first = self.year_first
        if year_first is None:  # then a date that could be read both ways ends in its year
            year_first = np.where(self.month_first == self.day_first, self.month_first, INVALID)
        return {"mdy": self.month_first, "dmy": self.day_first, "ymd": year_first}

    @property
    def ambiguous(self) -> bool:
        """Tell whether the order of a date's parts makes a difference to any row."""
        return any(not np.array_equal(times, self.month_first) for times in self.arrays[1:])

    @property
    def arrays(self) -> list[Ints]:
        """Return each distinct array of times once, starting with `month_first`."""
        arrays = [self.month_first]
        if self.day_first is not self.month_first:
            arrays.append(self.day_first)
        if self.year_first is not None:
            arrays.append(self.year_first)
        return arrays

    @property
    def in_either_order(self) -> Ints:
        """Return the later of each row's month-first and day-first time, which is valid if either of them is."""
        return np.maximum(self.month_first, self.day_first)

    @property
    def valid(self) -> Mask:
        """Return which rows have a valid time in at least one order."""
        return np.asarray(np.logical_or.reduce([times != INVALID for times in self.arrays]))

    def only(self, rows: Mask | Ints) -> "Stamps":
        """Return the stamps of some of the rows."""
        month_first = self.month_first[rows]
        day_first = month_first if self.day_first is self.month_first else self.day_first[rows]
        year_first = None if self.year_first is None else self.year_first[rows]
        return Stamps(month_first, day_first, self.zoned[rows], self.dotted, year_first, self.fine)

    @staticmethod
    def concatenate_and_clear(parts: list["Stamps"]) -> "Stamps":
        """Return the rows of all the parts as one, and empty their list so that their memory is freed."""
        month_first = np.concatenate([part.month_first for part in parts])
        whole = Stamps(month_first, month_first, np.concatenate([part.zoned for part in parts]))
        if any(part.day_first is not part.month_first for part in parts):
            whole.day_first = np.concatenate([part.day_first for part in parts])
        if any(part.year_first is not None for part in parts):
            whole.year_first = np.concatenate([part.readings["ymd"] for part in parts])
        whole.dotted = any(part.dotted for part in parts)
        whole.fine = any(part.fine for part in parts)
        parts.clear()
        return whole


def written(seconds: int) -> str:
    """Write a time in seconds since 1970 for a message, as `2024-06-01 12:05`, with seconds only if it has any."""
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")


def written_date(seconds: int) -> str:
    """Write the date of a time in seconds since 1970, as `2024-06-01`."""
    return written(seconds)[:10]


@lru_cache(maxsize=1024)
def time_form(shape: str) -> re.Match[str] | None:
    """Match a shape as a date, a time of day or both, and return the match that locates its fields, or None."""
    is_word = "0" not in shape
    if is_word or re.fullmatch(r"\s*(-0+|0{1,4})([.,]0*)?\s*", shape):  # or a plain reading, such as 812.5
        return None
    return next((match for form in _FORMS if (match := re.fullmatch(form, shape))), None)


def time_kind(shape: str) -> str | None:
    """Return what a shape is: a `date`, a `clock` time, `both`, a bare `count` that may be a time, or None."""
    form = time_form(shape)
    if form is None:
        return None
    fields = form.groupdict()
    if fields.get("count"):
        return "count"
    if not fields.get("year"):
        return "clock"
    if not fields.get("hour"):
        return "date"
    return "both"


def parse_stamps(parts: Mapping[str, Cells]) -> Stamps:
    """Parse the times that are in one column or spread over several. The keys of `parts` are those of TIME_PARTS."""
    if set(parts) == {"time"}:
        return _parse_written(parts["time"], dated=True)
    numbers = {part: _parse_numeric_part(part, cells) for part, cells in parts.items() if part not in ("time", "date")}
    stamps = _parse_written(parts["date"], dated=True, timed=False) if "date" in parts else _numeric_dates(numbers)
    if "time" in parts:
        clock = _parse_written(parts["time"], dated=False)
        seconds = clock.month_first
        stamps.zoned = clock.zoned
        stamps.fine = clock.fine
    else:
        seconds = _numeric_time_of_day(numbers)
    for times in stamps.arrays:
        times[:] = _add_valid(times, seconds)
    return stamps


class _Fields(NamedTuple):
    """The fields of some cells that share one shape, by the names of the groups in `_FORMS`."""

    texts: dict[str, str]  # every field that the shape has, as it stands there but in lower case
    numbers: dict[str, Ints]  # each cell's value of the fields that are digits


class _DateReadings(NamedTuple):
    """The times of some cells in each order of their dates. None stands for "the same as month first"."""

    month_first: Ints
    day_first: Ints | None = None
    year_first: Ints | None = None


def _parse_written(cells: Cells, *, dated: bool, timed: bool = True) -> Stamps:
    """Parse a column of written times, one shape at a time. Cells of the wrong kind are INVALID.

    If they are not `dated`, they are times of day, and the result is seconds from midnight. If they are not `timed`,
    the time of day is in another column, and any that they show themselves is ignored.
    """
    times = np.full(len(cells), INVALID)
    stamps = Stamps(times, times, np.zeros(len(cells), bool))
    ambiguous: list[tuple[Ints, _DateReadings]] = []
    for shape, rows in shapes(cells):
        form = time_form(shape)
        has_date = time_kind(shape) != "clock"
        if form is None or has_date != dated:
            continue
        group = cells if len(rows) == len(cells) else cells.take(rows, axis=0)
        if time_kind(shape) == "count":
            counted_times, is_utc = _parse_count(group, form)
            times[rows] = counted_times if timed else _midnight_before(counted_times)
            stamps.zoned[rows] = is_utc
            continue
        fields = _read_fields(group, form)
        seconds = _written_time_of_day(fields) if timed else np.zeros(len(rows), np.int64)
        stamps.zoned[rows] = timed and not fields.texts.keys().isdisjoint(("utc", "sign", "zone"))
        stamps.fine |= _has_several_rows_a_second(fields, seconds)
        stamps.dotted |= fields.texts.get("mark") == "."
        readings = _written_dates(fields, seconds) if dated else _DateReadings(seconds)
        times[rows] = readings.month_first
        if readings.day_first is not None:
            ambiguous.append((rows, readings))
    _add_other_orders(stamps, ambiguous)
    return stamps


def _add_other_orders(stamps: Stamps, ambiguous: list[tuple[Ints, _DateReadings]]) -> None:
    """Give `stamps` their day-first and year-first times, if some rows have readings in those orders."""
    if not ambiguous:
        return
    stamps.day_first = stamps.month_first.copy()
    for rows, readings in ambiguous:
        assert readings.day_first is not None
        stamps.day_first[rows] = readings.day_first
    if any(readings.year_first is not None for _, readings in ambiguous):
        stamps.year_first = stamps.month_first.copy()
        for rows, readings in ambiguous:
            stamps.year_first[rows] = INVALID if readings.year_first is None else readings.year_first


def _read_fields(cells: Cells, form: re.Match[str]) -> _Fields:
    """Read the fields of cells that all have the shape which `form` matched."""
    texts = {name: text.lower() for name, text in form.groupdict().items() if text}
    numbers = {name: whole_number(cells, range(*form.span(name))) for name, text in texts.items() if text[0] == "0"}
    return _Fields(texts, numbers)


def _written_dates(fields: _Fields, seconds: Ints) -> _DateReadings:
    """Return the times that are `seconds` after the midnights of written dates, in each order their form allows."""
    texts, numbers = fields
    if "first" not in texts:
        month = np.full(len(seconds), _MONTHS.index(texts["name"]) + 1) if "name" in texts else numbers["month"]
        return _DateReadings(_time_of(numbers["year"], month, numbers["day"], seconds))
    first = numbers["first"]
    middle = numbers["other"]
    last = numbers["year"]
    year_first = None
    if len(texts["first"]) == len(texts["year"]) == 2:
        year_first = _time_of(year=first, month=middle, day=last, seconds=seconds)
    return _DateReadings(
        month_first=_time_of(year=last, month=first, day=middle, seconds=seconds),
        day_first=_time_of(year=last, month=middle, day=first, seconds=seconds),
        year_first=year_first,
    )


def _written_time_of_day(fields: _Fields) -> Ints:
    """Return the rounded seconds from midnight, less any offset from UTC, or INVALID. 24:00 and a leap second pass."""
    texts, numbers = fields
    zero = np.zeros_like(next(iter(numbers.values())))
    hour = numbers.get("hour", zero)
    minute = numbers.get("minute", zero)
    second = numbers.get("second", zero)
    valid = (minute < 60) & (second <= 60)
    if "half" in texts:
        valid &= hour <= 12
        hour = hour % 12
        if texts["half"] == "p":
            hour += 12
    seconds = hour * HOUR + minute * MINUTE + second
    if "fraction" in numbers:  # only its tenths are read
        seconds += numbers["fraction"] >= 5
    valid &= seconds <= DAY
    if "sign" in texts:
        offset = numbers["hours"] * HOUR + numbers.get("minutes", zero) * MINUTE
        valid &= offset <= 14 * HOUR
        seconds += offset if texts["sign"] == "-" else -offset
    elif "zone" in texts:
        valid &= texts["zone"] in ZONES
        seconds -= HOUR * ZONES.get(texts["zone"], 0)
    return np.where(valid, seconds, INVALID)


def _has_several_rows_a_second(fields: _Fields, seconds: Ints) -> bool:
    """Tell whether over 80 % of the steps between some rows, which have fractions of a second, are under a second."""
    if "fraction" not in fields.numbers or len(seconds) <= 3:
        return False
    # `seconds` are rounded to the nearest, so the tenths are counted from half a second before them.
    steps_in_tenths = np.diff(seconds * 10 + (fields.numbers["fraction"] + 5) % 10)
    within_a_second = (steps_in_tenths >= 0) & (steps_in_tenths < 10)
    return bool(np.mean(within_a_second) > 0.8 and steps_in_tenths.any())


def _time_of(year: Ints, month: Ints, day: Ints, seconds: Ints | int, *, day_of_year: bool = False) -> Ints:
    """Return the seconds since 1970 of some dates and their `seconds` from midnight, or INVALID for impossible ones.

    With `day_of_year`, `month` must be January, and `day` may run to the end of the year.
    """
    # A day has many rows, so its midnight is worked out once for each run of them.
    starts_run = np.ones(len(year), bool)
    starts_run[1:] = (day[1:] != day[:-1]) | (month[1:] != month[:-1]) | (year[1:] != year[:-1])
    run_starts = np.flatnonzero(starts_run)
    midnights = _midnights(year[run_starts], month[run_starts], day[run_starts], day_of_year=day_of_year)
    return _add_valid(np.repeat(midnights, np.diff(run_starts, append=len(year))), seconds)


def _midnights(year: Ints, month: Ints, day: Ints, *, day_of_year: bool) -> Ints:
    """Return the seconds since 1970 at which some dates start, or INVALID. A year may have only two digits."""
    century = np.where(year < _CENTURY_PIVOT, 2000, 1900)
    year = np.where(year < 100, year + century, year)
    month_index = np.clip((year - _FIRST_YEAR) * 12 + month - 1, 0, len(_MONTH_STARTS) - 13)
    days = _MONTH_STARTS[month_index] + day - 1
    valid = (year >= _FIRST_YEAR) & (year < _END_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    months_spanned = 12 if day_of_year else 1
    valid &= days < _MONTH_STARTS[month_index + months_spanned]
    return np.where(valid, days * DAY, INVALID)


def _add_valid(times: Ints, seconds: Ints | int) -> Ints:
    """Add seconds to times. The sum is INVALID wherever either is."""
    return np.where((times == INVALID) | (seconds == INVALID), INVALID, times + seconds)


def _midnight_before(times: Ints) -> Ints:
    """Round the valid times down to whole days."""
    return np.where(times == INVALID, INVALID, times - times % DAY)


def _parse_count(cells: Cells, form: re.Match[str]) -> tuple[Ints, bool]:
    """Parse bare numbers of one shape as times, and tell whether those are in UTC.

    Five digits are a spreadsheet's days. Ten are YYYYMMDDHH if every cell can be. The rest are Unix time, in seconds,
    milliseconds, microseconds or nanoseconds.
    """
    digits = len(form["count"])
    if digits > 10:
        start = form.start("count")
        tenths = whole_number(cells, range(start, start + 11))
        return _unix_times((tenths + 5) // 10), True
    values = parse_numbers(cells).values
    if digits == 5:
        times = np.rint((values - _SERIAL_1970) * DAY).astype(np.int64)
        return np.where(values < _EARLIEST_SERIAL, INVALID, times), False
    whole = np.rint(values).astype(np.int64)
    if digits == 10:
        hour = whole % 100
        times = _time_of(year=whole // 10**6, month=whole // 10**4 % 100, day=whole // 100 % 100, seconds=hour * HOUR)
        if np.all((times != INVALID) & (hour <= 24)):
            return times, False
    return _unix_times(whole), True


def _unix_times(seconds: Ints) -> Ints:
    """Return seconds since 1970, with INVALID for those beyond the last month that is known."""
    return np.where(seconds < _MONTH_STARTS[-1] * DAY, seconds, INVALID)


def _parse_numeric_part(part: str, cells: Cells) -> Floats:
    """Parse a column of numbers that holds one part of the time, such as the year."""
    numbers = parse_numbers(cells)
    if part in ("year", "hhmm"):  # these have no decimals, so 2,018 has a thousands mark
        for rows in numbers.doubtful.values():
            numbers.values[rows] = np.rint(numbers.values[rows] * 1000)
    return numbers.values


def _as_field(values: Floats) -> Ints:
    """Return the values as integers. One that is missing, negative or fractional becomes too large for any field."""
    usable = (values >= 0) & (values < _NO_FIELD) & (values == np.floor(values))
    return np.where(usable, values, _NO_FIELD).astype(np.int64)


def _numeric_dates(numbers: Mapping[str, Floats]) -> Stamps:
    """Return the midnights of dates that are given as `year` and `doy`, or as `year`, `month` and `day`."""
    year = _as_field(numbers["year"])
    if "doy" in numbers:
        times = _time_of(year, np.ones_like(year), _as_field(numbers["doy"]), 0, day_of_year=True)
    else:
        times = _time_of(year, _as_field(numbers["month"]), _as_field(numbers["day"]), 0)
    return Stamps(times, times, np.zeros(len(times), bool))


def _numeric_time_of_day(numbers: Mapping[str, Floats]) -> Ints:
    """Return the seconds from midnight, or INVALID, from `hhmm`, or `hour` and `minute`, or the minute of the day.

    An `hour` may have a fraction, and a `second` is added if there is one.
    """
    if "hhmm" in numbers:
        hour, minute = np.divmod(_as_field(numbers["hhmm"]).astype(float), 100)
    elif "hour" in numbers:
        hour = numbers["hour"]
        minute = numbers.get("minute", np.zeros_like(hour))
    else:
        hour, minute = np.divmod(_as_field(numbers["minute"]).astype(float), 60)
    second = numbers.get("second", np.zeros_like(hour))
    seconds = np.rint(hour * HOUR + minute * MINUTE + second)
    valid = (hour >= 0) & (minute >= 0) & (minute < 60) & (second >= 0) & (second <= 60) & (seconds <= DAY)
    return np.where(valid, seconds, INVALID).astype(np.int64)
