"""The `heliolog check` command, which lists the mistakes in a station file and warns of what looks unintended."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click

from heliolog.config import ConfigError, StationFile
from heliolog.config.problems import Problem, counted
from heliolog.daemon import validation
from heliolog.daemon.alarms.delivery import senders
from heliolog.daemon.archive.store.volatile import volatile_store_warning
from heliolog.daemon.catalogue import catalogue_of
from heliolog.daemon.outputs import traffic
from heliolog.daemon.outputs.credentials import password_for, tls_for
from heliolog.drivers import advice, secrets

from .. import station_warnings
from ..options.common import config_option
from ..service_environment import ServiceEnvironment, variables_missing_here

_PORTS_THAT_CAN_CHANGE = ("/dev/ttyUSB", "/dev/ttyACM")


@click.command()
@config_option
def command(path: Path) -> None:
    """List every mistake in a station file. No instrument or broker is contacted."""
    environment = ServiceEnvironment(path)
    config = validation.load(path, partial(_start_up_problems, path=path, environment=environment))
    channels = validation.channel_names(config)
    warnings = [
        *advice.warnings(config),
        *_estimator_warnings(config),
        *_port_warnings(config),
        *_output_warnings(config),
        *_storage_warnings(config),
        *station_warnings.likely_mistakes(config),
        *station_warnings.overdue_calibrations(config),
        *environment.warnings(config),
    ]
    for warning in warnings:
        click.echo(f"warning: {warning}")
    if expected_traffic := traffic.describe(config, channels):
        click.echo(expected_traffic)
    counts = [counted(len(config.device), "device"), counted(len(channels), "channel")]
    if warnings:
        counts.append(counted(len(warnings), "warning"))
    click.echo(f"{path} is OK: {', '.join(counts)}")


def _start_up_problems(config: StationFile, path: Path, environment: ServiceEnvironment) -> list[Problem]:
    """Return the mistakes that the daemon would find only as it starts."""
    with environment.borrowed(config):
        # Where even the service's environment gives no value, `environment` says more than the daemon's parts can.
        without_value = variables_missing_here(config)
        problems = [problem for problem in _secret_problems(config, path) if problem.key not in without_value]
    problems += environment.problems(config)
    if os.path.isdir(config.storage.path):
        fix = "name a file in it, such as station.db"
        problems.append(Problem("storage.path", f"{config.storage.path} is a folder; {fix}"))
    return problems


def _secret_problems(config: StationFile, path: Path) -> Iterator[Problem]:
    """Load each password, address and certificate as the daemon would, and yield what is wrong with them."""
    for number, device in enumerate(config.device, 1):
        for key, cause in secrets.unreadable(device):
            yield Problem(f"device[{number}].{key}", cause)
    loaders: list[Callable[[], object]] = [partial(senders, config, path)]
    if config.mqtt:
        loaders.append(partial(password_for, config.mqtt, path))
        loaders.append(partial(tls_for, config.mqtt, path))
    for load in loaders:
        try:
            load()
        except ConfigError as error:
            yield from error.problems


def _estimator_warnings(config: StationFile) -> Iterator[Problem]:
    """Warn if the station has no channel to estimate from."""
    catalogue = catalogue_of(config)
    if catalogue.keys().isdisjoint(catalogue.sky_channels):
        fix = 'name one, as in channels = { ghi = "irradiance" }'
        yield Problem("device", f"no channel is named ghi, so nothing will be estimated; {fix}")


def _port_warnings(config: StationFile) -> Iterator[Problem]:
    """Warn of each serial port that is absent, or whose name can change."""
    for number, bus in enumerate(config.bus, 1):
        if bus.url.startswith(_PORTS_THAT_CAN_CHANGE):
            yield Problem(f"bus[{number}].url", "can change at a replug; use the name that `heliolog scan` lists")
        elif bus.url.startswith("/") and not os.path.exists(bus.url):
            yield Problem(f"bus[{number}].url", f"{bus.url} is not there now; `heliolog scan` lists the ports")


def _output_warnings(config: StationFile) -> Iterator[Problem]:
    """Warn if nothing will be published to a broker."""
    if config.mqtt is None:
        yield Problem("mqtt", "is left out, so readings are stored but not published")
    elif not (config.mqtt.json or config.sparkplug or config.homeassistant):
        yield Problem("mqtt.json", "is off, and no [sparkplug] or [homeassistant] is on, so nothing is published")


def _storage_warnings(config: StationFile) -> Iterator[Problem]:
    """Warn if the store would not outlast a boot."""
    if warning := volatile_store_warning(config.storage.path):
        yield Problem("storage.path", warning)
