"""The estimator that both the daemon and the offline commands run. It looks only backwards."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from . import reddy
from .arrays import Floats, Ints
from .clear_sky import ashrae
from .flags import Flag
from .planes import Plane, facing
from .separation import DEFAULT_MODEL, MODELS, Separation
from .series import Intervals, Series, to_intervals
from .sun import Site, closure_dni
from .transposition import TRANSPOSITIONS

MIN_COVERAGE = 0.8
_PIECE_ROWS = 20_000


@dataclass(frozen=True)
class Settings:
    """The choices behind an estimate."""

    model: str = DEFAULT_MODEL
    seconds: int = 300
    transposition: str = "perez"
    constants: reddy.Constants = field(default_factory=reddy.Constants)
    upper_tolerance: float = 0.1
    lower_tolerance: float = 0.1


@dataclass(frozen=True)
class PlaneEstimates:
    """Irradiance on one plane, W/m2."""

    poa_global: Floats  # by the chosen model
    reddy: Floats  # by the thesis's three cases
    from_dhi: Floats | None  # by equation 43, where DHI is measured


@dataclass(frozen=True)
class Estimates:
    """One value per interval in every array."""

    intervals: Intervals
    model: str
    separation: Separation
    reddy: reddy.Cases
    clear_sky_ghi: Floats
    flags: Ints
    planes: Mapping[str, PlaneEstimates]
    measured_dni: Floats | None  # the `dni` column, or closure from `dhi`
    dni_by_model: Mapping[str, Floats]  # the chosen model and `reddy`; every model when comparing


class Estimator:
    """Turns successive runs of measurements into estimates. How the runs are cut changes nothing."""

    def __init__(self, site: Site, planes: Mapping[str, Plane], settings: Settings, *, compare: bool = False) -> None:
        if settings.model != "reddy" and settings.model not in MODELS:
            raise ValueError(f"unknown model {settings.model!r}; choose from {', '.join([*MODELS, 'reddy'])}")
        self.settings = settings  # its constants may be replaced between runs
        self._site = site
        self._planes = planes
        self._models = {name: build(site) for name, build in MODELS.items() if compare or name == settings.model}

    def feed(self, series: Series) -> Estimates:
        """Estimate the intervals that `series` touches. They must be complete, and later than any fed before."""
        settings = self.settings
        intervals = to_intervals(series, settings.seconds, self._site)
        ghi, sun = intervals.ghi, intervals.sun
        cases = reddy.three_cases(ghi, sun, settings.constants, settings.upper_tolerance, settings.lower_tolerance)
        splits = {name: model(intervals) for name, model in self._models.items()}
        splits["reddy"] = Separation(cases.dni, cases.dhi, np.zeros_like(cases.case))
        split = splits[settings.model]
        dhi = intervals.means.get("dhi")
        closure = None if dhi is None else closure_dni(ghi, dhi, sun)

        planes = {}
        for name, plane in self._planes.items():
            attitude = facing(plane, sun)
            thesis = poa = reddy.incident_power(cases.dni, cases.dhi, attitude.cos_incidence)
            if settings.model != "reddy":
                poa = TRANSPOSITIONS[settings.transposition](ghi, split.dni, split.dhi, sun, attitude, plane.albedo)
            from_dhi = None
            if dhi is not None and closure is not None:
                from_dhi = reddy.incident_power(closure, np.maximum(dhi, 0) * (sun.zenith < 90), attitude.cos_incidence)
            planes[name] = PlaneEstimates(poa, thesis, from_dhi)

        return Estimates(
            intervals=intervals,
            model=settings.model,
            separation=split,
            reddy=cases,
            clear_sky_ghi=ashrae(sun).ghi,
            flags=split.flags | _flags(intervals),
            planes=planes,
            measured_dni=intervals.means.get("dni", closure),
            dni_by_model={name: each.dni for name, each in splits.items()},
        )


def _flags(intervals: Intervals) -> Ints:
    zenith, missing = intervals.sun.zenith, np.isnan(intervals.ghi)
    return (
        Flag.NIGHT.where(zenith >= 90)
        | Flag.LOW_SUN.where((zenith > reddy.MAX_ZENITH) & (zenith < 90))
        | Flag.FEW_SAMPLES.where(~missing & (intervals.coverage < MIN_COVERAGE))
        | Flag.MISSING.where(missing)
    )


def estimate(
    series: Series, site: Site, planes: Mapping[str, Plane], settings: Settings, *, compare: bool = False
) -> Iterator[Estimates]:
    """Estimate a whole series, a few weeks at a time so that memory stays bounded."""
    estimator = Estimator(site, planes, settings, compare=compare)
    for piece in series.pieces(settings.seconds, _PIECE_ROWS):
        yield estimator.feed(piece)
