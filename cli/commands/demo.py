"""The `heliolog demo` command, which runs the real daemon on a simulated station in a temporary folder."""

import sys
import tempfile
import threading
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import click
from msgspec.structs import replace

import heliolog.config
from heliolog.config.errors import UserError
from heliolog.config.forecast import Forecast
from heliolog.config.mqtt import Mqtt
from heliolog.config.station import Storage
from heliolog.config.web import Web
from heliolog.daemon import validation
from heliolog.daemon.archive.store.volatile import temporary_folder_on_disk
from heliolog.daemon.runtime import logs
from heliolog.daemon.runtime.simulated_clock import SimulatedClock
from heliolog.daemon.station import Daemon
from heliolog.drivers.simulated.station import SimulatedStation

from ..demo.broker import embedded_broker, free_port
from ..demo.past import give_a_past
from ..demo.sky import CloudySky
from ..demo.viewer import viewer
from ..demo.weather import simulated_weather
from .run import stop_on_signals

STATION_FILE = Path(heliolog.config.__file__).with_name("examples") / "saragosa.toml"
_MORNING = datetime.fromisoformat("2026-06-01T09:00:00-05:00")  # when the simulated clock starts
_BROKER_PORT = 18830


@click.command()
@click.option("--speed", type=click.FloatRange(1, 100_000), default=200, show_default=True, help="Times real time.")
@click.option("--seconds", type=click.FloatRange(0, 1_000_000), help="Stop after this long.  [default: at Ctrl-C]")
@click.option("--port", type=click.IntRange(1, 65535), help="The broker's port.  [default: 18830, or any free one]")
@click.option("--web-port", type=click.IntRange(1, 65535), help="The page's port.  [default: 8080, or any free one]")
def command(speed: float, seconds: float | None, port: int | None, web_port: int | None) -> None:
    """Run the daemon on simulated instruments, with its own broker and the status page."""
    stop = stop_on_signals()
    logs.configure("warning")
    clock = SimulatedClock(_MORNING.timestamp(), speed)
    with ExitStack() as stack:
        temporary = tempfile.TemporaryDirectory(prefix="heliolog-demo-", dir=temporary_folder_on_disk())
        folder = Path(stack.enter_context(temporary))
        port = _choose_port("--port", port, _BROKER_PORT)
        stack.enter_context(embedded_broker(port))
        web_port = _choose_port("--web-port", web_port, Web().port)  # only now, so that it cannot be the broker's
        page = f"http://127.0.0.1:{web_port}/"
        config = replace(
            validation.load(STATION_FILE),
            storage=Storage(folder / "station.db"),
            forecast=Forecast(folder=folder / "weather"),
            mqtt=Mqtt("127.0.0.1", port, protocol="3.1.1"),
            web=Web(web_port),
        )
        give_a_past(config, int(_MORNING.timestamp()))
        click.echo(
            "The sky, its forecast and the instruments are SIMULATED; the daemon, Modbus and the broker are real.\n"
            f"Saragosa, Texas: a shadow band, two Li-Cors and a pyranometer, at {speed:g} times real time.\n"
            f"Status page: {page}\n"
            f"Its simulated past, in which a mast shades a sensor: {page}history?month=2026-05\n"
            f"Subscribe yourself: mosquitto_sub -h 127.0.0.1 -p {port} -t 'heliolog/#' -v\n"
            "Ctrl-C stops it. A subscriber receives:\n"
        )
        channels = validation.channel_names(config)
        simulated = stack.enter_context(SimulatedStation(config, CloudySky(config, channels, clock)))
        stack.enter_context(simulated_weather(folder / "weather", clock))
        stack.enter_context(viewer(port, config.station.zone, page, stop))
        station = Daemon(STATION_FILE, simulated.config, clock)
        if seconds is not None:
            timer = threading.Timer(seconds, stop.set)
            timer.daemon = True
            timer.start()
        status = station.run(stop)
    sys.exit(status)


def _choose_port(flag: str, requested: int | None, usual: int) -> int:
    """Return the port that `flag` requested, or raise UserError if it is taken. Without one, prefer the usual port."""
    port = free_port(requested or usual)
    if requested is not None and port != requested:
        fix = f"choose another, or leave {flag} out for a free one"
        raise UserError(f"{flag} {requested} is taken or not allowed; {fix}")
    return port
