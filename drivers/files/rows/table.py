"""The rows of one text, as they pass from stage to stage."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from heliolog.estimator.arrays import Floats

from ..columns.choice import Choice
from ..columns.layout import Layout
from ..parsing.stamps import Stamps


@dataclass
class Table:
    """One text's rows in their own order, with what the user is to be told about them.

    The times stay on the file's clock. The values start in the file's units, and are converted in place.
    """

    path: str  # for messages
    layout: Layout
    choice: Choice
    stamps: Stamps
    lines: NDArray[np.int32]  # each row's line number
    lengths: set[int]  # of the rows in seconds, where the file states them
    values: dict[str, Floats] = field(default_factory=dict)  # by channel
    units: set[str] = field(default_factory=set)  # the channels whose unit the file or the user stated
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
