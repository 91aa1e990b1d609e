"""A weather service for the simulated sky, which drops its forecasts in a folder."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path

from heliolog.config.times import HOUR
from heliolog.daemon.messages import iso
from heliolog.daemon.runtime.clock import Clock

from .sky import cloud_cover

_ISSUE_SECONDS = 6 * HOUR
_HOURS = range(-24, 72)  # around each issue, so that the whole of today is covered


@contextlib.contextmanager
def simulated_weather(folder: Path, clock: Clock) -> Iterator[None]:
    """Keep a current forecast in `folder` for the length of the block."""
    stop = threading.Event()

    def follow(last_issued: int) -> None:
        """Write a new forecast whenever the clock reaches the next time of issue, until the block ends."""
        while not stop.wait(0.5):
            issued = _newest_issue_time(clock)
            if issued != last_issued:
                _write_forecast(folder, issued)
                last_issued = issued

    folder.mkdir()
    first_issued = _newest_issue_time(clock)
    _write_forecast(folder, first_issued)
    thread = threading.Thread(target=follow, args=[first_issued], name="weather", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _newest_issue_time(clock: Clock) -> int:
    """Return the time at which the latest forecast was due. One is issued every six hours."""
    return int(clock.now() // _ISSUE_SECONDS) * _ISSUE_SECONDS


def _write_forecast(folder: Path, issued: int) -> None:
    """Replace the folder's CSV file, in one step, with an hourly forecast of cloud and humidity."""
    rows = ["issued,time,cloud_cover,relative_humidity"]
    for hour in _HOURS:
        time = issued + hour * HOUR
        cover = cloud_cover(time)
        rows.append(f"{iso(issued)},{iso(time)},{100 * cover:.0f},{20 + 40 * cover:.0f}")
    partial = folder / "simulated.csv.part"
    partial.write_text("\n".join(rows) + "\n")
    partial.replace(folder / "simulated.csv")
