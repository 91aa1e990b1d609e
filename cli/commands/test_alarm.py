"""The `heliolog test-alarm` command, which shows whether alarms reach their recipients."""

import json
import sys
import time
from pathlib import Path
from typing import Any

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
_POLL_SECONDS = 0.2  # between questions to the daemon about its backlog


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
    alarms = [raised, replace(raised, state="cleared", message=f"cleared: {_TEXT}")]
    is_daemon_running = bool(ask(config.storage.path))
    failures = _send_through_daemon(config, alarms, wait) if is_daemon_running else _send_directly(config, path, alarms)
    if not failures:  # it has an entry for every recipient, also for one that was reached
        raise UserError(
            f"{path}: nobody is sent alarms; add webhook or email to [alarms], or run the daemon with [mqtt]"
        )
    for recipient, failure in failures.items():
        outcome = f"NOT delivered: {failure}" if failure else "delivered"
        click.echo(f"{recipient}: {outcome}")
    sys.exit(1 if any(failures.values()) else 0)


def _send_directly(config: StationFile, path: Path, alarms: list[Alarm]) -> dict[str, str | None]:
    """Send alarms to the webhook and by e-mail. Return for each recipient what went wrong, or None if nothing did."""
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


def _send_through_daemon(config: StationFile, alarms: list[Alarm], wait: int) -> dict[str, str | None]:
    """Store alarms for the running daemon to send, and wait up to `wait` seconds until it has.

    Return for each recipient why it was not reached, or None if it was. Without a recipient, nothing is stored.
    """
    recipients = _recipients(config)
    if not recipients:
        return {}
    with open_writer(config.storage.path) as store:
        last_seq = max(append(store, alarm) for alarm in alarms)
    if sys.stderr.isatty():
        click.echo(f"Waiting up to {wait} s for the daemon to deliver it ...", err=True)
    deadline = time.monotonic() + wait
    while answer := ask(config.storage.path):  # asking also makes the daemon look for new entries in the store
        health = json.loads(answer)
        waiting = _recipients_waiting(health, recipients, last_seq)
        if not waiting or time.monotonic() > deadline:
            causes = health["warnings"] | health["faults"]
            late = f"it is still waiting after {wait} s, and will be sent"
            return {name: causes.get(name, late) if name in waiting else None for name in recipients}
        time.sleep(_POLL_SECONDS)
    raise UserError("the daemon has stopped; the test alarm is stored, and will be sent when it runs again")


def _recipients(config: StationFile) -> list[str]:
    """Return the names of the outputs to which the station file has the daemon send alarms."""
    is_on = {
        "mqtt": config.mqtt and config.mqtt.json,
        "webhook": config.alarms.has_webhook,
        "email": config.alarms.email,
    }
    return [name for name in is_on if is_on[name]]


def _recipients_waiting(health: dict[str, Any], recipients: list[str], last_seq: int) -> list[str]:
    """Return the recipients that, by the daemon's health message, have not been sent every alarm up to `last_seq`.

    Raises UserError if the daemon lacks one of them, because it was started with another station file.
    """
    is_noticed = health["store"]["last_alarm"] >= last_seq
    backlog = health["backlog"]
    if absent := [name for name in recipients if name not in backlog]:
        raise UserError(f"the running daemon has no {absent[0]}; restart it, so that it reads the station file again")
    if not is_noticed:
        return recipients
    return [name for name in recipients if backlog[name].get("alarm", 0)]
