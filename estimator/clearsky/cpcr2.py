"""The CPCR2 clear sky (Gueymard 1989), REST2's forerunner, in the bands 0.29-0.7 and 0.7-2.7 micrometres."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..geometry.sun import SEA_LEVEL_PRESSURE
from .atmosphere import Air, Value
from .rest2 import DIFFUSE_AIRMASS, SpectralBand, forward_share, sum_bands
from .simple import Sky

_BACKWARD_SHARE = 0.1658  # of the diffuse light that aerosol scatters

# Each band's share of the extraterrestrial irradiance.
_VISIBLE_SHARE = 0.4604
_INFRARED_SHARE = 0.5057


class _Aerosol(NamedTuple):
    """The constants of aerosol in one band."""

    single_scattering_albedo: float
    # The effective wavelength is a quadratic in ln(1 + air mass x beta), and each of its terms a quadratic in alpha.
    wavelength_terms: tuple[tuple[float, float, float], ...]


_VISIBLE_AEROSOL = _Aerosol(
    0.965, ((0.510941, -0.028607, 0.006835), (-0.026895, 0.054857, 0.006872), (0.009649, 0.005536, -0.009349))
)
_INFRARED_AEROSOL = _Aerosol(
    0.913, ((1.128036, -0.0642, 0.005276), (-0.032851, 0.036112, 0.005066), (0.027787, 0.064655, -0.021385))
)


class _Scattering(NamedTuple):
    """What molecules and aerosol do to one band's light, as shares of it."""

    beam: Floats
    diffuse: Floats
    upward_unabsorbed: Floats  # of the light from the ground, what aerosol does not absorb
    upward_scattered: Floats  # of the light from the ground, what aerosol scatters


def cpcr2(zenith: Floats, dni_extra: Floats, air: Air) -> Sky:
    """Return the clear sky of CPCR2 (Gueymard 1989) in W/m2, from the zenith in degrees. It is 0 at night.

    The model has no nitrogen dioxide. It was checked against one public implementation and not against the paper, so
    the range of atmospheres that it holds for is not known here.
    """
    z = np.minimum(zenith, 90)
    cos_zenith = np.cos(np.radians(z))
    relative_pressure = air.pressure / SEA_LEVEL_PRESSURE
    dry_airmass = relative_pressure / (cos_zenith + 0.00176759 * z / (94.37515 - z) ** 1.21563)
    wet_airmass = 1 / (cos_zenith + 0.000429452 * z / (92.24849 - z) ** 1.2529)  # of water vapour, and of aerosol
    upward_airmass = DIFFUSE_AIRMASS * relative_pressure
    forward = forward_share(z)

    ozone = 1 - np.exp(-2.5686) * (air.ozone * 13.5 / np.sqrt(181.25 * cos_zenith**2 + 1)) ** 0.6706
    light = _scatter(_VISIBLE_AEROSOL, _visible_rayleigh(dry_airmass), wet_airmass, forward, air)
    upward_rayleigh = _visible_rayleigh(upward_airmass)
    returned = _BACKWARD_SHARE * light.upward_scattered * upward_rayleigh + 0.5 * (1 - upward_rayleigh)
    visible = SpectralBand(
        beam=_VISIBLE_SHARE * ozone * light.beam,
        diffuse=_VISIBLE_SHARE * ozone * light.diffuse,
        sky_albedo=light.upward_unabsorbed * returned,
    )

    gases = _gas_transmittance(dry_airmass, wet_airmass * air.water)
    light = _scatter(_INFRARED_AEROSOL, _infrared_rayleigh(dry_airmass), wet_airmass, forward, air)
    upward_gases = _gas_transmittance(upward_airmass, DIFFUSE_AIRMASS * air.water)
    upward_transmittance = _infrared_rayleigh(upward_airmass) * upward_gases
    infrared = SpectralBand(
        beam=_INFRARED_SHARE * gases * light.beam,
        diffuse=_INFRARED_SHARE * gases * light.diffuse,
        sky_albedo=light.upward_unabsorbed * _BACKWARD_SHARE * light.upward_scattered * upward_transmittance,
    )
    return sum_bands((visible, infrared), zenith, dni_extra, air.albedo)


def _scatter(aerosol: _Aerosol, rayleigh: Value, airmass: Floats, forward: Floats, air: Air) -> _Scattering:
    """Work out the scattering in one band, given its Rayleigh transmittance and the aerosol's forward share."""
    transmittance = np.maximum(np.exp(-airmass * _optical_depth(aerosol, airmass, air)), 1e-4)
    unscattered = transmittance**aerosol.single_scattering_albedo
    diffuse = transmittance / unscattered * (0.5 * (1 - rayleigh) + forward * rayleigh * (1 - unscattered))
    upward_unscattered = unscattered ** (DIFFUSE_AIRMASS / airmass)
    upward_transmittance = np.exp(-DIFFUSE_AIRMASS * _optical_depth(aerosol, DIFFUSE_AIRMASS, air))
    upward_unabsorbed = np.minimum(upward_transmittance / upward_unscattered, 1)
    return _Scattering(transmittance * rayleigh, diffuse, upward_unabsorbed, 1 - upward_unscattered)


def _optical_depth(aerosol: _Aerosol, airmass: Value, air: Air) -> Floats:
    """Return the aerosol's optical depth in one band, by Angstrom's law at the band's effective wavelength."""
    u = np.log1p(airmass * air.turbidity)
    a0, a1, a2 = (p + q * air.alpha + r * air.alpha**2 for p, q, r in aerosol.wavelength_terms)
    wavelength = np.maximum(a0 + a1 * u + a2 * u**2, 0.05)
    return np.asarray(air.turbidity * wavelength**-air.alpha)


def _visible_rayleigh(airmass: Value) -> Floats:
    """Return the visible band's transmittance after scattering by molecules."""
    log_mass = np.log1p(airmass)
    return np.asarray(np.exp(-airmass * (1 - np.exp(-0.253565 + 0.061685 * log_mass - 0.003997 * log_mass**2))))


def _infrared_rayleigh(airmass: Value) -> Value:
    """Return the infrared band's transmittance after scattering by molecules."""
    return 0.999523 - 0.010274 * airmass + 0.00007375 * airmass**2


def _gas_transmittance(airmass: Value, water_path: Value) -> Floats:
    """Return the infrared transmittance of the mixed gases and of `water_path` cm of water vapour together."""
    log_mass = np.log(airmass)
    log_water = np.log(np.maximum(water_path, 1e-3))
    water = np.minimum(1 - (0.1779 + 0.0519 * log_water + 0.0033 * log_water**2), 1)
    mixed_gases = 1 - (0.0224 + 0.0094 * log_mass + 0.0019 * log_mass**2)
    return np.asarray(mixed_gases * water)
