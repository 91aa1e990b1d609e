"""`heliolog test-alarm`."""

import json
import sys
import time
from pathlib import Path

import click
from msgspec.structs import replace

from heliolog.config import StationFile, load
from heliolog.config.errors import UserError
from heliolog.daemon.alarms.delivery import senders
from heliolog.daemon.archive.store.amending import append, open_writer
from heliolog.daemon.messages import Alarm
from heliolog.daemon.runtime.instance_lock import ask

from ..options.common import config_option

_TEXT = "this is a test, sent with `heliolog test-alarm`; nothing is wrong"


@click.command()
@config_option
@click.option(
    "--wait",
    type=click.IntRange(1, 3600),
    default=60,
    show_default=True,
    metavar="SECONDS",
    help="How long the daemon may take to deliver it.",
)
def command(path: Path, wait: int) -> None:
    """Raise and clear a test alarm, and send it to every recipient. Exits 1 if any was not reached.

    A running daemon sends it, as it would a real one. Without one, this command sends to the webhook and by e-mail.
    """
    config = load(path)
    raised = Alarm(time=int(time.time()), id="test", kind="test", state="raised", severity="warning", message=_TEXT)
    pair = [raised, replace(raised, state="cleared", message=f"cleared: {_TEXT}")]
    failures = _by_daemon(config, pair, wait) if ask(config.storage.path) else _directly(config, path, pair)
    if not failures:
        raise UserError(
            f"{path}: nobody is sent alarms; add webhook or email to [alarms], or run the daemon with [mqtt]"
        )
    for name, failure in failures.items():
        click.echo(f"{name}: {f'NOT delivered: {failure}' if failure else 'delivered'}")
    sys.exit(1 if any(failures.values()) else 0)


def _directly(config: StationFile, path: Path, alarms: list[Alarm]) -> dict[str, str | None]:
    failures: dict[str, str | None] = {}
    for sender in senders(config, path):
        try:
            for first in range(0, len(alarms), sender.batch):
                failures[sender.name] = sender.send(alarms[first : first + sender.batch])
        except OSError as error:
            failures[sender.name] = str(error)
    if failures and config.mqtt:
        click.echo("mqtt: not tried, since the daemon is not running")
    return failures


def _by_daemon(config: StationFile, alarms: list[Alarm], wait: int) -> dict[str, str | None]:
    on = {"mqtt": config.mqtt and config.mqtt.json, "webhook": config.alarms.has_webhook, "email": config.alarms.email}
    if not (recipients := [name for name, each in on.items() if each]):
        return {}
    with open_writer(config.storage.path) as store:
        last = max(append(store, alarm) for alarm in alarms)
    if sys.stderr.isatty():
        click.echo(f"Waiting up to {wait} s for the daemon to deliver it ...", err=True)
    deadline = time.monotonic() + wait
    while answer := ask(config.storage.path):  # asking also makes the daemon look
        health = json.loads(answer)
        waiting = {name: health["backlog"].get(name, {}).get("alarm", 0) for name in recipients}
        seen = health["store"]["last_alarm"] >= last
        if absent := [name for name in recipients if name not in health["backlog"]]:
            raise UserError(
                f"the running daemon has no {absent[0]}; restart it, so that it reads the station file again"
            )
        if (seen and not any(waiting.values())) or time.monotonic() > deadline:
            causes = health["warnings"] | health["faults"]
            late = f"it is still waiting after {wait} s, and will be sent"
            return {name: None if seen and not count else causes.get(name, late) for name, count in waiting.items()}
        time.sleep(0.2)
    raise UserError("the daemon has stopped; the test alarm is stored, and will be sent when it runs again")
