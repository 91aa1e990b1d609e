"""Subscribes like any other client, and prints what arrives."""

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


@contextlib.contextmanager
def viewer(port: int, zone: tzinfo, page: str, stop: threading.Event) -> Iterator[None]:
    """Show the first message of each topic as it is, then a line for each estimate."""
    seen: set[str] = set()
    lines = 0
    failures: list[UserError] = []  # of standard output, met on the client's thread
    subscribed = threading.Event()

    def show(_client: paho.Client, _data: None, message: paho.MQTTMessage) -> None:
        nonlocal lines
        text, is_estimate = message.payload.decode(), message.topic.endswith("/estimate")
        try:
            if message.topic not in seen:
                seen.add(message.topic)
                click.secho(message.topic, bold=True)
                click.echo(f"  {text if is_estimate or len(text) < 220 else text[:216] + ' ...'}")
            if is_estimate:
                if lines % 24 == 0:
                    click.secho(
                        f"\nSimulated sky, W/m2. DNI and panel are estimated from GHI alone. Curves: {page}\n{_HEADER}",
                        bold=True,
                    )
                lines += 1
                click.echo(_line(json.loads(text), zone))
        except UserError as error:
            failures.append(error)
        if output_has_failed():
            stop.set()

    client = paho.Client(CallbackAPIVersion.VERSION2, "heliolog-demo-viewer")
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = show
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


def _line(estimate: dict[str, Any], zone: tzinfo) -> str:
    def cell(value: float | None, width: int, decimals: int = 0) -> str:
        return "-".rjust(width) if value is None else f"{value:{width}.{decimals}f}"

    panel, measured, reddy = estimate["arrays"]["main"], estimate["measured"], estimate["reddy"]
    return (
        f"{datetime.fromisoformat(estimate['time']).astimezone(zone):%H:%M} {cell(estimate['solar_zenith'], 7, 1)}"
        f" {cell(estimate['ghi'], 6)} | {cell(estimate['dni'], 5)} {cell(measured['dni'], 10)}"
        f" | {cell(panel['poa_global'], 5)} {cell(measured['sensor']['main']['poa_global'], 10)}"
        f" | {cell(reddy['arrays']['main']['poa_global'], 15)}"
        f" | {cell(panel['energy_today'], 12, 3)}  {' '.join(estimate['flags'])}"
    ).rstrip()
