"""The tables that steer the estimator."""

from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta

from .problems import Problem
from .section import Fraction, Name, Positive, Section


class Array(Section, frozen=True):
    """`[[array]]`: a plane to estimate irradiance on."""

    name: Name
    tilt: Annotated[float, Meta(ge=0, le=180, description="use degrees from horizontal, 0 to 180")] | None = None
    azimuth: Annotated[float, Meta(ge=0, le=360, description="use degrees clockwise from north; south is 180")] = 180.0
    tracking: Literal["fixed", "single-axis", "tilt", "sun"] = "fixed"
    max_angle: Annotated[float, Meta(gt=0, le=90, description="use degrees from the tracker's rest, up to 90")] = 90.0
    albedo: Fraction = 0.2
    area: Positive | None = None  # m2
    efficiency: Fraction | None = None

    def problems(self) -> Iterator[Problem]:
        if self.tilt is None and self.tracking in ("fixed", "single-axis"):
            yield Problem("tilt", "is missing; add it")
        if self.tracking == "fixed" and self.max_angle != 90:
            yield Problem("max_angle", "applies only to a tracker; add `tracking`, or remove it")
        if (self.area is None) != (self.efficiency is None):
            key = "area" if self.area is None else "efficiency"
            yield Problem(key, "is missing; electrical output needs both area and efficiency")


class Reddy(Section, frozen=True):
    """`[estimator.reddy]`: the thesis's constants and tolerances. A constant left out keeps Saragosa's value."""

    b: Positive | None = None
    c: Annotated[float, Meta(gt=-1, lt=1)] | None = None
    d: float | None = None
    e: Positive | None = None
    f: Annotated[float, Meta(gt=-1, lt=1)] | None = None
    g: float | None = None
    upper_tolerance: Fraction = 0.1
    lower_tolerance: Fraction = 0.1


class Estimation(Section, frozen=True):
    """`[estimator]`: the models, and the channels that feed them."""

    model: str | None = None
    ghi_channels: tuple[Name, ...] = ("ghi",)  # in order of preference
    transposition: Literal["perez", "isotropic"] = "perez"
    reddy: Reddy = Reddy()
