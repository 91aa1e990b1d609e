"""Made-up weather for the frozen station. It uses none of the product's code, so it never changes with it."""

import math
from datetime import UTC, datetime

LATITUDE = math.radians(31.07)
LONGITUDE_DEGREES = -103.66
ROOF_TILT = math.radians(25)
METER_ZERO = 1_780_000_000  # when the energy meter read 0, in seconds since 1970


def iso(time):
    """Return seconds since 1970 as an ISO 8601 time in UTC."""
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def cos_incidence(time, tilt):
    """Return the cosine of the sun's angle on a plane that faces south, or 0 if the sun is behind it."""
    day = datetime.fromtimestamp(time, UTC).timetuple().tm_yday
    season = 2 * math.pi * (day - 81) / 365
    declination = math.radians(23.45) * math.sin(season)
    equation_of_time_minutes = 9.87 * math.sin(2 * season) - 7.53 * math.cos(season) - 1.5 * math.sin(season)
    solar_hours = time % 86400 / 3600 + LONGITUDE_DEGREES / 15 + equation_of_time_minutes / 60
    hour_angle = math.radians(15 * (solar_hours - 12))
    seasonal_part = math.sin(LATITUDE - tilt) * math.sin(declination)
    daily_part = math.cos(LATITUDE - tilt) * math.cos(declination) * math.cos(hour_angle)
    return max(seasonal_part + daily_part, 0)


def irradiance(time, cloud=0.0):
    """Return GHI, DHI and the irradiance on the roof in W/m2. `cloud` is the share of the beam that is lost."""
    cos_zenith = cos_incidence(time, 0)
    if cos_zenith == 0:
        return {"ghi": -1.5, "dhi": -1.0, "poa_roof": -0.5}  # a thermopile's offset at night
    dni = 1120 * math.exp(-0.17 / cos_zenith) * (1 - cloud)
    dhi = (110 + 250 * cloud) * math.sqrt(cos_zenith)
    return {"ghi": dni * cos_zenith + dhi, "dhi": dhi, "poa_roof": dni * cos_incidence(time, ROOF_TILT) + 0.97 * dhi}


def readings(time):
    """Return what each channel of the station reads at a time, under passing clouds."""
    cloud = 0.6 * max(math.sin(time / 5000), 0) + 0.02 * (1 + math.sin(time / 70))
    values = irradiance(time, cloud)
    values["ghi_2"] = 0.99 * values["ghi"]
    values["temp_air"] = 24 + 8 * math.sin(2 * math.pi * (time % 86400 / 86400 - 0.65))
    values["wind_speed"] = 3 + 2 * math.sin(time / 900)
    values["wind_direction"] = round(350 + 40 * math.sin(time / 700)) % 360
    values["rain"] = 0.2 if cloud > 0.6 else 0.0
    values["meter"] = (time - METER_ZERO) / 200
    values["door"] = time // 4200 % 2
    values["battery"] = 12.5
    return {channel: round(value, 1) for channel, value in values.items()}


def logged_file(start, end, gain=1.0):
    """Return a logger's CSV file of clear days, with a row for every five minutes."""
    lines = ["time,ghi,temp_air"]
    for time in range(start + 300, end + 1, 300):
        ghi = gain * irradiance(time - 150)["ghi"]
        lines.append(f"{iso(time)},{ghi:.1f},{readings(time)['temp_air']}")
    return "\n".join(lines) + "\n"


def weather_file(issued, hours):
    """Return a weather forecast as CSV, with a row for each of the hours after `issued`."""
    lines = ["issued,time,cloud_cover,relative_humidity,ghi_mean"]
    for hour in range(hours):
        time = issued + 3600 * hour
        cloud_percent = 10 + hour * 7 % 50
        ghi = max(irradiance(time - 1800, cloud_percent / 200)["ghi"], 0)
        lines.append(f"{iso(issued)},{iso(time)},{cloud_percent},{30 + hour % 20},{ghi:.0f}")
    return "\n".join(lines) + "\n"
