"""The service's user and unit, and whether it has come up."""

import json
import re
import time
from collections.abc import Collection
from pathlib import Path
from typing import Any

from .releases import STATION_FILE, Release, setting
from .shell import Failure, attempt, run

UNIT = "heliolog.service"
DATA = Path("/var/lib/heliolog")

_LONGEST_AWAITED_RECORD_SECONDS = 300  # a longer record is not waited for
_GRACE_SECONDS = 60  # that a daemon may take to come up, beyond one record
_STEADY_SECONDS = 15  # that it is watched for even if all is well
_SECONDS_BETWEEN_LOOKS = 4
_NO_PROCESS = "0"  # systemd's MainPID of a service that is not running

Health = dict[str, Any]  # what `heliolog status --json` prints


def booted() -> bool:
    """Tell whether systemd is running. It is not while a disk image is being prepared."""
    return Path("/run/systemd/system").is_dir()


def is_wanted() -> bool:
    """Tell whether the service runs, or would at the next boot. One that is stopped and disabled is meant to be off."""
    is_enabled = attempt("systemctl", "is-enabled", UNIT).returncode == 0
    return is_enabled or (booted() and _is_active())


def check_station_file() -> None:
    """Raise Failure if the service reads another station file, whose store would be neither backed up nor put back."""
    if not booted():
        return
    command = _unit_property("ExecStart")
    if command and str(STATION_FILE) not in re.split("[ =]", command):
        advice = f"see `systemctl cat heliolog`, and move the station file to {STATION_FILE}"
        raise Failure(f"the service has been changed to read a station file that this script does not know; {advice}")


def check_nothing_is_held(status: Health | None) -> None:
    """Raise Failure if the daemon's store has a fault and entries wait in memory, since a stop would lose them."""
    if status and "store" in status["faults"] and (held := status["store"]["held"]):
        cause = status["faults"]["store"]
        advice = "fix that first, or give them up with `systemctl stop heliolog`"
        raise Failure(f"a restart would lose {held} entries that wait in memory, as {cause}; {advice}")


def make_user() -> None:
    """Create the service's user with its groups and folders, unless they exist."""
    if attempt("id", "heliolog").returncode != 0:
        run("useradd", "--system", "--user-group", "--home-dir", DATA, "--shell", "/usr/sbin/nologin", "heliolog")
    run("groupadd", "--system", "--force", "i2c")
    run("usermod", "--append", "--groups", "dialout,i2c", "heliolog")
    STATION_FILE.parent.mkdir(exist_ok=True)
    run("install", "-d", "-m", "0750", "-o", "heliolog", "-g", "heliolog", DATA)


def reload() -> None:
    """Have systemd and udev read their files again, and apply udev's rules to the ports that are plugged in."""
    if booted():
        run("systemctl", "daemon-reload")
    if Path("/run/udev/control").exists():  # a container has no udev
        attempt("udevadm", "control", "--reload")
        subsystems = [f"--subsystem-match={name}" for name in ("tty", "usb-serial", "i2c-dev")]
        attempt("udevadm", "trigger", "--action=add", *subsystems)


def stop() -> None:
    """Stop the service if it is running, or is between two attempts to start."""
    if booted() and _is_active():
        run("systemctl", "stop", UNIT)


def health(release: Release) -> Health | None:
    """Ask the running daemon for its health with a release's `status` command. Return None if it does not answer."""
    try:
        return dict(json.loads(attempt(*release.command("status", "--json")).stdout))
    except (ValueError, OSError):
        return None


def instruments_in_state(status: Health | None, state: str) -> set[str]:
    """Return the names of the devices that are in a state, such as "ok" or "starting"."""
    devices = (status or {}).get("devices", {})
    return {name for name, device in devices.items() if device["state"] == state}


def start(release: Release, instruments: Collection[str] = ()) -> str | None:
    """Start the service and watch it. Return why it has not come up, with the end of its log, or None if it has.

    `instruments` are the devices that answered before, and must answer again.
    """
    since = f"--since=@{int(time.time())}"
    if attempt("systemctl", "start", UNIT).returncode != 0:
        failure: str | None = "it did not start"
    else:
        failure = _watch(release, instruments)
    if failure is None:
        return None
    log = attempt("journalctl", "--unit", UNIT, since, "--lines=12", "--output=cat", "--quiet").stdout
    return "\n  ".join([f"{failure}. The end of its log:", *log.splitlines()])


def shortfall(status: Health | None, seq_at_start: int | None, instruments: Collection[str]) -> str | None:
    """Return the first sign in a daemon's health that it has not come up, or None if there is none.

    It must answer, have a working store and workers, and reach those of `instruments` that it still has. Unless
    `seq_at_start` is None, it must also have stored a record after that one.
    """
    if status is None:
        return "it does not answer `heliolog status`"
    for key, cause in status["faults"].items():
        if key == "store" or key.startswith("worker."):
            return f"{key}: {cause}"
    not_answering = status.get("devices", {}).keys() - instruments_in_state(status, "ok")
    if silent := sorted(not_answering & set(instruments)):
        return f"{', '.join(silent)} answered before, and now does not"
    if seq_at_start is not None and status["store"]["last_seq"]["record"] <= seq_at_start:
        return "it has stored no record"
    return None


def _watch(release: Release, instruments: Collection[str]) -> str | None:
    """Watch a daemon that has just been started, until it is well or its time is up. Return what is wrong, or None."""
    process = _unit_property("MainPID")
    started_at = time.monotonic()
    record_seconds = int(setting("timing.record_seconds", release))
    waits_for_record = record_seconds <= _LONGEST_AWAITED_RECORD_SECONDS
    patience = _GRACE_SECONDS
    if waits_for_record:
        patience += record_seconds

    seq_at_start = None
    while True:
        status = health(release)
        if process == _NO_PROCESS or _unit_property("MainPID") != process:
            return "it stopped by itself"
        if status and seq_at_start is None and waits_for_record:
            seq_at_start = status["store"]["last_seq"]["record"]
        seconds_to_watch = patience if shortfall(status, seq_at_start, instruments) else _STEADY_SECONDS
        if time.monotonic() - started_at > seconds_to_watch:
            # A logger that sends its lines minutes apart has not failed yet, and may need longer than we wait.
            return shortfall(status, seq_at_start, set(instruments) - instruments_in_state(status, "starting"))
        time.sleep(_SECONDS_BETWEEN_LOOKS)


def _is_active() -> bool:
    """Tell whether the service is in any state but inactive, which includes failed and waiting to restart."""
    return _unit_property("ActiveState") != "inactive"


def _unit_property(name: str) -> str:
    """Return one of the properties that `systemctl show` has for the service."""
    return run("systemctl", "show", "--value", f"--property={name}", UNIT)
