"""Formats numbers and tables for a terminal."""

import math
from collections.abc import Iterable, Iterator, Sequence


def number(value: float, form: str = ".1f", missing: str = "-") -> str:
    """Format a number by a specification such as ".1f", never as -0.0. Return `missing` if it is not finite."""
    if not math.isfinite(value):
        return missing
    return format(value, form.replace(".", "z."))


def table(title: str, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """Yield the lines of a table: a blank line, the title, the headings and the rows.

    The first column is aligned to the left, and the others to the right.
    """
    lines = [list(heads)]
    lines += [[_format_cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    yield ""
    yield title
    for first, *others in lines:
        cells = [first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]
        yield "  ".join(cells).rstrip()


def _format_cell(value: object) -> str:
    """Return a value as text. A float gets one decimal, and None or a float that is not finite becomes a dash."""
    if value is None:
        return "-"
    if isinstance(value, float):
        return number(value)
    return str(value)
