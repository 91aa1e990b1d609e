"""The `heliolog run` command, which runs the daemon."""

import signal
import sys
import threading
from pathlib import Path

import click

from heliolog.daemon.runtime.lean import lean_daemon

from ..options.common import config_option


def stop_on_signals() -> threading.Event:
    """Install handlers for SIGTERM and Ctrl-C, and return the event that they set."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    return stop


@click.command()
@config_option
def command(path: Path) -> None:
    """Run the station until stopped."""
    stop = stop_on_signals()
    lean_daemon()
    # These take seconds to load on a Pi, and a stop that comes meanwhile must be a clean one too.
    from heliolog.daemon import validation
    from heliolog.daemon.runtime import logs
    from heliolog.daemon.runtime.clock import Clock
    from heliolog.daemon.station import Daemon

    logs.configure()
    sys.exit(Daemon(path, validation.load(path), Clock()).run(stop))
