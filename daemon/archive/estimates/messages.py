"""Turns the estimator's results into `Estimate` messages, for the live daemon and for the past alike."""

from collections.abc import Mapping

import msgspec
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.estimation import Array
from heliolog.estimator import Estimates
from heliolog.estimator.arrays import Floats
from heliolog.estimator.catalogue import panel_sensor
from heliolog.estimator.flags import Flag, flag_names
from heliolog.estimator.panels.power import TEMPERATURE_SOURCES, Expected
from heliolog.estimator.plant import expected_powers
from heliolog.estimator.sensors.best import SOURCES, Best

from ...messages import Estimate, Measured, ReddyBlock, Yield, rounded
from ...settings import ratings_of

_WATTS_PER_KILOWATT = 1000


class EstimateMessages:
    """Makes a message of any interval of one run of the estimator.

    A message lacks what the results do not tell: the day's totals, the nowcast, and what only the records know.
    """

    def __init__(self, results: Estimates, config: StationFile) -> None:
        self._results = results
        self._arrays = {array.name: array for array in config.array}
        self._powers: Mapping[str, Expected] = expected_powers(results, ratings_of(config))

    def message(self, index: int) -> Estimate:
        """Return the message of the interval at `index`."""
        results = self._results
        intervals = results.intervals
        split = results.separation
        flags = int(results.flags[index])
        ghi = intervals.means["ghi_suspect"] if flags & Flag.GHI_SUSPECT else intervals.ghi
        return Estimate(
            time=int(intervals.time[index]),
            seconds=intervals.seconds,
            flags=flag_names(flags),
            solar_zenith=round(float(intervals.sun.zenith[index]), 2),
            ghi=_value(ghi, index),
            ghi_source=None,
            model=results.model,
            dni=_value(split.dni, index),
            dhi=_value(split.dhi, index),
            dni_low=_value(split.dni_low, index),
            dni_high=_value(split.dni_high, index),
            clear_sky_ghi=_value(results.clear_sky_ghi, index),
            arrays={name: self._array_yield(name, index) for name in results.planes},
            reddy=self._reddy_block(index),
            measured=self._measured_block(index),
            best={name: _best_yield(plane.best, index) for name, plane in results.planes.items() if plane.best},
        )

    def _array_yield(self, name: str, index: int) -> Yield:
        """Return what the chosen model gives for an array, with its expected power if it has a rating."""
        plane = self._results.planes[name]
        array_yield = _yield_of(self._arrays[name], plane.poa_global, index)
        if plane.poa_effective is not None:
            array_yield = replace(array_yield, poa_effective=_value(plane.poa_effective, index))
        if name not in self._powers:
            return array_yield
        expected = self._powers[name]
        return replace(
            array_yield,
            expected_power=rounded(expected.power[index], 3),
            expected_today=None,
            temp_module=_value(expected.temp_module, index),
            temp_source=TEMPERATURE_SOURCES[expected.temp_source[index]],
        )

    def _reddy_block(self, index: int) -> ReddyBlock:
        """Return what Reddy's procedure gives."""
        results = self._results
        return ReddyBlock(
            beam_horizontal=_value(results.reddy.beam_horizontal, index),
            case=int(results.reddy.case[index]) or None,
            arrays={name: _yield_of(self._arrays[name], plane.reddy, index) for name, plane in results.planes.items()},
        )

    def _measured_block(self, index: int) -> Measured | None:
        """Return what the station's other radiometers say, or None if it has none."""
        results = self._results
        means = results.intervals.means
        from_dhi = {}
        from_sensor = {}
        for name, plane in results.planes.items():
            if plane.from_dhi is not None:
                from_dhi[name] = _yield_of(self._arrays[name], plane.from_dhi, index)
            if panel_sensor(name) in means:
                from_sensor[name] = _yield_of(self._arrays[name], means[panel_sensor(name)], index)
        if results.measured_dni is None and not from_sensor:
            return None
        return Measured(_value(results.measured_dni, index), _value(means.get("dhi"), index), from_dhi, from_sensor)


def _yield_of(array: Array, irradiance: Floats, index: int) -> Yield:
    """Return an irradiance on an array, with the power that it gives if the array's area and efficiency are known."""
    power: float | msgspec.UnsetType | None = msgspec.UNSET
    output_today: msgspec.UnsetType | None = msgspec.UNSET
    if array.area is not None and array.efficiency is not None:
        power = rounded(max(irradiance[index], 0) * array.area * array.efficiency / _WATTS_PER_KILOWATT, 4)
        output_today = None
    return Yield(_value(irradiance, index), None, None, power=power, output_today=output_today, coverage_today=None)


def _best_yield(best: Best, index: int) -> Yield:
    """Return an array's best available irradiance, and where it comes from."""
    return Yield(_value(best.poa_global, index), None, None, coverage_today=None, source=SOURCES[best.source[index]])


def _value(values: Floats | None, index: int) -> float | None:
    """Return one interval's value as it is published: to one decimal, and None if it is missing."""
    if values is None:
        return None
    return rounded(values.item(index))
