import importlib
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from heliolog.daemon.archive.importing import importer
from heliolog.daemon.messages import Summary, Tally
from heliolog.daemon.runtime.instance_lock import InstanceLock
from heliolog.estimator import Series
from tests.cli.analysis.command import rows_of, table_of
from tests.support.past import MAST, NOON, Past, energy, record
from tests.support.station import BASIC, at

DAY = ("--start", "2026-06-01", "--end", "2026-06-02")


def contents(past):
    with closing(sqlite3.connect(past.file)) as connection:
        return list(connection.iterdump())


def test_it_makes_the_store_and_a_second_import_changes_nothing(past, run):
    file = past.write(sun := past.sunshine())
    assert "1,440 values added: ghi" in run("import", file).stdout
    before = contents(past)
    assert "1,440 imported before" in run("import", file).stdout
    assert contents(past) == before
    assert past.day().channels["ghi"].total[0] == approx(energy(sun))
    assert past.sql("SELECT count(*) FROM record UNION ALL SELECT count(*) FROM estimate") == [(0,), (0,)]


def test_other_values_replace_imported_ones_only_when_asked_and_can_be_removed(past, run):
    sun = past.sunshine()
    past.store([record(NOON, ghi=60)])
    own = (60 - sun.columns["ghi"][839]) / 60e3
    run("import", past.write(sun))
    dimmer = past.write(Series(sun.time, 60, {"ghi": sun.columns["ghi"] * 0.9}))
    assert "add --replace" in run("import", dimmer).stderr
    assert past.day().channels["ghi"].total[0] == approx(energy(sun) + own)
    run("import", dimmer, "--replace")
    assert past.day().channels["ghi"].total[0] == approx((energy(sun) + own) * 0.9 + 0.0001)
    run("import", "--remove", *DAY)
    assert past.day().channels["ghi"].total[0] == approx(0.001)
    assert past.sql("SELECT count(*) FROM imported") == [(0,)]


def test_an_import_that_is_cut_short_is_finished_by_the_next(past, run, monkeypatch):
    file, calls = past.write(sun := past.sunshine(2, 300)), []
    with monkeypatch.context() as patch:
        patch.setattr(
            importer,
            "note_change",
            lambda *given, note=importer.note_change: 1 / (2 - len(calls)) and calls.append(note(*given)),
        )
        with pytest.raises(ZeroDivisionError):
            run("import", file)
    assert past.day().channels["ghi"].total[0] == approx(energy(sun.rows(0, 288)))
    assert "60 values added" in run("import", file).stdout


def test_zeros_at_noon_and_impossible_values_are_kept_but_not_counted(past, run):
    sun = past.sunshine()
    spoilt = sun.columns["ghi"].copy()
    spoilt[800:860], spoilt[900] = 0, 6553.5
    run("import", past.write(Series(sun.time, 60, {"ghi": spoilt})))
    ghi = past.day().channels["ghi"]
    assert ghi.total[0] == approx(energy(sun) - energy(sun.rows(800, 860)) - energy(sun.rows(900, 901)))
    assert ghi.availability[0] == approx(1 - 61 / 840, abs=0.005)
    row = rows_of(run("export").stdout)[900]
    assert (row["ghi"], row["ghi_used"], row["ghi_flags"], row["flags"]) == ("6553.5", "", "impossible", "imported")


def test_a_counter_is_taken_as_its_increase_and_weather_in_the_channels_unit(tmp_path, run):
    past = Past(tmp_path, (BASIC + MAST).replace("degC", "degF"))
    sun = past.sunshine(seconds=3600)
    columns = {"meter": 5000 + 2.0 * np.arange(24), "rain": np.full(24, 0.5), "temp_air [degC]": np.full(24, 10.0)}
    run("import", past.write(Series(sun.time, 3600, {**sun.columns, **columns})))
    found = past.day().channels
    assert (found["meter"].total[0], found["rain"].total[0], found["temp_air"].mean[0]) == approx((46, 12, 50))


def test_our_own_export_comes_back_with_its_sums(past, run, tmp_path):
    rain = Summary(0.1, 0, 0.3, 0.1, 3, (), Tally(0.3, 0))
    past.store(record(NOON + 60 * minute, ghi=900 + minute, rain=rain) for minute in range(10))
    run("export", "-o", tmp_path / "out.csv")
    past.file.unlink()
    run("import", tmp_path / "out.csv")
    assert past.day().channels["rain"].total[0] == approx(3)


def test_it_never_pushes_the_store_over_its_limit(past, run, monkeypatch):
    monkeypatch.setattr(importer, "used_bytes", lambda _: 2_000_000_001)
    assert "storage.max_megabytes" in run("import", past.write(past.sunshine()), status=2).stderr


def test_a_store_of_the_release_is_upgraded_but_not_under_its_daemon(past, run):
    with closing(sqlite3.connect(past.file)) as connection:
        connection.executescript((Path(__file__).parents[2] / "daemon/archive/store/formats/1.sql").read_text())
    file = past.write(past.sunshine())
    with closing(InstanceLock(past.file)):
        assert "restart the daemon" in run("import", file, status=2).stderr
    assert "5 left out, where the station has its own" in run("import", file).stdout


def test_evaluate_and_sweep_read_the_store_as_they_read_the_file(past, run):
    file = past.write(past.sunshine(2))
    run("import", file)
    second = ("--start", "2026-06-02")
    assert run("evaluate", *second).stdout == run("evaluate", file, "--from", "2026-06-02").stdout
    assert list(table_of(run("evaluate", *second).stdout, "Daily")) == ["2026-06-02"]
    grid = ("--tilts", "0", "--azimuths", "180", "--end", "2026-06-01T14:00")
    run("correct", "--channel", "ghi", *DAY, "--factor", 0.5, "--reason", "test")
    halved, whole = (float(rows_of(run("sweep", *files, *grid).stdout)[0]["energy"]) for files in ((), (file,)))
    assert (halved, whole) == approx((whole / 2, energy(past.sunshine().rows(0, 840))), rel=0.01)


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_under_sudo_every_file_belongs_to_the_service(tmp_path, run):
    past = Past(tmp_path, BASIC + '[storage]\npath = "state/deeper/station.db"\n')
    (state := tmp_path / "state").mkdir()
    os.chown(state, 4321, 4321)
    file, umask = past.write(past.sunshine(seconds=3600)), os.umask(0o077)
    try:
        for command in (
            ("import", file),
            ("export",),
            ("note", "x"),
            ("backup", tmp_path / "b"),
            ("restore", tmp_path / "b"),
            ("events",),
        ):
            run(*command)
            assert {each.stat().st_uid for each in state.rglob("*")} == {4321}
    finally:
        os.umask(umask)
    assert Path(f"{past.file}-shm").exists()  # which a reader leaves behind


def test_a_large_file_is_read_some_channels_at_a_time_to_the_same_result(past, run, monkeypatch):
    command = importlib.import_module("heliolog.cli.commands.import")
    monkeypatch.setattr(command, "_BATCH_BYTES", 100)
    monkeypatch.setattr(command, "_GROUP_CHANNELS", 1)
    sun = past.sunshine(seconds=3600)
    more = {"temp_air": np.full(24, 9.0), "rain": np.full(24, 0.5), "door": np.arange(24.0)}
    assert "96 values added" in run("import", past.write(Series(sun.time, 3600, {**sun.columns, **more}))).stdout
    found = past.day().channels
    assert (found["ghi"].total[0], found["rain"].total[0], found["door"].mean[0]) == approx((energy(sun), 12, 23))
    assert past.sql("SELECT count(*) FROM imported") == [(6,)]  # three groups, on two days of UTC


def test_estimate_takes_the_same_span_and_keeps_its_numbers(past, run):
    file = past.write(past.sunshine(2))
    whole = run("estimate", file).stdout.splitlines()
    part = run("estimate", file, "--start", "2026-06-02T12:00", "--end", "2026-06-02T13:02").stdout.splitlines()
    assert part == [whole[0], *whole[433:445]]
    assert "the data runs from" in run("estimate", file, "--start", "2027-01-01", status=2).stderr


@pytest.mark.parametrize("order", [1, -1])
def test_a_long_file_is_read_a_year_at_a_time_and_its_counter_goes_on(past, run, monkeypatch, order):
    command = importlib.import_module("heliolog.cli.commands.import")
    monkeypatch.setattr(command, "_BATCH_BYTES", 100)
    monkeypatch.setattr(command, "_STRETCH_ROWS", 20)
    monkeypatch.setattr("heliolog.drivers.files.unpacking.source.CHUNK_BYTES", 600)
    sun = past.sunshine(4, 3600, at("2025-12-30T00:00-06:00"))
    file = past.write(Series(sun.time, 3600, {**sun.columns, "meter": 3.0 * np.arange(96)}))
    head, *rows = file.read_text().split()
    file.write_text("\n".join([head, *rows[::order]]))
    assert run("import", file).stdout.count("rows of 1 h") == 2
    with past.archive() as history:
        found = history.aggregate(sun.time[[0, -1]] - [3600, 0]).channels
    assert (found["ghi"].total[0], found["ghi"].availability[0], found["meter"].total[0]) == approx(
        (energy(sun), 1, 3 * 95)
    )
