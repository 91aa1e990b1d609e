"""The `heliolog init` command, which writes a station file from flags or from a few questions.

It edits the text of the shipped sample, so that the user's file keeps the sample's comments. The result is loaded as
the daemon would load it, and is written only if it has no mistake.
"""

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
from heliolog.config.times import HOUR
from heliolog.daemon import validation
from heliolog.drivers.library import Library
from heliolog.drivers.profile import Line
from heliolog.drivers.snippets import bus_name, bus_table, device_table, toml

from ..options.common import PATH, writing
from ..options.field import baudrate_option, parity_option, serial_ports

SAMPLE = Path(heliolog.config.__file__).with_name("examples") / "station.toml"
SERVICE_FOLDER = Path("/etc/heliolog")
SERVICE_STORE = "/var/lib/heliolog/station.db"
# By the name of its flag, each question and the type of its answer, in the order in which they are asked.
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
_OPTIONAL_QUESTIONS = ("timezone", "tilt", "web")
# The flag behind each key of the station file that is not named like its flag.
_FLAG_OF_KEY = {"mqtt.host": "broker", "mqtt.port": "broker", "device[1].bus": "url"}
_NO_ZONE = "none"  # the answer that leaves the time zone out
_DEGREES_PER_HOUR = 15  # of longitude
_MAX_HOURS_FROM_SOLAR_TIME = 2.5  # for this computer's zone to be offered as the station's
_HOST_AND_PORT = re.compile(r"(?P<host>\[.*]|[^:]*):(?P<port>\d{1,5})")  # an IPv6 host is in brackets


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
    if os.path.lexists(path) and not force:
        may_replace = sys.stdin.isatty() and click.confirm(f"{path} exists. Replace it?", err=True)
        if not may_replace:
            raise UserError(f"{path} exists already; add --force to replace it, or choose another file with -o")
    answers = {name: value for name, value in flags.items() if value is not None}
    defaults = {
        "id": "station",
        "elevation": 0,
        "profile": "kipp-zonen-smp",
        "broker": "localhost",
        "url": _default_url(answers.get("profile")),
    }
    if not {"latitude", "longitude"} <= answers.keys():
        _ask_questions(answers, defaults)
    for_service = path.resolve().is_relative_to(SERVICE_FOLDER)
    text = station_text(defaults | answers, SERVICE_STORE if for_service else "station.db")
    _refuse_mistakes(text)
    with writing(path) as file:
        file.write(text)
    if str(path) != "-":
        program = "sudo heliolog" if for_service else "heliolog"
        click.echo(f"Wrote {path}. Next:\n  {program} check --config {path}\n  {program} read --config {path}")


def _default_url(profile: str | None) -> str:
    """Return the I2C bus for a profile that speaks I2C, and otherwise the first serial port, or a placeholder."""
    library = Library()
    if profile is not None and profile in library.paths and "i2c" in library.get(profile).speaks.buses:
        return "/dev/i2c-1"
    return next(iter(serial_ports()), "/dev/serial/by-id/your-adapter")


def _ask_questions(answers: dict[str, Any], defaults: dict[str, Any]) -> None:
    """Ask each question that the flags have not answered, and add its answer to `answers`.

    Raises UserError if the user gives up. A script's input may end before the optional questions.
    """
    library = Library()
    for name in _QUESTIONS:
        default = _default_from_answers(name, answers, library) or defaults.get(name)
        if name in answers:
            continue
        try:
            answers[name] = _ask_until_valid(name, default, library)
        except click.Abort:
            if name in _OPTIONAL_QUESTIONS and not sys.stdin.isatty():
                break
            raise UserError("nothing was written; answer the questions, or give --latitude and --longitude") from None
    if answers.get("timezone") == _NO_ZONE:
        del answers["timezone"]


def _ask_until_valid(name: str, default: Any, library: Library) -> Any:
    """Ask one question on standard error, again after each answer that will not do, and return the valid answer."""
    question, answer_type = _QUESTIONS[name]
    while True:
        if answer_type is bool:
            answer = click.confirm(question, default=True, err=True)
        else:
            answer = click.prompt(question, default, type=answer_type, err=True)
        objection = _objection_to(name, answer, library)
        if not objection:
            return answer
        click.echo(objection, err=True)


def _default_from_answers(name: str, answers: dict[str, Any], library: Library) -> str | None:
    """Return the default for a question if one follows from the earlier answers, and otherwise None."""
    if name == "profile":
        bus_kind = Bus("", answers["url"]).kind
        if bus_kind in ("i2c", "http"):
            return next(profile for profile in library.names() if bus_kind in library.get(profile).speaks.buses)
    if name == "address" and answers["profile"] in library.paths:
        return str(library.get(answers["profile"]).address)
    if name == "timezone":
        return _computer_zone(answers["longitude"])
    if name == "tilt":
        return f"{_default_tilt(answers['latitude']):g}"
    return None


def _default_tilt(latitude: float) -> float:
    """Return the tilt in degrees of an array for which none is given, which is the latitude without its sign."""
    return round(abs(latitude), 2)


def _computer_zone(longitude: float) -> str:
    """Return the name of this computer's time zone, or "none" if that is plainly not the zone at the longitude.

    A new Raspberry Pi often has the wrong one.
    """
    name = os.path.realpath("/etc/localtime").partition("zoneinfo/")[2]
    zone = fixed_or_named_zone(name)
    offset = datetime.now(zone).utcoffset() if zone else None
    names_a_region = "/" in name and not name.startswith("Etc/")
    if offset is None or not names_a_region:
        return _NO_ZONE
    hours_apart = abs(offset.total_seconds() / HOUR - longitude / _DEGREES_PER_HOUR)
    return name if hours_apart < _MAX_HOURS_FROM_SOLAR_TIME else _NO_ZONE


def _objection_to(name: str, answer: Any, library: Library) -> str:
    """Say why the answer to a question will not do, or return an empty string if it will."""
    if name == "profile" and answer not in library.paths:
        return f"{answer!r} is not known; {suggest(answer, library.paths)}"
    if name == "timezone" and answer != _NO_ZONE:
        problems = Station("any", 0, 0, timezone=answer).problems()
        return next((problem.message for problem in problems), "")
    if name == "tilt" and not 0 <= answer <= 90:
        return "use degrees from 0 to 90"
    return ""


def station_text(answers: dict[str, Any], store: str) -> str:
    """Return the text of the sample station file, with the answers and the store's path filled in."""
    library = Library()
    profile_name = answers["profile"]
    if profile_name not in library.paths:
        raise UserError(f"--profile: {profile_name!r} is not known; {suggest(profile_name, library.paths)}")
    profile = library.get(profile_name)

    text = SAMPLE.read_text()
    for table, settings in _settings_by_table(answers, store).items():
        for key, value in settings.items():
            if value is not None:
                text = _set_key(text, table, key, value)
    if answers.get("web"):
        text = text.replace("# [web]\n# port", "[web]\nport")

    bus = bus_name(answers["url"])
    line = _line_settings(answers, profile.line or Line())
    address = _parse_address(str(answers.get("address", profile.address)))
    device = device_table(profile_name, bus, profile_name, profile, address, set())
    text = _replace_table(text, "bus", bus_table(bus, answers["url"], line))
    return _replace_table(text, "device", device)


def _settings_by_table(answers: dict[str, Any], store: str) -> dict[str, dict[str, Any]]:
    """Return the values to set in the sample, by table and key. A value of None leaves the sample's line as it is."""
    latitude = answers["latitude"]
    equator_azimuth = 180 if latitude >= 0 else 0
    host, port = _split_broker(answers["broker"])
    return {
        "station": {key: answers.get(key) for key in ("id", "latitude", "longitude", "elevation", "timezone")},
        "storage": {"path": store},
        "array": {
            "tilt": answers.get("tilt", _default_tilt(latitude)),
            "azimuth": answers.get("azimuth", equator_azimuth),
        },
        "mqtt": {"host": host, "port": port},
    }


def _split_broker(broker: str) -> tuple[str, int | None]:
    """Split HOST or HOST:PORT into the host, without any brackets around it, and the port or None."""
    match = _HOST_AND_PORT.fullmatch(broker)
    if match is None:
        return broker.strip("[]"), None
    return match["host"].strip("[]"), int(match["port"])


def _line_settings(answers: dict[str, Any], factory: Line) -> Line:
    """Return the factory's serial settings with any baud rate and parity of the answers. Parity means one stop bit."""
    parity: Parity = answers.get("parity", factory.parity)
    stopbits = factory.stopbits if parity == "N" else 1
    return Line(answers.get("baudrate", factory.baudrate), parity, stopbits)


def _parse_address(text: str) -> int | str:
    """Return a device's address as a number if it is one, and otherwise as it is."""
    return int(text) if re.fullmatch(r"\d{1,9}", text) else text


def _locate(pattern: str, text: str, start: int = 0) -> tuple[int, int]:
    """Return the start and the end of a pattern's first match from `start` on. The sample is known to have one."""
    match = re.compile(pattern, re.MULTILINE).search(text, start)
    assert match, pattern
    return match.span()


def _replace_table(text: str, table: str, replacement: str) -> str:
    """Return the text with its first `[[table]]`, and the keys directly below that, replaced."""
    start, end = _locate(rf"^\[\[{table}]]\n(?:\w.*\n)+", text)
    return text[:start] + replacement + text[end:]


def _set_key(text: str, table: str, key: str, value: str | float) -> str:
    """Return the text with a key of a table set, whether or not it was commented out. Its remark is kept."""
    _, end_of_heading = _locate(rf"^\[+{table}]", text)
    start, end = _locate(rf'^(?:# )?{key} = (?:".*?"|\S+) *', text, end_of_heading)
    setting = f"{key} = {toml(value)}"
    if text[end] == "#":
        setting = f"{setting} ".ljust(end - start)  # so that the remark stays in its column
    rest = re.sub(r"\A# e\.g\.;", "#", text[end:])  # the value is no longer an example
    return text[:start] + setting + rest


def _refuse_mistakes(text: str) -> None:
    """Load a station file's text as the daemon would, and raise a UserError that names the flag behind each mistake."""
    with tempfile.NamedTemporaryFile(suffix=".toml") as draft:
        draft.write(text.encode(errors="replace"))
        draft.flush()
        try:
            validation.load(Path(draft.name))
        except ConfigError as error:
            lines = ["nothing was written"]
            for problem in error.problems:
                flag = _FLAG_OF_KEY.get(problem.key, problem.key.rpartition(".")[2])
                lines.append(f"--{flag}: {problem.message}")
            raise UserError("\n  ".join(lines)) from None
