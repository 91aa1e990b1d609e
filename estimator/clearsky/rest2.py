"""The REST2 clear sky (Gueymard 2008, version 5), in the bands 0.29-0.70 and 0.70-4 micrometres.

In each band the beam is the product of the transmittances of molecules (Rayleigh), gases and aerosol. Some of what
molecules and aerosol scatter arrives as diffuse light, and more comes from bouncing between the ground and the sky.
Names such as `g0` and `f1` are the coefficients of the model's fitted rational functions.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..geometry.sun import SEA_LEVEL_PRESSURE
from .atmosphere import Air, Value
from .simple import Sky

DIFFUSE_AIRMASS = 1.66  # the effective air mass of light that comes from the whole sky

# Each band's share of the extraterrestrial irradiance.
_VISIBLE_SHARE = 0.46512
_INFRARED_SHARE = 0.51951


@dataclass(frozen=True)
class SpectralBand:
    """One band's light at the ground, as shares of the extraterrestrial irradiance."""

    beam: Floats  # normal
    diffuse: Floats  # over black ground, per unit of cos(zenith)
    sky_albedo: Value  # the share of the ground's reflection that the sky sends back


def sum_bands(bands: tuple[SpectralBand, SpectralBand], zenith: Floats, dni_extra: Floats, albedo: Value) -> Sky:
    """Add two bands into a sky in W/m2, with the light that bounces between the ground and the sky. Night gives 0."""
    visible, infrared = bands
    daytime_dni_extra = dni_extra * (zenith < 90)
    cos_zenith = np.maximum(np.cos(np.radians(zenith)), 0)
    dni = daytime_dni_extra * (visible.beam + infrared.beam)
    visible_total = (visible.beam + visible.diffuse) / (1 - albedo * visible.sky_albedo)
    infrared_total = (infrared.beam + infrared.diffuse) / (1 - albedo * infrared.sky_albedo)
    ghi = daytime_dni_extra * cos_zenith * (visible_total + infrared_total)
    return Sky(ghi, dni, ghi - dni * cos_zenith)


def forward_share(zenith: Floats) -> Floats:
    """Return the share of the light scattered by aerosol that goes on downwards, from the zenith in degrees."""
    return np.asarray(1 - np.exp(-0.6931 - 1.8326 * np.cos(np.radians(zenith))))


def rest2(zenith: Floats, dni_extra: Floats, air: Air) -> Sky:
    """Return the clear sky of REST2 (Gueymard 2008) in W/m2, from the zenith in degrees. It is 0 at night.

    It holds for 300-1100 hPa, water to 10 cm, ozone to 0.6 atm-cm, alpha to 2.5 and turbidity to 1.1.
    """
    z = np.minimum(zenith, 90)
    cos_zenith = np.cos(np.radians(z))
    airmasses = _Airmasses(
        rayleigh=1 / (cos_zenith + 0.48353 * z**0.095846 / (96.741 - z) ** 1.754),
        ozone=1 / (cos_zenith + 1.0651 * z**0.6379 / (101.8 - z) ** 2.2694),
        water=1 / (cos_zenith + 0.10648 * z**0.11423 / (93.781 - z) ** 1.9203),
        aerosol=1 / (cos_zenith + 0.16851 * z**0.18198 / (95.318 - z) ** 1.9542),
    )
    forward = forward_share(z)
    visible = _visible_band(airmasses, forward, air)
    infrared = _infrared_band(airmasses, forward, air)
    return sum_bands((visible, infrared), zenith, dni_extra, air.albedo)


@dataclass(frozen=True)
class _Airmasses:
    """The relative air mass of each part of the atmosphere. They differ because the parts lie at different heights."""

    rayleigh: Floats
    ozone: Floats
    water: Floats
    aerosol: Floats


def _visible_band(airmasses: _Airmasses, forward: Floats, air: Air) -> SpectralBand:
    """Return the light in the band 0.29-0.70 micrometres. `forward` is the result of `forward_share`."""
    m = airmasses.rayleigh * air.pressure / SEA_LEVEL_PRESSURE  # the absolute air mass
    ma = airmasses.aerosol
    alpha = air.alpha
    beta = air.turbidity
    rayleigh = (1 + 1.8169 * m - 0.033454 * m**2) / (1 + 2.063 * m + 0.31978 * m**2)
    mixed_gases = (1 + 0.95885 * m + 0.012871 * m**2) / (1 + 0.96321 * m + 0.015455 * m**2)
    gases = mixed_gases * _ozone_transmittance(airmasses.ozone, air.ozone)
    depth = beta * _visible_wavelength(np.log1p(ma * beta), alpha) ** -alpha
    aerosol = np.exp(-ma * depth)

    g0 = (3.715 + 0.368 * ma + 0.036294 * ma**2) / (1 + 0.0009391 * ma**2)
    g1 = (-0.164 - 0.72567 * ma + 0.20701 * ma**2) / (1 + 0.0019012 * ma**2)
    g2 = (-0.052288 + 0.31902 * ma + 0.17871 * ma**2) / (1 + 0.0069592 * ma**2)
    downward = 0.5 * (0.89013 - 0.0049558 * airmasses.rayleigh + 0.000045721 * airmasses.rayleigh**2)
    by_air = downward * (1 - rayleigh) * aerosol**0.25
    by_aerosol = forward * (g0 + g1 * depth) / (1 + g2 * depth) * rayleigh * (1 - aerosol ** (0.92 / 4))
    return SpectralBand(
        beam=rayleigh * aerosol * gases * _visible_transmittance(airmasses.water, air) * _VISIBLE_SHARE,
        diffuse=(by_air + by_aerosol) * gases * _visible_transmittance(DIFFUSE_AIRMASS, air) * _VISIBLE_SHARE,
        sky_albedo=(0.13363 + 0.00077358 * alpha + beta * (0.37567 + 0.22946 * alpha) / (1 - 0.10832 * alpha))
        / (1 + beta * (0.84057 + 0.68683 * alpha) / (1 - 0.08158 * alpha)),
    )


def _infrared_band(airmasses: _Airmasses, forward: Floats, air: Air) -> SpectralBand:
    """Return the light in the band 0.70-4 micrometres. `forward` is the result of `forward_share`."""
    m = airmasses.rayleigh * air.pressure / SEA_LEVEL_PRESSURE  # the absolute air mass
    ma = airmasses.aerosol
    alpha = air.alpha
    beta = air.turbidity
    rayleigh = (1 - 0.010394 * m) / (1 - 0.00011042 * m**2)
    gases = (1 + 0.27284 * m - 0.00063699 * m**2) / (1 + 0.30306 * m)
    depth = beta * _infrared_wavelength(np.log1p(ma * beta), alpha) ** -alpha
    aerosol = np.exp(-ma * depth)

    h0 = (3.4352 + 0.65267 * ma + 0.00034328 * ma**2) / (1 + 0.034388 * ma**1.5)
    h1 = (1.231 - 1.63853 * ma + 0.20667 * ma**2) / (1 + 0.1451 * ma**1.5)
    h2 = (0.8889 - 0.55063 * ma + 0.50152 * ma**2) / (1 + 0.14865 * ma**1.5)
    by_air = 0.5 * (1 - rayleigh) * aerosol**0.25
    by_aerosol = forward * (h0 + h1 * depth) / (1 + h2 * depth) * rayleigh * (1 - aerosol ** (0.84 / 4))
    return SpectralBand(
        beam=rayleigh * aerosol * gases * _infrared_transmittance(airmasses.water, air.water) * _INFRARED_SHARE,
        diffuse=(by_air + by_aerosol) * gases * _infrared_transmittance(DIFFUSE_AIRMASS, air.water) * _INFRARED_SHARE,
        sky_albedo=(0.010191 + 0.00085547 * alpha + beta * (0.14618 + 0.062758 * alpha) / (1 - 0.19402 * alpha))
        / (1 + beta * (0.58101 + 0.17426 * alpha) / (1 - 0.17586 * alpha)),
    )


def _ozone_transmittance(airmass: Floats, ozone: Value) -> Value:
    """Return the visible band's transmittance through `ozone` atm-cm of ozone."""
    f1 = ozone * (10.979 - 8.5421 * ozone) / (1 + 2.0115 * ozone + 40.189 * ozone**2)
    f2 = ozone * (-0.027589 - 0.005138 * ozone) / (1 - 2.4857 * ozone + 13.942 * ozone**2)
    f3 = ozone * (10.995 - 5.5001 * ozone) / (1 + 1.6784 * ozone + 42.406 * ozone**2)
    return (1 + f1 * airmass + f2 * airmass**2) / (1 + f3 * airmass)


def _visible_transmittance(airmass: Value, air: Air) -> Floats:
    """Return the visible band's transmittance through nitrogen dioxide and water vapour together."""
    no2 = air.no2
    water = air.water
    n1 = (0.17499 + 41.654 * no2 - 2146.4 * no2**2) / (1 + 22295 * no2**2)
    n2 = no2 * (-1.2134 + 59.324 * no2) / (1 + 8847.8 * no2**2)
    n3 = (0.17499 + 61.658 * no2 + 9196.4 * no2**2) / (1 + 74109 * no2**2)
    v1 = water * (0.065445 + 0.00029901 * water) / (1 + 1.2728 * water)
    v2 = water * (0.065687 + 0.0013218 * water) / (1 + 1.2008 * water)
    no2_transmittance = np.minimum((1 + n1 * airmass + n2 * airmass**2) / (1 + n3 * airmass), 1)
    return np.asarray(no2_transmittance * (1 + v1 * airmass) / (1 + v2 * airmass))


def _infrared_transmittance(airmass: Value, water: Value) -> Value:
    """Return the infrared band's transmittance through `water` cm of precipitable water."""
    c1 = water * (19.566 - 1.6506 * water + 1.0672 * water**2) / (1 + 5.4248 * water + 1.6005 * water**2)
    c2 = water * (0.50158 - 0.14732 * water + 0.047584 * water**2) / (1 + 1.1811 * water + 1.0699 * water**2)
    c3 = water * (21.286 - 0.39232 * water + 1.2692 * water**2) / (1 + 4.8318 * water + 1.412 * water**2)
    c4 = water * (0.70992 - 0.23155 * water + 0.096514 * water**2) / (1 + 0.44907 * water + 0.75425 * water**2)
    return (1 + c1 * airmass + c2 * airmass**2) / (1 + c3 * airmass + c4 * airmass**2)


def _visible_wavelength(u: Floats, alpha: Value) -> Floats:
    """Return the visible band's effective wavelength for aerosol in micrometres, where u = ln(1 + air mass x beta).

    The published fit turns negative in thick, coarse haze, so the result is held within the band.
    """
    d0 = 0.57664 - 0.024743 * alpha
    d1 = (0.093942 - 0.2269 * alpha + 0.12848 * alpha**2) / (1 + 0.6418 * alpha)
    d2 = (-0.093819 + 0.36668 * alpha - 0.12775 * alpha**2) / (1 - 0.11651 * alpha)
    d3 = alpha * (0.15232 - 0.087214 * alpha + 0.012664 * alpha**2) / (1 - 0.90454 * alpha + 0.26167 * alpha**2)
    return np.clip((d0 + d1 * u + d2 * u**2) / (1 + d3 * u**2), 0.29, 0.7)


def _infrared_wavelength(u: Floats, alpha: Value) -> Floats:
    """Return the infrared band's effective wavelength for aerosol in micrometres, where u = ln(1 + air mass x beta).

    The published fit turns negative in thick, coarse haze, so the result is held within the band.
    """
    e0 = (1.183 - 0.022989 * alpha + 0.020829 * alpha**2) / (1 + 0.11133 * alpha)
    e1 = (-0.50003 - 0.18329 * alpha + 0.23835 * alpha**2) / (1 + 1.6756 * alpha)
    e2 = (-0.50001 + 1.1414 * alpha + 0.0083589 * alpha**2) / (1 + 11.168 * alpha)
    e3 = (-0.70003 - 0.73587 * alpha + 0.51509 * alpha**2) / (1 + 4.7665 * alpha)
    return np.clip((e0 + e1 * u + e2 * u**2) / (1 + e3 * u), 0.7, 4.0)
