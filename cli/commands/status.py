"""`heliolog status`."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from heliolog.config import load
from heliolog.config.problems import counted
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.messages import Record, iso
from heliolog.daemon.runtime.instance_lock import ask

from ..options.common import config_option


@click.command()
@config_option
@click.option("--json", "as_json", is_flag=True, help="Print the health message itself.")
@click.option("--check", is_flag=True, help="Exit 0 if all is well, 1 with only warnings, 2 with a fault or no daemon.")
def command(path: Path, as_json: bool, check: bool) -> None:
    """Show the running daemon's health and alarms. Exits 1 if it is not running."""
    config = load(path)
    store = config.storage.path
    if answer := ask(store):
        health = json.loads(answer)
        click.echo(answer.decode() if as_json else "\n".join(_lines(health)))
        labels = {label for label, _ in _troubles(health)} if check else set()
        sys.exit(2 if "FAULT" in labels else 1 if labels else 0)
    click.echo(f"{config.station.id}: the daemon is not running on {store}", err=as_json)
    if not as_json and store.exists():
        with open_reader(store) as reader:
            record = reader.newest(Record)
        click.echo(f"last record: seq {record.seq}, {iso(record.time)}" if record else "the store has no records")
    sys.exit(2 if check else 1)


def _lines(health: dict[str, Any]) -> Iterator[str]:
    days, seconds = divmod(health["uptime_seconds"], 86400)
    rows = _troubles(health)
    faults = sum(label == "FAULT" for label, _ in rows)
    verdict = counted(faults, "fault").upper() if faults else "no faults"
    verdict += f", {counted(len(rows) - faults, 'warning')}" if len(rows) > faults else ""
    yield f"{health['station']}: running for {days} d {seconds // 3600} h {seconds // 60 % 60} min, {verdict}"
    rows += _devices(health) + _outputs(health) + _machine(health)
    for model, error in health.get("model_errors", {}).items():
        figures = f"DNI RMSE {error['dni_rmse']}, bias {error['dni_bias']} W/m2 over {error['intervals']} intervals"
        rows.append(("model", f"{model}: {figures}"))
    yield from (f"  {label:<8}{text}" for label, text in rows)


def _troubles(health: dict[str, Any]) -> list[tuple[str, str]]:
    """Faults first. A daemon of an older release has neither warnings nor alarms."""
    found = {key: ("warning", cause) for key, cause in health.get("warnings", {}).items()}
    found |= {key: ("FAULT", cause) for key, cause in health["faults"].items()}
    for alarm in health.get("alarms", ()):
        ended = "FAULT" if alarm["severity"] == "fault" else "warning", f"over, if it stays so: {alarm['message']}"
        label, cause = found.get(alarm["id"], ended)
        found[alarm["id"]] = label, f"{cause} (alarm since {alarm['time']})"
    return sorted((label, f"{key}: {cause}") for key, (label, cause) in found.items())


def _devices(health: dict[str, Any]) -> list[tuple[str, str]]:
    return [
        ("device", f"{name}: {device['state']} since {device['since']}, {counted(device['errors'], 'error')}")
        for name, device in health.get("devices", {}).items()
    ]


def _outputs(health: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for name, output in health.get("outputs", {}).items():
        words = ["connected" if output["connected"] else "NOT connected"] if "connected" in output else []
        if "listening" in output:  # a daemon of an older release does not tell its port
            port = f" on port {output['port']}" if "port" in output else ""
            words.append(("listening" if output["listening"] else "NOT listening") + port)
        said = ("connected", "listening", "port", "receive_maximum")
        words += [
            f"{key.replace('_', ' ')} {value}" for key, value in output.items() if key not in said and value is not None
        ]
        if backlog := health["backlog"].get(name):
            words.append("backlog " + " and ".join(counted(count, stream) for stream, count in backlog.items()))
        rows.append(("output", f"{name}: {', '.join(words)}"))
    return rows


def _machine(health: dict[str, Any]) -> list[tuple[str, str]]:
    clock, store, disk = health["clock"], health["store"], health.get("disk", {})
    state = "synchronised" if clock["synchronised"] else "NOT synchronised, so records are flagged"
    steps = (
        f"; stepped {counted(clock['steps'], 'time')}, last by {clock['last_step_seconds']} s" if clock["steps"] else ""
    )
    waiting = f"; {store['held']} waiting in memory, {store['lost']} lost" if store["held"] or store["lost"] else ""
    rows = [
        ("clock", f"{health['time']}, {state}{steps}"),
        ("store", f"up to record {store['last_seq']['record']} and estimate {store['last_seq']['estimate']}{waiting}"),
        *(("damaged", f"set aside as {path}") for path in store["set_aside"]),
    ]
    if sizes := [f"{disk[f'{key}_bytes'] / 1e6:.1f} MB {key}" for key in ("store", "free") if f"{key}_bytes" in disk]:
        rows.append(("disk", ", ".join(sizes)))
    return rows
