"""One file's rows."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from heliolog.estimator.arrays import Floats

from ..columns.choice import Choice
from ..columns.layout import Layout
from ..parsing.stamps import Stamps


@dataclass
class Table:
    """In the file's own order, and at first in its own clock and units."""

    path: str
    layout: Layout
    choice: Choice
    stamps: Stamps
    lines: NDArray[np.int32]
    lengths: set[int]  # of the rows in seconds, where the file states them
    values: dict[str, Floats] = field(default_factory=dict)
    units: set[str] = field(default_factory=set)  # the channels whose unit the file or the user stated
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
