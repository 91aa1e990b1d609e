"""The Baseline Surface Radiation Network. Its times are UTC, and mark the start of each minute."""

import re

from heliolog.config.errors import UserError

from ..columns.head import Head, holding, named, number, place_of
from ..columns.layout import UTC, Layout

_SPREAD = ("", "_std", "_min", "_max")
_COLUMNS = [
    *("year", "month", "day", "minute"),
    *(name + part for name in ("ghi", "dni", "dhi", "lwd") for part in _SPREAD),
    *("temp_air", "relative_humidity", "pressure"),
]
_START = re.compile(r"\s*\*[CU]0001 *\n *\d+ +(\d+) +(\d{4})")
_PLACE = re.compile(rb"(?m)^\*[CU]0004 *\n(?:.*\n){5} *(\d+\.\d+) +(\d+\.\d+) +(-?\d+)")
_PANGAEA = {
    **{"time": "date_time", "ghi": "swd_w_m_2", "dni": "dir_w_m_2", "dhi": "dif_w_m_2"},
    **{"ghi_std": "swd_std_dev_?.*", "ghi_min": "swd_min_w_m_2", "ghi_max": "swd_max_w_m_2"},
    **{"temp_air": "t2_c", "relative_humidity": "rh", "pressure": "popopopo_hpa|popopo_hpa"},
}


class _BasicRecord:
    """Keeps logical record 0100 alone, with each minute's two lines made one."""

    def __init__(self) -> None:
        self._record, self._month, self._first = b"", b"", b""

    def __call__(self, text: bytes) -> bytes:
        if self._record not in (b"0001", b"0100") and b"*" not in text:
            return b"\n" * text.count(b"\n")
        return b"\n".join(map(self._row, text.split(b"\n")))

    def _row(self, line: bytes) -> bytes:
        if line.startswith((b"*U", b"*C")):
            self._record, self._first = line[2:6], b""
        elif self._record == b"0001" and len(cells := line.split()) > 2:
            self._record, self._month = b"", b"%b %b " % (cells[2], cells[1])
        elif self._record == b"0100" and line.strip():
            # A first line that has lost its second is given as it is, to be reported.
            waiting, self._first = self._first, (self._month + line if line[:8].strip() else b"")
            return waiting if self._first else waiting + line
        return b""


def archive(head: Head) -> Layout | None:
    """A station-to-archive file."""
    if not _START.match(head.text):
        return None
    found = _PLACE.search(head.chunk.text)
    # Latitude counts from the south pole, and longitude from 180 degrees west.
    place = found and place_of(round(float(found[1]) - 90, 3), round(float(found[2]) - 180, 3), float(found[3]))
    layout = Layout(
        "BSRN archive", b" ", named(_COLUMNS), 1, [], clock=UTC, label="start", place=place, rewrite=_BasicRecord()
    )
    return holding(layout, {name: name for name in _COLUMNS}, {})


def pangaea(head: Head) -> Layout | None:
    """The same data as PANGAEA publishes it, under a long comment."""
    if not head.text.lstrip().startswith("/* DATA DESCRIPTION") or not re.search("BSRN|Baseline Surface", head.text):
        return None
    line = head.line_with("date_time", "swd_w_m_2")
    if line is None:
        raise UserError(f"{head.name} is from BSRN but has no column SWD; give the station's basic measurements")
    found = (re.search(rf"\b{each}: (-?[\d.]+)", head.text) for each in ("LATITUDE", "LONGITUDE", "ELEVATION"))
    place = place_of(*(number(each[1]) if each else None for each in found))
    return head.layout("BSRN from PANGAEA", line, _PANGAEA, clock=UTC, label="start", place=place)
