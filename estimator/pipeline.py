"""The estimator that both the daemon and the offline commands run. It looks only backwards."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .arrays import Floats, Ints, Mask
from .catalogue import panel_sensor
from .clearsky.models import Atmosphere, ClearSky
from .clearsky.simple import Sky
from .flags import Flag
from .geometry.planes import Facing, Plane, Rays
from .geometry.sun import Site, closure_dni
from .panels.transposition import LIGHTS
from .reddy import procedure as reddy
from .sensors.best import Best, best_of
from .sensors.measured_sky import healthy_sensor, measured_split
from .separation import vignola
from .separation.models import DEFAULT_MODEL, GHI_MODELS, MODELS, PANEL_MODELS, REDDY, RESCUE_MODEL
from .separation.split import Separation
from .series import MIN_COVERAGE as MIN_COVERAGE
from .series import Intervals, Series, to_intervals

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
    clear_sky: str = "ashrae"
    atmosphere: Atmosphere = field(default_factory=Atmosphere)


@dataclass(frozen=True)
class PlaneEstimates:
    """Irradiance on one plane, W/m2."""

    poa_global: Floats  # by the chosen model
    reddy: Floats  # by the three cases of Reddy (2010)
    from_dhi: Floats | None  # by equation 43, where DHI is measured
    poa_effective: Floats | None = None  # `poa_global` less the glazing loss, where that is asked for
    best: Best | None = None  # its own sensor, or else from measured components, or else `poa_global`


@dataclass(frozen=True)
class Estimates:
    """One value per interval in every array."""

    intervals: Intervals
    model: str
    separation: Separation
    reddy: reddy.Cases
    clear_sky: Sky
    flags: Ints
    planes: Mapping[str, PlaneEstimates]
    measured_dni: Floats | None  # the `dni` column, or closure from `dhi`
    by_model: Mapping[str, Separation]  # the chosen model and `reddy`; every model when comparing

    @property
    def clear_sky_ghi(self) -> Floats:
        """GHI by the chosen clear-sky model."""
        return self.clear_sky.ghi

    @property
    def dni_by_model(self) -> dict[str, Floats]:
        """The beam of each model that ran."""
        return {name: each.dni for name, each in self.by_model.items()}


class Estimator:
    """Turns successive runs of measurements into estimates. How the runs are cut changes nothing."""

    def __init__(self, site: Site, planes: Mapping[str, Plane], settings: Settings, *, compare: bool = False) -> None:
        if settings.model not in MODELS:
            raise ValueError(f"unknown model {settings.model!r}; choose from {', '.join(MODELS)}")
        self.settings = settings  # its constants may be replaced between runs
        self._site, self._planes, self._compare = site, planes, compare
        self._method = MODELS[settings.model]
        self._ghi_model = DEFAULT_MODEL if self._method.from_panels else settings.model
        self._models = {name: build(site) for name, build in GHI_MODELS.items() if compare or name == self._ghi_model}
        self._clear_sky = ClearSky(settings.clear_sky, site, settings.atmosphere)
        self._transposition = LIGHTS[settings.transposition]

    def feed(self, series: Series) -> Estimates:
        """Estimate the intervals that `series` touches. They must be complete, and later than any fed before."""
        settings = self.settings
        intervals = to_intervals(series, settings.seconds, self._site)
        ghi, sun, rays = intervals.ghi, intervals.sun, Rays(intervals.sun)
        attitudes = {name: rays.facing(plane) for name, plane in self._planes.items()}
        cases = reddy.three_cases(ghi, sun, settings.constants, settings.upper_tolerance, settings.lower_tolerance)
        splits = {name: model(intervals) for name, model in self._models.items()}
        splits[REDDY] = Separation(cases.dni, cases.dhi, np.zeros_like(cases.case))
        split, tilted, splits = self._with_panel_sensors(intervals, attitudes, splits)
        dhi = intervals.means.get("dhi")
        closure = None if dhi is None else closure_dni(ghi, dhi, sun)

        total = np.where(tilted, split.dni * sun.cos_zenith + split.dhi, ghi)  # only for what the ground reflects
        light = self._transposition(total, split.dni, split.dhi, sun)
        components = measured_split(intervals, split)
        measured_light = components and self._transposition(
            components.dni * sun.cos_zenith + components.dhi, components.dni, components.dhi, sun
        )
        planes = {}
        for name, plane in self._planes.items():
            cos_incidence = attitudes[name].cos_incidence
            thesis = reddy.incident_power(cases.dni, cases.dhi, cos_incidence)
            poa = light(attitudes[name], plane.albedo)
            if self._method.by_cases:
                poa = np.where(tilted, poa, thesis)
            own = None
            if (sensor := intervals.means.get(panel_sensor(name))) is not None:
                own = healthy_sensor(intervals, name, attitudes[name], split)
                measured = (tilted | np.isnan(ghi)) & np.isfinite(sensor)
                poa = np.where(measured, np.maximum(sensor, 0) * (sun.zenith < 90), poa)
            from_dhi = effective = None
            if dhi is not None and closure is not None:
                from_dhi = reddy.incident_power(closure, np.maximum(dhi, 0) * (sun.zenith < 90), cos_incidence)
            if plane.glazing or self._method.glazing:
                effective = np.maximum(poa - vignola.glazing_loss(split.dni, cos_incidence), 0)
            best = best_of(own, measured_light(attitudes[name], plane.albedo) if measured_light else None, poa)
            planes[name] = PlaneEstimates(poa, thesis, from_dhi, effective, best=best)

        return Estimates(
            intervals=intervals,
            model=settings.model,
            separation=split,
            reddy=cases,
            clear_sky=self._clear_sky(intervals),
            flags=split.flags | _flags(intervals, tilted),
            planes=planes,
            measured_dni=intervals.means.get("dni", closure),
            by_model=splits,
        )

    def _with_panel_sensors(
        self, intervals: Intervals, attitudes: Mapping[str, Facing], splits: dict[str, Separation]
    ) -> tuple[Separation, Mask, dict[str, Separation]]:
        """The split to publish, where in it a panel sensor's beam stands, and the splits with such among them."""
        split, chosen = splits[self._ghi_model], self.settings.model
        sensors = [
            (intervals.means[panel_sensor(name)], attitudes[name], plane.albedo)
            for name, plane in self._planes.items()
            if panel_sensor(name) in intervals.means
        ]
        rescued = np.zeros(len(intervals.time), bool)
        for poa, _, _ in sensors:
            rescued |= np.isfinite(poa) & np.isnan(intervals.ghi)
        tilted = rescued
        if rescued.any() and chosen not in PANEL_MODELS:
            split = _overlaid(split, PANEL_MODELS[RESCUE_MODEL](sensors, intervals.sun, self._transposition), rescued)
        for name, from_panels in PANEL_MODELS.items():
            if name == chosen or (self._compare and sensors):
                beam, spare = from_panels(sensors, intervals.sun, self._transposition), splits[DEFAULT_MODEL]
                seen = np.isfinite(beam.dni)  # elsewhere a model of GHI stands in
                spare = Separation(spare.dni, spare.dhi, spare.flags | Flag.FALLBACK.where(np.isfinite(spare.dni)))
                splits = splits | {name: _overlaid(spare, beam, seen)}
                if name == chosen:
                    split, tilted = splits[name], seen
        return replace(split, flags=split.flags | Flag.TILTED_SENSOR.where(rescued)), tilted, splits


def _overlaid(under: Separation, over: Separation, where: Mask) -> Separation:
    return replace(
        under,
        dni=np.where(where, over.dni, under.dni),
        dhi=np.where(where, over.dhi, under.dhi),
        flags=np.where(where, over.flags, under.flags),
    )


def _flags(intervals: Intervals, tilted: Mask) -> Ints:
    zenith, missing = intervals.sun.zenith, np.isnan(intervals.ghi)
    suspect = missing & ~tilted & np.isfinite(intervals.means.get("ghi_suspect", intervals.ghi))
    return (
        Flag.NIGHT.where(zenith >= 90)
        | Flag.LOW_SUN.where((zenith > reddy.MAX_ZENITH) & (zenith < 90))
        | Flag.FEW_SAMPLES.where(~missing & (intervals.coverage < MIN_COVERAGE))
        | Flag.MISSING.where(missing & ~suspect)
        | Flag.GHI_SUSPECT.where(suspect)
    )


def estimate(
    series: Series, site: Site, planes: Mapping[str, Plane], settings: Settings, *, compare: bool = False
) -> Iterator[Estimates]:
    """Estimate a whole series, a few weeks at a time so that memory stays bounded."""
    estimator = Estimator(site, planes, settings, compare=compare)
    for piece in series.pieces(settings.seconds, _PIECE_ROWS):
        yield estimator.feed(piece)
