"""The radiometers that a diagnosis looks at, grouped by what they can be compared with."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from ..catalogue import Catalogue, define_channel
from ..geometry.planes import Plane


@dataclass(frozen=True)
class Sensors:
    """The names of the radiometers. The first of `horizontal` is the station's GHI, which all are compared with."""

    horizontal: tuple[str, ...]
    beams: tuple[str, ...]
    diffuse: str | None
    panels: Mapping[str, Plane]
    # Further DHI sensors, and sensors in a plane that is not known. These can only be found dead or stuck.
    uncompared: tuple[str, ...] = ()

    @classmethod
    def of(cls, catalogue: Catalogue, planes: Mapping[str, Plane]) -> "Sensors":
        """Group a station's radiometers. `planes` are those of its arrays, by the array's name."""
        panels = {catalogue.panel_sensor(array): plane for array, plane in planes.items()}
        panels = {name: plane for name, plane in panels.items() if name in catalogue}
        diffuse = catalogue.with_role("dhi")
        unplaced = [name for name in catalogue.with_role("poa") if name not in panels]
        return cls(
            horizontal=tuple(catalogue.with_role("ghi")),
            beams=tuple(catalogue.with_role("dni")),
            diffuse=next(iter(diffuse), None),
            panels=panels,
            uncompared=(*diffuse[1:], *unplaced),
        )

    @property
    def channels(self) -> tuple[str, ...]:
        """Return the names of all the radiometers, with the station's GHI first."""
        diffuse = [self.diffuse] if self.diffuse else []
        return (*self.horizontal, *self.beams, *diffuse, *self.panels, *self.uncompared)


def sensors_of(channels: Collection[str], planes: Mapping[str, Plane], preferred: Sequence[str] = ()) -> Sensors:
    """Group the radiometers among channels that are known only by name, such as a file's columns.

    `preferred` names the station's GHI sensors in their order. Other sensors of one kind follow alphabetically.
    """
    definitions = [define_channel(name, "") for name in sorted(channels)]
    return Sensors.of(Catalogue(definitions, arrays=list(planes), ghi_channels=preferred), planes)
