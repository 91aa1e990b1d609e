"""A value's state: its quality flags and where it came from, as the bits of one integer.

Imported rows are stored with these bits, so a bit never changes its meaning.
"""

from collections.abc import Iterable

import numpy as np

from heliolog.estimator.arrays import Floats, Ints
from heliolog.estimator.quality.validity import INVALID_FLAGS, is_night_offset

# Where the value came from.
IMPORTED = 1 << 2
CORRECTED = 1 << 3
RENAMED = 1 << 4  # a correction moved it here from another channel
RECORDED_AS_GHI = 1 << 5  # this sensor was chosen for the row's GHI when the row was stored

INVALID = 1 << 6  # the verdict of the flags below: it may not be estimated from or added to a total

FLAG_BITS = {
    "impossible": 1 << 0,
    "rare": 1 << 7,
    "dark": 1 << 1,
    "stuck": 1 << 8,
    "shaded": 1 << 9,
    "dew": 1 << 10,
    "disagrees": 1 << 11,
    "outlier": 1 << 12,
    "closure": 1 << 13,
    "diffuse_ratio": 1 << 14,
    "swapped": 1 << 15,
    "band_stalled": 1 << 16,
    "instrument_error": 1 << 17,
    "clipped": 1 << 18,
    "few_samples": 1 << 19,
}
IMPOSSIBLE = FLAG_BITS["impossible"]


def bits_of(flags: Iterable[str]) -> int:
    """Return the bits of some quality flags. A flag that says nothing about a value's use has none."""
    bits = 0
    for flag in flags:
        bits |= FLAG_BITS.get(flag, 0)
    return bits


def flags_of(state: int) -> tuple[str, ...]:
    """Return the names of the quality flags in a state."""
    return tuple(flag for flag, bit in FLAG_BITS.items() if state & bit)


def with_verdict(state: Ints, values: Floats) -> Ints:
    """Return the states with INVALID set or cleared according to their flags.

    A thermopile's small negative reading at night is flagged `impossible`, and is valid all the same.
    """
    failed = state & bits_of(INVALID_FLAGS)
    tolerated = (failed == IMPOSSIBLE) & is_night_offset(values)
    return np.where((failed != 0) & ~tolerated, state | INVALID, state & ~INVALID)
