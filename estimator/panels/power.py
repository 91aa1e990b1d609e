"""The power that a sound plant would feed its meter: PVWatts (Dobos 2014), with Faiman's (2008) module temperature."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..catalogue import WEATHER_LIMITS, Role, power_channels

TEMPERATURE_SOURCES = ("measured", "modelled", "assumed")

_HEAT_LOSS, _WIND_HEAT_LOSS = 25.0, 6.84  # Faiman's U0 and U1, for an open rack
_ASSUMED_AIR, _ASSUMED_WIND = 20.0, 1.0  # C and m/s, where they are not measured
_REFERENCE_EFFICIENCY = 0.9637  # of the inverter that PVWatts's curve was fitted to


@dataclass(frozen=True)
class Rating:
    """An array's nameplate."""

    rated_kw: float  # DC, at 1000 W/m2 and 25 C
    temperature_coefficient: float = -0.0037  # per degree
    losses: float = 0.14  # of the DC power
    inverter_kw: float | None = None  # AC
    inverter_efficiency: float = 0.96


@dataclass(frozen=True)
class Expected:
    """One value per interval."""

    power: Floats  # kW, AC
    temp_module: Floats  # C
    temp_source: Ints  # a position in TEMPERATURE_SOURCES


def faiman(poa: Floats, temp_air: Floats, wind_speed: Floats) -> Floats:
    """Module temperature, C, from W/m2, C and m/s."""
    return temp_air + poa / (_HEAT_LOSS + _WIND_HEAT_LOSS * wind_speed)


def pvwatts(irradiance: Floats, temp_module: Floats, rating: Rating) -> Floats:
    """AC power, kW. Without `inverter_kw` nothing is clipped, and the inverter is taken to be the array's size."""
    warmth = 1 + rating.temperature_coefficient * (temp_module - 25)
    dc = rating.rated_kw * np.maximum(irradiance, 0) / 1000 * warmth * (1 - rating.losses)
    load = np.clip(dc * rating.inverter_efficiency / (rating.inverter_kw or rating.rated_kw), 1e-9, 2)
    efficiency = rating.inverter_efficiency / _REFERENCE_EFFICIENCY * (0.9858 - 0.0162 * load - 0.0059 / load)
    return np.clip(dc * np.maximum(efficiency, 0), 0, rating.inverter_kw)


def expected(
    array: str, rating: Rating, poa: Floats, reflected: Floats | float, means: Mapping[str, Floats]
) -> Expected:
    """From the irradiance on an array, the part of it that its glass turns back, and the station's other channels."""

    def reading(name: str, role: Role) -> Floats:
        """Return a channel's means, with NaN where they are missing or outside the limits of its role."""
        low, high = WEATHER_LIMITS[role]
        values = means.get(name, np.full(len(poa), np.nan))
        return np.where((values >= low) & (values <= high), values, np.nan)

    own, shared, air, wind = power_channels(array)
    module = reading(own if own in means else shared, "temp_module")
    temp_air = reading(air, "temp_air")
    wind_speed = np.nan_to_num(reading(wind, "wind_speed"), nan=_ASSUMED_WIND)
    modelled = faiman(np.maximum(poa, 0), np.nan_to_num(temp_air, nan=_ASSUMED_AIR), wind_speed)
    temp_module = np.where(np.isnan(module), modelled, module)
    source = np.isnan(module) * (1 + np.isnan(temp_air))
    return Expected(pvwatts(poa - reflected, temp_module, rating), temp_module, source)
