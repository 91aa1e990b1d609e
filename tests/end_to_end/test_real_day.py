"""A measured day goes in at the instruments, and comes out at a subscriber."""

import csv
import gzip

import numpy as np
import pytest

from heliolog.estimator import Series
from tests.support.broker import Subscriber
from tests.support.needs import shared
from tests.support.station import at, heliolog, mqtt, running

STATION = """
[station]
id = "qiqihar"
latitude = 47.796
longitude = 124.485
elevation = 170
timezone = "Asia/Shanghai"

[timing]
sample_seconds = 30

[[bus]]
name = "rs485"
url = "/dev/simulated"
baudrate = 115200
timeout = 5

[[device]]
name = "band"
bus = "rs485"
profile = "rsr-modbus"
positions = { ghi = 1, dhi = 2 }

[[array]]
name = "main"
tilt = 47.8
area = 10
efficiency = 0.2
"""
MIDNIGHT = at("2024-07-10T00:00:00+08:00")


def measured_day():
    with gzip.open(shared("data/measured/qiqihar_2024.csv.gz"), "rt") as file:
        lines = [line for line in file if line.startswith(("time", "2024-07-09", "2024-07-10"))]
    rows = [row for row in csv.DictReader(lines) if MIDNIGHT < at(row["time"]) <= MIDNIGHT + 86400]
    columns = {name: np.array([row[name] or "nan" for row in rows], float) for name in ("ghi", "dhi", "dni")}
    return Series(np.array([at(row["time"]) for row in rows]), 60, columns)


def test_the_estimates_received_are_those_of_the_offline_command_on_the_stored_records(tmp_path, mosquitto):
    day = measured_day()
    with Subscriber(mosquitto.port) as subscriber:
        for start, seconds in ((MIDNIGHT, 12 * 3600 + 120), (MIDNIGHT + 12 * 3600 + 150, 12 * 3600 - 150)):
            with running(tmp_path, STATION + mqtt(mosquitto.port), start, replay=day) as daemon:
                daemon.run(seconds)
                if start > MIDNIGHT:
                    subscriber.wait("estimate", lambda estimate: estimate["seq"] == 288)
                    subscriber.wait("record", lambda record: record["seq"] == 1440)
    records = {record["seq"]: record for record in subscriber.payloads("record")}.values()
    received = list({estimate["seq"]: estimate for estimate in subscriber.payloads("estimate")}.values())
    assert [record["channels"]["ghi"]["mean"] for record in records] == pytest.approx(day.columns["ghi"], abs=0.001)

    assert heliolog("export", "--config", daemon.path, "-o", tmp_path / "records.csv").returncode == 0
    offline = list(
        csv.DictReader(heliolog("estimate", tmp_path / "records.csv", "--config", daemon.path).stdout.splitlines())
    )
    thesis = heliolog("estimate", tmp_path / "records.csv", "--config", daemon.path, "--model", "reddy").stdout
    assert len(received) == 288
    for live, row, reddy in zip(received, offline, csv.DictReader(thesis.splitlines()), strict=True):
        assert (live["time"], live["flags"]) == (row["time"], row["flags"].split())
        for name in ("solar_zenith", "ghi", "dni", "dhi"):
            assert live[name] == pytest.approx(
                float(row[name]), abs=0.1001
            )  # one may round up where the other does not
        assert live["arrays"]["main"]["poa_global"] == pytest.approx(float(row["poa_global"]), abs=0.1001)
        assert live["reddy"]["arrays"]["main"]["poa_global"] == pytest.approx(float(reddy["poa_global"]), abs=0.1001)
        assert live["reddy"]["case"] == int(reddy["case"])

    total = received[-1]["arrays"]["main"]
    assert total["energy_today"] == pytest.approx(sum(float(row["poa_global"]) for row in offline) / 12000, abs=0.001)
    high_sun = sum(float(row["poa_global"]) for row in offline if float(row["solar_zenith"]) < 70)
    assert total["energy_today_under_70"] == pytest.approx(high_sun / 12000, abs=0.001)
    assert total["output_today"] == pytest.approx(total["energy_today"] * 10 * 0.2, abs=0.0001)
    noon = slice(120, 168)
    pyrheliometer = day.columns["dni"].reshape(-1, 5).mean(axis=1)[noon]
    assert [each["measured"]["dni"] for each in received[noon]] == pytest.approx(pyrheliometer, abs=40)
