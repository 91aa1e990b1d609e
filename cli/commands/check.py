"""`heliolog check`."""

import os
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import filterfalse
from pathlib import Path
from typing import Any

import click

from heliolog.config import ConfigError, StationFile
from heliolog.config.problems import Problem
from heliolog.daemon import validation
from heliolog.daemon.alarms.delivery import senders
from heliolog.daemon.catalogue import catalogue_of
from heliolog.daemon.outputs import traffic
from heliolog.daemon.outputs.credentials import password_for, tls_for
from heliolog.drivers import advice, secrets

from .. import first_day
from ..options.common import config_option

SERVICE_ENVIRONMENT = Path("/etc/heliolog/environment")


@click.command()
@config_option
def command(path: Path) -> None:
    """List every mistake in a station file. No instrument or broker is contacted."""
    config = validation.load(path, lambda station: filterfalse(_is_unset, _start_up_problems(station, path)))
    channels = validation.channel_names(config)
    warnings = [
        *advice.warnings(config),
        *_warnings(config),
        *first_day.warnings(config),
        *first_day.overdue(config),
    ]
    for unset in filter(_is_unset, _start_up_problems(config, path)):
        cause = f"names a variable that is set neither here nor in {SERVICE_ENVIRONMENT}; the daemon needs it to start"
        warnings.append(Problem(unset.key, cause))
    for warning in warnings:
        click.echo(f"warning: {warning}")
    if expected := traffic.describe(config, channels):
        click.echo(expected)
    counts = f"{_count(len(config.device), 'device')}, {_count(len(channels), 'channel')}"
    click.echo(f"{path} is OK: {counts}" + (f", {_count(len(warnings), 'warning')}" if warnings else ""))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _is_unset(problem: Problem) -> bool:
    """A variable that this shell lacks is no mistake: the daemon has an environment of its own."""
    return problem.key.endswith("_env")


def _start_up_problems(station: StationFile, path: Path) -> Iterator[Problem]:
    found = [
        Problem(f"device[{n}].{key}", why)
        for n, each in enumerate(station.device, 1)
        for key, why in secrets.unreadable(each)
    ]
    loads: list[Callable[[], object]] = [partial(senders, station, path)]
    if station.mqtt:
        loads += [partial(password_for, station.mqtt, path), partial(tls_for, station.mqtt, path)]
    for load in loads:
        try:
            load()
        except ConfigError as error:
            found += error.problems
    yield from (each for each in found if not (_is_unset(each) and _service_sets(_value(station, each.key), path)))
    if os.path.isdir(station.storage.path):
        yield Problem("storage.path", f"{station.storage.path} is a folder; name a file in it, such as station.db")


def _value(station: StationFile, key: str) -> Any:
    """Of a key such as `device[2].password_env`."""
    found: Any = station
    for step in re.findall(r"\w+", key):
        found = found[int(step) - 1] if step.isdigit() else getattr(found, step)
    return found


def _service_sets(variable: str | None, path: Path) -> bool:
    """Whether the variable is in the file that systemd reads for the daemon, as far as this user can see."""
    lines = []
    for file in (path.with_name("environment"), SERVICE_ENVIRONMENT):
        try:
            lines += file.read_text(errors="replace").splitlines()
        except OSError as error:
            if isinstance(error, PermissionError):
                return variable is not None
    return any(line.partition("=")[0].strip() == variable for line in lines)


def _warnings(config: StationFile) -> Iterator[Problem]:
    catalogue = catalogue_of(config)
    if catalogue.keys().isdisjoint(catalogue.sky_channels):
        fix = 'name one, as in channels = { ghi = "irradiance" }'
        yield Problem("device", f"no channel is named ghi, so nothing will be estimated; {fix}")
    for number, bus in enumerate(config.bus, 1):
        if bus.url.startswith(("/dev/ttyUSB", "/dev/ttyACM")):
            yield Problem(f"bus[{number}].url", "can change at a replug; use the name that `heliolog scan` lists")
        elif bus.url.startswith("/") and not os.path.exists(bus.url):
            yield Problem(f"bus[{number}].url", f"{bus.url} is not there now; `heliolog scan` lists the ports")
    if config.mqtt is None:
        yield Problem("mqtt", "is left out, so readings are stored but not published")
    elif not (config.mqtt.json or config.sparkplug or config.homeassistant):
        yield Problem("mqtt.json", "is off, and no [sparkplug] or [homeassistant] is on, so nothing is published")
