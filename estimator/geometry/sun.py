"""Where the sun is, and how bright it is above the atmosphere."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints

SOLAR_CONSTANT = 1366.1  # W/m2
_J2000 = 946_728_000  # 2000-01-01T12:00Z
_PARALLAX = 8.794 / 3600  # degrees, at the horizon


@dataclass(frozen=True)
class Site:
    """A place: degrees north, degrees east, metres above sea level."""

    latitude: float
    longitude: float
    elevation: float = 0.0

    @property
    def pressure(self) -> float:
        """Pressure of the standard atmosphere at this elevation, hPa."""
        return float(1013.25 * (1 - 2.25577e-5 * self.elevation) ** 5.25588)


@dataclass(frozen=True)
class Sun:
    """The sun at a series of instants. Angles are in degrees, without refraction."""

    zenith: Floats
    azimuth: Floats  # clockwise from north
    cos_zenith: Floats  # 0 below the horizon
    extra: Floats  # extraterrestrial normal irradiance, W/m2
    solar_time: Floats  # hours; 12 at solar noon
    day: Ints  # days since 1970 by local mean solar time, so a day never changes in daylight
    day_of_year: Ints


def solar_position(time: Floats | Ints, site: Site) -> Sun:
    """The sun at `time`, in seconds since 1970 UTC, by Meeus's short solar theory (about 0.01 degrees)."""
    days = (time - _J2000) / 86400
    centuries = days / 36525
    anomaly = np.radians(357.52911 + 35999.05029 * centuries)
    centre = (
        (1.914602 - 0.004817 * centuries) * np.sin(anomaly)
        + 0.019993 * np.sin(2 * anomaly)
        + 0.000289 * np.sin(3 * anomaly)
    )
    node = np.radians(125.04 - 1934.136 * centuries)
    nutation = -0.00478 * np.sin(node)
    longitude = np.radians(280.46646 + 36000.76983 * centuries + centre - 0.00569 + nutation)
    obliquity = np.radians(23.439291 - 0.0130042 * centuries + 0.00256 * np.cos(node))
    sin_longitude = np.sin(longitude)
    ascension = np.degrees(np.arctan2(np.cos(obliquity) * sin_longitude, np.cos(longitude)))
    sin_declination = np.sin(obliquity) * sin_longitude
    cos_declination = np.sqrt(1 - sin_declination**2)
    sidereal = 280.46061837 + 360.98564736629 * days + 0.9175 * nutation
    hour_angle = (sidereal + site.longitude - ascension + 180) % 360 - 180

    latitude = np.radians(site.latitude)
    meridian = cos_declination * np.cos(np.radians(hour_angle))
    up = np.sin(latitude) * sin_declination + np.cos(latitude) * meridian
    north = np.cos(latitude) * sin_declination - np.sin(latitude) * meridian
    east = -cos_declination * np.sin(np.radians(hour_angle))
    level = np.sqrt(north * north + east * east)
    zenith = np.degrees(np.arctan2(level, up)) + _PARALLAX * level

    day = np.floor((time + site.longitude * 240) / 86400).astype(np.int64)
    date = day.astype("datetime64[D]")
    day_of_year = (date - date.astype("datetime64[Y]")).astype(np.int64) + 1
    return Sun(
        zenith=zenith,
        azimuth=np.degrees(np.arctan2(east, north)) % 360,
        cos_zenith=np.maximum(np.cos(np.radians(zenith)), 0),
        extra=_EXTRA_BY_DAY[day_of_year],
        solar_time=12 + hour_angle / 15,
        day=day,
        day_of_year=day_of_year,
    )


def extraterrestrial(day_of_year: Ints) -> Floats:
    """Normal irradiance above the atmosphere, W/m2, by Spencer's series."""
    x = 2 * np.pi * (day_of_year - 1) / 365
    ratio = 1.00011 + 0.034221 * np.cos(x) + 0.00128 * np.sin(x) + 0.000719 * np.cos(2 * x) + 0.000077 * np.sin(2 * x)
    return np.asarray(SOLAR_CONSTANT * ratio)


_EXTRA_BY_DAY = extraterrestrial(np.arange(367))


def air_mass(zenith: Floats) -> Floats:
    """Relative air mass of Kasten and Young (1989), held at its horizon value at night."""
    held = np.minimum(zenith, 90)
    return np.asarray(1 / (np.cos(np.radians(held)) + 0.50572 * (96.07995 - held) ** -1.6364))


def closure_dni(ghi: Floats, dhi: Floats, sun: Sun, max_zenith: float = 87.0) -> Floats:
    """DNI = (GHI - DHI) / cos(zenith), W/m2: 0 at night, NaN from `max_zenith` to the horizon, where it is noise."""
    dni = np.maximum(ghi - dhi, 0) / np.where(sun.zenith < max_zenith, sun.cos_zenith, np.nan)
    return np.where(sun.zenith < 90, dni, 0 * (ghi + dhi) + 0.0)
