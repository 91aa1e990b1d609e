"""The clear-sky models by name, fed with whatever the station measures of the air."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.sun import Site
from ..series import Intervals
from .atmosphere import Air, leckner, pinazo
from .cpcr2 import cpcr2
from .rest2 import rest2
from .simple import Sky, ashrae, hottel

TWO_BAND = {"rest2": rest2, "cpcr2": cpcr2}
CLEAR_SKIES = ("ashrae", "ashrae-spherical", "hottel", *TWO_BAND)

# Turbidity is found only from intervals that pass these limits.
_MAX_ZENITH = 75.0
_MIN_GHI = 50  # W/m2
_MAX_BEAM_SHARE = 0.97  # of GHI; molecules alone scatter more than 3 %
_MAX_TURBIDITY = 0.4  # beyond this, haze cannot be told from thin cloud
_GHI_TOLERANCE = 0.07  # as a share of REST2's GHI

_MEAN_SECONDS = 3 * 3600
_HOLD_SECONDS = 44 * 3600  # with the mean's span, within the two days that a restart replays
_TURBIDITY_UNIT = 1e-5  # turbidity is summed in whole units, so that no digit depends on how the input is cut

# The ranges that REST2 holds for.
_MIN_PRESSURE = 300  # hPa
_MAX_PRESSURE = 1100
_MAX_WATER = 10  # cm


@dataclass(frozen=True)
class Atmosphere:
    """What the user knows of the air. Water and turbidity are found from the readings when they are None."""

    water: float | None = None
    turbidity: float | None = None
    alpha: float = 1.3
    ozone: float = 0.3
    albedo: float = 0.2


class ClearSky:
    """Runs the chosen clear-sky model over successive runs of intervals, remembering the latest turbidity."""

    def __init__(self, name: str, site: Site, atmosphere: Atmosphere) -> None:
        """Choose the model by its name, or raise ValueError if that is not in `CLEAR_SKIES`."""
        if name not in CLEAR_SKIES:
            raise ValueError(f"unknown clear sky {name!r}; choose from {', '.join(CLEAR_SKIES)}")
        self._name = name
        self._site = site
        self._atmosphere = atmosphere
        self._cloudless_times: Ints = np.empty(0, np.int64)  # of the latest cloudless intervals
        self._turbidity_units: Ints = np.empty(0, np.int64)  # their turbidity, counted in `_TURBIDITY_UNIT`

    def __call__(self, intervals: Intervals) -> Sky:
        """Return the clear sky at the middle of each of the next run of intervals, in W/m2."""
        sun = intervals.sun
        if self._name in TWO_BAND:
            return TWO_BAND[self._name](sun.zenith, sun.dni_extra, self._describe_air(intervals))
        if self._name == "hottel":
            return hottel(sun, self._site)
        return ashrae(sun, spherical=self._name == "ashrae-spherical")

    def _describe_air(self, intervals: Intervals) -> Air:
        """Return the air in each interval: what the user gave, or else what the readings show, or else the defaults."""
        given = self._atmosphere
        means = intervals.means
        air = Air(self._site.pressure, alpha=given.alpha, ozone=given.ozone, albedo=given.albedo)

        if (pressure := means.get("pressure")) is not None:
            in_range = (pressure >= _MIN_PRESSURE) & (pressure <= _MAX_PRESSURE)
            air = replace(air, pressure=np.where(in_range, pressure, air.pressure))

        if given.water is not None:
            air = replace(air, water=given.water)
        elif "temp_air" in means and "relative_humidity" in means:
            water = leckner(means["temp_air"], means["relative_humidity"])
            air = replace(air, water=np.where(np.isnan(water), air.water, np.minimum(water, _MAX_WATER)))

        if given.turbidity is not None:
            return replace(air, turbidity=given.turbidity)
        if "dhi" not in means and "dni" not in means:
            return air
        turbidity = self._recent_turbidity(intervals.time, _cloudless_turbidity(intervals, air))
        return replace(air, turbidity=np.where(np.isnan(turbidity), air.turbidity, turbidity))

    def _recent_turbidity(self, time: Ints, turbidity: Floats) -> Floats:
        """Return, at each time, the mean turbidity of the three hours up to the latest cloudless interval.

        `turbidity` is NaN under cloud, and its last values are kept for the next run. The result is NaN where no
        interval has been cloudless within `_HOLD_SECONDS`.
        """
        cloudless = np.isfinite(turbidity)
        new_units = np.rint(turbidity[cloudless] / _TURBIDITY_UNIT).astype(np.int64)
        times = np.concatenate([self._cloudless_times, time[cloudless]])
        units = np.concatenate([self._turbidity_units, new_units])
        if not len(times):
            return turbidity
        still_needed = times > times[-1] - _MEAN_SECONDS
        self._cloudless_times = times[still_needed]
        self._turbidity_units = units[still_needed]

        stop = np.searchsorted(times, time, side="right")
        latest_cloudless = times[np.maximum(stop - 1, 0)]
        start = np.searchsorted(times, latest_cloudless - _MEAN_SECONDS, side="right")
        running_sum = np.concatenate([[0], np.cumsum(units)])
        mean = (running_sum[stop] - running_sum[start]) / np.maximum(stop - start, 1) * _TURBIDITY_UNIT
        return np.where((stop > 0) & (time - latest_cloudless <= _HOLD_SECONDS), mean, np.nan)


def _cloudless_turbidity(intervals: Intervals, air: Air) -> Floats:
    """Return each interval's turbidity by Pinazo's method, from DHI or else DNI. It is NaN under cloud or a low sun.

    A sky counts as cloudless if REST2 with that turbidity gives back its GHI.
    """
    sun = intervals.sun
    ghi = np.where((sun.zenith < _MAX_ZENITH) & (intervals.ghi > _MIN_GHI), intervals.ghi, np.nan)
    unknown = np.full_like(ghi, np.nan)
    beam_by_dhi = ghi - intervals.means.get("dhi", unknown)
    beam_by_dni = intervals.means.get("dni", unknown) * sun.cos_zenith
    beam = np.where(np.isnan(beam_by_dhi), beam_by_dni, beam_by_dhi)
    beam_share = np.where((beam > 0) & (beam < _MAX_BEAM_SHARE * ghi), beam / ghi, np.nan)
    turbidity = np.maximum(pinazo(beam_share, np.minimum(sun.zenith, _MAX_ZENITH), air), 0)
    turbidity = np.where(turbidity < _MAX_TURBIDITY, turbidity, np.nan)
    if np.isnan(turbidity).all():
        return turbidity
    expected_ghi = rest2(sun.zenith, sun.dni_extra, replace(air, turbidity=turbidity)).ghi
    return np.where(abs(ghi - expected_ghi) < _GHI_TOLERANCE * expected_ghi, turbidity, np.nan)
