"""Writes CSV a whole column at a time, for the long tables of `heliolog estimate`.

The `csv` module, with each number formatted in Python, takes about ten times as long as this. For a year of estimates
that would add more than half to the whole command's time.

A column is a matrix of ASCII bytes with one row for each cell, as in `drivers/files/parsing`. A cell that is shorter
than the matrix is wide is padded with zero bytes, which may stand anywhere in it. `csv_rows` puts the matrices side by
side, with commas and line ends between them, and then deletes the padding. Nothing is ever quoted, so this is only for
numbers, times and our own words.
"""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from heliolog.config.times import DAY, HOUR, MINUTE
from heliolog.drivers.files.parsing.cells import Cells
from heliolog.estimator.arrays import Floats, Ints, Mask

_TOO_LARGE = 1e15  # beyond this, a number with its decimals might not fit in 64 bits
_PADDING = b"\0"
_MIDNIGHT = b"00:00:00Z"
# The position of each digit in a time of day, and the seconds that it is worth.
_CLOCK_DIGITS = {0: 10 * HOUR, 1: HOUR, 3: 10 * MINUTE, 4: MINUTE, 6: 10, 7: 1}


def number_cells(values: Floats, decimals: int = 1) -> Cells:
    """Format numbers with so many decimals. A missing or absurdly large number becomes an empty cell."""
    known = np.abs(values) < _TOO_LARGE
    scaled = np.rint(np.where(known, values, 0) * 10**decimals).astype(np.int64)
    largest = int(np.abs(scaled).max(initial=0))
    digit_count = max(len(str(largest)), decimals + 1)

    characters = []  # from right to left, each for all the rows
    remaining = np.abs(scaled).astype(np.min_scalar_type(largest))  # narrow integers are divided faster
    for place in range(digit_count):
        is_shown = known
        if place > decimals:
            is_shown = remaining > 0  # no zeros before the units
        higher_digits = remaining // 10
        digit = (remaining - 10 * higher_digits).astype(np.uint8)
        characters.append(_or_padding(digit + np.uint8(ord("0")), is_shown))
        if place == decimals - 1:
            characters.append(_or_padding(np.uint8(ord(".")), known))
        remaining = higher_digits
    characters.append(_or_padding(np.uint8(ord("-")), scaled < 0))
    return np.array(characters[::-1], np.uint8).T


def word_cells(keys: Ints, words: Callable[[int], str]) -> Cells:
    """Give each row the text `words(key)`, which is asked for once a key. It must be ASCII and need no quotes."""
    run_starts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))
    run_lengths = np.diff(run_starts, append=len(keys))
    distinct_keys, key_of_run = np.unique(keys[run_starts], return_inverse=True)
    texts = np.array([words(key).encode("ascii") for key in distinct_keys.tolist()], "S")
    return np.repeat(texts[key_of_run], run_lengths).view(np.uint8).reshape(len(keys), -1)


def time_cells(time: Ints) -> Cells:
    """Format seconds since 1970 as ISO 8601 in UTC, such as 2026-06-01T12:00:00Z."""
    days = time // DAY
    dates = word_cells(days, lambda day: f"{np.datetime64(day, 'D')}T")
    seconds_left = (time - days * DAY).astype(np.uint32)
    clock = np.tile(np.frombuffer(_MIDNIGHT, np.uint8), (len(time), 1))
    for position, worth in _CLOCK_DIGITS.items():
        digit = seconds_left // np.uint32(worth)
        seconds_left -= digit * np.uint32(worth)
        clock[:, position] += digit.astype(np.uint8)
    return np.hstack((dates, clock))


def csv_rows(columns: Iterable[Cells]) -> str:
    """Join columns of equal length into lines of CSV."""
    parts = []
    for cells in columns:
        commas = np.full((len(cells), 1), ord(","), np.uint8)
        parts += [cells, commas]
    parts[-1][:] = ord("\n")  # in place of each line's last comma
    return np.hstack(parts).tobytes().translate(None, _PADDING).decode("ascii")


def _or_padding(characters: NDArray[np.uint8] | np.uint8, is_shown: Mask) -> NDArray[np.uint8]:
    """Return the characters where `is_shown`, and padding elsewhere."""
    return np.where(is_shown, characters, np.uint8(0))
