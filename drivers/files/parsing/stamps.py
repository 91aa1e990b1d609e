"""Dates and times as loggers and spreadsheets write them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from heliolog.estimator.arrays import Floats, Ints, Mask

from .cells import Cells, shapes, whole_number
from .numbers import parse_numbers

DAY = 86400
INVALID = -(1 << 62)
_SERIAL_1970 = 25569  # a spreadsheet's number for 1970-01-01
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_CLOCK = (
    r"(?P<hour>00?):(?P<minute>00)(?::(?P<second>00)(?:[.,](?P<fraction>0)0*)?)?(?: ?(?P<half>[ap])(?:\.?m\.?)?)?"
    r" ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>00?)(?::?(?P<minutes>00))?)?"
    r"(?: ?(?P<zone>[a-z]{1,2}[sd]t)|(?(sign) [a-z]{3,4}))?"
)
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<first>00?)(?P<mark>[-/.])(?P<other>00?)[-/.](?P<year>0000|00)",
    rf"(?P<day>00?)\.?[- /]?{_NAME}[- /,]*(?P<year>0000|00)",
    rf"{_NAME} (?P<day>00?),? (?P<year>0000)",
    rf"(?P<year>0000)[- /]{_NAME}[- /](?P<day>00?)",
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
        r"(?P<count>0{5}|0{9,10}|0{13}|0{16}|0{19})(?:[.,]0*)?",
    )
]
# Hours east of UTC. These are the names that MIDC uses, and their summer forms.
ZONES = {"est": -5, "cst": -6, "mst": -7, "pst": -8, "akst": -9, "hst": -10}
ZONES |= {name.replace("st", "dt"): hours + 1 for name, hours in ZONES.items()}


@dataclass
class Stamps:
    """Seconds since 1970 on the file's clock, or INVALID. They are UTC where `zoned`."""

    month_first: Ints
    day_first: Ints  # the same array, unless some date could be read both ways
    zoned: Mask
    dotted: bool = False  # dates like 31.01.2024, which nobody writes month first
    year_first: Ints | None = None  # where some year has only two digits
    fine: bool = False  # there are several rows a second

    @property
    def readings(self) -> dict[str, Ints]:
        """The times by each order of a date's parts."""
        year_first = self.year_first
        if year_first is None:  # then a date that could be read both ways ends in its year
            year_first = np.where(self.month_first == self.day_first, self.month_first, INVALID)
        return {"mdy": self.month_first, "dmy": self.day_first, "ymd": year_first}

    @property
    def ambiguous(self) -> bool:
        """Whether the order of a date's parts matters."""
        return any(not np.array_equal(each, self.month_first) for each in self.arrays[1:])

    @property
    def arrays(self) -> list[Ints]:
        """Each array of times, once."""
        every = (self.month_first, self.day_first, self.year_first)
        return list({id(each): each for each in every if each is not None}.values())

    @property
    def in_either_order(self) -> Ints:
        """Return one time for each row that is valid if its date is, month first or day first: the later of the two."""
        return np.maximum(self.month_first, self.day_first)

    @property
    def valid(self) -> Mask:
        """The rows that have a time in any reading."""
        return np.asarray(np.logical_or.reduce([each != INVALID for each in self.arrays]))

    def only(self, rows: Mask | Ints) -> "Stamps":
        """Some of the rows."""
        month_first = self.month_first[rows]
        day_first = month_first if self.day_first is self.month_first else self.day_first[rows]
        year_first = None if self.year_first is None else self.year_first[rows]
        return Stamps(month_first, day_first, self.zoned[rows], self.dotted, year_first, self.fine)

    @staticmethod
    def concatenate_and_clear(parts: list["Stamps"]) -> "Stamps":
        """All the rows of the parts, which are let go."""
        month_first = np.concatenate([part.month_first for part in parts])
        whole = Stamps(month_first, month_first, np.concatenate([part.zoned for part in parts]))
        if any(part.day_first is not part.month_first for part in parts):
            whole.day_first = np.concatenate([part.day_first for part in parts])
        if any(part.year_first is not None for part in parts):
            whole.year_first = np.concatenate([part.readings["ymd"] for part in parts])
        whole.dotted, whole.fine = any(part.dotted for part in parts), any(part.fine for part in parts)
        parts.clear()
        return whole


def written(seconds: int) -> str:
    """A time as `2024-06-01 12:05`."""
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")


def written_date(seconds: int) -> str:
    """Write the date of a time in seconds since 1970, as `2024-06-01`."""
    return written(seconds)[:10]


@lru_cache(maxsize=1024)
def time_form(shape: str) -> re.Match[str] | None:
    """The parts of a shape that is a date, a time of day, or both."""
    if "0" not in shape or re.fullmatch(r"\s*(-0+|0{1,4})([.,]0*)?\s*", shape):  # a word, or a plain reading
        return None
    return next((match for form in _FORMS if (match := re.fullmatch(form, shape))), None)


def time_kind(shape: str) -> str | None:
    """`date`, `clock`, `both`, or `count` for a bare number that may be a time."""
    if (form := time_form(shape)) is None:
        return None
    parts = form.groupdict()
    if parts.get("count"):
        return "count"
    return "clock" if not parts.get("year") else "both" if parts.get("hour") else "date"


def parse_stamps(parts: Mapping[str, Cells]) -> Stamps:
    """The times in one column, or spread over several. The keys are those of TIME_PARTS."""
    numbers = {key: _field(key, cells) for key, cells in parts.items() if key not in ("time", "date")}
    if set(parts) == {"time"}:
        return _parse(parts["time"], dated=True)
    stamps = _parse(parts["date"], dated=True, timed=False) if "date" in parts else _calendar(numbers)
    if "time" in parts:
        clock = _parse(parts["time"], dated=False)
        seconds, stamps.zoned, stamps.fine = clock.month_first, clock.zoned, clock.fine
    else:
        seconds = _clock(numbers)
    for times in stamps.arrays:
        times[:] = np.where((times == INVALID) | (seconds == INVALID), INVALID, times + seconds)
    return stamps


def _field(key: str, cells: Cells) -> Floats:
    found = parse_numbers(cells)
    if key in ("year", "hhmm"):  # these have no decimals, so 2,018 has a thousands mark
        for rows in found.doubtful.values():
            found.values[rows] = np.rint(found.values[rows] * 1000)
    return found.values


def _parse(cells: Cells, *, dated: bool, timed: bool = True) -> Stamps:
    """A date that is not `timed` has its time in another column, and any that it shows itself is a midnight."""
    times = np.full(len(cells), INVALID)
    stamps = Stamps(times, times, np.zeros(len(cells), bool))
    swapped, reversed_ = [], []
    for shape, rows in shapes(cells):
        form = time_form(shape)
        if form is None or dated == (time_kind(shape) == "clock"):
            continue
        words = {key: text.lower() for key, text in form.groupdict().items() if text}
        group = cells if len(rows) == len(cells) else cells.take(rows, axis=0)
        if "count" in words:
            times[rows], stamps.zoned[rows] = _count(group, form)
            if not timed:
                times[rows] -= np.where(times[rows] == INVALID, 0, times[rows] % DAY)
            continue
        field = {key: whole_number(group, range(*form.span(key))) for key, text in words.items() if text[0] == "0"}
        seconds = _seconds(field, words) if timed else np.zeros(len(rows), np.int64)
        stamps.zoned[rows] = timed and ("utc" in words or "sign" in words or "zone" in words)
        if "fraction" in field and len(rows) > 3:
            tenths = np.diff(seconds * 10 + (field["fraction"] + 5) % 10)
            stamps.fine |= bool(np.mean((tenths >= 0) & (tenths < 10)) > 0.8 and tenths.any())
        if not dated:
            times[rows] = seconds
        elif "first" in words:
            times[rows] = _moment(field["year"], field["first"], field["other"], seconds)
            swapped.append((rows, _moment(field["year"], field["other"], field["first"], seconds)))
            if len(words["year"]) == len(words["first"]) == 2:
                reversed_.append((rows, _moment(field["first"], field["other"], field["year"], seconds)))
            stamps.dotted |= words["mark"] == "."
        else:
            month = np.full(len(rows), _MONTHS.index(words["name"]) + 1) if "name" in words else field["month"]
            times[rows] = _moment(field["year"], month, field["day"], seconds)
    if swapped:
        stamps.day_first = times.copy()
        for rows, other in swapped:
            stamps.day_first[rows] = other
    if reversed_:
        stamps.year_first = times.copy()
        for rows, other in [*((rows, np.full(len(rows), INVALID)) for rows, _ in swapped), *reversed_]:
            stamps.year_first[rows] = other
    return stamps


def _seconds(field: Mapping[str, Ints], words: Mapping[str, str]) -> Ints:
    """Seconds from midnight, less any offset from UTC."""
    zero = np.zeros_like(next(iter(field.values())))
    hour, minute, second = (field.get(key, zero) for key in ("hour", "minute", "second"))
    valid = (minute < 60) & (second <= 60)
    if "half" in words:
        valid &= hour <= 12
        hour = hour % 12 + 12 * (words["half"] == "p")
    seconds = hour * 3600 + minute * 60 + second
    if "fraction" in field:
        seconds += field["fraction"] >= 5
    valid &= seconds <= DAY
    if "sign" in words:
        offset = field["hours"] * 3600 + field.get("minutes", zero) * 60
        valid &= offset <= 14 * 3600
        seconds += offset if words["sign"] == "-" else -offset
    elif "zone" in words:
        valid &= words["zone"] in ZONES
        seconds -= 3600 * ZONES.get(words["zone"], 0)
    return np.where(valid, seconds, INVALID)


def _moment(year: Ints, month: Ints, day: Ints, seconds: Ints | int, *, by_year: bool = False) -> Ints:
    """Seconds since 1970. With `by_year`, `day` counts from the start of the year."""
    new = np.ones(len(year), bool)  # a day has many rows, and is worked out once for each run of them
    new[1:] = (day[1:] != day[:-1]) | (month[1:] != month[:-1]) | (year[1:] != year[:-1])
    runs = np.flatnonzero(new)
    year, month, day = year[runs], month[runs], day[runs]
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    months = np.clip((year - 1900) * 12 + month - 1, 0, len(_MONTH_STARTS) - 13)
    days = _MONTH_STARTS[months] + day - 1
    valid = (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    valid &= days < _MONTH_STARTS[months + (12 if by_year else 1)]
    midnights = np.repeat(np.where(valid, days * DAY, INVALID), np.diff(runs, append=len(new)))
    return np.where((midnights == INVALID) | (seconds == INVALID), INVALID, midnights + seconds)


_MONTH_STARTS = np.arange("1900-01", "2201-01", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _count(cells: Cells, form: re.Match[str]) -> tuple[Ints, bool]:
    """A spreadsheet's days, YYYYMMDDHH, or Unix time in seconds down to nanoseconds; and whether that is UTC."""
    if (digits := len(form["count"])) > 10:
        whole = (whole_number(cells, range(form.start("count"), form.start("count") + 11)) + 5) // 10
        return np.where(whole < _MONTH_STARTS[-1] * DAY, whole, INVALID), True
    values = parse_numbers(cells).values
    if digits == 5:
        return np.where(values < 20_000, INVALID, np.rint((values - _SERIAL_1970) * DAY).astype(np.int64)), False
    whole = np.rint(values).astype(np.int64)
    if digits == 10:
        hours = _moment(whole // 10**6, whole // 10**4 % 100, whole // 100 % 100, whole % 100 * 3600)
        if np.all((hours != INVALID) & (whole % 100 <= 24)):
            return hours, False
    return np.where(whole < _MONTH_STARTS[-1] * DAY, whole, INVALID), True


def _whole(values: Floats) -> Ints:
    """Whole numbers, with one too large for any field in place of the rest."""
    return np.where((values >= 0) & (values < 9999) & (values == np.floor(values)), values, 9999).astype(np.int64)


def _calendar(numbers: Mapping[str, Floats]) -> Stamps:
    year = _whole(numbers["year"])
    if "doy" in numbers:
        times = _moment(year, np.ones_like(year), _whole(numbers["doy"]), 0, by_year=True)
    else:
        times = _moment(year, _whole(numbers["month"]), _whole(numbers["day"]), 0)
    return Stamps(times, times, np.zeros(len(times), bool))


def _clock(numbers: Mapping[str, Floats]) -> Ints:
    if "hhmm" in numbers:
        hour, minute = np.divmod(_whole(numbers["hhmm"]).astype(float), 100)
    elif "hour" not in numbers:  # the minute of the day
        hour, minute = np.divmod(_whole(numbers["minute"]).astype(float), 60)
    else:
        hour, minute = numbers["hour"], numbers.get("minute", 0 * numbers["hour"])
    second = numbers.get("second", 0 * hour)
    seconds = np.rint(hour * 3600 + minute * 60 + second)
    valid = (hour >= 0) & (minute >= 0) & (minute < 60) & (second >= 0) & (second <= 60) & (seconds <= DAY)
    return np.where(valid, seconds, INVALID).astype(np.int64)
