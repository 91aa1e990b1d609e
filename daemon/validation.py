"""Every check of a station file that needs no instrument, broker or store."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from msgspec.structs import replace

from heliolog import config
from heliolog.config import ConfigError, StationFile
from heliolog.config.devices import Device
from heliolog.config.errors import UserError
from heliolog.config.problems import Problem, suggest
from heliolog.drivers import problems as drivers
from heliolog.drivers.bands import band_of
from heliolog.drivers.channels import sources
from heliolog.drivers.library import Library
from heliolog.estimator.catalogue import ATMOSPHERE
from heliolog.estimator.separation.models import MODELS, method_of

from .archive.calibrations import read_file
from .catalogue import catalogue_with

Check = Callable[[StationFile], Iterable[Problem]]


def load(path: Path, *more: Check) -> StationFile:
    """Read and check a station file, and return it with each device's `poll_seconds` filled in from its profile.

    Raises ConfigError with every mistake in the file, including any that the `more` checks find.
    """
    try:
        station = config.load(path)
    except ConfigError as error:
        from heliolog.config.partial import load_partly

        # Check the parts that could be read too, so that the user hears of all mistakes at once.
        partial = load_partly(path, error.problems)
        problems = [*partial.problems, *_problems(partial.station, more)]
        raise ConfigError(path, partial.with_independent(problems)) from None
    if problems := list(_problems(station, more)):
        raise ConfigError(path, problems)
    return _with_profile_poll_seconds(station)


def _with_profile_poll_seconds(station: StationFile) -> StationFile:
    """Return the station file with the profile's `poll_seconds` given to each device that has none of its own."""
    library = Library.of(station)
    devices = [
        replace(device, poll_seconds=device.poll_seconds or library.get(device.profile).poll_seconds)
        for device in station.device
    ]
    return replace(station, device=tuple(devices))


def channel_names(station: StationFile) -> list[str]:
    """Return the names of all of a station's channels, derived ones included. Its profiles must be usable."""
    return [name for device in station.device for name in channels_of_device(device, station)]


def channels_of_device(device: Device, station: StationFile) -> list[str]:
    """Return the names of one device's channels, followed by any that are derived from them."""
    library = Library.of(station)
    band = band_of(device, station, library)
    names = list(sources(device, library.get(device.profile)))
    if band:
        names += band.derived.values()
    return names


def _problems(station: StationFile, more: Iterable[Check]) -> Iterator[Problem]:
    """Yield the mistakes in the devices, the estimator's settings and the channels, and those that `more` find."""
    device_problems = list(drivers.problems(station))
    profiles_are_usable = not any(problem.key.endswith((".profile", "profiles.folder")) for problem in device_problems)
    yield from device_problems
    yield from estimator_problems(station)
    if not station.device:
        yield Problem("device", "is missing; add a [[device]], such as `heliolog scan` prints")
    elif profiles_are_usable:
        yield from _absent_channels(station, channel_names(station))
        yield from _wrong_kinds(station)
    for check in more:
        yield from check(station)


def _absent_channels(station: StationFile, channels: list[str]) -> Iterator[Problem]:
    """Yield a problem for each sensor that the estimator is told to use and that is not among the `channels`."""
    ghi_channels = station.estimator.ghi_channels
    for name in ghi_channels:
        if name not in channels and ghi_channels != ("ghi",):  # by default, a station need not measure GHI
            yield Problem("estimator.ghi_channels", f"no device has a channel {name!r}; {suggest(name, channels)}")
    model = station.estimator.model
    panels = catalogue_with(station).panel_sensors
    if method_of(model).from_panels and panels and not any(name in channels for name in panels):
        yield Problem("estimator.model", f"{model} needs a panel sensor; give a device the channel {panels[0]}")


def _wrong_kinds(station: StationFile) -> Iterator[Problem]:
    """Yield a problem for each kind that is given to no channel, or to one whose mean the estimator needs."""
    catalogue = catalogue_with(station)
    need_means = {*station.estimator.ghi_channels, *catalogue.panel_sensors, "dhi", "dni", *ATMOSPHERE}
    for number, device in enumerate(station.device, 1):
        for name, kind in device.kinds.items():
            key = f"device[{number}].kinds.{name}"
            names = channels_of_device(device, station)
            if name not in names:
                yield Problem(key, f"is not a channel of this device; {suggest(name, names)}")
            elif kind != "mean" and name in need_means:
                yield Problem(key, f"the estimator needs the mean of {name}; remove this, or rename the channel")


def estimator_problems(config: StationFile) -> Iterator[Problem]:
    """Yield the mistakes in `[estimator]`: an unknown model, one that lacks its array, or a bad calibration file."""
    model = config.estimator.model
    if model is not None and model not in MODELS:
        yield Problem("estimator.model", f"{model!r} is not known; {suggest(model, MODELS)}")
    if method_of(model).from_panels and not config.array:
        yield Problem("estimator.model", f"{model} needs an [[array]], and its sensor as the channel poa_<array>")
    if config.estimator.calibration is not None:
        try:
            read_file(config.estimator.calibration)
        except UserError as error:
            yield Problem("estimator.calibration", str(error))
