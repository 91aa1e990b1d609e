"""Where the sun is, and how bright it is above the atmosphere."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints

SOLAR_CONSTANT = 1366.1  # W/m2
SEA_LEVEL_PRESSURE = 1013.25  # hPa
_SECONDS_PER_DEGREE = 240  # of longitude, as the earth turns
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
        """Return the pressure of the standard atmosphere at this elevation, in hPa."""
        return float(SEA_LEVEL_PRESSURE * (1 - 2.25577e-5 * self.elevation) ** 5.25588)


@dataclass(frozen=True)
class Sun:
    """The sun at a series of instants. Angles are in degrees, without refraction."""

    zenith: Floats
    azimuth: Floats  # clockwise from north
    cos_zenith: Floats  # 0 below the horizon
    dni_extra: Floats  # extraterrestrial normal irradiance, W/m2
    solar_time: Floats  # hours; 12 at solar noon
    day: Ints  # days since 1970 by local mean solar time, so a day never changes in daylight
    day_of_year: Ints


def solar_position(time: Floats | Ints, site: Site) -> Sun:
    """Return the sun as seen from `site` at each `time`, in seconds since 1970 UTC.

    This is Meeus's short solar theory, without refraction. It is good to about 0.01 degrees, and is within 0.02
    degrees of pvlib's SPA from 1990 to 2060.
    """
    sin_declination, hour_angle = _declination_and_hour_angle(time, site.longitude)
    cos_declination = np.sqrt(1 - sin_declination**2)

    # Find the components of a unit vector that points at the sun.
    latitude = np.radians(site.latitude)
    in_meridian = cos_declination * np.cos(np.radians(hour_angle))
    up = np.sin(latitude) * sin_declination + np.cos(latitude) * in_meridian
    north = np.cos(latitude) * sin_declination - np.sin(latitude) * in_meridian
    east = -cos_declination * np.sin(np.radians(hour_angle))
    sin_zenith = np.sqrt(north * north + east * east)
    zenith = np.degrees(np.arctan2(sin_zenith, up)) + _PARALLAX * sin_zenith

    day = np.floor((time + site.longitude * _SECONDS_PER_DEGREE) / 86400).astype(np.int64)
    date = day.astype("datetime64[D]")
    day_of_year = (date - date.astype("datetime64[Y]")).astype(np.int64) + 1
    return Sun(
        zenith=zenith,
        azimuth=np.degrees(np.arctan2(east, north)) % 360,
        cos_zenith=np.maximum(np.cos(np.radians(zenith)), 0),
        dni_extra=_DNI_EXTRA_BY_DAY[day_of_year],
        solar_time=12 + hour_angle / 15,
        day=day,
        day_of_year=day_of_year,
    )


def _declination_and_hour_angle(time: Floats | Ints, longitude: float) -> tuple[Floats, Floats]:
    """Return the sine of the sun's declination, and its hour angle at `longitude` in degrees from -180 to 180."""
    days = (time - _J2000) / 86400
    centuries = days / 36525
    mean_anomaly = np.radians(357.52911 + 35999.05029 * centuries)
    equation_of_centre = (
        (1.914602 - 0.004817 * centuries) * np.sin(mean_anomaly)
        + 0.019993 * np.sin(2 * mean_anomaly)
        + 0.000289 * np.sin(3 * mean_anomaly)
    )
    lunar_node = np.radians(125.04 - 1934.136 * centuries)
    nutation = -0.00478 * np.sin(lunar_node)
    ecliptic_longitude = np.radians(280.46646 + 36000.76983 * centuries + equation_of_centre - 0.00569 + nutation)
    obliquity = np.radians(23.439291 - 0.0130042 * centuries + 0.00256 * np.cos(lunar_node))
    sin_longitude = np.sin(ecliptic_longitude)
    right_ascension = np.degrees(np.arctan2(np.cos(obliquity) * sin_longitude, np.cos(ecliptic_longitude)))
    sidereal_time = 280.46061837 + 360.98564736629 * days + 0.9175 * nutation
    hour_angle = (sidereal_time + longitude - right_ascension + 180) % 360 - 180
    return np.sin(obliquity) * sin_longitude, hour_angle


def extraterrestrial(day_of_year: Ints) -> Floats:
    """Return the normal irradiance above the atmosphere, in W/m2, by Spencer's series."""
    day_angle = 2 * np.pi * (day_of_year - 1) / 365
    distance_factor = (
        1.00011
        + 0.034221 * np.cos(day_angle)
        + 0.00128 * np.sin(day_angle)
        + 0.000719 * np.cos(2 * day_angle)
        + 0.000077 * np.sin(2 * day_angle)
    )
    return np.asarray(SOLAR_CONSTANT * distance_factor)


_DNI_EXTRA_BY_DAY = extraterrestrial(np.arange(367))


def air_mass(zenith: Floats) -> Floats:
    """Return the relative air mass of Kasten and Young (1989), from degrees. At night it keeps its horizon value."""
    zenith = np.minimum(zenith, 90)
    return np.asarray(1 / (np.cos(np.radians(zenith)) + 0.50572 * (96.07995 - zenith) ** -1.6364))


def closure_dni(ghi: Floats, dhi: Floats, sun: Sun, max_zenith: float = 87.0) -> Floats:
    """Return DNI = (GHI - DHI) / cos(zenith), in W/m2 and never below 0.

    It is 0 at night. It is NaN where a reading is missing, and from `max_zenith` to the horizon, where it is noise.
    """
    dni = np.maximum(ghi - dhi, 0) / np.where(sun.zenith < max_zenith, sun.cos_zenith, np.nan)
    night_dni = 0 * (ghi + dhi) + 0.0  # the product keeps NaN, and the sum turns -0.0 into 0.0
    return np.where(sun.zenith < 90, dni, night_dni)
