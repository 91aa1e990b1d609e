"""Parse columns of numbers, as loggers and spreadsheets write them.

The patterns are matched against a cell's *shape*, in which every digit is 0. A number may have either decimal mark,
thousands marks, an exponent and a unit after it. One like 1,234 could have either kind of mark, so it is read as a
decimal and reported as doubtful, for the caller to settle once it has seen the whole column.
"""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from heliolog.estimator.arrays import Floats, Ints, Mask

from .cells import Cells, shapes, whole_number

_NUMBER = re.compile(
    r"\s*(?P<sign>[-+]?)(?=[.,]?0)"
    r"(?P<whole>0{1,3}(?P<group>[., '])000(?:(?P=group)000)*(?=(?!(?P=group))[.,])|0{1,3}(?:[ ']000)+|0{0,18})"
    r"(?:(?P<mark>[.,])(?P<fraction>0*))?"
    r"(?:e(?P<power_sign>[-+]?)(?P<power>0{1,3}))?"
    r"\s*(?:W/m\^?0|%|hPa|mbar|\xc2?\xb0C)?\s*",
    re.IGNORECASE,
)
# The words for a missing value, which include a spreadsheet's errors such as #DIV/0!.
_MISSING = re.compile(
    r"\s*(?:|[-+]?(?:nan|inf|infinity)|#?n/?[as]|null|none|missing|unknown|unavailable|[-/]+|\?|#[a-z/0]+[!?])\s*",
    re.IGNORECASE,
)
_MOST_DIGITS = 18  # that fit in an int64
_LARGEST_EXPONENT = 200


class Numbers(NamedTuple):
    """A column's values. A lone point or comma is read as the decimal mark until the whole column is known."""

    values: Floats  # NaN where missing or unreadable
    unreadable: Mask  # the cells that are neither a number nor a word for a missing one
    doubtful: dict[str, Ints]  # by mark, the rows like 1.234 and those like 1,234
    decimals: Counter[str]  # how many cells prove each mark to be the decimal one


@lru_cache(maxsize=1024)
def number_form(shape: str) -> re.Match[str] | None:
    """Match a shape as a number, and return the match that locates its parts, or None."""
    return _NUMBER.fullmatch(shape)


def parse_numbers(cells: Cells) -> Numbers:
    """Parse a column of cells as numbers, with NaN where a cell is missing or unreadable.

    The result also marks the unreadable cells, counts the decimal marks, and lists the rows whose mark could be a
    separator of thousands. Cells with the same pattern of digits and signs are parsed together, for speed.
    """
    numbers = Numbers(np.full(len(cells), np.nan), np.zeros(len(cells), bool), {}, Counter())
    for shape, rows in shapes(cells):
        form = number_form(shape)
        if form is None:
            numbers.unreadable[rows] = not _MISSING.fullmatch(shape)
            continue
        values = _parse_one_shape(cells.take(rows, axis=0), form)
        numbers.values[rows] = values
        if mark := form["mark"]:
            could_be_thousands = len(form["whole"]) == 1 and form["fraction"] == "000" and not form["power"]
            doubtful = rows[could_be_thousands & (np.abs(values) >= 1)]
            numbers.decimals[mark] += len(rows) - len(doubtful)
            if len(doubtful):
                earlier = numbers.doubtful.get(mark, np.empty(0, rows.dtype))
                numbers.doubtful[mark] = np.concatenate((earlier, doubtful))
    return numbers


def _parse_one_shape(cells: Cells, form: re.Match[str]) -> Floats:
    """Return the values of cells that all have the shape which `form` matched. Digits after the 18th are ignored."""
    whole_places = [place for place in range(*form.span("whole")) if form.string[place] == "0"][:_MOST_DIGITS]
    fraction_places = list(range(*form.span("fraction")))[: _MOST_DIGITS - len(whole_places)]
    sign = -1.0 if form["sign"] == "-" else 1.0
    digits = whole_number(cells, whole_places + fraction_places) * sign
    if not form["power"]:
        return digits / 10.0 ** len(fraction_places)
    exponent = whole_number(cells, range(*form.span("power")))
    if form["power_sign"] == "-":
        exponent = -exponent
    exponent = np.clip(exponent - len(fraction_places), -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
    # Dividing by an exact power of ten rounds as float() does; multiplying by its inverse would not.
    scale = 10.0 ** np.abs(exponent)
    return np.where(exponent < 0, digits / scale, digits * scale)
