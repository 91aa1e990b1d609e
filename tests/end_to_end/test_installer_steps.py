"""The installer's decisions, in a temporary folder. systemd, pip and each version's Python are played by `Pi`."""

import json
import os
import shutil
import signal
import subprocess
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

from systemd.installer import actions, packages, releases, service, shell
from systemd.installer.shell import Failure
from tests.support.needs import ROOT


class Pi:
    def __init__(self, folder):
        self.file, self.store = folder / "etc/station.toml", folder / "station.db"
        self.running, self.enabled = None, False  # the version that runs
        self.reads, self.broken, self.faults = self.file, None, {}
        self.dome = self.dome_at_start = "ok"
        self.seconds = self.stops = 0

    def install(self, version, backup=None):
        self.version = version
        return actions.install(ROOT, backup)

    def pip(self, source, folder):
        (folder / f"lib/python3/site-packages/heliolog-{self.version}.dist-info").mkdir(parents=True)
        (folder / "bin").mkdir()
        (folder / "bin/python").touch()

    def sleep(self, seconds):
        self.seconds += seconds

    def run(self, command, **options):
        if command[0] in ("cp", "sync"):
            return subprocess.run(command, **options)
        if command[0] == "systemctl":
            status, said = self.systemctl(*command[1:])
        elif command[0] == "journalctl" or "--version" in command:
            status, said = 0, ""
        else:
            status, said = self.python(releases.Release(Path(command[0]).parents[1]).version, *command[3:])
        return subprocess.CompletedProcess(command, status, said, said)

    def systemctl(self, verb, *rest):
        self.enabled |= verb == "enable"
        if verb == "stop":
            self.running, self.stops = None, self.stops + 1
        elif verb == "start":
            self.running = None if (version := releases.in_use().version) == self.broken else version
            self.dome = self.dome_at_start
        elif verb == "show":
            state = {"ActiveState": "active" if self.running else "inactive", "MainPID": "7" if self.running else "0"}
            state["ExecStart"] = f"{{ argv[]=heliolog run --config {self.reads} ; }}"
            return 0, state[rest[1].removeprefix("--property=")]
        return int(verb == "is-enabled" and not self.enabled), ""

    def python(self, version, script, *arguments):
        if "MIGRATIONS" in script:
            return 0, "2"
        if script != "heliolog.daemon":
            tables = tomllib.loads(Path(arguments[0]).read_text())
            if tables.get("needs", "") > version:
                return 1, "needs: unknown key"
            return 0, tables["store"] if "storage.path" in script else "60"
        if arguments[0] == "backup":
            shutil.copy(self.store, arguments[1])
        if arguments[0] == "status" and self.running:
            stored = {"last_seq": {"record": self.seconds // 60}, "held": 40 * bool(self.faults)}
            return 0, json.dumps({"faults": self.faults, "devices": {"dome": {"state": self.dome}}, "store": stored})
        return 0, ""


@pytest.fixture
def pi(tmp_path, monkeypatch):
    """Version 1 is installed, and runs."""
    pi = Pi(tmp_path)
    for name in ("IN_USE", "RELEASES", "COMMAND", "BACKUPS"):
        monkeypatch.setattr(releases, name, tmp_path / name)
    monkeypatch.setattr(releases, "SYSTEM_FILES", tuple(tmp_path / each.name for each in releases.SYSTEM_FILES))
    for module in (releases, actions, service):
        monkeypatch.setattr(module, "STATION_FILE", pi.file)
    monkeypatch.setattr(shell, "subprocess", SimpleNamespace(run=pi.run, DEVNULL=subprocess.DEVNULL))
    monkeypatch.setattr(packages, "install", pi.pip)
    monkeypatch.setattr(service, "time", SimpleNamespace(time=int, monotonic=lambda: pi.seconds, sleep=pi.sleep))
    for module, name in ((service, "booted"), (service, "make_user"), (service, "reload"), (os, "sync")):
        monkeypatch.setattr(module, name, lambda: True)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    pi.file.parent.mkdir()
    pi.file.write_text(f'store = "{pi.store}"\n')
    pi.store.write_bytes(b"x" * 1000)
    assert pi.install("1") and pi.running == "1" and pi.enabled
    return pi


def test_installing_a_version_again_keeps_the_way_back_to_the_one_before(pi):
    first = pi.file.read_text()
    pi.install("2")
    pi.file.write_text(first + 'needs = "2"')
    pi.install("2")
    pi.install("2")
    assert len(list(releases.RELEASES.iterdir())) == 2
    assert actions.roll_back() and (pi.running, pi.file.read_text()) == ("1", first)


def test_an_upgrade_that_fails_goes_back(pi):
    pi.broken = "2"
    assert not pi.install("2") and pi.running == "1"


def test_a_fault_of_the_script_itself_goes_back_too(pi, monkeypatch):
    monkeypatch.setattr(service, "reload", lambda: 1 / (releases.in_use().version == "1"))
    assert not pi.install("2") and pi.running == "1"


def test_going_back_within_one_format_needs_no_backup_and_leaves_the_store(pi, tmp_path):
    pi.install("2", backup=tmp_path / "on a stick")
    (tmp_path / "on a stick").unlink()
    pi.store.write_text("with later records")
    assert actions.roll_back() and (pi.running, pi.store.read_text()) == ("1", "with later records")


@pytest.mark.parametrize(("running", "enabled"), [(None, False), (None, True), ("1", False)])
def test_only_a_service_that_is_stopped_and_disabled_stays_off(pi, running, enabled):
    pi.running, pi.enabled = running, enabled
    on = bool(running or enabled)
    assert pi.install("2") and (pi.running, pi.enabled) == ("2" if on else None, enabled)
    assert actions.roll_back() and (pi.running, pi.enabled) == ("1" if on else None, enabled)


@pytest.mark.parametrize("action", [lambda pi: pi.install("3"), lambda pi: actions.roll_back()])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"faults": {"store": "the disk is read-only"}}, "would lose 40 entries"),
        ({"reads": "/srv/roof.toml"}, "a station file that this script does not know"),
    ],
)
def test_a_daemon_that_a_restart_would_harm_is_left_running(pi, action, change, cause):
    pi.install("2")
    vars(pi).update(change, stops=0)
    with pytest.raises(Failure, match=cause):
        action(pi)
    assert (pi.stops, releases.in_use().version) == (0, "2")


@pytest.mark.parametrize("why", ["it was edited before the upgrade", "the store has moved"])
def test_there_is_no_going_back_to_a_station_file_that_would_not_do(pi, why):
    if why == "the store has moved":
        pi.install("2")
        pi.file.write_text('store = "/mnt/station.db"\nneeds = "2"')
    else:
        pi.file.write_text(pi.file.read_text() + 'needs = "2"')
        pi.install("2")
    pi.stops = 0
    with pytest.raises(Failure, match="1 does not accept the station file:\nneeds: unknown key"):
        actions.roll_back()
    assert (pi.stops, pi.running, list(pi.file.parent.iterdir())) == (0, "2", [pi.file])


@pytest.mark.parametrize(("free", "fits"), [(50_001_999, False), (50_002_000, True)])
def test_the_disk_must_have_room_for_the_backup_and_for_the_way_back(pi, monkeypatch, free, fits):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    if fits:
        pi.install("2")
    else:
        with pytest.raises(Failure, match="--backup FILE"):
            pi.install("2")
    assert pi.running == ("2" if fits else "1")


@pytest.mark.parametrize(("state", "running"), [("starting", "2"), ("down", "1")])
def test_a_logger_whose_next_line_is_not_due_yet_fails_no_upgrade(pi, state, running):
    pi.dome_at_start = state
    pi.install("2")
    assert pi.running == running
