"""The files of the Baseline Surface Radiation Network. Their times are UTC, and mark the start of each minute.

A station-to-archive file is a series of numbered logical records, each opened by a line such as `*U0100`. Record 0001
gives the month, record 0004 the place, and record 0100 the basic measurements, on two lines for each minute.
"""

import re

from heliolog.config.errors import UserError

from ..columns.head import Head, holding, named, number, place_of
from ..columns.layout import UTC, Layout, Place

_STATISTIC_SUFFIXES = ("", "_std", "_min", "_max")
_ARCHIVE_NAMES = [  # of the columns of the rows that _BasicRecordRewriter makes
    *("year", "month", "day", "minute"),
    *(name + suffix for name in ("ghi", "dni", "dhi", "lwd") for suffix in _STATISTIC_SUFFIXES),
    *("temp_air", "relative_humidity", "pressure"),
]
_ARCHIVE_START = re.compile(r"\s*\*[CU]0001 *\n *\d+ +(\d+) +(\d{4})")
_ARCHIVE_PLACE = re.compile(rb"(?m)^\*[CU]0004 *\n(?:.*\n){5} *(\d+\.\d+) +(\d+\.\d+) +(-?\d+)")
_MONTH_RECORD = b"0001"
_BASIC_RECORD = b"0100"
_TIME_WIDTH = 8  # characters that hold the day and minute on a minute's first line, and are blank on its second

_PANGAEA_COLUMNS = {
    "time": "date_time",
    "ghi": "swd_w_m_2",
    "dni": "dir_w_m_2",
    "dhi": "dif_w_m_2",
    "ghi_std": "swd_std_dev_?.*",
    "ghi_min": "swd_min_w_m_2",
    "ghi_max": "swd_max_w_m_2",
    "temp_air": "t2_c",
    "relative_humidity": "rh",
    "pressure": "popopopo_hpa|popopo_hpa",
}


class _BasicRecordRewriter:
    """Rewrites a station-to-archive file, a chunk at a time, as one row for each minute of its basic measurements."""

    def __init__(self) -> None:
        """Start outside any logical record."""
        self._record = b""  # the number of the logical record that is being read
        self._year_and_month = b""
        self._first_line = b""  # of a minute whose second line has not come yet

    def __call__(self, text: bytes) -> bytes:
        """Return the next chunk rewritten. Other lines become blank, so that the rows keep their line numbers."""
        if self._record not in (_MONTH_RECORD, _BASIC_RECORD) and b"*" not in text:
            return b"\n" * text.count(b"\n")
        return b"\n".join(map(self._rewrite_line, text.split(b"\n")))

    def _rewrite_line(self, line: bytes) -> bytes:
        """Take the next line, and return the row that it completes, or no bytes."""
        if line.startswith((b"*U", b"*C")):
            self._record = line[2:6]
            self._first_line = b""
        elif self._record == _MONTH_RECORD and len(cells := line.split()) > 2:
            _station, month, year, *_ = cells
            self._year_and_month = b"%b %b " % (year, month)
            self._record = b""  # nothing more is wanted of it
        elif self._record == _BASIC_RECORD and line.strip():
            return self._join_lines(line)
        return b""

    def _join_lines(self, line: bytes) -> bytes:
        """Hold a minute's first line back, and return it with the year, the month and its second line when that comes.

        A first line that has lost its second is returned as it is, so that it is reported.
        """
        held_line = self._first_line
        if line[:_TIME_WIDTH].strip():
            self._first_line = self._year_and_month + line
            return held_line
        self._first_line = b""
        return held_line + line


def archive_layout(head: Head) -> Layout | None:
    """Return the layout of a BSRN station-to-archive file, or None for any other file."""
    if not _ARCHIVE_START.match(head.text):
        return None
    layout = Layout(
        "BSRN archive",
        separator=b" ",
        columns=named(_ARCHIVE_NAMES),
        first_line=1,
        sample=[],
        clock=UTC,
        label="start",
        place=_archive_place(head),
        rewrite=_BasicRecordRewriter(),
    )
    return holding(layout, {name: name for name in _ARCHIVE_NAMES}, {})


def _archive_place(head: Head) -> Place | None:
    """Return the place in a station-to-archive file's record 0004, or None if it gives no valid one."""
    match = _ARCHIVE_PLACE.search(head.chunk.text)
    if not match:
        return None
    latitude = round(float(match[1]) - 90, 3)  # the file counts from the south pole
    longitude = round(float(match[2]) - 180, 3)  # and from 180 degrees west
    return place_of(latitude, longitude, float(match[3]))


def pangaea_layout(head: Head) -> Layout | None:
    """Return the layout of BSRN data as PANGAEA publishes it, under a long comment, or None for any other file.

    Raise UserError for such a file that has no column of GHI.
    """
    if not head.text.lstrip().startswith("/* DATA DESCRIPTION") or not re.search("BSRN|Baseline Surface", head.text):
        return None
    line = head.line_with("date_time", "swd_w_m_2")
    if line is None:
        raise UserError(f"{head.name} is from BSRN but has no column SWD; give the station's basic measurements")
    place = place_of(*(_pangaea_fact(head, label) for label in ("LATITUDE", "LONGITUDE", "ELEVATION")))
    return head.layout("BSRN from PANGAEA", line, _PANGAEA_COLUMNS, clock=UTC, label="start", place=place)


def _pangaea_fact(head: Head, label: str) -> float | None:
    """Return the first number that follows a label and a colon anywhere in the head, or None if there is none."""
    match = re.search(rf"\b{label}: (-?[\d.]+)", head.text)
    return number(match[1]) if match else None
