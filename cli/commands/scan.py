"""The `heliolog scan` command, which finds the instruments on a bus and prints the tables for a station file.

This module chooses the line settings and addresses to try, and words the results. `BusScan` does the probing.
"""

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click

from heliolog.config.devices import Bus, Device, Parity
from heliolog.config.errors import UserError
from heliolog.drivers.discovery import PAKBUS_LINES, BusScan, Found
from heliolog.drivers.library import Library
from heliolog.drivers.profile import Line
from heliolog.drivers.secrets import unreadable
from heliolog.drivers.snippets import bus_name, bus_table, device_table

from ..options.field import baudrate_option, library_for, parity_option, profiles_option, serial_ports

USUAL_LINES = (Line(19200, "E"), Line(9600, "N"), Line(19200, "N", 2), Line(9600, "E"), Line(9600, "N", 2))
RARE_LINES = (
    *(Line(baudrate, parity) for baudrate in (4800, 38400, 2400) for parity in ("N", "E")),
    *(Line(baudrate, "N") for baudrate in (19200, 57600, 115200, 1200)),
)
_SERIAL_TIMEOUT = 0.1  # seconds
_NETWORK_TIMEOUT = 0.3  # seconds
_HIGHEST_ADDRESS = 255
_ADDRESS_RANGE = re.compile(r"\s*(?P<first>\d{1,3})\s*(?:-\s*(?P<last>\d{1,3})\s*)?")
_MAX_PROFILE_IN_NAME = 56  # characters, which leaves room in a device's name for its address
_ERASE_LINE = "\r\x1b[K"


class _LinesToTry(NamedTuple):
    """The serial settings that a scan tries."""

    usual: list[Line]
    rare: list[Line]  # only if none of the usual ones gets an answer
    pakbus: list[Line]  # for Campbell loggers


@click.command()
@click.argument("url", required=False)
@baudrate_option
@parity_option
@click.option("--addresses", default="1-247,255", show_default=True, help="The addresses to try, such as 1-10,64.")
@click.option(
    "--timeout", type=click.FloatRange(0.01, 30), help="Seconds to wait for each.  [default: 0.1; network 0.3]"
)
@click.option("--security-code-env", metavar="NAME", help="The variable that holds a Campbell logger's security code.")
@click.option("--username", help="For a Campbell logger's web API.")
@click.option("--password-env", metavar="NAME", help="The variable that holds its password.")
@profiles_option
def command(
    url: str | None,
    baudrate: int | None,
    parity: Parity | None,
    addresses: str,
    timeout: float | None,
    folder: Path | None,
    **secrets: Any,
) -> None:
    """Find the instruments on a bus, by reading only. Without a URL, list the serial ports."""
    if url is None:
        _list_serial_ports()
        return
    bus = _make_bus(url, timeout)
    library = library_for(folder)
    progress = _Progress(bus)
    login = _make_login(secrets)
    lines = _lines_to_try(bus, baudrate, parity)
    scan = BusScan(bus, library, progress.show, login)
    instruments = []
    try:
        for instrument in scan.run(lines.usual, _parse_addresses(addresses, bus), lines.rare, lines.pakbus):
            progress.say(f"found {_describe_instrument(instrument, 'address')}")
            instruments.append(instrument)
    except KeyboardInterrupt:
        progress.say("stopped early")

    is_port_unusable = scan.refused.keys() >= set(lines.usual)
    if not instruments and is_port_unusable:
        raise UserError(next(iter(scan.refused.values())))
    for line, cause in scan.refused.items():
        progress.say(f"gave up at {line}: {cause}")
    if not instruments:
        progress.say(f"No instrument answered. {_advice_on_silence(bus, scan, [*lines.usual, *lines.rare])}")
        sys.exit(1)
    progress.say("")
    click.echo(_station_file_tables(bus, instruments, library), nl=False)


def _list_serial_ports() -> None:
    """Print each serial port, with the device that it links to, and then what to do next."""
    ports = serial_ports()
    for name in ports:
        device = os.path.realpath(name)
        click.echo(name if name == device else f"{name}  ({device})")
    click.echo("Next: heliolog scan PORT" if ports else "No serial port found. Is the adapter plugged in?", err=True)


def _make_bus(url: str, timeout: float | None) -> Bus:
    """Return the bus at a URL or at a port's path. Raises UserError, without any password in it, if that is wrong."""
    if "://" in url:
        bus = Bus("scan", url, timeout=timeout or _NETWORK_TIMEOUT)
    else:
        bus = Bus("scan", os.path.abspath(url), timeout=timeout or _SERIAL_TIMEOUT)
    if problem := next(iter(bus.problems()), None):
        url_without_login = re.sub("//.*@", "//...@", url)
        raise UserError(f"{url_without_login} {problem.message}")
    return bus


def _make_login(secrets: dict[str, Any]) -> Device:
    """Return a stand-in device that carries a Campbell logger's secrets. Raises UserError if one cannot be used."""
    login = Device("scan", "scan", "campbell", **secrets)
    mistakes = [(problem.key, problem.message) for problem in login.problems()]
    mistakes += unreadable(login)
    if mistakes:
        key, message = mistakes[0]
        # The rest of the message offers a key of the station file, for which there is no flag.
        cause = message.partition(", or use")[0]
        raise UserError(f"--{key.replace('_', '-')}: {cause}")
    return login


def _lines_to_try(bus: Bus, baudrate: int | None, parity: Parity | None) -> _LinesToTry:
    """Return the serial settings to try on a bus, narrowed by any baud rate and parity that the user gave."""
    usual = _usual_lines(baudrate, parity)
    if bus.kind != "serial":  # a serial server keeps its own settings, so one try is enough
        return _LinesToTry(usual=usual[:1], rare=[], pakbus=usual[:1])
    if baudrate:
        rare = []
        pakbus = [Line(baudrate, "N")]
    else:
        rare = [line for line in RARE_LINES if parity in (None, line.parity)]
        pakbus = list(PAKBUS_LINES)
    if parity not in (None, "N"):  # PakBus has no parity
        pakbus = []
    return _LinesToTry(usual, rare, pakbus)


def _usual_lines(baudrate: int | None, parity: Parity | None) -> list[Line]:
    """Return the usual serial settings with any given baud rate and parity put in, each only once.

    Two stop bits are tried only without parity, and not at all if both the baud rate and the parity are given.
    """
    if baudrate and parity:
        return [Line(baudrate, parity)]
    lines = [Line(baudrate or line.baudrate, parity or line.parity, line.stopbits) for line in USUAL_LINES]
    return list(dict.fromkeys(line for line in lines if line.parity == "N" or line.stopbits == 1))


def _parse_addresses(text: str, bus: Bus) -> list[int]:
    """Parse a list such as "1-10,64" into ascending addresses, or raise UserError. Only TCP allows the address 0."""
    lowest = 0 if bus.is_tcp else 1
    addresses: set[int] = set()
    for part in text.split(","):
        fix = f"use numbers from {lowest} to {_HIGHEST_ADDRESS}, as in 1-10,64"
        mistake = UserError(f"--addresses: {part!r} is not understood; {fix}")
        match = _ADDRESS_RANGE.fullmatch(part)
        if match is None:
            raise mistake
        first = int(match["first"])
        last = int(match["last"] or first)
        if not lowest <= first <= last <= _HIGHEST_ADDRESS:
            raise mistake
        addresses.update(range(first, last + 1))
    return sorted(addresses)


def _advice_on_silence(bus: Bus, scan: BusScan, tried: Sequence[Line]) -> str:
    """Say what to check when no instrument answered, by the kind of bus and by whether anything garbled was heard."""
    if bus.kind == "i2c":
        return "Check the chip's power, SDA and SCL."
    if bus.kind != "serial":
        if heard := next(iter(scan.garbled.values()), ""):
            return f"Heard: {heard}."
        return "Check the port; behind a gateway, also the wiring, and try --timeout 4."
    if scan.garbled:
        return "Something garbled was heard: try other line settings, or see if a logger sends by itself."
    rates = ", ".join(map(str, sorted({line.baudrate for line in tried})))
    return f"Tried {rates} baud: see if its manual has other settings. Then check the power, and swap A and B."


def _describe_instrument(instrument: Found, address_label: str) -> str:
    """Return a line with an instrument's address after `address_label`, if it has one, and its profile and identity."""
    text = instrument.profile or "unknown"
    details = [f"{key.replace('_', ' ')} {value}" for key, value in instrument.identity.items()]
    if instrument.note:
        details.append(instrument.note)
    if details:
        text += f" ({', '.join(details)})"
    if instrument.address == "":
        return text
    return f"{address_label} {instrument.address}: {text}"


def _station_file_tables(bus: Bus, instruments: Sequence[Found], library: Library) -> str:
    """Return the TOML of a `[[bus]]` at the first instrument's line settings, and a `[[device]]` for each instrument.

    An instrument with other settings, or of an unknown make, gets only a comment that says what to do.
    """
    line = instruments[0].line
    name_of_bus = bus_name(bus.url)
    tables = [bus_table(name_of_bus, bus.url, line)]
    taken_channels: set[str] = set()
    for instrument in instruments:
        if instrument.line != line:
            body = f"# It answers at {instrument.line}. Set it to {line}, or give it a port of its own.\n"
        elif instrument.profile is None:
            body = '# Choose its profile from `heliolog profiles`, or describe it with "modbus".\n'
        else:
            name = f"{instrument.profile[:_MAX_PROFILE_IN_NAME]}-{instrument.address}".rstrip("-")
            profile = library.get(instrument.profile)
            body = device_table(
                name, name_of_bus, instrument.profile, profile, instrument.address, taken_channels, instrument.lines
            )
        tables.append(f"# {_describe_instrument(instrument, 'Address')}\n{body}")
    return "\n".join(tables)


class _Progress:
    """Shows a scan's progress on standard error, so that the tables on standard output can be redirected.

    A terminal gets one line that is rewritten at every step, and a file gets one line for each stage.
    """

    def __init__(self, bus: Bus) -> None:
        """Start with no stage shown. Line settings will be named only if the bus is a serial one."""
        self._is_serial = bus.kind == "serial"
        self._is_terminal = sys.stderr.isatty()
        self._last_heading = ""

    def show(self, line: Line, stage: str, step: str) -> None:
        """Show that the scan has reached a step of a stage, at some line settings."""
        heading = f"trying {stage}"
        if self._is_serial:
            heading += f" at {line}"
        if self._is_terminal:
            click.echo(f"{_ERASE_LINE}{heading}: {step}".rstrip(": "), err=True, nl=False, color=True)
        elif heading != self._last_heading:
            click.echo(heading, err=True)
        self._last_heading = heading

    def say(self, text: str) -> None:
        """Print a line that stays, in place of a terminal's line of progress."""
        if self._is_terminal:
            text = _ERASE_LINE + text
        click.echo(text, err=True, color=True)
