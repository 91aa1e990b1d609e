"""The files of the University of Oregon's Solar Radiation Monitoring Laboratory, SRML.

The header gives the station, the year, and a four-digit code for each element, which is a measured quantity. Each row
has the day of the year, the time, and a value and a flag for each element.
"""

import re
from dataclasses import replace

import numpy as np

from heliolog.estimator.arrays import Floats, Mask

from ..columns.head import Head, holding, named
from ..columns.layout import FileClock, Layout
from ..parsing.cells import Cells
from ..parsing.numbers import parse_numbers

_HEADER = re.compile(rb'(?m)^[ "]*\d{5}[\t ,;"]+((?:19|20)\d\d)((?:[\t ,;"]+\d{4}[\t ,;"]+\d)+)[\t ,;"]*$')
_SEARCHED_BYTES = 2000  # at the start of a file
_TIME_NAMES = ("year", "doy", "time")
_COLUMNS = {  # the last digit of an element's code counts the instruments of one kind
    "year": "year",
    "doy": "doy",
    "hhmm": "time",
    "ghi": r"100\d",
    "dni": r"201\d",
    "dhi": r"300\d",
    "temp_air": r"930\d",
    "relative_humidity": r"933\d",
    "pressure": r"917\d",
}
_MOUNTAIN_TIME_LONGITUDE = -116.5  # the network's stations east of this keep Mountain time, and the others Pacific
_MOUNTAIN_HOURS = -7
_PACIFIC_HOURS = -8
_BAD_FLAG = 99


class _YearRewriter:
    """Rewrites an SRML file, a chunk at a time, so that each row starts with the year of the header above it."""

    def __init__(self, elements: bytes, separator: bytes) -> None:
        """Expect every header to list `elements`, which is the text after the year in the first header."""
        self._elements = elements
        self._separator = separator
        self._year = b""

    def __call__(self, text: bytes) -> bytes:
        """Return the next chunk rewritten. Headers become blank, so that the rows keep their line numbers."""
        return b"\n".join(map(self._rewrite_line, text.split(b"\n")))

    def _rewrite_line(self, line: bytes) -> bytes:
        """Return a row with the year in front, or no bytes for a header or an empty line.

        The rows under a header with other elements get a year that cannot be read, so their values are never misread.
        """
        if header := _HEADER.match(line):
            year, elements = header.groups()
            self._year = year if elements == self._elements else b"other elements"
            return b""
        if not line.strip(b" \t,;`"):
            return b""
        return self._year + self._separator + line


def srml_layout(head: Head) -> Layout | None:
    """Return the layout of an SRML file, or None for any other file. Its zone is chosen by the site's longitude."""
    header = _HEADER.search(head.chunk.text[:_SEARCHED_BYTES])
    if not header:
        return None
    elements = header[2]
    names = list(_TIME_NAMES)
    for code in re.findall(r"\d{4}", elements.decode()):
        names += [code, f"{code}_flag"]
    hours_east = _MOUNTAIN_HOURS if head.request.site.longitude > _MOUNTAIN_TIME_LONGITUDE else _PACIFIC_HOURS
    layout = Layout(
        "SRML",
        separator=head.separator,
        columns=named(names),
        first_line=head.chunk.first_line + head.chunk.text.count(b"\n", 0, header.start()),
        sample=[],
        clock=FileClock.at(hours_east, local=True),
        label="end",
        rewrite=_YearRewriter(elements, head.separator),
    )
    flag_columns = layout.columns[len(_TIME_NAMES) + 1 :: 2]
    flags = {flag.index - 1: (flag, _mark_invalid) for flag in flag_columns}  # each follows its value
    return holding(replace(layout, flags=flags), _COLUMNS, {})


def _mark_invalid(flag_cells: Cells, values: Floats) -> Mask:
    """Return a mask of the rows whose flag is SRML's 99, for bad or missing data, whatever their values."""
    return np.asarray(parse_numbers(flag_cells).values == _BAD_FLAG)
