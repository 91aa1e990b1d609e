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
    """A station file that the daemon can run, or ConfigError with every mistake in it."""
    try:
        station = config.load(path)
    except ConfigError as error:
        from heliolog.config.partial import load_partly

        partial = load_partly(path, error.problems)
        found = [*partial.problems, *_problems(partial.station, more)]
        raise ConfigError(path, partial.with_independent(found)) from None
    if problems := list(_problems(station, more)):
        raise ConfigError(path, problems)
    library = Library.of(station)
    paced = [replace(d, poll_seconds=d.poll_seconds or library.get(d.profile).poll_seconds) for d in station.device]
    return replace(station, device=tuple(paced))


def channel_names(station: StationFile) -> list[str]:
    """Every channel of a station whose devices have usable profiles, derived ones included."""
    return [name for device in station.device for name in channels_of_device(device, station)]


def channels_of_device(device: Device, station: StationFile) -> list[str]:
    """Those of one device."""
    library = Library.of(station)
    band = band_of(device, station, library)
    return [*sources(device, library.get(device.profile)), *(band.derived.values() if band else ())]


def _problems(station: StationFile, more: Iterable[Check]) -> Iterator[Problem]:
    yield from (of_devices := list(drivers.problems(station)))
    yield from estimator_problems(station)
    if not station.device:
        yield Problem("device", "is missing; add a [[device]], such as `heliolog scan` prints")
    elif not any(each.key.endswith((".profile", "profiles.folder")) for each in of_devices):
        yield from _absent_channels(station, channel_names(station))
        yield from _wrong_kinds(station)
    for check in more:
        yield from check(station)


def _absent_channels(station: StationFile, channels: list[str]) -> Iterator[Problem]:
    for name in (wanted := station.estimator.ghi_channels):
        if name not in channels and wanted != ("ghi",):
            yield Problem("estimator.ghi_channels", f"no device has a channel {name!r}; {suggest(name, channels)}")
    panels = catalogue_with(station).panel_sensors
    if (
        method_of(model := station.estimator.model).from_panels
        and panels
        and not any(name in channels for name in panels)
    ):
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
    """Mistakes that only the estimator can show."""
    model, known = config.estimator.model, MODELS
    if model is not None and model not in known:
        yield Problem("estimator.model", f"{model!r} is not known; {suggest(model, known)}")
    if method_of(model).from_panels and not config.array:
        yield Problem("estimator.model", f"{model} needs an [[array]], and its sensor as the channel poa_<array>")
    if config.estimator.calibration is not None:
        try:
            read_file(config.estimator.calibration)
        except UserError as error:
            yield Problem("estimator.calibration", str(error))
