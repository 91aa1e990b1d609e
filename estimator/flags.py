"""What can be doubtful or notable about an estimate."""

import enum
from functools import cache

import numpy as np

from .arrays import Ints, Mask


class Flag(enum.IntFlag):
    """The flags of an estimate, with one bit for each. The bits are published, so they never change."""

    NIGHT = 1
    LOW_SUN = 2  # zenith over 70 degrees, where Reddy's procedure does not hold
    FEW_SAMPLES = 4
    MISSING = 8
    FALLBACK = 16  # a simpler model stood in for the chosen one
    TILTED_SENSOR = 32  # no horizontal sensor worked, so the beam comes from a panel sensor
    GHI_SUSPECT = 1 << 16  # the only GHI was invalid, so nothing was worked out from it

    def where(self, mask: Mask) -> Ints:
        """Return an array that has this flag's bit wherever `mask` is true, and 0 elsewhere."""
        return mask.astype(np.int64) * int(self)


@cache
def flag_names(bits: int) -> tuple[str, ...]:
    """Return the published, lower-case names of the flags that are set in `bits`."""
    return tuple(name.lower() for name, flag in Flag.__members__.items() if bits & flag)
