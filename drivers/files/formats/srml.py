"""The University of Oregon's Solar Radiation Monitoring Laboratory."""

import re
from dataclasses import replace

import numpy as np

from ..columns.head import Head, holding, named
from ..columns.layout import FileClock, Layout
from ..parsing.numbers import parse_numbers

_HEADER = re.compile(rb'(?m)^[ "]*\d{5}[\t ,;"]+((?:19|20)\d\d)((?:[\t ,;"]+\d{4}[\t ,;"]+\d)+)[\t ,;"]*$')
# An element's last digit counts the instruments of one kind.
_HOLDS = {
    **{"year": "year", "doy": "doy", "hhmm": "time", "ghi": r"100\d", "dni": r"201\d", "dhi": r"300\d"},
    **{"temp_air": r"930\d", "relative_humidity": r"933\d", "pressure": r"917\d"},
}
_MOUNTAIN = -116.5  # the network's stations east of this longitude keep Mountain time, and the others Pacific
_BAD = 99


class _Dated:
    """Puts the year of the header above it at the start of each row."""

    def __init__(self, elements: bytes, separator: bytes) -> None:
        self._elements, self._separator, self._year = elements, separator, b""

    def __call__(self, text: bytes) -> bytes:
        return b"\n".join(map(self._row, text.split(b"\n")))

    def _row(self, line: bytes) -> bytes:
        if header := _HEADER.match(line):
            self._year = header[1] if header[2] == self._elements else b"other elements"
            return b""
        return self._year + self._separator + line if line.strip(b" \t,;`") else b""


def srml(head: Head) -> Layout | None:
    """A line of station, year and elements, then rows of day, time, and a value and a flag for each element."""
    if not (header := _HEADER.search(head.chunk.text[:2000])):
        return None
    elements = re.findall(r"\d{4}", header[2].decode())
    layout = Layout(
        "SRML",
        head.separator,
        named(["year", "doy", "time", *(name for each in elements for name in (each, f"{each}_flag"))]),
        head.chunk.first_line + head.chunk.text.count(b"\n", 0, header.start()),
        [],
        clock=FileClock.at(-7 if head.request.site.longitude > _MOUNTAIN else -8, local=True),
        label="end",
        rewrite=_Dated(header[2], head.separator),
    )
    flags = {
        flag.index - 1: (flag, lambda cells, _: np.asarray(parse_numbers(cells).values == _BAD))
        for flag in layout.columns[4::2]
    }
    return holding(replace(layout, flags=flags), _HOLDS, {})
