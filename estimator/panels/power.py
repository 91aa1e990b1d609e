"""The power that a healthy plant should deliver, by PVWatts (Dobos 2014) with Faiman's (2008) module temperature."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..catalogue import WEATHER_LIMITS, Role, power_channels

TEMPERATURE_SOURCES = ("measured", "modelled", "assumed")

# Faiman's U0 and U1, for an open rack.
_HEAT_LOSS = 25.0
_WIND_HEAT_LOSS = 6.84

# These stand in where the weather is not measured.
_ASSUMED_TEMP_AIR = 20.0  # C
_ASSUMED_WIND_SPEED = 1.0  # m/s

_REFERENCE_EFFICIENCY = 0.9637  # of the inverter that PVWatts's curve was fitted to


@dataclass(frozen=True)
class Rating:
    """The nameplate figures of an array and its inverter."""

    rated_kw: float  # DC, at 1000 W/m2 and 25 C
    temperature_coefficient: float = -0.0037  # per degree
    losses: float = 0.14  # of the DC power
    inverter_kw: float | None = None  # AC
    inverter_efficiency: float = 0.96


@dataclass(frozen=True)
class Expected:
    """An array's expected power in each interval, and the module temperature that it rests on."""

    power: Floats  # kW, AC
    temp_module: Floats  # C
    temp_source: Ints  # a position in TEMPERATURE_SOURCES


def faiman(poa: Floats, temp_air: Floats, wind_speed: Floats) -> Floats:
    """Return the temperature in C of a module on an open rack (Faiman 2008), from W/m2, C and m/s."""
    return temp_air + poa / (_HEAT_LOSS + _WIND_HEAT_LOSS * wind_speed)


def pvwatts(irradiance: Floats, temp_module: Floats, rating: Rating) -> Floats:
    """Return the AC power in kW by PVWatts version 5 (Dobos 2014), from W/m2 and the module's temperature in C.

    Without `inverter_kw` nothing is clipped, and the inverter is taken to be the array's size. Snow, shade and
    curtailment are not modelled.
    """
    temperature_factor = 1 + rating.temperature_coefficient * (temp_module - 25)
    dc_kw = rating.rated_kw * np.maximum(irradiance, 0) / 1000 * temperature_factor * (1 - rating.losses)
    load = np.clip(dc_kw * rating.inverter_efficiency / (rating.inverter_kw or rating.rated_kw), 1e-9, 2)
    efficiency = rating.inverter_efficiency / _REFERENCE_EFFICIENCY * (0.9858 - 0.0162 * load - 0.0059 / load)
    return np.clip(dc_kw * np.maximum(efficiency, 0), 0, rating.inverter_kw)


def estimate_power(
    array: str, rating: Rating, poa: Floats, reflected: Floats | float, means: Mapping[str, Floats]
) -> Expected:
    """Return an array's expected power, from its irradiance and the part of that which its glass reflects, in W/m2.

    `means` holds the station's channels. The module temperature is measured if possible, or else modelled from the
    air temperature and the wind, which are assumed where they too are missing.
    """

    def reading(name: str, role: Role) -> Floats:
        """Return a channel's means, with NaN where they are missing or outside the limits of its role."""
        low, high = WEATHER_LIMITS[role]
        values = means.get(name, np.full(len(poa), np.nan))
        return np.where((values >= low) & (values <= high), values, np.nan)

    own_channel, shared_channel, air_channel, wind_channel = power_channels(array)
    measured = reading(own_channel if own_channel in means else shared_channel, "temp_module")
    temp_air = reading(air_channel, "temp_air")
    wind_speed = np.nan_to_num(reading(wind_channel, "wind_speed"), nan=_ASSUMED_WIND_SPEED)
    modelled = faiman(np.maximum(poa, 0), np.nan_to_num(temp_air, nan=_ASSUMED_TEMP_AIR), wind_speed)
    temp_module = np.where(np.isnan(measured), modelled, measured)

    source = np.full(len(temp_module), TEMPERATURE_SOURCES.index("assumed"))
    source[np.isfinite(temp_air)] = TEMPERATURE_SOURCES.index("modelled")
    source[np.isfinite(measured)] = TEMPERATURE_SOURCES.index("measured")
    return Expected(pvwatts(poa - reflected, temp_module, rating), temp_module, source)
