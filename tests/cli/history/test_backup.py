import sqlite3
from contextlib import closing
from importlib.resources import files
from pathlib import Path

import pytest

from heliolog.config import load
from heliolog.daemon.archive.store import open_reader, restoring
from heliolog.daemon.archive.store.backup import write_backup
from heliolog.daemon.messages import Record
from tests.cli.analysis.command import invoke
from tests.support.past import NOON, Past, record
from tests.support.station import BASIC, running


def numbers(store):
    with open_reader(store) as reader:
        return [each.seq for each in reader.after(Record, 0, 1000)]


def test_both_work_under_the_running_daemon_and_no_seq_comes_twice(tmp_path, run):
    with running(tmp_path, truth={"ghi": 500}) as daemon:
        daemon.run(300)
        run("backup", tmp_path / "early")
        daemon.run(180)
        run("note", "soon undone")
        run("restore", tmp_path / "early")
        daemon.run(420)
        assert [each.seq for each in daemon.records()] == [1, 2, 3, 4, 5, *range(9, 16)]
        assert [each.seq for each in daemon.estimates()] == [1, 2, 3]
        assert daemon.latest.health.value["faults"] == {}
    (kept,) = tmp_path.glob("station.db.replaced-*")
    assert numbers(kept) == list(range(1, 9))
    assert "soon undone" not in run("events").stdout
    run("restore", kept)
    assert "soon undone" in run("events").stdout


def test_a_new_card_gets_the_whole_station_and_skips_the_numbers_that_the_old_one_may_have_used(tmp_path, run):
    (tmp_path / "mine").mkdir()
    profile = (files("heliolog.drivers") / "profiles/hukseflux-sr05.toml").read_text()
    (tmp_path / "mine/own.toml").write_text(profile)
    past = Past(tmp_path, BASIC.replace("hukseflux-sr05", "own") + '[profiles]\nfolder = "mine"\n')
    past.store([record(NOON, ghi=600)])
    run("backup", tmp_path / "all")
    new = tmp_path / "new/station.toml"
    invoke("restore", tmp_path / "all", "--config", new)
    assert (new.read_text(), (new.parent / "mine/own.toml").read_text()) == (past.path.read_text(), profile)
    (moved := Past(new.parent, new.read_text())).store([record(NOON + 60, ghi=600)])
    first, second = numbers(moved.file)
    assert first == 1 and second > 1_000_000
    assert (tmp_path / "all").stat().st_mode & 0o077 == 0


def test_a_station_file_is_kept_when_replaced_and_its_store_stays_where_it_is(tmp_path, run):
    past = Past(tmp_path, BASIC + f'[storage]\npath = "{tmp_path}/first.db"  # here\nkeep_days = 77\n')
    past.store([record(NOON, ghi=600)])
    run("backup", tmp_path / "all")
    past.store([record(NOON + 60, ghi=600)])
    past.path.write_text(BASIC)
    run("restore", tmp_path / "all")
    storage = load(past.path).storage
    assert (storage.keep_days, numbers(storage.path), numbers(past.file)) == (77, [1], [1, 2])
    assert [each.read_text() for each in tmp_path.glob("station.toml.replaced-*")] == [BASIC]


def test_a_restore_that_is_cut_short_or_given_half_a_backup_changes_nothing(past, run, tmp_path, monkeypatch):
    past.store([record(NOON, ghi=600)])
    run("backup", backup := tmp_path / "all")
    past.store([record(NOON + 60, ghi=600)])
    whole = backup.read_bytes()
    for content in (
        b"",
        b"text" * 999,
        whole[: len(whole) // 2],
        whole[:-4096],
        whole[:-1],
        whole.replace(b"600", b"900"),
    ):
        (tmp_path / "bad").write_bytes(content)
        assert "not a whole heliolog backup" in run("restore", tmp_path / "bad", status=2).stderr

    def fail(*_):
        raise RuntimeError("cut short")

    monkeypatch.setattr(restoring, "corrections_to_add", fail)
    with pytest.raises(RuntimeError, match="cut short"):  # once the tables have been replaced
        run("restore", backup)
    assert numbers(past.file) == [1, 2]
    assert "own file" in run("backup", past.file, status=2).stderr


def test_a_damaged_store_is_set_aside_and_one_of_the_release_is_restored(past, run, tmp_path):
    with closing(sqlite3.connect(past.file)) as connection:
        connection.executescript((Path(__file__).parents[2] / "daemon/archive/store/formats/1.sql").read_text())
    before = run("export").stdout
    run("backup", tmp_path / "all")
    assert run("export", "--store", tmp_path / "all").stdout == before
    past.file.write_bytes(b"ruined" * 999)
    run("restore", tmp_path / "all")
    assert run("export").stdout == before
    assert [each.read_bytes()[:6] for each in tmp_path.glob("station.db.damaged-*Z")] == [b"ruined"]


def test_a_daemon_that_has_begun_a_new_store_goes_on_in_the_restored_one(past, run, tmp_path):
    past.store([record(NOON - 86400, ghi=600)])
    run("backup", tmp_path / "all")
    for each in tmp_path.glob("station.db*"):
        each.unlink()
    with running(tmp_path, truth={"ghi": 500}) as daemon:
        daemon.run(120)
        run("restore", tmp_path / "all", "--store-only")
        daemon.run(480)
        old, *new = daemon.records()
        assert (old.seq, len(new), daemon.estimates()[-1].time) == (1, 8, new[-1].time)
        assert new[0].seq > 1_000_000 and daemon.latest.health.value["faults"] == {}


@pytest.mark.parametrize("name", ["profiles/../../out.toml", "profiles/..", "profiles/station.db", "/out.toml"])
def test_a_backup_with_a_name_that_no_station_has_is_refused(past, run, tmp_path, name):
    past.store([record(NOON, ghi=600)])
    text = past.path.read_bytes() + b'[profiles]\nfolder = "."\n'
    write_backup(past.file, {"station.toml": text, name: b""}, tmp_path / "odd")
    assert "none of a station's files" in run("restore", tmp_path / "odd", status=2).stderr
    assert not list(tmp_path.glob("*.replaced-*"))


def test_a_restore_writes_nothing_outside_the_stations_folders(past, tmp_path):
    past.store([record(NOON, ghi=600)])
    (theirs := tmp_path / "theirs.json").write_text("theirs")
    text = f'{BASIC}[profiles]\nfolder = "../shared"\n[estimator]\ncalibration = "{theirs}"\n'
    content = {"station.toml": text.encode(), "calibration.json": b"ours", "profiles/own.toml": b"own"}
    write_backup(past.file, content, tmp_path / "all")
    said = invoke("restore", tmp_path / "all", "--config", tmp_path / "new/station.toml").stderr
    assert said.count("outside the station's folders") == 2
    assert (theirs.read_text(), (tmp_path / "shared").exists()) == ("theirs", False)
    assert (tmp_path / "new/restored/profiles/own.toml").read_text() == "own"


def test_trying_a_backup_out_elsewhere_leaves_the_stations_own_store_alone(tmp_path, run):
    past = Past(tmp_path, BASIC + f'[storage]\npath = "{tmp_path}/live.db"\n')
    past.store([record(NOON, ghi=600)])
    run("backup", tmp_path / "all")
    past.store([record(NOON + 60, ghi=600)])
    assert "in use" in invoke("restore", tmp_path / "all", "--config", tmp_path / "trial/station.toml", status=2).stderr
    assert numbers(past.file) == [1, 2]
