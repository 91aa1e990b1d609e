"""Which flags make a value invalid. An invalid value is kept and shown, but enters no estimate or total."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..arrays import Floats, Mask
from . import thresholds

INVALID_FLAGS = frozenset(
    {"impossible", "stuck", "dark", "instrument_error", "clipped", "band_stalled", "swapped", "outlier"}
)
OBSCURED_FLAGS = frozenset({"shaded", "dew"})  # the value is valid, but a sensor that sees the whole sky is preferred


def is_valid(value: float, flags: Iterable[str]) -> bool:
    """Tell whether one value with these flags is valid.

    A thermopile's offset at night is flagged `impossible`, as BSRN has it, and is valid all the same.
    """
    faults = INVALID_FLAGS.intersection(flags)
    if faults == {"impossible"}:
        return thresholds.NIGHT_OFFSET < value < 0
    return not faults


def valid_rows(values: Floats, flags: Mapping[str, Mask]) -> Mask:
    """Return the rows that have a valid value, by the rule of `is_valid`. `flags` has each flag's rows."""
    valid = ~np.isnan(values)
    for flag in INVALID_FLAGS.intersection(flags):
        if flag == "impossible":
            valid &= ~flags[flag] | is_night_offset(values)
        else:
            valid &= ~flags[flag]
    return valid


def is_night_offset(values: Floats) -> Mask:
    """Return the rows that are negative, but no more so than a sound thermopile under a clear night sky."""
    return (values > thresholds.NIGHT_OFFSET) & (values < 0)
