"""Compare what today's code gives with what a release gave.

Each difference is one line, like `arrays.roof.total: was 7.44, is 5.03`. Three things are no difference:

- A new key in a JSON object, and a new column at the end of a CSV file.
- The last digit of a number, which another processor may round the other way. See `is_same_number`.
- Today's version number, in the place of the release's.
"""

import csv
import difflib
import io
import json
import re
from decimal import Decimal
from itertools import zip_longest

from heliolog.config.version import VERSION
from tests.released.intended import INTENDED

RELEASED_VERSION = "0.2.0"
NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)")
RELATIVE_TOLERANCE = Decimal("0.00005")  # for a sum of many values, one of which was rounded the other way
LEAST_DIGITS = 100  # a number with fewer than three digits is too coarse for a processor's noise to reach
MOST_LINES_SHOWN = 40


def assert_unchanged(golden, differences, intended=INTENDED):
    """Fail unless each difference is listed as intended, and each row of that list for this golden is needed."""
    patterns = [row.pattern for row in intended if row.golden == golden]
    differences = list(differences)
    unexpected = [line for line in differences if not any(re.search(pattern, line) for pattern in patterns)]
    shown = "\n".join(unexpected[:MOST_LINES_SHOWN])
    assert not unexpected, f"{golden} has {len(unexpected)} differences that intended.py does not list:\n{shown}"
    unused = [pattern for pattern in patterns if not any(re.search(pattern, line) for line in differences)]
    assert not unused, f"intended.py lists differences that {golden} does not have: {unused}"


def file_differences(name, old, new):
    """Yield the differences between two texts, which are read as the ending of the file's name says."""
    if name.endswith(".json"):
        return tree_differences(parse_json(old), parse_json(new), ordered=True)
    if name.endswith(".csv"):
        return table_differences(old, new)
    return line_differences(old, new)


def parse_json(text):
    """Decode JSON, keeping the digits that each number was written with."""
    return json.loads(text, parse_float=Decimal)


def tree_differences(old, new, path="", ordered=False):
    """Yield the differences between two decoded values. With `ordered`, the old keys must also keep their order."""
    if isinstance(old, dict) and isinstance(new, dict):
        yield from _object_differences(old, new, path, ordered)
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            yield f"{path}: had {len(old)} items, has {len(new)}"
        for index, (old_item, new_item) in enumerate(zip(old, new, strict=False)):
            yield from tree_differences(old_item, new_item, f"{path}[{index}]", ordered)
    elif not _is_same_value(old, new):
        yield f"{path}: was {old}, is {new}"


def _object_differences(old, new, path, ordered):
    """Yield the differences between two JSON objects."""
    kept_in_old_order = [key for key in old if key in new]
    kept_in_new_order = [key for key in new if key in old]
    if ordered and kept_in_old_order != kept_in_new_order:
        yield f"{path}: keys moved, from {kept_in_old_order} to {kept_in_new_order}"
    for key, value in old.items():
        place = f"{path}.{key}".removeprefix(".")
        if key in new:
            yield from tree_differences(value, new[key], place, ordered)
        else:
            yield f"{place}: is missing"


def _is_same_value(old, new):
    """Return whether two values, which are not both lists or both objects, are of one type and agree."""
    if type(old) is not type(new):
        return False
    if isinstance(old, Decimal):
        return is_same_number(old, new)
    if isinstance(old, str):
        return is_same_text(old, new)
    return old == new


def table_differences(old, new):
    """Yield the differences between two CSV files. A cell is named by its row's first cell and by its column."""
    old_columns, *old_rows = csv.reader(io.StringIO(old))
    new_columns, *new_rows = csv.reader(io.StringIO(new))
    for index, column in enumerate(old_columns):
        if column not in new_columns:
            yield f"column {column}: is missing"
        elif new_columns.index(column) != index:
            yield f"column {column}: moved from {index} to {new_columns.index(column)}"
    if len(old_rows) != len(new_rows):
        yield f"had {len(old_rows)} rows, has {len(new_rows)}"
    for old_row, new_row in zip(old_rows, new_rows, strict=False):
        new_cells = dict(zip(new_columns, new_row, strict=True))
        for column, cell in zip(old_columns, old_row, strict=True):
            if column in new_cells and not is_same_text(cell, new_cells[column]):
                yield f"{old_row[0]} {column}: was {cell!r}, is {new_cells[column]!r}"


def line_differences(old, new):
    """Yield the lines of a text that were changed, removed or added. Line numbers are those of the golden."""
    old_lines = old.splitlines()
    new_lines = new.splitlines()
    for operation, start, end, new_start, new_end in difflib.SequenceMatcher(None, old_lines, new_lines).get_opcodes():
        if operation == "equal":
            continue
        pairs = zip_longest(old_lines[start:end], new_lines[new_start:new_end])
        for number, (old_line, new_line) in enumerate(pairs, start + 1):
            if old_line is None:
                yield f"after line {end}: added {new_line!r}"
            elif new_line is None:
                yield f"line {number}: removed {old_line!r}"
            elif not is_same_text(old_line, new_line):
                yield f"line {number}: was {old_line!r}, is {new_line!r}"


def is_same_text(old, new):
    """Return whether two texts agree, but for the last digits of their fractions and for the version."""
    if new in (old, old.replace(RELEASED_VERSION, VERSION)):
        return True
    old_parts = NUMBER.split(old)
    new_parts = NUMBER.split(new)
    if old_parts[::2] != new_parts[::2]:  # the words between the numbers
        return False
    for old_number, new_number in zip(old_parts[1::2], new_parts[1::2], strict=True):
        is_fraction = "." in old_number + new_number
        if old_number != new_number and not (is_fraction and is_same_number(Decimal(old_number), Decimal(new_number))):
            return False
    return True


def is_same_number(old, new):
    """Return whether two fractions differ by no more than rounding on another processor can explain.

    That is one in the last of at least three digits, or `RELATIVE_TOLERANCE` where there are many digits.
    """
    gap = abs(old - new)
    last_place = Decimal(10) ** min(old.as_tuple().exponent, new.as_tuple().exponent)
    if gap <= last_place and abs(old) >= LEAST_DIGITS * last_place:
        return True
    return gap <= RELATIVE_TOLERANCE * abs(old)
