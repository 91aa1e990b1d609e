"""The state of a cloudless atmosphere, and what a station's own readings tell of it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..geometry.sun import SEA_LEVEL_PRESSURE

Value = Floats | float  # one number for each instant, or one for all

# The aerosol of Iqbal's model C.
_SINGLE_SCATTERING_ALBEDO = 0.9
_FORWARD_SHARE = 0.84


@dataclass(frozen=True)
class Air:
    """The inputs of the two-band models. Each is one number, or one for each instant."""

    pressure: Value = SEA_LEVEL_PRESSURE  # at the station, hPa
    water: Value = 1.4  # precipitable, cm
    turbidity: Value = 0.06  # Angstrom's beta
    alpha: Value = 1.3  # Angstrom's exponent
    ozone: Value = 0.3  # atm-cm
    no2: Value = 0.0002  # atm-cm
    albedo: Value = 0.2


def leckner(temp_air: Floats, relative_humidity: Floats) -> Floats:
    """Return precipitable water in cm, from degrees Celsius and percent humidity (Leckner 1978).

    It is NaN where the temperature is not within 90 degrees of 0, or the humidity is outside 0 to 110 %.
    """
    possible = (abs(temp_air) < 90) & (relative_humidity >= 0) & (relative_humidity <= 110)
    kelvin = np.where(possible, temp_air + 273.15, np.nan)
    return np.asarray(0.00493 * np.minimum(relative_humidity, 100) * np.exp(26.23 - 5416 / kelvin) / kelvin)


def pinazo(beam_share: Floats, zenith: Floats, air: Air) -> Floats:
    """Return the turbidity (Angstrom's beta) of a cloudless sky whose `beam_share`, 1 - DHI/GHI, is known.

    It holds for zenith under 80 degrees, and is NaN where no turbidity gives that share.

    This is the method of Pinazo, Canada and Bosca (1995): Iqbal's model C, solved for the aerosol. It is derived from
    model C, with that model's single-scattering albedo and forward share; their paper may use others.
    """
    relative_pressure = air.pressure / SEA_LEVEL_PRESSURE
    airmass = relative_pressure / (np.cos(np.radians(zenith)) + 0.15 * (93.885 - zenith) ** -1.253)
    rayleigh = np.exp(-0.0903 * airmass**0.84 * (1 + airmass - airmass**1.01))
    absorbed_share = (1 - _SINGLE_SCATTERING_ALBEDO) * (1 - airmass + airmass**1.06)
    diffuse_gain = 0.79 / (0.9751 * rayleigh * (1 - airmass + airmass**1.02))

    # The share x of the beam that aerosol leaves unscattered solves a x^2 + b x = c.
    a = air.albedo * (1 - _FORWARD_SHARE)
    b = 1 + (_FORWARD_SHARE * diffuse_gain - 1) * beam_share - air.albedo * (1.0685 - _FORWARD_SHARE)
    c = beam_share * diffuse_gain * (0.5 * (1 - rayleigh) + _FORWARD_SHARE)
    with np.errstate(invalid="ignore", divide="ignore"):
        unscattered = 2 * c / (b + np.sqrt(b**2 + 4 * a * c))
        aerosol_transmittance = (1 - absorbed_share) * unscattered / (1 - absorbed_share * unscattered)
        slant_depth = np.log((1.003 - 0.125 * air.alpha) / (aerosol_transmittance - 0.12445 * air.alpha + 0.0162))
    return np.asarray(slant_depth / (airmass * (1.089 * air.alpha + 0.5123)))
