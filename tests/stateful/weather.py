"""The made-up world that the station stands in: its calendar, its sun, and what its instruments read.

Every reading is a function of the time and of who reads it, so a sequence of steps always meets the same weather.
"""

import functools
import math
import random
from datetime import UTC, datetime, timedelta, timezone

import pandas as pd
import pvlib

MINUTE = 60
SAMPLE = 300
QUARTER = 900
HOUR = 3600
DAY = 86400

LATITUDE = 31.07
LONGITUDE = -103.66
ZONE = timezone(timedelta(hours=-5))  # America/Chicago in June, which no sequence leaves
FIRST_MIDNIGHT = int(datetime(2021, 6, 5, tzinfo=ZONE).timestamp())

NIGHT_OFFSET = -2.0  # W/m2, as a thermopile has
BEAM_TO_DIFFUSE = 0.8  # a hazy sky, in which DNI and DHI are still plausible after a swap
GAUGE_START = 20_000  # mm, well above 9999, which in a file means that a value is missing
SPARE_GAIN = 1.03  # enough to tell the two GHI sensors apart, and too little for a quality check to object


def moment(hours):
    """Convert a step's time, in hours after the first local midnight, to seconds since 1970."""
    return FIRST_MIDNIGHT + round(hours * HOUR)


def hours_of(time):
    """Convert seconds since 1970 to a step's time."""
    return (time - FIRST_MIDNIGHT) / HOUR


def midnight_before(time):
    """Return the local midnight at or before a time."""
    return time - (time - FIRST_MIDNIGHT) % DAY


def iso(time):
    """Write a time in ISO 8601, in UTC."""
    return datetime.fromtimestamp(time, UTC).isoformat()


def local_date(time):
    """Write the local date of a time."""
    return datetime.fromtimestamp(time, ZONE).date().isoformat()


def seconds_of(text):
    """Read an ISO 8601 time as seconds since 1970."""
    return int(datetime.fromisoformat(text).timestamp())


@functools.cache
def _sun_by_minute(midnight):
    """Return pvlib's zenith and azimuth for the middle of each minute of a day."""
    times = pd.to_datetime(range(midnight + MINUTE // 2, midnight + DAY, MINUTE), unit="s", utc=True)
    position = pvlib.solarposition.get_solarposition(times, LATITUDE, LONGITUDE)
    return list(zip(position["zenith"], position["azimuth"], strict=True))


def sun(time):
    """Return the sun's zenith and azimuth in degrees, to the nearest minute of time."""
    midnight = midnight_before(int(time))
    return _sun_by_minute(midnight)[(int(time) - midnight) // MINUTE]


def zenith(time):
    """Return the sun's zenith in degrees."""
    return sun(time)[0]


@functools.cache
def daylight(start, end):
    """Count the seconds of a span in which the sun is up."""
    return sum(min(MINUTE, end - time) for time in range(start, end, MINUTE) if zenith(time) < 90)


def readings(time, observer):
    """Return what sound instruments read at a time. Observers differ by a few per cent, to be told apart."""
    noise = random.Random(f"{observer} at {time}")
    clearness = (0.8 + 0.12 * math.sin(time / 5000)) * noise.uniform(0.96, 1.04)
    cos_zenith = math.cos(math.radians(zenith(time)))
    values = {"ghi": NIGHT_OFFSET, "ghi_2": NIGHT_OFFSET, "dni": 0.0, "dhi": NIGHT_OFFSET}
    if cos_zenith > 0:
        ghi = 1050 * cos_zenith**1.15 * clearness
        values["ghi"] = ghi
        values["ghi_2"] = ghi * SPARE_GAIN
        values["dhi"] = ghi / (1 + BEAM_TO_DIFFUSE * cos_zenith)
        values["dni"] = values["dhi"] * BEAM_TO_DIFFUSE
    values["temp_air"] = 24 + 8 * cos_zenith + noise.uniform(-1, 1)
    return {channel: round(value, 1) for channel, value in values.items()}


def rain_gauge(time):
    """Return the running total of rain in mm. It rains without a pause, 1 mm or 3 mm every five minutes."""
    samples = (time - FIRST_MIDNIGHT) // SAMPLE
    return GAUGE_START + 2 * samples + samples % 2
