"""The `heliolog status` command, which shows the running daemon's health.

The daemon that answers may be of an older release, so any part of its health message that 0.1.0 lacked is optional.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click

from heliolog.config import StationFile, load
from heliolog.config.problems import counted
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.messages import Json, Record, iso
from heliolog.daemon.runtime.instance_lock import ask

from ..options.common import config_option

_FAULT = "FAULT"
_WARNING = "warning"
_OUTPUT_FIELDS_NOT_LISTED = ("connected", "listening", "port", "receive_maximum")


class _Row(NamedTuple):
    """One line of the status, with the label in its first column."""

    label: str
    text: str


@click.command()
@config_option
@click.option("--json", "as_json", is_flag=True, help="Print the health message itself.")
@click.option("--check", is_flag=True, help="Exit 0 if all is well, 1 with only warnings, 2 with a fault or no daemon.")
def command(path: Path, as_json: bool, check: bool) -> None:
    """Show the running daemon's health and alarms. Exits 1 if it is not running."""
    config = load(path)
    answer = ask(config.storage.path)
    if answer is None:
        _show_stopped(config, as_json)
        sys.exit(2 if check else 1)
    health = json.loads(answer)
    if as_json:
        click.echo(answer.decode())
    else:
        click.echo("\n".join(_lines(health)))
    if check:
        sys.exit(_exit_status(health))


def _show_stopped(config: StationFile, as_json: bool) -> None:
    """Say that the daemon is not running, and what it last recorded. With `as_json`, standard output stays empty."""
    store = config.storage.path
    click.echo(f"{config.station.id}: the daemon is not running on {store}", err=as_json)
    if as_json or not store.exists():
        return
    with open_reader(store) as reader:
        record = reader.newest(Record)
    if record is None:
        click.echo("the store has no records")
    else:
        click.echo(f"last record: seq {record.seq}, {iso(record.time)}")


def _exit_status(health: Json) -> int:
    """Return 2 if there is a fault, 1 if there are only warnings, and 0 if all is well."""
    labels = {row.label for row in _trouble_rows(health)}
    if _FAULT in labels:
        return 2
    if labels:
        return 1
    return 0


def _lines(health: Json) -> Iterator[str]:
    """Yield the lines of the status: a headline, and then the troubles and each part's state."""
    troubles = _trouble_rows(health)
    yield f"{health['station']}: running for {_duration(health['uptime_seconds'])}, {_verdict(troubles)}"
    rows = [
        *troubles,
        *_device_rows(health),
        *_output_rows(health),
        _clock_row(health),
        *_store_rows(health),
        *_model_rows(health),
    ]
    for row in rows:
        yield f"  {row.label:<8}{row.text}"


def _duration(seconds: int) -> str:
    """Write a number of seconds as days, hours and minutes."""
    hours, minutes = divmod(seconds // 60, 60)
    days, hours = divmod(hours, 24)
    return f"{days} d {hours} h {minutes} min"


def _verdict(troubles: list[_Row]) -> str:
    """Count the faults and warnings in a few words."""
    faults = sum(row.label == _FAULT for row in troubles)
    warnings = len(troubles) - faults
    verdict = counted(faults, "fault").upper() if faults else "no faults"
    if warnings:
        verdict += f", {counted(warnings, 'warning')}"
    return verdict


def _trouble_rows(health: Json) -> list[_Row]:
    """Return a row for each fault, warning and standing alarm, faults first. An alarm shares its cause's row."""
    troubles = {key: _Row(_WARNING, cause) for key, cause in health.get("warnings", {}).items()}
    troubles |= {key: _Row(_FAULT, cause) for key, cause in health["faults"].items()}
    for alarm in health.get("alarms", ()):
        row = troubles.get(alarm["id"])
        if row is None:
            label = _FAULT if alarm["severity"] == "fault" else _WARNING
            row = _Row(label, f"over, if it stays so: {alarm['message']}")
        troubles[alarm["id"]] = _Row(row.label, f"{row.text} (alarm since {alarm['time']})")
    return sorted(_Row(row.label, f"{key}: {row.text}") for key, row in troubles.items())


def _device_rows(health: Json) -> Iterator[_Row]:
    """Yield each device's state and number of errors."""
    for name, device in health.get("devices", {}).items():
        yield _Row("device", f"{name}: {device['state']} since {device['since']}, {counted(device['errors'], 'error')}")


def _output_rows(health: Json) -> Iterator[_Row]:
    """Yield each output's state, figures and backlog."""
    for name, output in health.get("outputs", {}).items():
        phrases = list(_output_state(output))
        for key, value in output.items():
            if key not in _OUTPUT_FIELDS_NOT_LISTED and value is not None:
                phrases.append(f"{key.replace('_', ' ')} {value}")
        if backlog := health["backlog"].get(name):
            phrases.append("backlog " + " and ".join(counted(count, stream) for stream, count in backlog.items()))
        yield _Row("output", f"{name}: {', '.join(phrases)}")


def _output_state(output: dict[str, Any]) -> Iterator[str]:
    """Yield whether an output is connected, if it is a client, and whether it is listening, if it is a server."""
    if "connected" in output:
        yield "connected" if output["connected"] else "NOT connected"
    if "listening" in output:
        phrase = "listening" if output["listening"] else "NOT listening"
        if "port" in output:
            phrase += f" on port {output['port']}"
        yield phrase


def _clock_row(health: Json) -> _Row:
    """Return the time, whether it is synchronised, and how often it was stepped."""
    clock = health["clock"]
    state = "synchronised" if clock["synchronised"] else "NOT synchronised, so records are flagged"
    text = f"{health['time']}, {state}"
    if clock["steps"]:
        text += f"; stepped {counted(clock['steps'], 'time')}, last by {clock['last_step_seconds']} s"
    return _Row("clock", text)


def _store_rows(health: Json) -> Iterator[_Row]:
    """Yield how far the store has got, any damaged files, and the sizes on its disk."""
    store = health["store"]
    text = f"up to record {store['last_seq']['record']} and estimate {store['last_seq']['estimate']}"
    if store["held"] or store["lost"]:
        text += f"; {store['held']} waiting in memory, {store['lost']} lost"
    yield _Row("store", text)
    for path in store["set_aside"]:
        yield _Row("damaged", f"set aside as {path}")
    disk = health.get("disk", {})
    sizes = [f"{disk[f'{name}_bytes'] / 1e6:.1f} MB {name}" for name in ("store", "free") if f"{name}_bytes" in disk]
    if sizes:
        yield _Row("disk", ", ".join(sizes))


def _model_rows(health: Json) -> Iterator[_Row]:
    """Yield each model's error against the station's own beam measurement."""
    for model, error in health.get("model_errors", {}).items():
        figures = f"DNI RMSE {error['dni_rmse']}, bias {error['dni_bias']} W/m2 over {error['intervals']} intervals"
        yield _Row("model", f"{model}: {figures}")
