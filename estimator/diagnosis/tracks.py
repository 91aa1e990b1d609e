"""Follows the sensitivity of the station's GHI sensor day by day, against the clear sky and against each other sensor.

Each day is reduced to a few weighted means as it passes. At the end they become a `drift.Track` for each reference,
with a model of how that track wanders when nothing is wrong. The clear-sky track's noise figures are rounded from a
maximum-likelihood fit to the sites that the thresholds were chosen on.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Mask
from ..geometry.planes import facing
from ..panels.transposition import perez
from .daylight import Daylight
from .drift import Track
from .sensors import Sensors
from .statistics import DayRows, median, scatter

Lean = Callable[[Floats], Floats]  # gives the degrees that the sensor leans east on each of some days

_LOWEST_SUN = 8  # degrees
_MOST_FROM_MEDIAN = 0.12  # in the logarithm of the clear-sky index; a slot that is further out is not used
_HAZE_SHARE = 0.75  # the share of a day's slope against air mass that is carried on to no air at all
_HAZE_REACH = 3  # clear days on either side that share their slopes
_COLDEST_DAY_NORTH = 20  # of the year
_COLDEST_DAY_SOUTH = 202

# The likely errors of a model of the sky, as shares of what it adds to a panel
_CLEAR_ERROR = 0.1
_DULL_ERROR = 1.0

_SCATTERED = 0.5  # the share of what the air takes from the beam that comes down as diffuse light
_BEAM_SHARE_OF_CLOSURE = 0.85  # how much of the sum of beam and diffuse is beam, when the sun is out
_LEAST_COMPARED_DAYS = 3
_LEAST_NORTH = 1.5  # degrees
_LEAST_DAYS_FOR_NORTH = 20
_MOST_OF_A_YEAR = 270  # days


class ClearLevel:
    """Follows how high the station's GHI reads against a clear sky, with the effect of haze taken out.

    Haze and water take more from a low sun than from a high one, and a wrong gain does not. So the slope of a day's
    clear-sky index against air mass tells them apart.
    """

    def __init__(self) -> None:
        """Start with no days."""
        self._rows = DayRows(8)

    def add(self, day: Daylight, index: Floats, cloudless: Mask) -> None:
        """Keep the sums for a line through a day's cloudless slots, of the log of the clear-sky `index` on air mass."""
        used = cloudless & (day.elevation > _LOWEST_SUN)
        least_slots = 2 if day.seconds > 1200 else 1  # one long slot can be smooth by chance
        if used.sum() < day.slot_count(6, least_slots):
            return
        log_index = np.log(index[used])
        typical = abs(log_index - median(log_index)) < _MOST_FROM_MEDIAN
        if not typical.any():
            return
        used[used] = typical
        weights = day.sun.cos_zenith[used] ** 1.5 * min(day.seconds, 1200) / 3600
        airmass = 1 / day.sun.cos_zenith[used]
        east_gain, _ = day.lean_gains
        variables = np.array([airmass, log_index[typical], east_gain[used]])
        means = _weighted_means(variables, weights)
        moments_with_airmass = ((variables - means[:, None]) * (airmass - means[0]) * weights).sum(axis=1)
        self._rows.add(day.day, weights.sum(), *means, *moments_with_airmass)

    def track(self, lean: Lean, latitude: float) -> Track:
        """Return the daily level against the clear sky, corrected for haze and for the sensor's known lean."""
        days, hours, airmass, level, east_gain, airmass_moment, level_moment, east_moment = self._rows.columns()
        level = level - lean(days) * east_gain
        level_moment = level_moment - lean(days) * east_moment
        haze = _haze(days, airmass, level_moment, airmass_moment)
        level = level - _HAZE_SHARE * haze
        winter = _snow_likelihood(days, latitude)
        absorption = 0.4 * np.minimum(haze, 0)  # smoke absorbs light as well as scattering it
        return Track(
            reference="",
            days=days,
            values=level,
            noise=np.sqrt(0.003**2 + 0.012**2 / hours + (0.002 * (airmass - 1) ** 2) ** 2 + (haze / 3) ** 2),
            weather=0.015,
            season=0.012,
            offset=max(0.05, abs(np.nan_to_num(median(level))) - 0.1),
            causes=np.array([0.012 * (airmass - 1.5), 0.03 * winter, absorption]),
            unrest=1 + winter,
        )


def _weighted_means(variables: Floats, weights: Floats) -> Floats:
    """Return the weighted mean of each row of `variables`."""
    return np.asarray((variables * weights).sum(axis=1) / weights.sum())


def _haze(days: Floats, airmass: Floats, level_moment: Floats, airmass_moment: Floats) -> Floats:
    """Return how much haze changed each day's level: its slope against air mass, times its air mass up to 3.

    The slope is the ratio of the two moments. Haze lasts for days, so a short spell of sun borrows from its neighbours.
    """
    pooled_level = np.zeros(len(days))
    pooled_airmass = np.zeros(len(days))
    for shift in range(-_HAZE_REACH, _HAZE_REACH + 1):
        neighbour = np.clip(np.arange(len(days)) + shift, 0, len(days) - 1)
        weight = np.ones(len(days))
        if shift != 0:
            weight = 0.15 * np.exp(-abs(days[neighbour] - days) / 3) * (days[neighbour] != days)
        pooled_level += weight * level_moment[neighbour]
        pooled_airmass += weight * airmass_moment[neighbour]
    return np.asarray(np.minimum(airmass, 3) * pooled_level / (pooled_airmass + 0.05))


def _snow_likelihood(days: Floats, latitude: float) -> Floats:
    """Return how likely snow is on each day, from 0 to 1, going by the season and the latitude.

    Snow on the ground adds several percent to GHI, and it comes and goes in days.
    """
    coldest_day = _COLDEST_DAY_NORTH if latitude > 0 else _COLDEST_DAY_SOUTH
    cold = np.cos(2 * np.pi * (days - coldest_day) / 365.25)
    return np.asarray(np.clip(cold + 0.3, 0, 1) * np.clip((abs(latitude) - 32) / 10, 0, 1))


class _Reference(NamedTuple):
    """What another sensor says about the GHI in each slot of a day."""

    channel: str
    ghi: Floats  # the GHI that it implies, in W/m2
    weights: Floats  # how far that can be trusted, from 0 to 1
    sunny: Floats  # from 0 under cloud to 1 with the sun out
    model_error: Floats  # the likely error of any model of the sky that was needed


class _Traits(NamedTuple):
    """How a healthy comparison with one sort of sensor wanders. The first four are standard deviations."""

    least_noise: float
    season: float
    offset: float
    north_degrees: float  # of an unknown lean to the north
    snow_unrest: float  # what certain snow adds to `Track.unrest`
    measured: bool  # as in `Track`
    share: float = 1.0  # as in `Track`


_MEASURED = _Traits(least_noise=0.002, season=0.005, offset=0.02, north_degrees=0.7, snow_unrest=0.0, measured=True)
_MODELLED = _Traits(least_noise=0.004, season=0.01, offset=0.05, north_degrees=1.5, snow_unrest=0.5, measured=False)
_BEAM_WITH_DIFFUSE = _MEASURED._replace(share=_BEAM_SHARE_OF_CLOSURE)
_LONE_BEAM = _MODELLED._replace(snow_unrest=1.0, share=1 - _SCATTERED)  # it cannot see the light that snow adds
_PANEL = _MODELLED._replace(season=0.008)


class Comparisons:
    """Follows the ratio of the station's GHI to the GHI that each other sensor implies."""

    def __init__(self, sensors: Sensors) -> None:
        """Start with no days."""
        self._sensors = sensors
        # The key has the reference's number as well as its channel, since a panel sensor gives two references.
        self._rows: defaultdict[tuple[int, str], DayRows] = defaultdict(lambda: DayRows(8))
        self._north_moments = DayRows(6)

    def add(self, day: Daylight, cloudless: Mask) -> None:
        """Keep a day's mean ratio to each reference that has 20 usable minutes. `cloudless` is by the station's GHI."""
        ghi = day.readings[self._sensors.horizontal[0]]
        for number, reference in enumerate(self._references(day, ghi, cloudless)):
            used = (reference.weights > 0) & (reference.ghi > 25) & (ghi > 2) & (day.elevation > _LOWEST_SUN)
            if used.sum() < day.slot_count(20):
                continue
            log_ratio = np.log(ghi[used] / reference.ghi[used])
            weights = (reference.weights * np.minimum(reference.ghi, 600) / 600)[used] * day.seconds / 3600
            departure = abs(log_ratio - median(log_ratio, weights))
            weights = weights * (departure <= 0.01 + 3 * median(departure, weights))  # leaves out shade and dew
            sunny = reference.sunny[used]
            east_gain, north_gain = (gain[used] * sunny for gain in day.lean_gains)
            airmass = sunny / day.sun.cos_zenith[used]
            variables = np.array([log_ratio, east_gain, north_gain, airmass, sunny, reference.model_error[used]])
            self._rows[number, reference.channel].add(day.day, weights.sum(), *_weighted_means(variables, weights))
            if self._sensors.diffuse and reference.channel in self._sensors.beams[:1]:
                self._add_north_moments(day.day, np.array([log_ratio, north_gain, airmass]), weights * cloudless[used])

    def _references(self, day: Daylight, ghi: Floats, cloudless: Mask) -> Iterator[_Reference]:
        """Yield what each spare GHI, DNI, DHI and panel sensor implies about a day's GHI, always in the same order."""
        sensors = self._sensors
        index = ghi / day.clear_ghi
        sunny = np.clip((np.nan_to_num(index) - 0.4) / 0.5, 0, 1)
        for name in sensors.horizontal[1:]:
            yield _Reference(name, day.readings[name], np.ones(len(ghi)), sunny, np.zeros(len(ghi)))
        for name in sensors.beams:
            yield self._beam_reference(day, name, cloudless, sunny)
        if sensors.diffuse:
            yield self._diffuse_reference(day, sensors.diffuse, ghi, index)
        for name in sensors.panels:
            yield from self._panel_references(day, name, ghi, index, cloudless)

    def _beam_reference(self, day: Daylight, channel: str, cloudless: Mask, sunny: Floats) -> _Reference:
        """Return the GHI that a DNI sensor implies while the beam is strong, with measured or else modelled DHI."""
        beam = day.readings[channel] * day.sun.cos_zenith
        if self._sensors.diffuse:
            dhi = day.readings[self._sensors.diffuse]
            ghi = beam + dhi
            usable = beam > dhi
        else:
            clear_beam = day.beam_share * day.clear_ghi
            ghi = beam + day.clear_ghi - clear_beam + _SCATTERED * (clear_beam - beam)
            usable = cloudless & (beam > 0.7 * clear_beam)
        return _Reference(channel, ghi, usable.astype(float), sunny, np.zeros(len(ghi)))

    def _diffuse_reference(self, day: Daylight, channel: str, ghi: Floats, index: Floats) -> _Reference:
        """Return the GHI that the DHI sensor implies under an overcast sky, which must be darker if there is no DNI."""
        dhi = day.readings[channel]
        if self._sensors.beams:
            beam = np.maximum(day.readings[self._sensors.beams[0]], 0) * day.sun.cos_zenith
            dull = index < 0.6
        else:
            beam = np.zeros(len(ghi))
            dull = index < 0.3
        overcast = (beam < 0.2 * dhi) & (dhi > 0.7 * ghi) & dull
        return _Reference(channel, beam + dhi, overcast.astype(float), np.zeros(len(ghi)), np.zeros(len(ghi)))

    def _panel_references(
        self, day: Daylight, channel: str, ghi: Floats, index: Floats, cloudless: Mask
    ) -> Iterator[_Reference]:
        """Yield the GHI that a panel sensor implies by Perez's transposition, under a clear sun and then a dull sky.

        They are kept apart because the model errs differently under each, and at any one site in proportion to what it
        adds.
        """
        plane = self._sensors.panels[channel]
        poa_global = day.readings[channel]
        cos_zenith = day.sun.cos_zenith
        attitude = facing(plane, day.sun)
        beam_share = day.beam_share * cloudless
        model_ghi = np.where(cloudless, day.clear_ghi, np.maximum(np.nan_to_num(ghi), 1))
        model_dni = model_ghi * beam_share / cos_zenith
        model_dhi = model_ghi * (1 - beam_share)
        model_poa = perez(model_ghi, model_dni, model_dhi, day.sun, attitude, plane.albedo)
        tilt_gain = np.fmax(model_poa / model_ghi, 0.1)
        # The less the beam's share matters to the panel, the less a wrong guess at it does.
        doubt = np.where(cloudless, 4 * abs(attitude.cos_aoi / cos_zenith - 1) / tilt_gain, 1.5)
        dull = (index < 0.3) & (poa_global < 0.45 * day.clear_ghi)  # on both sensors, or it is a shadow on one
        usable = (cloudless & (attitude.cos_aoi > 0.3)) | dull
        for sky, error in ((cloudless, _CLEAR_ERROR), (~cloudless, _DULL_ERROR)):
            weights = (sky & usable) / (1 + doubt**2)
            yield _Reference(
                channel, poa_global / tilt_gain, weights, cloudless.astype(float), error * np.log(tilt_gain)
            )

    def _add_north_moments(self, day: int, variables: Floats, weights: Floats) -> None:
        """Keep a day's sums for the regression in `north_lean`, if it has over an hour of weight.

        The rows of `variables` are the log of the closure's ratio, the gain for a degree of lean north, and air mass.
        """
        if weights.sum() > 1:
            ratio, north, airmass = variables - _weighted_means(variables, weights)[:, None]
            pairs = ((north, north), (north, airmass), (airmass, airmass), (north, ratio), (airmass, ratio))
            self._north_moments.add(day, *((one * other * weights).sum() for one, other in pairs))

    def north_lean(self) -> float:
        """Return the degrees that the GHI sensor leans north by the closure of clear days, or 0 if small or unknown.

        Within one season a lean looks like an error of cosine response, which goes with air mass. Between seasons it
        does not. So both are fitted together, and only if they are not too closely correlated.
        """
        days, *moments = self._north_moments.columns()
        if len(days) < _LEAST_DAYS_FOR_NORTH:
            return 0.0
        north_north, north_mass, mass_mass, north_ratio, mass_ratio = (float(daily.sum()) for daily in moments)
        most_squared_correlation = 0.88 if days[-1] - days[0] > _MOST_OF_A_YEAR else 0.4
        if north_mass**2 >= most_squared_correlation * north_north * mass_mass:
            return 0.0
        degrees = (north_ratio * mass_mass - mass_ratio * north_mass) / (north_north * mass_mass - north_mass**2)
        if abs(degrees) >= _LEAST_NORTH:
            return degrees
        return 0.0

    def tracks(self, lean: Lean, latitude: float) -> Iterator[Track]:
        """Yield a track for each reference that has three days or more."""
        for (_, channel), rows in sorted(self._rows.items()):
            columns = rows.columns()
            if columns.shape[1] >= _LEAST_COMPARED_DAYS:
                yield self._track(channel, columns, lean, latitude)

    def _track(self, channel: str, columns: Floats, lean: Lean, latitude: float) -> Track:
        """Make a track of one reference's daily means, with its noise estimated from the changes between its days."""
        days, hours, level, east_gain, north_gain, airmass, sunny, model_error = columns
        traits = self._traits(channel)
        if channel not in self._sensors.horizontal:
            level = level - lean(days) * east_gain
        least_noise = traits.least_noise
        if len(days) <= 15:
            least_noise *= 3
        relative_noise = np.sqrt(0.5 + 0.5 / hours)
        noise = max(scatter(np.diff(level) / np.hypot(relative_noise[1:], relative_noise[:-1])), least_noise)
        causes = [east_gain / 2, traits.north_degrees * north_gain, (airmass - 1.5 * sunny) / 100, sunny / 100]
        if channel in self._sensors.panels:
            causes.append(model_error - model_error.mean())
        return Track(
            reference=channel,
            days=days,
            values=level,
            noise=0.8 * noise * relative_noise,
            weather=0.7 * noise,
            season=math.hypot(traits.season, noise / 2),
            offset=max(traits.offset, abs(median(level))),
            causes=np.array(causes),
            unrest=1 + _snow_likelihood(days, latitude) * traits.snow_unrest,
            share=traits.share,
            measured=traits.measured,
        )

    def _traits(self, channel: str) -> _Traits:
        """Return how the comparison with a sensor behaves, which depends on its sort and on the other sensors."""
        sensors = self._sensors
        if channel in sensors.panels:
            return _PANEL
        if channel in sensors.beams:
            return _BEAM_WITH_DIFFUSE if sensors.diffuse else _LONE_BEAM
        if channel == sensors.diffuse and not sensors.beams:
            return _MODELLED
        return _MEASURED
