"""The `heliolog read` command, which polls every instrument once and says whether it is set up rightly.

The buses are read at the same time, each in its own thread, and the devices on a bus one after another. Each device is
read and asked for its identity, and a logger's clock is checked. Then the values are checked against the sun.
"""

import contextlib
import sys
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import click

from heliolog.config import StationFile
from heliolog.config.devices import Device
from heliolog.config.times import HOUR
from heliolog.daemon import validation
from heliolog.daemon.acquisition.derived import with_derived
from heliolog.daemon.acquisition.identities import calibration_due, stated
from heliolog.daemon.acquisition.logger_memory import clock_advice, local, zone_of
from heliolog.daemon.acquisition.records import tidy
from heliolog.daemon.runtime.clock import Clock
from heliolog.drivers.instrument import (
    DataLogger,
    Instrument,
    PartlyIdentified,
    ReadError,
    Reading,
    empty_reading,
    memory_of,
)
from heliolog.drivers.library import SHIPPED, Library
from heliolog.drivers.recognition import answers_as
from heliolog.drivers.wiring import WiredBus, wire
from heliolog.estimator.quality.validity import is_valid

from .. import station_warnings
from ..options.common import config_option
from ..options.field import echo_table
from ..sky_check import check_against_sun

_LINE_WAIT_SECONDS = 15  # for a logger that sends by itself, unless the station file gives its `poll_seconds`
_LINE_CHECK_SECONDS = 0.05  # between looks for such a logger's next line
_RETRY_PAUSES = (0.1, 0.6)  # seconds before each further try
_PASSING_ERRORS = ("no_reply", "bad_reply", "busy")  # the kinds of ReadError that are worth another try


@dataclass(frozen=True)
class _Result:
    """What came of reading one device."""

    device: Device
    channels: Mapping[str, str]  # each channel's unit, in the order of the reading's values
    reading: Reading
    identity: Mapping[str, str]
    failure: str = ""  # why the device could not be read, or is set up wrongly; it makes the command exit 1
    warning: str = ""

    @classmethod
    def without_values(cls, device: Device, channels: Mapping[str, str], flag: str, failure: str) -> "_Result":
        """Return the result of a device that failed, in which every channel has `flag` and no value."""
        return cls(device, channels, empty_reading(list(channels), flag), {}, failure)


@click.command()
@config_option
def command(path: Path) -> None:
    """Poll every instrument once and check its values against the sun. Exits 1 if any fails or is set up wrongly."""
    config = validation.load(path)
    buses = wire(config)
    results: list[_Result] = []
    with ThreadPoolExecutor(len(buses)) as pool:
        for bus_results in pool.map(lambda bus: _read_bus(bus, config), buses):
            results += bus_results
    quality_flags, remarks = check_against_sun(config, _usable_values(results), int(time.time()))
    _print_values(results, quality_flags)
    _print_notes(results, remarks, config)
    sys.exit(1 if any(result.failure for result in results) else 0)


def _usable_values(results: list[_Result]) -> dict[str, float | None]:
    """Return the values by channel, leaving out those that the instrument's own flags make invalid."""
    values = {}
    for result in results:
        flags = result.reading.flags
        for name, value in zip(result.channels, result.reading.values, strict=True):
            if name not in flags or is_valid(0, flags[name]):  # with a stand-in value, only the flags are judged
                values[name] = value
    return values


def _print_values(results: list[_Result], quality_flags: Mapping[str, list[str]]) -> None:
    """Print a table of each channel's value and unit, with the flags of its instrument and of the quality checks."""
    rows = [("DEVICE", "CHANNEL", "VALUE", "UNIT", "STATE")]
    for result in results:
        for (name, unit), value in zip(result.channels.items(), result.reading.values, strict=True):
            shown = "-" if value is None else f"{tidy(value):.10g}"
            flags = (*result.reading.flags.get(name, ()), *quality_flags.get(name, ()))
            rows.append((result.device.name, name, shown, unit, ", ".join(flags) or "ok"))
    echo_table(rows)


def _print_notes(results: list[_Result], remarks: list[str], config: StationFile) -> None:
    """Print each device's failure or else its identity, then the remarks, and then all the warnings."""
    notes = []
    for result in results:
        if note := result.failure or _describe_identity(result):
            notes.append(f"{result.device.name}: {note}")
    notes += remarks
    notes += [f"warning: {result.warning}" for result in results if result.warning]
    notes += [f"warning: {problem}" for problem in station_warnings.likely_mistakes(config)]
    if notes:
        click.echo("\n" + "\n".join(notes))


def _read_bus(bus: WiredBus, config: StationFile) -> list[_Result]:
    """Read every device on a bus, then check that each is the instrument that its profile says, and close the link."""
    with contextlib.closing(bus.link):
        results = [
            _read_device(device, with_derived(device, instrument, config, Clock()), config)
            for device, instrument in bus.instruments
        ]
        return [_verify_profile(result, bus, config) for result in results]


def _verify_profile(result: _Result, bus: WiredBus, config: StationFile) -> _Result:
    """Ask an instrument what it is, as `scan` does, and return its result with a warning or a failure if it differs.

    Another maker's registers can read as a plausible irradiance, so a good reading is no proof.
    """
    device = result.device
    library = Library.of(config)
    if result.failure or library.paths[device.profile].parent != SHIPPED:  # a user's own profile may read any register
        return result
    actual_profile = answers_as(bus.link, device, library)
    if actual_profile == device.profile:
        return result
    fix = "check its profile and address with `heliolog scan`"
    if actual_profile is None:  # it may only be a newer model
        return replace(result, warning=f"{device.name} does not identify itself as {device.profile}; {fix}")
    failure = f"it answers as {actual_profile}, not {device.profile}; {fix}"
    return _Result.without_values(device, result.channels, "wrong_model", failure)


def _read_device(device: Device, instrument: Instrument, config: StationFile) -> _Result:
    """Read a device's values and identity, and check its clock if it is a logger. An error becomes its `failure`."""
    try:
        reading = _read_with_retries(device, instrument)
    except ReadError as error:
        return _Result.without_values(device, instrument.channels, error.kind, str(error))
    try:
        identity = instrument.identify()
    except ReadError as error:
        identity = error.identity if isinstance(error, PartlyIdentified) else {}
    if "model" in identity:  # only a reading after the identification shows whether it is the right model
        with contextlib.suppress(ReadError):
            reading = _wait_for_reading(device, instrument)
    identity = stated(device, identity)
    failure = reading.mistake
    if memory := memory_of(instrument):
        try:
            identity["clock_error"] = _check_logger(device, memory, config)
        except ReadError as error:
            failure = failure or str(error)
    return _Result(device, instrument.channels, reading, identity, failure)


def _check_logger(device: Device, memory: DataLogger, config: StationFile) -> str:
    """Return a text that says how many seconds a logger's clock is ahead, with advice if that is many.

    Raises ReadError if backfill is on and would not work, which is better learnt before an outage.
    """
    logger_time = memory.clock()
    now = time.time()
    zone = zone_of(device, config.station, now)
    if device.backfill:
        memory.stored(logger_time - HOUR, logger_time)
    seconds_ahead = logger_time - local(now, zone)
    text = f"{seconds_ahead:+.0f} s"
    if advice := clock_advice(seconds_ahead, zone, now):
        text += f" ({advice})"
    return text


def _read_with_retries(device: Device, instrument: Instrument) -> Reading:
    """Return a reading, and try a polled instrument up to three times if it is silent, garbled or busy.

    A first request may only wake a port, or may come before a new connection is listened to.
    """
    if not instrument.pushes:
        for pause in _RETRY_PAUSES:
            try:
                return _wait_for_reading(device, instrument)
            except ReadError as error:
                if error.kind not in _PASSING_ERRORS:
                    raise
            time.sleep(pause)
    return _wait_for_reading(device, instrument)


def _wait_for_reading(device: Device, instrument: Instrument) -> Reading:
    """Return an instrument's newest reading, waiting for one if it sends by itself. Raises ReadError if none comes."""
    seconds = 2 * device.poll_seconds if device.poll_seconds else _LINE_WAIT_SECONDS
    deadline = time.monotonic() + seconds
    while not (readings := instrument.read()):
        if time.monotonic() > deadline:
            fix = "check its program and the line settings, or give its poll_seconds if it is slower"
            raise ReadError("no_reply", f"no line from the logger in {seconds} s; {fix}")
        time.sleep(_LINE_CHECK_SECONDS)
    return readings[-1]


def _describe_identity(result: _Result) -> str:
    """Say in one line what is known of a device, such as its serial number, and if its calibration is overdue."""
    phrases = [f"{key.replace('_', ' ')} {text}" for key, text in result.identity.items() if key != "profile"]
    due = calibration_due(result.device, result.identity)
    if due and station_warnings.is_before_today(due):
        phrases.append(f"calibration overdue since {due}")
    return ", ".join(phrases)
