"""The tables for the arrays, the estimator, and the calibration of its clear-sky curve."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from .problems import Problem
from .section import Fraction, Name, Positive, Section

_Amplitude = Annotated[float, Meta(gt=-1, lt=1, description="use a share of the mean, between -1 and 1")]
_Phase = Annotated[float, Meta(ge=-366, le=732, description="use a day of the year")]
_Cover = Annotated[float, Meta(gt=0, le=1, description="use a row's width over the rows' spacing, such as 0.35")]
_PerDegree = Annotated[
    float, Meta(ge=-0.01, le=0, description="use a fraction per degree; a data sheet's -0.37 %/C is -0.0037")
]
_Losses = Annotated[float, Meta(ge=0, lt=1, description="use a fraction below 1, such as 0.14 for 14 %")]
_Efficiency = Annotated[float, Meta(ge=0.5, le=1, description="use a fraction from 0.5 to 1, such as 0.96 for 96 %")]
_Kilowatts = Annotated[float, Meta(gt=0, le=1e7, description="use kilowatts, above 0")]
_Water = Annotated[float, Meta(ge=0, le=10, description="use centimetres of precipitable water, 0 to 10")]
RATING_KEYS = ("rated_kw", "temperature_coefficient", "losses", "inverter_kw", "inverter_efficiency")


class Array(Section, frozen=True):
    """One `[[array]]`: a plane to estimate irradiance on."""

    name: Name
    tilt: Annotated[float, Meta(ge=0, le=180, description="use degrees from horizontal, 0 to 180")] | None = None
    azimuth: Annotated[float, Meta(ge=0, le=360, description="use degrees clockwise from north; south is 180")] = 180.0
    tracking: Literal["fixed", "single-axis", "tilt", "sun"] = "fixed"
    max_angle: Annotated[float, Meta(gt=0, le=90, description="use degrees from the tracker's rest, up to 90")] = 90.0
    backtrack: bool = False
    gcr: _Cover | None = None
    albedo: Fraction = 0.2
    glazing: bool = False
    area: Positive | None = None  # m2
    efficiency: Fraction | None = None
    rated_kw: _Kilowatts | None = None  # DC. It turns the expected power on; the keys below have PVWatts's defaults
    temperature_coefficient: _PerDegree | None = None
    losses: _Losses | None = None
    inverter_kw: _Kilowatts | None = None  # AC
    inverter_efficiency: _Efficiency | None = None

    def problems(self) -> Iterator[Problem]:
        """Yield a problem for each key that another key needs but is missing, and each that can have no effect."""
        if self.tilt is None and self.tracking in ("fixed", "single-axis"):
            yield Problem("tilt", "is missing; add it")
        if self.tracking == "fixed" and self.max_angle != 90:
            yield Problem("max_angle", "applies only to a tracker; add `tracking`, or remove it")
        if (self.area is None) != (self.efficiency is None):
            key = "area" if self.area is None else "efficiency"
            yield Problem(key, "is missing; electrical output needs both area and efficiency")
        yield from self._backtracking_problems()
        yield from self._rating_problems()

    def _backtracking_problems(self) -> Iterator[Problem]:
        """Yield a problem unless `backtrack` and `gcr` are both absent, or both given for a single-axis tracker."""
        if self.backtrack and self.tracking != "single-axis":
            yield Problem("backtrack", 'applies only to rows with tracking = "single-axis"; set that, or remove it')
        elif self.backtrack and self.gcr is None:
            yield Problem("gcr", "is missing; backtracking needs a row's width over the rows' spacing, such as 0.35")
        elif self.gcr is not None and not self.backtrack:
            yield Problem("gcr", "has no effect without backtracking; add backtrack = true, or remove it")

    def _rating_problems(self) -> Iterator[Problem]:
        """Yield a problem for a rating without `rated_kw`, and for an inverter ten times too large or too small."""
        given = [key for key in RATING_KEYS if getattr(self, key) is not None]
        if self.rated_kw is None and given:
            yield Problem("rated_kw", f"is missing; {given[0]} is for the expected power, which needs the DC rating")
        if self.rated_kw and self.inverter_kw and not 0.1 <= self.inverter_kw / self.rated_kw <= 10:
            yield Problem("inverter_kw", f"is far from rated_kw ({self.rated_kw:g}); give both in kilowatts")


class Reddy(Section, frozen=True):
    """The `[estimator.reddy]` table: Reddy's constants and tolerances. A constant left out keeps Saragosa's value."""

    b: Annotated[float, Meta(gt=0, le=10_000, description="use W/m2; Saragosa's is 1295")] | None = None
    c: _Amplitude | None = None
    d: _Phase | None = None
    e: Annotated[float, Meta(gt=0, le=5, description="use an optical depth; Saragosa's is 0.174")] | None = None
    f: _Amplitude | None = None
    g: _Phase | None = None
    upper_tolerance: Fraction = 0.1
    lower_tolerance: Fraction = 0.1


class AtmosphereTable(Section, frozen=True):
    """The `[estimator.atmosphere]` table: the air of REST2 and CPCR2.

    Water and turbidity that are left out come from the readings.
    """

    water: _Water | None = None
    turbidity: Annotated[float, Meta(ge=0, le=1.1, description="use Angstrom's beta, 0 to 1.1")] | None = None
    alpha: Annotated[float, Meta(ge=0, le=2.5, description="use Angstrom's exponent, 0 to 2.5")] = 1.3
    ozone: Annotated[float, Meta(ge=0, le=0.6, description="use atm-cm, 0 to 0.6; 300 Dobson units are 0.3")] = 0.3
    albedo: Fraction = 0.2


class Estimation(Section, frozen=True):
    """The `[estimator]` table: the models, and the channels that feed them."""

    model: str | None = None
    ghi_channels: tuple[Name, ...] = ("ghi",)  # in order of preference
    transposition: Literal["perez", "isotropic"] = "perez"
    clear_sky: Literal["ashrae", "ashrae-spherical", "hottel", "rest2", "cpcr2"] = "ashrae"
    calibration: Path | None = None  # written by `heliolog calibrate -o`
    atmosphere: AtmosphereTable = AtmosphereTable()
    reddy: Reddy = Reddy()

    def problems(self) -> Iterator[Problem]:
        """Yield a problem for constants that are given twice, and for an atmosphere that the clear sky ignores."""
        if self.calibration is not None and any(getattr(self.reddy, name) is not None for name in "bcdefg"):
            yield Problem("calibration", "conflicts with the constants in [estimator.reddy]; remove one of them")
        if self.atmosphere != AtmosphereTable() and self.clear_sky not in ("rest2", "cpcr2"):
            yield Problem("atmosphere", f'has no effect on {self.clear_sky}; set clear_sky to "rest2" or "cpcr2"')


class Calibration(Section, frozen=True):
    """The `[calibration]` table: whether and how often the daemon refits Reddy's clear-sky curve to the site."""

    enabled: bool = True
    every_days: Annotated[int, Meta(ge=1, le=366, description="use a whole number of days, 1 to 366")] = 7
    deviation_percent: Annotated[int, Meta(ge=1, le=5, description="use a whole percentage, 1 to 5")] = 5
