"""The estimator that both the daemon and the offline commands run. It looks only backwards.

Each run of measurements goes through the same stages. The rows are averaged into intervals. GHI is separated into DNI
and DHI, with a panel sensor standing in where no horizontal sensor works. The components are transposed onto each
plane. Last, each plane gets its best available irradiance, which prefers what was measured to what was estimated.
"""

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
from .panels.transposition import LIGHTS, Light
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
    """The choices behind an estimate. `seconds` is the interval, and the constants and tolerances are Reddy's."""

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
    """The irradiance on one plane in each interval, in W/m2, worked out in several ways."""

    poa_global: Floats  # by the chosen model
    reddy: Floats  # by the three cases of Reddy (2010)
    from_dhi: Floats | None  # by equation 43, where DHI is measured
    poa_effective: Floats | None = None  # `poa_global` less the glazing loss, where that is asked for
    best: Best | None = None  # its own sensor, or else from measured components, or else `poa_global`


@dataclass(frozen=True)
class Estimates:
    """Everything that was estimated for a run of intervals. Every numpy array has one value for each interval."""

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
        """Return the GHI of the chosen clear-sky model, in W/m2."""
        return self.clear_sky.ghi

    @property
    def dni_by_model(self) -> dict[str, Floats]:
        """Return the DNI of each model that ran, in W/m2, by the model's name."""
        return {name: split.dni for name, split in self.by_model.items()}


@dataclass(frozen=True)
class _SkyEstimates:
    """What is known of the sky in a run of intervals, from which every plane's irradiance is worked out."""

    split: Separation  # the one that is published
    from_panel_sensor: Mask  # where its beam comes from a panel sensor
    cases: reddy.Cases
    closure_dni: Floats | None  # from GHI and measured DHI
    estimated_light: Light
    measured_light: Light | None  # from measured components


class Estimator:
    """Turns successive runs of measurements into estimates. How the runs are cut changes nothing."""

    def __init__(self, site: Site, planes: Mapping[str, Plane], settings: Settings, *, compare: bool = False) -> None:
        """Set up the chosen model, or every model with `compare`. Raise ValueError if the model is unknown."""
        if settings.model not in MODELS:
            raise ValueError(f"unknown model {settings.model!r}; choose from {', '.join(MODELS)}")
        self.settings = settings  # its constants may be replaced between runs
        self._site = site
        self._planes = planes
        self._compare = compare
        self._method = MODELS[settings.model]
        self._ghi_model = DEFAULT_MODEL if self._method.from_panels else settings.model
        self._models = {name: build(site) for name, build in GHI_MODELS.items() if compare or name == self._ghi_model}
        self._clear_sky = ClearSky(settings.clear_sky, site, settings.atmosphere)
        self._transposition = LIGHTS[settings.transposition]

    def feed(self, series: Series) -> Estimates:
        """Estimate the intervals that `series` touches. They must be complete, and later than any fed before."""
        settings = self.settings
        intervals = to_intervals(series, settings.seconds, self._site)
        ghi = intervals.ghi
        sun = intervals.sun
        rays = Rays(sun)
        facings = {name: rays.facing(plane) for name, plane in self._planes.items()}

        cases = reddy.three_cases(ghi, sun, settings.constants, settings.upper_tolerance, settings.lower_tolerance)
        splits = {name: model(intervals) for name, model in self._models.items()}
        splits[REDDY] = Separation(cases.dni, cases.dhi, np.zeros_like(cases.case))
        split, from_panel_sensor, splits = self._use_panel_sensors(intervals, facings, splits)

        dhi = intervals.means.get("dhi")
        ghi_on_ground = np.where(from_panel_sensor, split.dni * sun.cos_zenith + split.dhi, ghi)  # only for reflection
        sky = _SkyEstimates(
            split=split,
            from_panel_sensor=from_panel_sensor,
            cases=cases,
            closure_dni=None if dhi is None else closure_dni(ghi, dhi, sun),
            estimated_light=self._transposition(ghi_on_ground, split.dni, split.dhi, sun),
            measured_light=self._measured_light(intervals, split),
        )
        planes = {name: self._estimate_plane(name, facing, intervals, sky) for name, facing in facings.items()}
        return Estimates(
            intervals=intervals,
            model=settings.model,
            separation=split,
            reddy=cases,
            clear_sky=self._clear_sky(intervals),
            flags=split.flags | _interval_flags(intervals, from_panel_sensor),
            planes=planes,
            measured_dni=intervals.means.get("dni", sky.closure_dni),
            by_model=splits,
        )

    def _measured_light(self, intervals: Intervals, estimated: Separation) -> Light | None:
        """Return the transposition of the measured components, or None if neither DNI nor DHI is measured."""
        measured = measured_split(intervals, estimated)
        if measured is None:
            return None
        ghi = measured.dni * intervals.sun.cos_zenith + measured.dhi
        return self._transposition(ghi, measured.dni, measured.dhi, intervals.sun)

    def _estimate_plane(self, name: str, facing: Facing, intervals: Intervals, sky: _SkyEstimates) -> PlaneEstimates:
        """Work out the irradiance on the named plane in each of the ways that `PlaneEstimates` holds."""
        plane = self._planes[name]
        cos_aoi = facing.cos_aoi
        is_day = intervals.sun.zenith < 90
        poa_by_cases = reddy.incident_power(sky.cases.dni, sky.cases.dhi, cos_aoi)
        poa_global = sky.estimated_light(facing, plane.albedo)
        if self._method.by_cases:
            poa_global = np.where(sky.from_panel_sensor, poa_global, poa_by_cases)

        poa_from_sensor = None
        reading = intervals.means.get(panel_sensor(name))
        if reading is not None:
            poa_from_sensor = healthy_sensor(intervals, name, facing, sky.split)
            # Where the estimate does not come from GHI, the plane's own reading takes its place.
            use_reading = (sky.from_panel_sensor | np.isnan(intervals.ghi)) & np.isfinite(reading)
            poa_global = np.where(use_reading, np.maximum(reading, 0) * is_day, poa_global)

        poa_from_dhi = None
        if sky.closure_dni is not None:
            dhi = np.maximum(intervals.means["dhi"], 0) * is_day
            poa_from_dhi = reddy.incident_power(sky.closure_dni, dhi, cos_aoi)

        poa_effective = None
        if plane.glazing or self._method.glazing:
            poa_effective = np.maximum(poa_global - vignola.glazing_loss(sky.split.dni, cos_aoi), 0)

        poa_from_components = None
        if sky.measured_light is not None:
            poa_from_components = sky.measured_light(facing, plane.albedo)

        best = best_of(poa_from_sensor, poa_from_components, poa_global)
        return PlaneEstimates(poa_global, poa_by_cases, poa_from_dhi, poa_effective, best=best)

    def _use_panel_sensors(
        self, intervals: Intervals, facings: Mapping[str, Facing], splits: dict[str, Separation]
    ) -> tuple[Separation, Mask, dict[str, Separation]]:
        """Bring in the beam from panel sensors, where GHI is missing or the chosen model works from them.

        Return the separation to publish, a mask of where its beam comes from a panel sensor, and `splits` with the
        panel models added that were chosen or are being compared.
        """
        chosen = self.settings.model
        sensors = [
            (intervals.means[panel_sensor(name)], facings[name], plane.albedo)
            for name, plane in self._planes.items()
            if panel_sensor(name) in intervals.means
        ]
        replaces_ghi = np.zeros(len(intervals.time), bool)
        for poa_global, _, _ in sensors:
            replaces_ghi |= np.isfinite(poa_global) & np.isnan(intervals.ghi)

        published = splits[self._ghi_model]
        from_panel_sensor = replaces_ghi
        if replaces_ghi.any() and chosen not in PANEL_MODELS:
            rescue = PANEL_MODELS[RESCUE_MODEL](sensors, intervals.sun, self._transposition)
            published = _overlay(published, rescue, replaces_ghi)

        for name, panel_model in PANEL_MODELS.items():
            if name == chosen or (self._compare and sensors):
                panel_split = panel_model(sensors, intervals.sun, self._transposition)
                has_beam = np.isfinite(panel_split.dni)  # elsewhere a model of GHI stands in
                splits = splits | {name: _overlay(_as_fallback(splits[DEFAULT_MODEL]), panel_split, has_beam)}
                if name == chosen:
                    published = splits[name]
                    from_panel_sensor = has_beam

        flags = published.flags | Flag.TILTED_SENSOR.where(replaces_ghi)
        return replace(published, flags=flags), from_panel_sensor, splits


def _as_fallback(split: Separation) -> Separation:
    """Return `split` without its band, and flagged as a fallback wherever it has a DNI."""
    return Separation(split.dni, split.dhi, split.flags | Flag.FALLBACK.where(np.isfinite(split.dni)))


def _overlay(base: Separation, replacement: Separation, where: Mask) -> Separation:
    """Return `base` with the DNI, DHI and flags of `replacement` where the mask is true. The band stays as it was."""
    return replace(
        base,
        dni=np.where(where, replacement.dni, base.dni),
        dhi=np.where(where, replacement.dhi, base.dhi),
        flags=np.where(where, replacement.flags, base.flags),
    )


def _interval_flags(intervals: Intervals, from_panel_sensor: Mask) -> Ints:
    """Return the flags for night and a low sun, and for GHI that is sparse, missing or suspect."""
    zenith = intervals.sun.zenith
    missing = np.isnan(intervals.ghi)
    suspect = missing & ~from_panel_sensor & np.isfinite(intervals.means.get("ghi_suspect", intervals.ghi))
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
    """Yield the estimates of a whole series, a few weeks at a time so that memory stays bounded."""
    estimator = Estimator(site, planes, settings, compare=compare)
    for piece in series.pieces(settings.seconds, _PIECE_ROWS):
        yield estimator.feed(piece)
