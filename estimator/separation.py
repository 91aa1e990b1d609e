"""The models that split GHI into beam and diffuse, by name. `reddy` always runs beside them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from .arrays import Floats, Ints
from .series import Intervals
from .sun import Site

DEFAULT_MODEL = "reddy"
MEMORY_SECONDS = 2 * 86400  # no model's output depends on older input; a restart replays this much


@dataclass(frozen=True)
class Separation:
    """A model's answer for each interval, W/m2: NaN where GHI is missing and 0 at night."""

    dni: Floats
    dhi: Floats
    flags: Ints
    dni_low: Floats | None = None
    dni_high: Floats | None = None


class Model(Protocol):
    """Called with successive runs of intervals. It may remember earlier runs, but how they are cut changes nothing."""

    def __call__(self, intervals: Intervals, /) -> Separation: ...


MODELS: dict[str, Callable[[Site], Model]] = {}
