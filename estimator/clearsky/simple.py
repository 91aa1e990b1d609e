"""The clear-sky models that need nothing but the sun and the site: ASHRAE's and Hottel's."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..geometry.sun import Site, Sun
from ..reddy.procedure import ASHRAE, beam_normal, sky_diffuse_factor

# Hottel's climate factors r0, r1 and rk (Greenwood's table 2.2), as columns so that they broadcast over time.
_TROPICAL = np.array([[0.95], [0.98], [1.02]])
_MIDLATITUDE_SUMMER = np.array([[0.97], [0.99], [1.02]])
_SUBARCTIC_SUMMER = np.array([[0.99], [0.99], [1.01]])
_WINTER = np.array([[1.03], [1.01], [1.00]])
_TROPIC_LATITUDE = 23.45
_SUBARCTIC_LATITUDE = 55
_NORTHERN_MIDSUMMER = 196  # day of the year


@dataclass(frozen=True)
class Sky:
    """The three components of a sky at each instant, in W/m2."""

    ghi: Floats
    dni: Floats
    dhi: Floats


def spherical_air_mass(cos_zenith: Floats) -> Floats:
    """Return the air mass of a uniform shell round the earth, as Gross gives it. It is 37.6 at the horizon."""
    return np.asarray(np.sqrt((708 * cos_zenith) ** 2 + 1417) - 708 * cos_zenith)


def ashrae(sun: Sun, *, spherical: bool = False) -> Sky:
    """Return the ASHRAE clear day (Reddy 2010, equations 1-17) in W/m2, which takes no account of the site's air.

    Its air mass is that of a flat earth, which is too large near the horizon, or with `spherical` that of a round one.
    """
    inverse_airmass = sun.cos_zenith
    if spherical:
        inverse_airmass = (sun.cos_zenith > 0) / spherical_air_mass(sun.cos_zenith)
    dni = beam_normal(inverse_airmass, sun.day_of_year, ASHRAE)
    dhi = sky_diffuse_factor(sun.day_of_year) * dni
    return Sky(dni * sun.cos_zenith + dhi, dni, dhi)


def hottel(sun: Sun, site: Site) -> Sky:
    """Return the clear sky of Hottel (1976), with the diffuse of Liu and Jordan (1960), in W/m2.

    These are equations 2.12-2.14 of Greenwood (2013), who misprints two signs and leaves cos(zenith) out of the
    diffuse term; both are fixed here. The fit holds from sea level to 2.5 km, and the elevation is held within that.
    """
    elevation_km = min(max(site.elevation / 1000, 0.0), 2.5)
    r0, r1, rk = _hottel_climate_factors(sun, site)
    a0 = r0 * (0.4237 - 0.00821 * (6 - elevation_km) ** 2)
    a1 = r1 * (0.5055 + 0.00595 * (6.5 - elevation_km) ** 2)
    k = rk * (0.2711 + 0.01858 * (2.5 - elevation_km) ** 2)
    beam_transmittance = (a0 + a1 * np.exp(-k / np.maximum(sun.cos_zenith, 1e-3))) * (sun.cos_zenith > 0)
    dni = sun.dni_extra * beam_transmittance
    dhi = sun.dni_extra * sun.cos_zenith * (0.271 - 0.294 * beam_transmittance)
    return Sky(dni * sun.cos_zenith + dhi, dni, dhi)


def _hottel_climate_factors(sun: Sun, site: Site) -> Floats:
    """Return r0, r1 and rk as rows, by latitude and season. Summer blends into winter, so that no day has a step."""
    latitude = abs(site.latitude)
    if latitude < _TROPIC_LATITUDE:
        return _TROPICAL
    summer = _MIDLATITUDE_SUMMER if latitude < _SUBARCTIC_LATITUDE else _SUBARCTIC_SUMMER
    northern_season = np.cos(2 * np.pi * (sun.day_of_year - _NORTHERN_MIDSUMMER) / 365)
    summer_share = (1 + np.sign(site.latitude) * northern_season) / 2
    return np.asarray(_WINTER + (summer - _WINTER) * summer_share)
