"""The demo's viewer, which subscribes to the broker like any other client and prints what arrives."""

import contextlib
import json
import threading
from collections.abc import Iterator
from datetime import datetime, tzinfo
from typing import Any

import click
import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from heliolog.config.errors import UserError

from ..streams import output_has_failed

_HEADER = "local  zenith    GHI |   DNI (measured) | panel (measured) | by Reddy (2010) | kWh/m2 today  flags"
_LINES_UNDER_HEADER = 24
_MAX_PAYLOAD_CHARACTERS = 220  # that are shown of any message but an estimate
_ELLIPSIS = " ..."


@contextlib.contextmanager
def viewer(port: int, zone: tzinfo, page: str, stop: threading.Event) -> Iterator[None]:
    """Print the first message of each topic as it is, and then a line for each estimate, for the length of the block.

    `page` is the address of the status page, for the table's header. `stop` is set if standard output fails.
    """
    printer = _Printer(zone, page)
    failures: list[UserError] = []  # of standard output, met on the client's thread
    subscribed = threading.Event()

    def on_message(_client: paho.Client, _data: None, message: paho.MQTTMessage) -> None:
        """Print a message, and end the demo if nothing more can be printed."""
        try:
            printer.show(message.topic, message.payload.decode())
        except UserError as error:
            failures.append(error)
        if output_has_failed():
            stop.set()

    client = paho.Client(CallbackAPIVersion.VERSION2, "heliolog-demo-viewer")
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = on_message
    client.connect("127.0.0.1", port)
    client.subscribe("heliolog/#", 1)
    client.loop_start()
    subscribed.wait(5)
    try:
        yield
    finally:
        client.disconnect()
        client.loop_stop()
    if failures:
        raise failures[0]


class _Printer:
    """Prints messages, remembering which topics it has shown and when the table's header is due again."""

    def __init__(self, zone: tzinfo, page: str) -> None:
        self._zone = zone
        self._page = page
        self._seen_topics: set[str] = set()
        self._estimates_shown = 0

    def show(self, topic: str, payload: str) -> None:
        """Print a message's payload if it is the first of its topic, and a line of the table if it is an estimate."""
        is_estimate = topic.endswith("/estimate")
        if topic not in self._seen_topics:
            self._seen_topics.add(topic)
            click.secho(topic, bold=True)
            click.echo(f"  {payload if is_estimate else _shorten(payload)}")
        if is_estimate:
            if self._estimates_shown % _LINES_UNDER_HEADER == 0:
                caption = f"Simulated sky, W/m2. DNI and panel are estimated from GHI alone. Curves: {self._page}"
                click.secho(f"\n{caption}\n{_HEADER}", bold=True)
            self._estimates_shown += 1
            click.echo(_table_line(json.loads(payload), self._zone))


def _shorten(payload: str) -> str:
    """Cut a long payload short, and end it with an ellipsis."""
    if len(payload) < _MAX_PAYLOAD_CHARACTERS:
        return payload
    return payload[: _MAX_PAYLOAD_CHARACTERS - len(_ELLIPSIS)] + _ELLIPSIS


def _table_line(estimate: dict[str, Any], zone: tzinfo) -> str:
    """Write an estimate's payload as a line of the table, with the measured values beside the estimated ones."""
    time = datetime.fromisoformat(estimate["time"]).astimezone(zone)
    panel = estimate["arrays"]["main"]
    measured = estimate["measured"]
    groups = [
        f"{time:%H:%M} {_cell(estimate['solar_zenith'], 7, 1)} {_cell(estimate['ghi'], 6)}",
        f"{_cell(estimate['dni'], 5)} {_cell(measured['dni'], 10)}",
        f"{_cell(panel['poa_global'], 5)} {_cell(measured['sensor']['main']['poa_global'], 10)}",
        _cell(estimate["reddy"]["arrays"]["main"]["poa_global"], 15),
        f"{_cell(panel['energy_today'], 12, 3)}  {' '.join(estimate['flags'])}",
    ]
    return " | ".join(groups).rstrip()


def _cell(value: float | None, width: int, decimals: int = 0) -> str:
    """Write a number right-aligned in so many characters, or a dash if it is missing."""
    if value is None:
        return "-".rjust(width)
    return f"{value:{width}.{decimals}f}"
