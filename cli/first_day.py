"""What a station file that loads may still have wrong, on its first day or after a change."""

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

_OTHER_NAMES = {  # by the letters of a name, in lower case
    "ghi": r"ghi|global(horizontal)?(irradiance)?|glob(al)?hor|gh",
    "dhi": r"dhi|dif|diff?use(horizontal)?(irradiance)?|diffhor",
    "dni": r"dni|bni|(direct|beam)(normal)?(irradiance)?",
    "temp_air": r"(air|amb|ambient|outdoor|outside)t(emp|emperature|c)?|t(emp|emperature)?(air|amb|ambient)",
    "relative_humidity": r"rh|(rel|relative)?hum(idity)?",
    "pressure": r"(air|baro|barometric|atmospheric|station)?press(ure)?|baro(meter)?|bp",
}
_UNITS: dict[Role | None, tuple[str, ...]] = {
    "temp_air": ("degC", "C", "°C"),
    "relative_humidity": ("%", "%RH"),
    "pressure": ("hPa", "mbar", "mb"),
}


def warnings(config: StationFile) -> Iterator[Problem]:
    """All but those that need the instruments or the machine."""
    catalogue = catalogue_of(config)
    yield from _place(config)
    yield from _names(config, catalogue)
    yield from _units(config, catalogue)
    if os.path.isfile(config.storage.path):
        with contextlib.suppress(UserError), open_reader(config.storage.path) as store:
            if warning := renamed_backlog(store, config):
                yield Problem("station.id", warning)


def overdue(config: StationFile) -> Iterator[Problem]:
    """Calibrations that the station file shows to be overdue."""
    for number, device in enumerate(config.device, 1):
        if (due := calibration_due(device, stated(device, {}))) and due < iso(time.time())[:10]:
            yield Problem(f"device[{number}].calibration_date", f"its next calibration was due on {due}")


def _place(config: StationFile) -> Iterator[Problem]:
    station = config.station
    zone_hours = standard_offset(station.zone, time.time()) / timedelta(hours=1)
    apart, mirrored = (abs((zone_hours - east / 15 + 12) % 24 - 12) for east in (station.longitude, -station.longitude))
    if apart > 3.5 and "/" in (station.timezone or "") and not str(station.timezone).startswith("Etc/U"):
        fix = f"did you mean {-station.longitude:g}? West is negative" if mirrored < 3.5 else "check both"
        yield Problem("station.longitude", f"{station.longitude:g} is {apart:.0f} hours from {station.timezone}; {fix}")
    equator = 180 if station.latitude > 0 else 0
    for number, array in enumerate(config.array, 1):
        away = abs((array.azimuth - equator + 180) % 360 - 180) > 135
        if away and abs(station.latitude) > 10 and array.tracking != "sun" and 5 <= (array.tilt or 0) < 90:
            fix = f"azimuth = {equator} faces the equator" + "; without the key it is 180" * (array.azimuth == 180)
            yield Problem(f"array[{number}].azimuth", f"{array.azimuth:g} faces the pole; {fix}")


def _names(config: StationFile, catalogue: Catalogue) -> Iterator[Problem]:
    """Yield a warning for each channel that the estimator ignores, though its name is close to one that it uses."""
    inputs = catalogue.estimator_inputs
    for name in catalogue:
        if name not in inputs and (meant := _name_meant(name, catalogue)):
            yield Problem(_key(config, name), f"{name!r} is only logged; the estimator would use it as {meant!r}")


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


def _units(config: StationFile, catalogue: Catalogue) -> Iterator[Problem]:
    """Yield a warning for each channel whose unit is not the one that its role is taken to have."""
    for name, channel in catalogue.items():
        spellings = WATT_SPELLINGS if channel.component else _UNITS.get(channel.role)
        if spellings and channel.unit and channel.unit.lower() not in map(str.lower, spellings):
            fix = "choose another of the profile's values, or give the register the right scale and unit"
            yield Problem(_key(config, name), f"{name} is in {channel.unit}, but is taken for {spellings[0]}; {fix}")


def _key(config: StationFile, channel: str) -> str:
    numbers = [
        n for n, device in enumerate(config.device, 1) if channel in validation.channels_of_device(device, config)
    ]
    return f"device[{numbers[0]}]"
