"""`heliolog read`."""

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
from heliolog.daemon import validation
from heliolog.daemon.acquisition.derived import with_derived
from heliolog.daemon.acquisition.identities import calibration_due, stated
from heliolog.daemon.acquisition.logger_memory import clock_advice, local, zone_of
from heliolog.daemon.acquisition.records import tidy
from heliolog.daemon.messages import iso
from heliolog.daemon.runtime.clock import Clock
from heliolog.drivers.catalog import Wired, wire
from heliolog.drivers.instrument import DataLogger, Instrument, PartlyIdentified, ReadError, Reading, absent, memory_of
from heliolog.drivers.library import SHIPPED, Library
from heliolog.drivers.recognition import answers_as
from heliolog.estimator.quality.validity import is_valid

from .. import first_day
from ..options.common import config_option
from ..options.field import echo_table
from ..sky_check import against_the_sun

_LINE_SECONDS = 15
_PAUSES = (0.1, 0.6)  # before each further try


@dataclass(frozen=True)
class _Result:
    device: Device
    channels: Mapping[str, str]
    reading: Reading
    identity: Mapping[str, str]
    failure: str = ""
    warning: str = ""


@click.command()
@config_option
def command(path: Path) -> None:
    """Poll every instrument once and check its values against the sun. Exits 1 if any fails or is set up wrongly."""
    config = validation.load(path)
    buses = wire(config)
    with ThreadPoolExecutor(len(buses)) as pool:
        results = [result for found in pool.map(lambda bus: _read_bus(bus, config), buses) for result in found]
    values = {
        name: value
        for each in results
        for name, value in zip(each.channels, each.reading.values, strict=True)
        if name not in each.reading.flags or is_valid(0, each.reading.flags[name])
    }
    doubts, remarks = against_the_sun(config, values, int(time.time()))
    rows = [("DEVICE", "CHANNEL", "VALUE", "UNIT", "STATE")]
    for each in results:
        for (name, unit), value in zip(each.channels.items(), each.reading.values, strict=True):
            shown = "-" if value is None else f"{tidy(value):.10g}"
            state = ", ".join((*each.reading.flags.get(name, ()), *doubts.get(name, ())))
            rows.append((each.device.name, name, shown, unit, state or "ok"))
    echo_table(rows)
    notes = [f"{each.device.name}: {note}" for each in results if (note := each.failure or _described(each))]
    warnings = [*(each.warning for each in results if each.warning), *first_day.warnings(config)]
    if notes := [*notes, *remarks, *(f"warning: {each}" for each in warnings)]:
        click.echo("\n" + "\n".join(notes))
    sys.exit(1 if any(each.failure for each in results) else 0)


def _read_bus(bus: Wired, config: StationFile) -> list[_Result]:
    with contextlib.closing(bus.link):
        found = [_read(device, with_derived(device, each, config, Clock()), config) for device, each in bus.instruments]
        return [_recognised(each, bus, config) for each in found]


def _recognised(result: _Result, bus: Wired, config: StationFile) -> _Result:
    """Another maker's registers can read as a plausible irradiance, so ask what the instrument is, as `scan` does."""
    device, library = result.device, Library.of(config)
    if result.failure or library.paths[device.profile].parent != SHIPPED:  # a user's own may read any register
        return result
    other, fix = answers_as(bus.link, device, library), "check its profile and address with `heliolog scan`"
    if other == device.profile:
        return result
    if other is None:  # it may only be a newer model
        return replace(result, warning=f"{device.name} does not identify itself as {device.profile}; {fix}")
    failure = f"it answers as {other}, not {device.profile}; {fix}"
    return _Result(device, result.channels, absent(list(result.channels), "wrong_model"), {}, failure)


def _read(device: Device, instrument: Instrument, config: StationFile) -> _Result:
    try:
        reading = _persistently(device, instrument)
    except ReadError as error:
        return _Result(device, instrument.channels, absent(list(instrument.channels), error.kind), {}, str(error))
    try:
        identity = instrument.identify()
    except ReadError as error:
        identity = error.found if isinstance(error, PartlyIdentified) else {}
    if "model" in identity:  # whether it is the right model, only a later reading shows
        with contextlib.suppress(ReadError):
            reading = _next_reading(device, instrument)
    identity, failure = stated(device, identity), reading.mistake
    if memory := memory_of(instrument):
        try:
            identity["clock_error"] = _check_logger(device, memory, config)
        except ReadError as error:
            failure = failure or str(error)
    return _Result(device, instrument.channels, reading, identity, failure)


def _check_logger(device: Device, memory: DataLogger, config: StationFile) -> str:
    """Its clock's error. Raises ReadError if backfill would not work, which is better learnt before an outage."""
    shown, now = memory.clock(), time.time()
    zone = zone_of(device, config.station, now)
    if device.backfill:
        memory.stored(shown - 3600, shown)
    error = shown - local(now, zone)
    return f"{error:+.0f} s" + (f" ({advice})" if (advice := clock_advice(error, zone, now)) else "")


def _persistently(device: Device, instrument: Instrument) -> Reading:
    """A first request may only wake a port, or come before a new connection is listened to."""
    for pause in () if instrument.pushes else _PAUSES:
        try:
            return _next_reading(device, instrument)
        except ReadError as error:
            if error.kind not in ("no_reply", "bad_reply", "busy"):
                raise
        time.sleep(pause)
    return _next_reading(device, instrument)


def _next_reading(device: Device, instrument: Instrument) -> Reading:
    seconds = 2 * device.poll_seconds if device.poll_seconds else _LINE_SECONDS
    deadline = time.monotonic() + seconds
    while not (readings := instrument.read()):
        if time.monotonic() > deadline:
            fix = "check its program and the line settings, or give its poll_seconds if it is slower"
            raise ReadError("no_reply", f"no line from the logger in {seconds} s; {fix}")
        time.sleep(0.05)
    return readings[-1]


def _described(result: _Result) -> str:
    parts = [f"{key.replace('_', ' ')} {text}" for key, text in result.identity.items() if key != "profile"]
    if (due := calibration_due(result.device, result.identity)) and due < iso(time.time())[:10]:
        parts.append(f"calibration overdue since {due}")
    return ", ".join(parts)
