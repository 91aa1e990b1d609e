"""Every model that can fill an estimate. To add one, write its module and give it a row in `MODELS`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from ..geometry.sun import Site, Sun
from ..panels.transposition import Transposition
from ..series import Intervals
from . import vignola
from .disc import Disc
from .engerer import Engerer2
from .learned.memory import DAYS
from .learned.model import Learned
from .split import Separation

DEFAULT_MODEL = "learned"
REDDY = "reddy"  # its block is in every estimate, whichever model is chosen
MEMORY_SECONDS = (DAYS + 1) * 86400  # no model's output depends on older input; a restart replays this much


class Model(Protocol):
    """A separation model. It may remember earlier runs of intervals, but how the runs are cut changes nothing."""

    def __call__(self, intervals: Intervals, /) -> Separation:
        """Split the GHI of the next run of intervals into DNI and DHI."""


@dataclass(frozen=True)
class Method:
    """How a model finds the beam. Other code asks this, and never the model's name."""

    from_ghi: Callable[[Site], Model] | None = None
    # From sensors in the arrays' planes. The default model stands in where none sees the sun.
    from_panels: Callable[[Iterable[vignola.Sensor], Sun, Transposition], Separation] | None = None
    by_cases: bool = False  # Reddy's three cases, which give a plane no sky view factor or ground reflection
    glazing: bool = False  # it was made to find the loss in a module's glass, so it always reports that


MODELS = {
    "learned": Method(from_ghi=Learned),
    "disc": Method(from_ghi=Disc),
    "engerer2": Method(from_ghi=Engerer2),
    REDDY: Method(by_cases=True),
    "vignola": Method(from_panels=vignola.from_sensors, glazing=True),
}
GHI_MODELS = {name: method.from_ghi for name, method in MODELS.items() if method.from_ghi}
PANEL_MODELS = {name: method.from_panels for name, method in MODELS.items() if method.from_panels}
RESCUE_MODEL = next(iter(PANEL_MODELS))  # gives the beam while no horizontal sensor works


def method_of(name: str | None) -> Method:
    """Return the named model's `Method`, or the default model's for None. An unknown name gives an empty one."""
    return MODELS.get(name or DEFAULT_MODEL, Method())
