"""`heliolog init`."""

import os
import re
import sys
import tempfile
from datetime import datetime
from pathlib import Path
from typing import Any

import click

import heliolog.config
from heliolog.config import ConfigError
from heliolog.config.devices import Bus, Parity, fixed_or_named_zone
from heliolog.config.errors import UserError
from heliolog.config.problems import suggest
from heliolog.config.station import Station
from heliolog.daemon import validation
from heliolog.drivers.library import Library
from heliolog.drivers.profile import Line
from heliolog.drivers.snippets import bus_name, bus_table, device_table, toml

from ..options.common import PATH, writing
from ..options.field import baudrate_option, parity_option, serial_ports

SAMPLE = Path(heliolog.config.__file__).with_name("examples") / "station.toml"
SERVICE_FOLDER = Path("/etc/heliolog")
SERVICE_STORE = "/var/lib/heliolog/station.db"
_QUESTIONS: dict[str, tuple[str, type]] = {
    "id": ("Station id, for its topics", str),
    "latitude": ("Latitude, degrees north", float),
    "longitude": ("Longitude, degrees east (west is negative)", float),
    "elevation": ("Elevation, m", float),
    "url": ("Serial port, /dev/i2c-1 or tcp://host:502", str),
    "profile": ("Instrument's profile (see `heliolog profiles`)", str),
    "address": ("Its address", str),
    "broker": ("MQTT broker, HOST or HOST:PORT", str),
    "timezone": ("Time zone, such as America/Chicago, or none for solar time", str),
    "tilt": ("Tilt of the array, degrees from horizontal", float),
    "web": ("Serve the status page on port 8080 of this computer?", bool),
}
_OPTIONAL = ("timezone", "tilt", "web")
_FLAGS = {"mqtt.host": "broker", "mqtt.port": "broker", "device[1].bus": "url"}  # where a key is not its flag's name


@click.command()
@click.option(
    *("-o", "--output", "--config", "path"),
    type=PATH,
    default="station.toml",
    show_default=True,
    metavar="FILE",
    help="The file to write.",
)
@click.option("--id", help="The station's name in topics.  [default: station]")
@click.option("--latitude", type=float, help="Degrees north. Without it and --longitude, questions are asked.")
@click.option("--longitude", type=float, help="Degrees east; west is negative.")
@click.option("--elevation", type=float, help="Metres.  [default: 0]")
@click.option("--timezone", help="Such as America/Chicago.  [default: the hour nearest to solar time]")
@click.option("--url", help="The instrument's port.  [default: the first serial port]")
@baudrate_option
@parity_option
@click.option("--profile", help="The instrument's profile.  [default: kipp-zonen-smp]")
@click.option("--address", help="Its address, from `heliolog scan`.  [default: the factory's]")
@click.option("--tilt", type=float, help="The panel's degrees from horizontal.  [default: the latitude]")
@click.option("--azimuth", type=float, help="Degrees clockwise from north.  [default: towards the equator]")
@click.option("--broker", metavar="HOST[:PORT]", help="The MQTT broker.  [default: localhost]")
@click.option("--web/--no-web", default=None, help="Serve the status page on 127.0.0.1:8080.  [default: no]")
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
def command(path: Path, force: bool, **flags: Any) -> None:
    """Write a commented station file, from flags or a few questions."""
    exists = os.path.lexists(path) and not force
    if exists and not (sys.stdin.isatty() and click.confirm(f"{path} exists. Replace it?", err=True)):
        raise UserError(f"{path} exists already; add --force to replace it, or choose another file with -o")
    given = {name: value for name, value in flags.items() if value is not None}
    defaults = {"id": "station", "elevation": 0, "profile": "kipp-zonen-smp", "broker": "localhost"}
    on_i2c = given.get("profile") in Library().paths and "i2c" in Library().get(given["profile"]).speaks.buses
    defaults["url"] = "/dev/i2c-1" if on_i2c else next(iter(serial_ports()), "/dev/serial/by-id/your-adapter")
    if not {"latitude", "longitude"} <= given.keys():
        _ask(given, defaults)
    for_service = path.resolve().is_relative_to(SERVICE_FOLDER)
    text = station_text(defaults | given, SERVICE_STORE if for_service else "station.db")
    _refuse_mistakes(text)
    with writing(path) as file:
        file.write(text)
    if str(path) != "-":
        program = "sudo heliolog" if for_service else "heliolog"
        click.echo(f"Wrote {path}. Next:\n  {program} check --config {path}\n  {program} read --config {path}")


def _ask(given: dict[str, Any], defaults: dict[str, Any]) -> None:
    library = Library()
    for name, (question, kind) in _QUESTIONS.items():
        default = _default(name, given, library) or defaults.get(name)
        try:
            while name not in given:
                if kind is bool:
                    answer = click.confirm(question, default=True, err=True)
                else:
                    answer = click.prompt(question, default, type=kind, err=True)
                if fix := _fix(name, answer, library):
                    click.echo(fix, err=True)
                else:
                    given[name] = answer
        except click.Abort:
            if name in _OPTIONAL and not sys.stdin.isatty():  # a script that answers only the questions before these
                break
            raise UserError("nothing was written; answer the questions, or give --latitude and --longitude") from None
    if given.get("timezone") == "none":
        del given["timezone"]


def _default(name: str, given: dict[str, Any], library: Library) -> str | None:
    """Where it follows from earlier answers."""
    if name == "profile" and (kind := Bus("", given["url"]).kind) in ("i2c", "http"):
        return next(each for each in library.names() if kind in library.get(each).speaks.buses)
    if name == "address" and given["profile"] in library.paths:
        return str(library.get(given["profile"]).address)
    if name == "timezone":
        return _own_zone(given["longitude"])
    return f"{round(abs(given['latitude']), 2):g}" if name == "tilt" else None


def _own_zone(longitude: float) -> str:
    """This computer's time zone, unless it is plainly not the station's, as a new Pi's often is not."""
    name = os.path.realpath("/etc/localtime").partition("zoneinfo/")[2]
    offset = datetime.now(zone).utcoffset() if (zone := fixed_or_named_zone(name)) else None
    near = offset is not None and abs(offset.total_seconds() / 3600 - longitude / 15) < 2.5
    return name if near and "/" in name and not name.startswith("Etc/") else "none"


def _fix(name: str, answer: Any, library: Library) -> str:
    """Why an answer will not do; empty if it will."""
    if name == "profile" and answer not in library.paths:
        return f"{answer!r} is not known; {suggest(answer, library.paths)}"
    if name == "timezone" and answer != "none":
        return next((each.message for each in Station("any", 0, 0, timezone=answer).problems()), "")
    return "use degrees from 0 to 90" if name == "tilt" and not 0 <= answer <= 90 else ""


def station_text(answers: dict[str, Any], store: str) -> str:
    """The sample station file with these answers in it."""
    library, name = Library(), answers["profile"]
    if name not in library.paths:
        raise UserError(f"--profile: {name!r} is not known; {suggest(name, library.paths)}")
    profile, latitude = library.get(name), answers["latitude"]
    usual = profile.line or Line()
    parity: Parity = answers.get("parity", usual.parity)
    line = Line(answers.get("baudrate", usual.baudrate), parity, usual.stopbits if parity == "N" else 1)
    address = str(answers.get("address", profile.address))
    broker = re.fullmatch(r"(\[.*]|[^:]*):(\d{1,5})", answers["broker"])
    text = SAMPLE.read_text()
    for table, key, value in (
        *(("station", key, answers.get(key)) for key in ("id", "latitude", "longitude", "elevation", "timezone")),
        ("storage", "path", store),
        ("array", "tilt", answers.get("tilt", round(abs(latitude), 2))),
        ("array", "azimuth", answers.get("azimuth", 180 if latitude >= 0 else 0)),
        ("mqtt", "host", (broker[1] if broker else answers["broker"]).strip("[]")),
        ("mqtt", "port", int(broker[2]) if broker else None),
    ):
        text = text if value is None else _with_value(text, table, key, value)
    if answers.get("web"):
        text = text.replace("# [web]\n# port", "[web]\nport")
    number = int(address) if re.fullmatch(r"\d{1,9}", address) else address
    bus = bus_name(answers["url"])
    device = device_table(name, bus, name, profile, number, set())
    for table, body in (("bus", bus_table(bus, answers["url"], line)), ("device", device)):
        start, end = _span(rf"^\[\[{table}]]\n(?:\w.*\n)+", text)
        text = text[:start] + body + text[end:]
    return text


def _span(pattern: str, text: str, start: int = 0) -> tuple[int, int]:
    match = re.compile(pattern, re.MULTILINE).search(text, start)
    assert match, pattern
    return match.span()


def _with_value(text: str, table: str, key: str, value: str | float) -> str:
    """Set a key of the sample, whether or not it is commented out, and keep its remark."""
    start, end = _span(rf'^(?:# )?{key} = (?:".*?"|\S+) *', text, _span(rf"^\[+{table}]", text)[1])
    setting, rest = f"{key} = {toml(value)}", re.sub(r"\A# e\.g\.;", "#", text[end:])
    return text[:start] + (f"{setting} ".ljust(end - start) if text[end] == "#" else setting) + rest


def _refuse_mistakes(text: str) -> None:
    with tempfile.NamedTemporaryFile(suffix=".toml") as draft:
        draft.write(text.encode(errors="replace"))
        draft.flush()
        try:
            validation.load(Path(draft.name))
        except ConfigError as error:
            lines = [f"--{_FLAGS.get(p.key, p.key.rpartition('.')[2])}: {p.message}" for p in error.problems]
            raise UserError("\n  ".join(["nothing was written", *lines])) from None
