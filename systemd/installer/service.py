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
_LONGEST_RECORD = 300  # s; a longer one is not waited for
_GRACE_SECONDS = 60
_STEADY_SECONDS = 15

Health = dict[str, Any]


def booted() -> bool:
    """False while an image is being prepared."""
    return Path("/run/systemd/system").is_dir()


def wanted() -> bool:
    """Whether it runs, or would at the next boot. One that is stopped and disabled was meant to be off."""
    return attempt("systemctl", "is-enabled", UNIT).returncode == 0 or (booted() and _is_active())


def check_station_file() -> None:
    """Refuse a service that reads another station file, since its store would be neither backed up nor put back."""
    if booted() and (command := _property("ExecStart")) and str(STATION_FILE) not in re.split("[ =]", command):
        how = f"see `systemctl cat heliolog`, and move the station file to {STATION_FILE}"
        raise Failure(f"the service has been changed to read a station file that this script does not know; {how}")


def check_nothing_is_held(now: Health | None) -> None:
    """Refuse to stop a daemon whose records are in its memory alone."""
    if now and "store" in now["faults"] and (held := now["store"]["held"]):
        how = "fix that first, or give them up with `systemctl stop heliolog`"
        raise Failure(f"a restart would lose {held} entries that wait in memory, as {now['faults']['store']}; {how}")


def make_user() -> None:
    """With its folders. What is there stays as it is."""
    if attempt("id", "heliolog").returncode:
        run("useradd", "--system", "--user-group", "--home-dir", DATA, "--shell", "/usr/sbin/nologin", "heliolog")
    run("groupadd", "--system", "--force", "i2c")
    run("usermod", "--append", "--groups", "dialout,i2c", "heliolog")
    STATION_FILE.parent.mkdir(exist_ok=True)
    run("install", "-d", "-m", "0750", "-o", "heliolog", "-g", "heliolog", DATA)


def reload() -> None:
    """Have systemd and udev read their files again."""
    if booted():
        run("systemctl", "daemon-reload")
    if Path("/run/udev/control").exists():  # a container has no udev
        attempt("udevadm", "control", "--reload")
        subsystems = [f"--subsystem-match={name}" for name in ("tty", "usb-serial", "i2c-dev")]
        attempt("udevadm", "trigger", "--action=add", *subsystems)


def stop() -> None:
    """Also ends a round of restarts."""
    if booted() and _is_active():
        run("systemctl", "stop", UNIT)


def health(release: Release) -> Health | None:
    """None unless the daemon answers."""
    try:
        return dict(json.loads(attempt(*release.command("status", "--json")).stdout))
    except (ValueError, OSError):
        return None


def answering(now: Health | None, state: str = "ok") -> set[str]:
    """The instruments that answer, or that are in another `state`."""
    return {name for name, device in (now or {}).get("devices", {}).items() if device["state"] == state}


def start(release: Release, instruments: Collection[str] = ()) -> str | None:
    """Start the service and watch it. Returns why it has not come up, or None if it has."""
    since = f"--since=@{int(time.time())}"
    failure = "it did not start" if attempt("systemctl", "start", UNIT).returncode else _watch(release, instruments)
    if failure is None:
        return None
    log = attempt("journalctl", "--unit", UNIT, since, "--lines=12", "--output=cat", "--quiet").stdout
    return "\n  ".join([f"{failure}. The end of its log:", *log.splitlines()])


def shortfall(now: Health | None, stored: int | None, instruments: Collection[str]) -> str | None:
    """What a daemon that has come up would not show. It must have stored a record after the `seq` `stored`."""
    if now is None:
        return "it does not answer `heliolog status`"
    for key, cause in now["faults"].items():
        if key == "store" or key.startswith("worker."):
            return f"{key}: {cause}"
    if silent := sorted({*instruments} & now.get("devices", {}).keys() - answering(now)):
        return f"{', '.join(silent)} answered before, and now does not"
    if stored is not None and now["store"]["last_seq"]["record"] <= stored:
        return "it has stored no record"
    return None


def _watch(release: Release, instruments: Collection[str]) -> str | None:
    process, began, stored = _property("MainPID"), time.monotonic(), None
    seconds = int(setting("timing.record_seconds", release))
    waits_for_record = seconds <= _LONGEST_RECORD
    while True:
        now = health(release)
        if process == "0" or _property("MainPID") != process:
            return "it stopped by itself"
        if now and stored is None and waits_for_record:
            stored = now["store"]["last_seq"]["record"]
        failure, passed = shortfall(now, stored, instruments), time.monotonic() - began
        if passed > (_GRACE_SECONDS + seconds * waits_for_record if failure else _STEADY_SECONDS):
            # A logger that sends its lines minutes apart has not failed yet, and may need longer than we wait.
            return shortfall(now, stored, {*instruments} - answering(now, "starting"))
        time.sleep(4)


def _is_active() -> bool:
    return _property("ActiveState") != "inactive"


def _property(name: str) -> str:
    return run("systemctl", "show", "--value", f"--property={name}", UNIT)
