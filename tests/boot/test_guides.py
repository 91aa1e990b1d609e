"""The guides, typed in order by a user with sudo, beside the real service. `install.sh` is left to test_installing."""

import re
import shlex
from datetime import UTC, datetime

import numpy as np
import pytest

from heliolog.estimator import Site
from heliolog.estimator.geometry.sun import solar_position
from tests.support.guides import blocks, commands

from .checks import assert_all_published_is_stored, seconds, sunny
from .machine import STATION_FILE, STORE

NOW = datetime(2026, 6, 2, 18, tzinfo=UTC).timestamp()  # just after the dates that the guides name
MORE = {"scan PORT": " --timeout 1", "mosquitto_sub": " -C 12"}  # the emulator answers late; and nobody presses Ctrl-C
SUNNY_ROW = r"(?m)^2026-06-02T.*,(79|80)\d\."


@pytest.fixture(scope="module")
def machine(new_disk, booting):
    with booting(new_disk(), NOW) as machine:
        machine.run("useradd --create-home engineer; echo 'engineer ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/engineer")
        machine.set_clock()
        yield machine


def follow(machine, lines, port="PORT"):
    """All that they print. The service must then own its files, and no command may have ended in a traceback."""
    printed = ""
    for line in lines:
        if "install.sh" not in line:
            line += "".join(flags for words, flags in MORE.items() if words in line)
            printed += machine.run(f"runuser --login engineer --command {shlex.quote(line.replace('PORT', port))}")
    assert "Traceback" not in printed
    assert machine.run("find /var/lib/heliolog ! -user heliolog") == ""
    return printed


def assert_well(machine):
    now = machine.now()
    machine.wait("record", lambda record: sunny(record) and seconds(record) > now)
    assert machine.unit("NRestarts") == "0"


def write(machine, path, text):
    machine.run(f"printf %s {shlex.quote(text)} >>{path}")


def test_commissioning(machine):
    lines = [line for line in commands("commissioning") if "simulated" not in line]
    scan, check = (next(n for n, line in enumerate(lines) if word in line) for word in ("PORT", " check "))
    machine.run("udevadm settle")
    port = re.search(r"/dev/serial/by-id/\S*", follow(machine, lines[:scan]))[0]
    assert '"hukseflux-sr05"' in follow(machine, lines[scan:check], port)
    machine.run(f"sed -i 's/^# timeout = 0.3/timeout = 3/' {STATION_FILE}")
    write(machine, STATION_FILE, "[timing]\nrecord_seconds = 10\n")
    printed = follow(machine, lines[check:])
    assert re.search(r"ghi +(79|80)\d", printed) and "heliolog/roof/live {" in printed
    assert_well(machine)


def test_operating(machine):
    tables = blocks("operating", "toml")[0].replace("https://example.org", "http://127.0.0.1:8081")
    tables = tables.replace('"smtp.example.org"', '"127.0.0.1"\nport = 2525\nsecurity = "none"')
    write(machine, STATION_FILE, re.sub(r"(?m)^(username|password_file).*", "", tables))
    machine.run("systemctl restart heliolog")
    for name, days_ago in (("may.csv", 3), ("old-logger.csv", 4)):
        times = range(int(NOW) - days_ago * 86400, int(NOW) - (days_ago - 1) * 86400, 900)
        heights = solar_position(np.array(times) - 450, Site(31.07, -103.66)).cos_zenith.clip(0)
        rows = (f"{datetime.fromtimestamp(t, UTC)},{1000 * h**1.2:.1f}\n" for t, h in zip(times, heights, strict=True))
        write(machine, f"/home/engineer/{name}", "time,ghi\n" + "".join(rows))
    machine.heliolog("import /home/engineer/may.csv")  # so that there is a month to report

    printed = follow(machine, commands("operating"))
    assert "webhook: delivered" in printed and "email: delivered" in printed
    assert "New certificate" in follow(machine, ["cat may.html"])
    assert machine.run("find /home/engineer -name '*.png' -user engineer -size +10k")
    assert_well(machine)


def test_scada(machine):
    brokers, sunspec = blocks("scada", "toml")
    login, _, others = brokers.partition("[sparkplug]")
    keys = "\\n".join(re.findall(r"(?m)^(?:username|password_file).*", login))
    secret = "/etc/heliolog/mqtt-password"
    machine.run(f"echo secret >{secret}; chown root:heliolog {secret}; chmod 640 {secret}")
    machine.run(f"sed -i '/^.mqtt.$/a {keys}' {STATION_FILE}")
    write(machine, STATION_FILE, f"[sparkplug]{others}{sunspec}")
    machine.run("systemctl restart heliolog")
    assert_well(machine)

    printed = follow(machine, commands("scada"))
    assert "mqtt: connected" in printed
    assert re.search(r"\[40072]:\s+(79|80)\d\n", printed)
    assert re.search(r'heliolog_reading\{channel="ghi".* (79|80)\d', printed)


def test_upgrading(machine):
    """Onto a memory stick as it is sold, whose file system has no owners."""
    machine.run("mkfs.vfat -C /stick 65536; mkdir /mnt/usb; modprobe loop; mount -o loop /stick /mnt/usb")
    backup, *rest = commands("upgrading")
    follow(machine, [backup, backup])
    assert_all_published_is_stored(machine)
    follow(machine, rest)
    assert re.search(SUNNY_ROW, follow(machine, ["cat records.csv"]))
    assert machine.run(f"ls {STORE}.replaced-*")
    assert_well(machine)
    published = {(record["seq"], record["time"]) for record in machine.bodies("record")}
    assert len(published) == len(dict(published))


def test_troubleshooting(machine):
    (damaged,) = re.findall(r"\S+\.damaged-\S+", " ".join(commands("troubleshooting")))
    machine.run(f"install -o heliolog /mnt/usb/station.backup {damaged}")
    assert re.search(r"ghi +(79|80)\d", follow(machine, commands("troubleshooting")))
    assert re.search(SUNNY_ROW, follow(machine, ["cat saved.csv"]))
    assert_well(machine)
