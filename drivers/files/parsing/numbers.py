"""Numbers as loggers and spreadsheets write them."""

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
_MISSING = re.compile(
    r"\s*(?:|[-+]?(?:nan|inf|infinity)|#?n/?[as]|null|none|missing|unknown|unavailable|[-/]+|\?|#[a-z/0]+[!?])\s*",
    re.IGNORECASE,
)


class Numbers(NamedTuple):
    """A column's values. A lone point or comma is read as the decimal mark until the whole column is known."""

    values: Floats  # NaN where missing or unreadable
    unreadable: Mask
    doubtful: dict[str, Ints]  # the rows like 1.234, and those like 1,234
    decimals: Counter[str]  # how many cells prove each mark to be the decimal one


@lru_cache(maxsize=1024)
def number_form(shape: str) -> re.Match[str] | None:
    """The parts of a shape that is a number."""
    return _NUMBER.fullmatch(shape)


def parse_numbers(cells: Cells) -> Numbers:
    """Read a column."""
    found = Numbers(np.full(len(cells), np.nan), np.zeros(len(cells), bool), {}, Counter())
    for shape, rows in shapes(cells):
        form = number_form(shape)
        if form is None:
            found.unreadable[rows] = not _MISSING.fullmatch(shape)
            continue
        found.values[rows] = values = _values(cells.take(rows, axis=0), form)
        if mark := form["mark"]:
            may_group = len(form["whole"]) == 1 and form["fraction"] == "000" and not form["power"]
            doubtful = rows[may_group & (np.abs(values) >= 1)]
            found.decimals[mark] += len(rows) - len(doubtful)
            if len(doubtful):
                found.doubtful[mark] = np.concatenate((found.doubtful.get(mark, rows[:0]), doubtful))
    return found


def _values(cells: Cells, form: re.Match[str]) -> Floats:
    whole = [place for place in range(*form.span("whole")) if form.string[place] == "0"][:18]
    fraction = list(range(*form.span("fraction")))[: 18 - len(whole)]
    digits = whole_number(cells, whole + fraction) * (-1.0 if form["sign"] == "-" else 1.0)
    if not form["power"]:
        return digits / 10.0 ** len(fraction)
    power = whole_number(cells, range(*form.span("power"))) * (-1 if form["power_sign"] == "-" else 1)
    power = np.clip(power - len(fraction), -200, 200)
    # Dividing by an exact power of ten rounds as float() does; multiplying by its inverse would not.
    return np.where(power < 0, digits / 10.0 ** np.abs(power), digits * 10.0 ** np.abs(power))
