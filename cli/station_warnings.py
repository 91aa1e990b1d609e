"""Finds what may still be wrong with a station file that loads, for `heliolog check` and `heliolog read`.

These are the slips of a station's first day, or of a later change: a lost minus sign, an array that faces the pole, or
a channel whose name or unit keeps the estimator from using it rightly. Each could be meant, so it is only a warning.
"""

import contextlib
import difflib
import os
import re
import time
from collections.abc import Iterator
from datetime import timedelta

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.problems import Problem
from heliolog.config.times import standard_offset
from heliolog.daemon import validation
from heliolog.daemon.acquisition.identities import calibration_due, stated
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.archive.store.renamed import renamed_backlog
from heliolog.daemon.catalogue import catalogue_of
from heliolog.daemon.messages import iso
from heliolog.estimator.catalogue import WATT_SPELLINGS, Catalogue, Role, panel_sensor

_DEGREES_PER_HOUR = 15  # of longitude
_MAX_HOURS_FROM_ZONE = 3.5  # between a time zone and the solar time of a place in it
_MAX_DEGREES_FROM_EQUATOR = 135  # an array that is turned further from the equator faces the pole
_LOW_LATITUDE = 10  # degrees; this near the equator, an array may face either way
_FLAT_TILT = 5  # degrees; with less, the azimuth hardly matters
_WALL_TILT = 90  # degrees; a wall faces whichever way it was built
_DEFAULT_AZIMUTH = 180

# For each channel that the estimator uses, a pattern of other names for it, in lower case and without punctuation.
_OTHER_NAMES = {
    "ghi": r"ghi|global(horizontal)?(irradiance)?|glob(al)?hor|gh",
    "dhi": r"dhi|dif|diff?use(horizontal)?(irradiance)?|diffhor",
    "dni": r"dni|bni|(direct|beam)(normal)?(irradiance)?",
    "temp_air": r"(air|amb|ambient|outdoor|outside)t(emp|emperature|c)?|t(emp|emperature)?(air|amb|ambient)",
    "relative_humidity": r"rh|(rel|relative)?hum(idity)?",
    "pressure": r"(air|baro|barometric|atmospheric|station)?press(ure)?|baro(meter)?|bp",
}
# For each role, the spellings of the unit that it is taken to be in.
_UNITS: dict[Role | None, tuple[str, ...]] = {
    "temp_air": ("degC", "C", "°C"),
    "relative_humidity": ("%", "%RH"),
    "pressure": ("hPa", "mbar", "mb"),
}


def likely_mistakes(config: StationFile) -> Iterator[Problem]:
    """Yield a warning for each likely slip in the longitude, azimuths, channel names, units and station id.

    No instrument is contacted. The store is read, if there is one, to see whether the id has changed.
    """
    catalogue = catalogue_of(config)
    yield from _longitude_warnings(config)
    yield from _azimuth_warnings(config)
    yield from _name_warnings(config, catalogue)
    yield from _unit_warnings(config, catalogue)
    if os.path.isfile(config.storage.path):
        with contextlib.suppress(UserError), open_reader(config.storage.path) as store:
            if warning := renamed_backlog(store, config):
                yield Problem("station.id", warning)


def overdue_calibrations(config: StationFile) -> Iterator[Problem]:
    """Yield a warning for each device whose calibration is overdue, by the dates in the station file."""
    for number, device in enumerate(config.device, 1):
        due = calibration_due(device, stated(device, {}))
        if due and is_before_today(due):
            yield Problem(f"device[{number}].calibration_date", f"its next calibration was due on {due}")


def is_before_today(day: str) -> bool:
    """Tell whether a date that is written as YYYY-MM-DD has passed, in UTC."""
    today = iso(time.time()).partition("T")[0]
    return day < today


def _longitude_warnings(config: StationFile) -> Iterator[Problem]:
    """Yield a warning if the longitude is far from the region that the time zone names, as when its sign is wrong."""
    station = config.station
    zone_name = station.timezone or ""
    if "/" not in zone_name or zone_name.startswith("Etc/U"):
        return  # a fixed offset or UTC says nothing of where the station is
    zone_hours = standard_offset(station.zone, time.time()) / timedelta(hours=1)
    hours_apart = _hours_from_solar_time(zone_hours, station.longitude)
    if hours_apart > _MAX_HOURS_FROM_ZONE:
        fix = "check both"
        if _hours_from_solar_time(zone_hours, -station.longitude) < _MAX_HOURS_FROM_ZONE:
            fix = f"did you mean {-station.longitude:g}? West is negative"
        yield Problem("station.longitude", f"{station.longitude:g} is {hours_apart:.0f} hours from {zone_name}; {fix}")


def _hours_from_solar_time(zone_hours: float, longitude: float) -> float:
    """Return how many hours, from 0 to 12, a zone's offset from UTC differs from the solar time at a longitude."""
    return abs((zone_hours - longitude / _DEGREES_PER_HOUR + 12) % 24 - 12)


def _azimuth_warnings(config: StationFile) -> Iterator[Problem]:
    """Yield a warning for each sloping array that faces the pole, unless the station is near the equator."""
    latitude = config.station.latitude
    if abs(latitude) <= _LOW_LATITUDE:
        return
    equator_azimuth = 180 if latitude > 0 else 0
    for number, array in enumerate(config.array, 1):
        degrees_from_equator = abs((array.azimuth - equator_azimuth + 180) % 360 - 180)
        is_sloping = array.tracking != "sun" and _FLAT_TILT <= (array.tilt or 0) < _WALL_TILT
        if is_sloping and degrees_from_equator > _MAX_DEGREES_FROM_EQUATOR:
            fix = f"azimuth = {equator_azimuth} faces the equator"
            if array.azimuth == _DEFAULT_AZIMUTH:
                fix += f"; without the key it is {_DEFAULT_AZIMUTH}"
            yield Problem(f"array[{number}].azimuth", f"{array.azimuth:g} faces the pole; {fix}")


def _name_warnings(config: StationFile, catalogue: Catalogue) -> Iterator[Problem]:
    """Yield a warning for each channel that the estimator ignores, though its name is close to one that it uses."""
    inputs = catalogue.estimator_inputs
    for name in catalogue:
        if name not in inputs and (meant := _name_meant(name, catalogue)):
            yield Problem(
                _device_key(config, name), f"{name!r} is only logged; the estimator would use it as {meant!r}"
            )


def _name_meant(name: str, catalogue: Catalogue) -> str | None:
    """Return the estimator's name for what a channel seems to measure, unless another channel already has it."""
    letters = re.sub(r"[\W_]", "", name.lower())
    if letters.startswith("poa"):
        if not catalogue.arrays:
            return panel_sensor("<array>")
        free = [sensor for sensor in catalogue.panel_sensors if sensor not in catalogue]
        return next(iter(difflib.get_close_matches(name.lower(), free, n=1, cutoff=0)), None)
    for known, other_names in _OTHER_NAMES.items():
        if re.fullmatch(other_names, letters) and known not in catalogue:
            return known
    return None


def _unit_warnings(config: StationFile, catalogue: Catalogue) -> Iterator[Problem]:
    """Yield a warning for each channel whose unit is not the one that its role is taken to have."""
    for name, channel in catalogue.items():
        spellings = WATT_SPELLINGS if channel.component else _UNITS.get(channel.role)
        if spellings and channel.unit and channel.unit.lower() not in map(str.lower, spellings):
            cause = f"{name} is in {channel.unit}, but is taken for {spellings[0]}"
            fix = "choose another of the profile's values, or give the register the right scale and unit"
            yield Problem(_device_key(config, name), f"{cause}; {fix}")


def _device_key(config: StationFile, channel: str) -> str:
    """Return the station file's key for the device that has a channel, such as `device[2]`."""
    numbers = [
        number
        for number, device in enumerate(config.device, 1)
        if channel in validation.channels_of_device(device, config)
    ]
    return f"device[{numbers[0]}]"
