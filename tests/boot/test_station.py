"""A new station with everything on, and then what years in the field do to it."""

import email
import email.policy
import os
import random
import re
import time

import pytest

from .checks import assert_all_published_is_stored, seconds, sunny
from .machine import STATION_FILE

CUTS = int(os.environ.get("CUTS", "20"))
EVERYTHING = """
[timing]
record_seconds = 1
estimate_seconds = 10
[alarms]
delay_seconds = 0
webhook = "http://127.0.0.1:8081/hook"
email = ["engineer@example.org"]
[report]
email = ["owner@example.org"]
[email]
host = "127.0.0.1"
port = 2525
security = "none"
sender = "station@example.org"
[forecast]
source = "open-meteo"
url = "http://127.0.0.1:8081"
[sparkplug]
group = "solar"
[homeassistant]
[sunspec]
"""


@pytest.fixture(scope="module")
def machine(new_disk, booting):
    with booting(new_disk()) as machine:
        yield machine


def test_it_is_commissioned_with_scan_and_init(machine):
    machine.run("udevadm settle")
    port = re.search(r"/dev/serial/by-id/\S*", machine.run("heliolog scan"))[0]
    found = machine.run(f"heliolog scan {port} --addresses 1-2 --timeout 2")
    assert '"kipp-zonen-smp"' in found and '"hukseflux-sr05"' in found
    place = "--id roof --latitude 31.07 --longitude -103.66 --elevation 815 --timezone America/Chicago --tilt 30"
    machine.heliolog(f"init {place} --url {port} --profile kipp-zonen-smp --broker 127.0.0.1 --web")
    machine.run(f"sed -i 's/^# timeout = 0.3/timeout = 3/' {STATION_FILE}; cat >>{STATION_FILE} <<END{EVERYTHING}END")
    assert "is OK" in machine.heliolog("check")
    assert re.search(r"ghi +(79|80)\d", machine.heliolog("read"))
    machine.set_clock()
    machine.run("systemctl start heliolog")
    assert "clock_unsynchronised" not in machine.wait("record", sunny)["flags"]
    status = machine.run(f"cat /proc/{machine.unit('MainPID')}/status")
    assert {"Seccomp:\t2", "NoNewPrivs:\t1", "CapBnd:\t0000000000000000"} <= {*status.splitlines()}
    assert "Uid:\t0" not in status
    assert machine.run("cat /sys/bus/usb-serial/devices/*/latency_timer") == "1\n"


def test_every_output_and_job_works_under_the_unit(machine):
    assert machine.wait("estimate", lambda estimate: estimate["dni"], since=0)["arrays"]["main"]["poa_global"] > 500
    for name in ("NBIRTH", "homeassistant", "forecast"):
        machine.wait(name, since=0)
    assert re.findall(r"0x\w{4}", machine.run("mbpoll -1 -0 -p 5020 -r 40000 -c 2 -t 4:hex 127.0.0.1")) == [
        f"0x{half.hex().upper()}" for half in (b"Su", b"nS")
    ]
    pages = (
        "[u.urlopen('http://127.0.0.1:8080' + p).read() for p in ('/', '/status.json', '/metrics', '/history.json')]"
    )
    assert machine.run(f'python3 -c "import urllib.request as u; print(*{pages})"').count("roof") >= 3
    assert machine.heliolog("test-alarm").count(": delivered") >= 3
    assert machine.bodies("webhook") and machine.bodies("mail")

    machine.clock_ahead += 86400  # into the next month
    machine.set_clock()
    mail = machine.wait("mail", lambda mail: b"report for June 2030" in mail, since=0)
    assert any(email.message_from_bytes(mail, policy=email.policy.default).iter_attachments())
    health = machine.wait("health", lambda health: not health["faults"])
    assert {"mqtt", "sparkplug", "sunspec", "homeassistant", "web"} <= health["outputs"].keys()
    assert not re.search("Traceback|exception|not permitted", machine.run("journalctl --unit heliolog --output cat"))
    assert machine.unit("NRestarts") == "0"


def test_the_adapter_is_pulled_and_replugged(machine):
    process = machine.unit("MainPID")
    machine.unplug()
    machine.wait("record", lambda record: record["channels"]["ghi"]["mean"] is None)
    machine.wait("health", lambda health: any(key.startswith(("device", "bus")) for key in health["faults"]))
    assert "ttyUSB" not in machine.run("ls /dev")
    machine.plug()
    machine.wait("record", sunny)
    assert machine.unit("MainPID") == process


def test_the_watchdog_restarts_a_frozen_process(machine):
    frozen, began = machine.unit("MainPID"), machine.now()
    machine.run(f"kill -STOP {frozen}")
    machine.wait("record", lambda record: sunny(record) and seconds(record) > began + 60)
    assert "Watchdog timeout" in machine.run("journalctl --unit heliolog --output cat")
    assert machine.unit("MainPID") != frozen
    print(f"Recording again {machine.now() - began:.0f} s after the freeze.")


def test_a_full_disk_loses_nothing(machine):
    process, since = machine.unit("MainPID"), len(machine.heard)
    fill = "fallocate -l $(($(stat -fc '%f * %S' /) - 50000000)) /filler || true; cat /dev/zero >>/filler || true"
    for _ in range(60):  # the daemon gives up its reserve, and that is taken too
        machine.run(fill)
        if machine.wait("health")["store"]["held"]:
            break
        time.sleep(2)
    full = machine.wait("health", lambda health: health["store"]["held"] >= 10)
    assert "is full" in full["faults"]["store"]
    machine.wait("live", lambda live: live["channels"]["ghi"])
    machine.run("rm /filler")
    health = machine.wait("health", lambda health: "store" not in health["faults"])
    machine.wait("record", lambda record: seconds(record) > seconds(health))
    times = sorted({seconds(record) for record in machine.bodies("record", since)})
    assert len([each for each in times if seconds(full) - 8 <= each <= seconds(full)]) >= 5
    assert (health["store"]["lost"], machine.unit("MainPID")) == (0, process)
    assert_all_published_is_stored(machine)


def test_it_boots_in_1970_and_says_so(machine):
    machine.run("sync")
    machine.cut_power()
    machine.boot(in_1970=True)
    early = machine.wait("record", lambda record: record["time"].startswith("1970") and sunny(record))
    assert "clock_unsynchronised" in early["flags"]
    before = machine.query("SELECT min(seq), count(*) FROM record WHERE time > 1e9")[0]
    machine.set_clock()
    later = machine.wait("record", lambda record: sunny(record) and not record["flags"])
    assert later["seq"] > early["seq"] and later["time"].startswith("2030")
    machine.wait("estimate", lambda estimate: estimate["dni"] and seconds(estimate) > seconds(later))
    assert before[0] == 1 == machine.query("SELECT min(seq) FROM record")[0][0]
    assert machine.unit("NRestarts") == "0"
    assert_all_published_is_stored(machine)


def test_power_cuts_lose_no_published_record_and_reuse_no_seq(machine):
    chance = random.Random(1)
    for cut in range(CUTS):
        for _ in range(chance.randint(1, 3)):
            machine.wait("record")
        if cut % 2:  # in the middle of the next write; the others fall just after a record is published
            written, deadline = machine.disk.stat().st_mtime_ns, time.monotonic() + 60
            while machine.disk.stat().st_mtime_ns == written:
                assert time.monotonic() < deadline, "nothing is written"
                time.sleep(0.0005)
        machine.cut_power()
        began = machine.now()
        machine.boot()
        machine.wait("record", lambda record, began=began: seconds(record) > began and sunny(record))
        if (done := cut + 1) % 5 == 0 or done == CUTS:
            counts = assert_all_published_is_stored(machine)
            assert "damaged" not in machine.run("ls /var/lib/heliolog")
            print(f"After {done} cuts the store has all that was published: {counts}")
