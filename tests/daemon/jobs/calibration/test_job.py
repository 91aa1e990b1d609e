import dataclasses
import json
import threading

import numpy as np
import pytest

from heliolog.daemon.archive.documents.calibration import CALIBRATION_RUN
from heliolog.daemon.jobs.calibration import job
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.reddy.procedure import Constants, beam_normal
from tests.cli.analysis.command import invoke, rows_of
from tests.estimator.cloudy_year import SITE, cloudy, write_csv
from tests.support.documents import get_json, put_json
from tests.support.needs import wait_for
from tests.support.station import BASIC, MORNING, at, running

SARAGOSA = dataclasses.asdict(Constants())
TRUTH = {"ghi": 900.0}
SPRING = cloudy("2026-04-01", 60)


def outcome(daemon):
    return wait_for(lambda: daemon.health.published().get("calibration"), "the job's first pass")


def stored_spring(folder):
    with running(folder, BASIC + "[calibration]\nenabled = false\n", truth=TRUTH) as daemon:
        rows = [row for row in zip(SPRING.time.tolist(), SPRING.columns["ghi"].tolist(), strict=True) if row[1] > 0]
        with daemon.store.transaction() as connection:
            connection.executemany("INSERT INTO history VALUES (?, 300, ?, 1)", rows)


@pytest.fixture
def adopted(tmp_path):
    """The constants in `meta` after a daemon has calibrated itself in `tmp_path`."""
    stored_spring(tmp_path)
    with running(tmp_path, truth=TRUTH) as daemon:
        assert outcome(daemon)["outcome"] == "adopted"
        return daemon.description.published()["constants"]


def curve(meta, time):
    sun = solar_position(np.array([time - 150]), SITE)
    constants = Constants(**{name: meta[name] for name in SARAGOSA})
    return pytest.approx((beam_normal(sun.cos_zenith, sun.day_of_year, constants) * sun.cos_zenith)[0], abs=0.06)


def test_a_new_station_says_that_it_has_too_little_and_names_saragosas_constants(tmp_path):
    with running(tmp_path, truth=TRUTH) as daemon:
        assert outcome(daemon)["outcome"] == "too_few_days"
        assert daemon.description.published()["constants"] == SARAGOSA | {"source": "saragosa", "adopted": None}


def test_adopted_constants_survive_a_restart_and_are_used_live_and_offline(tmp_path, adopted):
    assert (adopted["source"], adopted["adopted"]) == ("calibration", MORNING)
    with running(tmp_path, truth=TRUTH) as daemon:
        assert daemon.description.published()["constants"] == adopted
        daemon.run(301)
        (estimate,) = daemon.estimates()
        assert len(CALIBRATION_RUN.keys(daemon.store)) == 1
    assert estimate.reddy.beam_horizontal == curve(adopted, estimate.time) != curve(SARAGOSA, estimate.time).expected

    day = write_csv(tmp_path / "day.csv", cloudy("2026-06-01", 1))
    done = invoke("estimate", day, "--config", tmp_path / "station.toml", "--model", "reddy")
    (row,) = (row for row in rows_of(done.stdout) if at(row["time"]) == estimate.time)
    assert float(row["beam_horizontal"]) == estimate.reddy.beam_horizontal
    assert f"adopted at {MORNING}" in done.stderr


def test_a_week_later_a_fit_that_is_no_better_is_kept_but_not_adopted(tmp_path, adopted):
    with running(tmp_path, start="2026-06-08T16:00:00Z", truth=TRUTH) as daemon:
        assert outcome(daemon)["outcome"] == "not_better"
        assert daemon.description.published()["constants"] == adopted
    listing = invoke("calibrate", "--config", tmp_path / "station.toml", "--past").stdout.splitlines()
    assert [line.split()[:2] for line in listing[2:]] == [[MORNING, "adopted"], ["2026-06-08T16:00:00Z", "not_better"]]


def test_the_command_finds_in_the_store_what_the_daemon_does(tmp_path):
    stored_spring(tmp_path)
    invoke("calibrate", "--config", tmp_path / "station.toml", "-o", tmp_path / "found.json")
    with running(tmp_path, truth=TRUTH) as daemon:
        outcome(daemon)
        constants = dataclasses.asdict(daemon.latest.constants.value)
    assert constants == json.loads((tmp_path / "found.json").read_text())["constants"] != SARAGOSA


def test_with_calibration_off_the_named_file_is_used_and_adopted_constants_are_not(tmp_path, adopted):
    mine = SARAGOSA | {"b": 1111.0}
    (tmp_path / "mine.json").write_text(json.dumps({"version": 1, "constants": mine}))
    text = BASIC + '[calibration]\nenabled = false\n[estimator]\ncalibration = "mine.json"\n'
    with running(tmp_path, text, truth=TRUTH) as daemon:
        assert daemon.description.published()["constants"] == mine | {"source": "calibration_file", "adopted": None}
        daemon.run(301)
        (estimate,) = daemon.estimates()
    assert estimate.reddy.beam_horizontal == curve(mine, estimate.time)


def test_constants_that_the_user_changes_take_over_and_a_slow_fit_holds_up_no_record(tmp_path, adopted, monkeypatch):
    entered, release, real = threading.Event(), threading.Event(), job.calibrate

    def slow(*arguments):
        entered.set()
        release.wait(120)
        return real(*arguments)

    monkeypatch.setattr(job, "calibrate", slow)
    with running(tmp_path, BASIC + "[estimator.reddy]\nb = 1000\n", truth=TRUTH) as daemon:
        try:
            wait_for(entered.is_set, "the fit to begin")
            daemon.run(301)
            assert [record.channels["ghi"].count for record in daemon.records()[1:]] == [3] * 4
            assert daemon.description.published()["constants"]["source"] == "station_file"
        finally:
            release.set()
        assert outcome(daemon)["outcome"] == "adopted"


def test_a_result_from_a_newer_heliolog_is_left_alone(tmp_path):
    stored_spring(tmp_path)
    with running(tmp_path, BASIC + "[calibration]\nenabled = false\n", truth=TRUTH) as daemon:
        put_json(daemon.store, "calibration", "00000001", {"version": 2})
    with running(tmp_path, truth=TRUTH) as daemon:
        assert outcome(daemon)["outcome"] == "adopted"
        assert get_json(daemon.store, "calibration", "00000001") == {"version": 2}
        assert "store" not in daemon.health.faults()
