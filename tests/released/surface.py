"""Everything that a program outside can name, as lines of text. It runs against any release's tree."""

import importlib
import json
import re
import socket
import struct
import typing

import click
import msgspec
from click.testing import CliRunner
from tahutils.tahu.sparkplug_b_pb2 import Payload

from heliolog.config import StationFile
from tests.released.frozen_station import Station, fetch
from tests.support.broker import Mosquitto, Subscriber, reserve_port
from tests.support.meters import meter
from tests.support.needs import wait_for
from tests.support.station import ARRAY, SITE, mqtt, running

TRUTH = {"ghi": 800, "dhi": 100, "dni": 900, "poa_main": 790, "temp_air": 20, "temp_module": 45, "wind_speed": 3}
TOPICS = ("status", "meta", "live", "record", "estimate", "forecast", "health")
PUBLIC_MODULES = ("heliolog.estimator", "heliolog.drivers.files")
ROUTES = ("/", "/status.json", "/healthz", "/metrics", "/history", "/history.json", "/history.csv")
OUTPUTS = 5  # MQTT, Sparkplug, Home Assistant, SunSpec and the web


def commands(group):
    """Yield each command, each of its flags, and each choice that a flag has."""
    for name in group.list_commands(context := click.Context(group)):
        yield f"command {name}"
        for option in group.get_command(context, name).params:
            for flag in (*option.opts, *option.secondary_opts) if isinstance(option, click.Option) else ():
                yield f"flag {name} {flag}"
                yield from (f"flag {name} {flag} {choice}" for choice in getattr(option.type, "choices", ()))


def keys(kind=StationFile, path="key "):
    """Yield each key of the station file, and each choice that a key has."""
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        for field in msgspec.structs.fields(kind):
            yield path + field.encode_name
            yield from keys(field.type, f"{path}{field.encode_name}.")
    elif typing.get_origin(kind) is typing.Literal:
        yield from (f"{path[:-1]} = {choice}" for choice in typing.get_args(kind))
    else:
        for argument in typing.get_args(kind):
            yield from keys(argument, path)


def fields(value, path):
    """Yield the dotted path of each field in decoded JSON. A list's first item stands for all of them."""
    yield path
    if isinstance(value, dict):
        for key, child in value.items():
            yield from fields(child, f"{path}.{key}")
    elif isinstance(value, list) and value:
        yield from fields(value[0], path)


def sunspec(port):
    """Yield the place and the content of each model that the SunSpec server has."""

    def read(address, count):
        client.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, address, count))
        return stream.read(9 + 2 * count)[9:]

    with socket.create_connection(("127.0.0.1", port), timeout=60) as client, client.makefile("rb") as stream:
        address = 40002
        while (header := struct.unpack(">HH", read(address, 2)))[0] != 0xFFFF:
            number, length = header
            yield f"sunspec model {number} at {address}, {length} long"
            body = read(address + 2, length)
            if number == 64900:  # which of its floats have a value, and those that no model's weights decide
                floats = struct.unpack(f">{length // 2}f", body)
                yield from (f"sunspec float {n}" for n, value in enumerate(floats) if value == value)
                yield from (f"sunspec float {n} = {floats[n]:.0f}" for n in (0, 6, 7, 8, 9, 10, 15, 16, 17, 18, 24, 30))
            elif number != 1:
                yield f"sunspec model {number} = {body.hex(' ', 2)}"
            address += 2 + length


def python_names():
    """Yield the names that a program may import."""
    for module in PUBLIC_MODULES:
        for name in importlib.import_module(module).__all__:
            yield f"name {module}.{name}"


def profiles(group):
    """Yield the name of each instrument profile that is shipped."""
    listing = CliRunner().invoke(group, ["profiles"], catch_exceptions=False).stdout
    for name in re.findall(r"^([a-z][a-z0-9-]+)  ", listing, re.MULTILINE):
        yield f"profile {name}"


def routes(port):
    """Yield each route of the web server, the fields of those that give JSON, and the metrics."""
    for route in ROUTES:
        body = fetch(port, route)
        yield from fields(json.loads(body) if body.startswith("{") else None, f"route {route} ")
    metrics = fetch(port, "/metrics")
    for sample in re.findall(r"^(\w+(?:\{.*})?) ", metrics, re.MULTILINE):
        if "version" not in sample:
            yield f"metric {sample}"
    for family in re.findall(r"^# TYPE (.*)", metrics, re.MULTILINE):
        yield f"metric {family}"


def topics(messages):
    """Yield each MQTT topic, the fields of its payloads, and the metrics of Sparkplug's birth."""
    for message in messages:
        if not message.topic.startswith("spBv1.0"):
            yield f"topic {message.topic}"
        if message.topic.startswith(("heliolog/", "heliolog-ha/test/state")):
            yield from fields(json.loads(message.payload), f"field {message.topic} ")
        if "NBIRTH" in message.topic:
            for metric in Payload.FromString(message.payload).metrics:
                yield f"sparkplug {message.topic} {metric.name} {metric.datatype}"


def station_file(broker_port, sunspec_port, web_port):
    """Return a station file with every output on. Its calibration is overdue, so that there is an alarm."""
    device = meter(dict.fromkeys(TRUTH, "")).replace('"modbus"', '"modbus"\ncalibration_date = 2020-01-01')
    return f"""{SITE}{device}{ARRAY}area = 20
efficiency = 0.2
glazing = true
rated_kw = 100
[timing]
sample_seconds = 60
[alarms]
delay_seconds = 0
{mqtt(broker_port)}
[sparkplug]
group = "solar"
[homeassistant]
[forecast]
folder = "weather"
[sunspec]
port = {sunspec_port}
[web]
port = {web_port}
"""


def has_started(station):
    """Return whether every job has reported and every output is up."""
    health = json.loads(station.command("status", "--json"))
    outputs_up = [output for output in health["outputs"].values() if output.get("connected") or output.get("listening")]
    return {"forecast", "calibration", "disk", "instruments"} <= health.keys() and len(outputs_up) == OUTPUTS


def published(folder):
    """Run a station for six minutes, and yield the names in all of its outputs."""
    (folder / "weather").mkdir()
    rows = [f"2026-06-01T12:00Z,2026-06-{day:02}T{hour:02}:00Z,30,40" for day in (1, 2, 3) for hour in range(24)]
    (folder / "weather/now.csv").write_text("\n".join(["issued,time,cloud_cover,relative_humidity", *rows]))
    station = Station(folder)
    sunspec_port = reserve_port()
    web_port = reserve_port()
    with Mosquitto(folder) as broker, Subscriber(broker.port) as subscriber:
        with running(folder, station_file(broker.port, sunspec_port, web_port), truth=TRUTH) as daemon:
            wait_for(lambda: has_started(station))
            span = ("--start", "2026-06-01T01:00", "--end", "2026-06-01T02:00")
            station.command("correct", "--channel", "ghi", *span, "--factor", 1.02, "--reason", "a new certificate")
            daemon.run(361)
            subscriber.wait("health", lambda health: health["time"] >= "2026-06-01T16:06")
            for topic in (*TOPICS, "alarm", "correction", "state"):
                subscriber.wait(topic)
            wait_for(lambda: any("NBIRTH" in message.topic for message in subscriber.messages[:]))
            yield from sunspec(sunspec_port)
            yield from routes(web_port)
        yield from topics(subscriber.messages[:])


def surface(group, folder):
    """Return every name that the product offers. `group` is its command line, and `folder` an empty one."""
    lines = (*python_names(), *commands(group), *profiles(group), *keys(), *published(folder))
    return {line.replace(" .", " ").strip() for line in lines}
