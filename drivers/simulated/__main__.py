"""`python -m heliolog.drivers.simulated` runs simulated instruments to try the field commands on."""

import random
import signal
import sys
import threading
import tomllib
from pathlib import Path

import click

from heliolog.config import ConfigError, StationFile
from heliolog.config.convert import convert
from heliolog.config.problems import suggest

from ..library import Library
from ..problems import problems
from ..snippets import bus_table, device_table
from .station import SimulatedStation

_SKY = {"ghi": 800.0, "dhi": 110.0, "dni": 850.0, "poa": 930.0, "temp": 24.0}
_RELATIVE_NOISE = 0.002
_DEFAULT_PROFILES = ("kipp-zonen-smp", "hukseflux-sr05")


class _Sky(dict[str, float]):
    """The true values of steady sunshine, with a little noise."""

    def get(self, name: str, default: float = 0.0, /) -> float:  # type: ignore[override]
        """Return a noisy value for a channel, chosen by the first word of its name, or else from `default`."""
        return _SKY.get(name.partition("_")[0], default) * random.gauss(1, _RELATIVE_NOISE)


def _build_station_file(profiles: tuple[str, ...]) -> StationFile:
    """Build a station with one device for each profile, all on one serial bus. Raises UsageError if that cannot be."""
    library = Library()
    taken_channels: set[str] = set()
    text = '[station]\nid = "simulated"\nlatitude = 0\nlongitude = 0\n' + bus_table("port", "/dev/null", None)
    for address, name in enumerate(profiles, 1):
        if name not in library.paths:
            raise click.UsageError(f"{name!r} is not known; {suggest(name, library.paths)}")
        profile = library.get(name)
        if "serial" not in profile.speaks.buses:
            raise click.UsageError(f"{name!r} is not on a serial port, so it cannot be simulated for another process")
        text += device_table(f"{name} at address {address}", "port", name, profile, address, taken_channels)
    config = convert(tomllib.loads(text), StationFile, Path())
    if mistakes := list(problems(config)):
        raise click.UsageError(str(ConfigError(Path("PROFILES"), mistakes)))
    return config


@click.command()
@click.argument("profiles", nargs=-1)
def main(profiles: tuple[str, ...]) -> None:
    """Simulate PROFILES on one pseudo-terminal, at addresses 1, 2 and so on. By default an SMP and an SR05."""
    config = _build_station_file(profiles or _DEFAULT_PROFILES)
    stop = threading.Event()
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(signal_number, lambda *_: stop.set())
    with SimulatedStation(config, _Sky) as simulated:
        names = ", ".join(simulated.simulators)
        click.echo(f"Simulating {names}, in sunshine at any hour. Ctrl-C stops. The port is:", err=True)
        click.echo(simulated.config.bus[0].url)
        sys.stdout.flush()
        while not stop.wait(1):
            simulated.print_lines()


if __name__ == "__main__":
    main()
