"""A logger that prints comma-separated lines by itself."""

import math
import re
from collections.abc import Mapping

from .instrument import Reading, default_unit
from .links import Link
from .registers import MISSING_CODES

MAX_LINE = 4096


class LineInstrument:
    """Takes the fields at `positions`, counted from 1, of every whole line."""

    pushes = True

    def __init__(self, link: Link, positions: Mapping[str, int]) -> None:
        self.channels: Mapping[str, str] = {name: default_unit(name) for name in positions}
        self._link, self._positions = link, positions
        self._partial = b"\0"  # the port may have opened in mid-line, so the first line is spoilt on purpose

    def read(self) -> list[Reading]:
        *lines, rest = re.split(rb"[\r\n]", self._partial + self._link.receive(0))
        self._partial = rest if len(rest) <= MAX_LINE else b"\0"
        return [self._parse(line.decode()) for line in lines if re.fullmatch(rb"[ -~\t]+", line)]

    def identify(self) -> dict[str, str]:
        return {}

    def _parse(self, line: str) -> Reading:
        fields = line.split(",")
        values = {name: _number(fields[n - 1]) if n <= len(fields) else None for name, n in self._positions.items()}
        return Reading(tuple(values.values()), {name: ("invalid",) for name, v in values.items() if v is None})


def _number(field: str) -> float | None:
    try:
        number = float(field.strip(' "'))
    except ValueError:
        return None
    return number if math.isfinite(number) and number not in MISSING_CODES else None
