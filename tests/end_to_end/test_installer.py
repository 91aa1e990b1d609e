"""The installer's parts that need no booted machine. `make boot-test` has the whole."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tomllib
import venv
from contextlib import closing
from pathlib import Path

import pytest
from click.testing import CliRunner

from heliolog.cli import heliolog
from heliolog.daemon.archive.store.schema import MIGRATIONS
from heliolog.daemon.runtime.instance_lock import InstanceLock
from systemd.installer import bundle, packages, releases, service, store
from systemd.installer.shell import Failure
from tests.support.needs import ROOT
from tests.support.station import BASIC, at, running

LATER = at("2026-06-01T17:00:00Z")


def rows(path, query):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        return connection.execute(query).fetchall()


def command(folder, *arguments):
    done = CliRunner().invoke(heliolog, [*map(str, arguments), "--config", str(folder / "station.toml")])
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.fixture(scope="module")
def after_an_upgrade(tmp_path_factory):
    """0.1.0's own store of 16 records, its backup, and under this version ten minutes, a note and an import."""
    folder = tmp_path_factory.mktemp("upgraded")
    with closing(sqlite3.connect(folder / "station.db")) as connection:
        connection.executescript((ROOT / "tests/released/1d2cb63/store.sql").read_text())
        connection.executescript("REPLACE INTO cursor VALUES ('mqtt', 'record', 9)")
    shutil.copy(folder / "station.db", folder / "released.db")
    (folder / "station.toml").write_text(BASIC)
    command(folder, "backup", folder / "backup")
    with running(folder, start=LATER) as daemon:
        daemon.run(600)
        daemon.store.advance("mqtt", daemon.records()[20])
        daemon.store.advance("sparkplug", daemon.records()[22])  # an output that 0.1.0 never had on
    (folder / "past.csv").write_text("time,ghi\n" + "".join(f"2026-05-01T18:{n:02}:00Z,800\n" for n in range(1, 60)))
    command(folder, "import", folder / "past.csv")
    command(folder, "note", "cleaned the dome")
    command(folder, "correct", "--channel=ghi", "--start=2026-05-01", "--end=2026-05-02", "--factor=1.1", "--reason=x")
    return folder


@pytest.fixture
def folder(after_an_upgrade, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sync", bool)  # which would wait for every other test's files
    return shutil.copytree(after_an_upgrade, tmp_path / "station")


def revert(folder, **options):
    return store.revert(folder / "station.db", folder / "backup", folder / "aside", **options)


def marked(folder):
    return json.loads((folder / "station.db.mark").read_text())["last_seq"]


def spoil(path, table):
    """Its first page."""
    ((page,),) = rows(path, f"SELECT rootpage FROM sqlite_master WHERE name = '{table}'")
    with path.open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)


def test_the_way_back_knows_the_present_format():
    assert len(MIGRATIONS) == 2, "teach systemd/installer/store.py to undo the new step"


@pytest.mark.parametrize("backup", [Path.exists, Path.unlink, lambda path: os.truncate(path, 10_000)])
def test_going_back_gives_the_earlier_format_with_every_record_whatever_became_of_the_backup(folder, backup):
    path = folder / "station.db"
    assert (store.format_of(folder / "backup"), store.format_of(path)) == (1, 2)
    backup(folder / "backup")
    assert revert(folder) == store.Reverted(records=27, whole=True, aside=folder / "aside")  # 0.1.0 had left one open
    for query in ("SELECT sql FROM sqlite_master", "PRAGMA user_version", "PRAGMA application_id"):
        assert {*rows(path, query)} >= {*rows(folder / "released.db", query)}
    for query in ("seq, time, body FROM record", "seq, body FROM estimate", "time FROM history", "* FROM document"):
        assert rows(path, f"SELECT {query}") == rows(folder / "aside", f"SELECT {query}")
    delivered = dict(rows(path, "SELECT output, seq FROM cursor WHERE stream = 'record'"))
    assert (delivered["mqtt"], delivered["sparkplug"]) == (21, 23)
    assert marked(folder) == {"record": 27, "estimate": 6}


def test_a_second_upgrade_numbers_on_and_has_the_notes_corrections_and_imports_again(folder):
    export = ("export", "--every=1h", "--end=2026-05-03")
    log, past = command(folder, "events"), command(folder, *export)
    assert "cleaned the dome" in log and ",880" in past
    revert(folder)
    with running(folder, start=LATER + 900) as daemon:
        daemon.run(60)
        later = [(each.seq, each.time - LATER) for each in daemon.records()[27:]]
    assert later == [(28, 660), (29, 960)]  # the first was still open at the way back
    assert {*command(folder, "events").splitlines()} > {*log.splitlines()}
    assert command(folder, *export) == past


def test_what_retention_dropped_stays_dropped(folder):
    rows(folder / "station.db", "DELETE FROM record WHERE seq <= 20")
    assert revert(folder).records == 7


def test_numbers_that_a_restore_skipped_stay_out_of_use(folder):
    command(folder, "restore", folder / "backup")
    (folder / "station.db.mark").unlink()
    assert (revert(folder).records, marked(folder)["record"]) == (16, 27)


@pytest.mark.parametrize(("mark", "at_least", "at_most"), [(True, 27, 27), (False, 1_000_000, 10**10)])
def test_a_store_that_the_new_version_ruined_gives_way_to_the_backup(folder, mark, at_least, at_most):
    (folder / "station.db").write_bytes(b"ruined" * 1000)
    if not mark:
        (folder / "station.db.mark").unlink()
    assert revert(folder) == store.Reverted(records=16, whole=False, aside=folder / "aside")
    assert (folder / "aside").read_bytes() == b"ruined" * 1000
    assert at_least <= marked(folder)["record"] <= at_most


@pytest.mark.parametrize(("table", "records"), [("document", 27), ("record", 16)])
def test_the_backup_stands_in_for_a_damaged_table(folder, table, records):
    spoil(folder / "station.db", table)
    assert revert(folder) == store.Reverted(records, whole=False, aside=folder / "aside")
    assert marked(folder)["record"] == 27
    assert rows(folder / "station.db", "PRAGMA integrity_check") == [("ok",)]


@pytest.mark.parametrize(("trusted", "records"), [(True, 27), (False, 16)])
def test_a_store_that_began_anew_gives_way_only_if_its_version_failed(folder, trusted, records):
    rows(folder / "station.db", "UPDATE about SET store_id = 'another'")
    assert revert(folder, trusted=trusted) == store.Reverted(records, trusted, folder / "aside")


def test_with_both_damaged_nothing_changes(folder):
    for name in ("station.db", "backup"):
        spoil(folder / name, "record")
    before = (folder / "station.db").read_bytes()
    with pytest.raises(Failure, match="neither"):
        revert(folder)
    assert (folder / "station.db").read_bytes() == before
    assert not list(folder.glob(".*")) and not (folder / "aside").exists()


def test_a_store_is_not_taken_from_under_a_daemon(folder):
    with closing(InstanceLock(folder / "station.db")), pytest.raises(Failure, match="in use"):
        revert(folder)


def test_a_power_cut_at_the_last_step_leaves_the_store_in_its_place(folder, monkeypatch):
    def replace(draft, target, real=Path.replace):
        if Path(target).name == "station.db":
            raise KeyboardInterrupt
        real(draft, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        revert(folder)
    assert rows(folder / "station.db", "SELECT count(*) FROM record") == [(27,)]


def test_a_linked_store_has_its_mark_where_the_daemon_looks(folder):
    (folder / "station.db").symlink_to((folder / "station.db").rename(folder / "elsewhere.db"))
    revert(folder)
    assert (folder / "station.db").is_symlink() and marked(folder) == {"record": 27, "estimate": 6}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({}, None),
        ({"faults": {"mqtt": "the broker is down"}}, None),
        ({"faults": {"store": "the disk is full"}}, "store: the disk is full"),
        ({"faults": {"worker.estimator": "died"}}, "worker.estimator: died"),
        ({"devices": {"dome": {"state": "down"}}}, "dome answered before, and now does not"),
        ({"store": {"last_seq": {"record": 7}}}, "it has stored no record"),
    ],
)
def test_what_counts_as_having_come_up(change, cause):
    devices = {"dome": {"state": "ok"}, "dead for years": {"state": "down"}}
    well = {"faults": {}, "devices": devices, "store": {"last_seq": {"record": 8}}}
    assert service.shortfall(well | change, 7, {"dome", "taken out of the file"}) == cause


def test_a_bundle_for_another_station_is_refused(tmp_path):
    (tmp_path / "wheels").mkdir()
    (tmp_path / "wheels/made-for").write_text("sparc with Python 3.12")
    with pytest.raises(Failure, match=r"is for sparc with Python 3\.12, and the station is"):
        bundle.check(tmp_path)


def test_the_install_has_every_folder_and_every_extra_of_a_command():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert {*packages.FOLDERS} == {*project["tool"]["setuptools"]["package-dir"].values()}
    left_out = {"dev", "demo"} if sys.maxsize < 2**32 else {"dev"}
    assert {*packages.EXTRAS} == project["project"]["optional-dependencies"].keys() - left_out


def test_the_script_refuses_a_python_that_it_cannot_bundle_for(tmp_path):
    command = [ROOT / "systemd/install.sh", "--bundle", tmp_path, "--python", "3.9"]
    done = subprocess.run(command, env=os.environ | {"PYTHON": sys.executable}, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n"), list(tmp_path.iterdir())) == (2, 1, [])
    assert "use 3.11 or later" in done.stderr


def test_the_store_format_of_this_version_and_of_an_earlier_release_can_be_asked(tmp_path):
    venv.create(tmp_path)
    (site_packages,) = tmp_path.glob("lib/*/site-packages")
    (package := site_packages / "heliolog/daemon/store").mkdir(parents=True)  # where 0.1.0 and 0.2.0 have it
    (package / "schema.py").write_text("MIGRATIONS = ['the only step']")
    assert releases.Release(tmp_path).store_format == 1
    assert releases.Release(Path(sys.prefix)).store_format == 2
