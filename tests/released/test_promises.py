"""What a release offered still works, and what it stored opens whole. The files were written by that release."""

import contextlib
import csv
import io
import json
import shutil
import sqlite3
from pathlib import Path

import pytest

from heliolog.cli import heliolog as commands
from heliolog.daemon import validation
from heliolog.daemon.archive.store import file, open_reader
from heliolog.daemon.archive.store.schema import MIGRATIONS, prepare
from heliolog.daemon.messages import Record
from heliolog.daemon.settings import site_of
from tests.released.surface import surface
from tests.support.station import BASIC, MORNING, at, heliolog, running

RELEASE = Path(__file__).with_name("1d2cb63")
STOPPED = at(MORNING) + 1001


@pytest.fixture
def store(tmp_path):
    """Sixteen records and an open one, three delivered, with adopted constants and a forecast."""
    with contextlib.closing(sqlite3.connect(tmp_path / "station.db")) as connection:
        connection.executescript((RELEASE / "store.sql").read_text() + "PRAGMA journal_mode = WAL;")
    shutil.copy(RELEASE / "store.toml", tmp_path / "station.toml")
    (tmp_path / "weather").mkdir()
    return tmp_path / "station.db"


def rows(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        tables = ("record", "estimate", "history", "document")
        return {table: {row[:3] for row in connection.execute(f"SELECT * FROM {table}")} for table in tables}


@pytest.fixture(scope="module")
def offered_today(tmp_path_factory):
    return surface(commands, tmp_path_factory.mktemp("surface"))


@pytest.mark.parametrize("release", ["1d2cb63", "4461d78"])
def test_every_name_that_was_offered_is_still_there(offered_today, release):
    offered = (RELEASE.with_name(release) / "offered.txt").read_text().splitlines()
    assert sorted(set(offered) - offered_today) == []


def test_the_station_file_with_every_sample_key_loads(tmp_path):
    (tmp_path / "profiles").mkdir()
    config = validation.load(Path(shutil.copy(RELEASE / "station.toml", tmp_path)))
    assert (config.device[1].offset, config.estimator.model, config.web.port) == ({"temp_air": -0.2}, "reddy", 8080)


def test_the_calibration_file_gives_its_constants(tmp_path):
    with running(tmp_path, BASIC + f'[estimator]\ncalibration = "{RELEASE / "calibration.json"}"') as daemon:
        written = json.loads((RELEASE / "calibration.json").read_text())["constants"]
        assert daemon.description.meta.constants == written | {"source": "calibration_file", "adopted": None}


@pytest.mark.parametrize(("name", "flags"), [("records", ()), ("estimates", ("--estimates",))])
def test_the_store_exports_as_it_did_and_reading_does_not_migrate_it(store, name, flags):
    before = store.read_bytes()
    done = heliolog("export", "--config", store.with_suffix(".toml"), *flags)
    old, new = (
        list(csv.DictReader(io.StringIO(text))) for text in ((RELEASE / f"{name}.csv").read_text(), done.stdout)
    )
    assert [{key: row[key] for key in old[0]} for row in new] == old
    assert store.read_bytes() == before


def test_the_daemon_goes_on_from_the_store_with_all_that_it_held(store):
    before = rows(store)
    with running(store.parent, (RELEASE / "store.toml").read_text(), STOPPED) as daemon:
        daemon.run(199)
        *_, old, new = estimates = daemon.estimates()
        assert [record.channels["ghi"].count for record in daemon.records()] == ([4] + [3] * 15) + (
            [4] + [3] * 3
        )  # a start polls at once
        assert daemon.store.position("mqtt", "record") == 3
        assert (daemon.description.meta.constants["b"], daemon.description.meta.constants["source"]) == (
            1264.693,
            "calibration",
        )
    assert [each.time - at(MORNING) for each in estimates] == [300, 600, 900, 1200]
    gained = new.arrays["main"].poa_global / 12_000
    assert new.arrays["main"].energy_today == pytest.approx(old.arrays["main"].energy_today + gained, abs=2e-5)
    after = rows(store)
    assert all(before[table] <= after[table] for table in ("record", "estimate", "history"))
    assert {row[:2] for row in before["document"]} <= {row[:2] for row in after["document"]}


@pytest.mark.parametrize(("latitude", "kept"), [(31.1, 16), (39.0, 0)])
def test_a_move_at_the_upgrade_is_seen_although_format_1_kept_no_site(store, latitude, kept):
    with running(store.parent, BASIC.replace("31.07\nlong", f"{latitude}\nlong"), STOPPED + 600) as daemon:
        here = daemon.store.between(Record, end=STOPPED - 30, site=site_of(daemon.context.config))
        assert (len(list(here)), len(daemon.records())) == (kept, 17)


def test_a_migration_that_is_cut_off_at_any_statement_loses_nothing(store):
    """The files are copied before each statement, as a kill at that moment would leave them."""
    before, copies = rows(store), []

    def copy(_statement):
        copies.append(store.parent / f"killed-{len(copies)}")
        copies[-1].mkdir()
        for each in store.parent.glob("station.db*"):
            if not each.name.endswith("-shm"):
                copies[-1].joinpath(each.name).write_bytes(each.read_bytes())

    with contextlib.closing(file.connect(store)) as connection:
        connection.execute("PRAGMA cache_size = 1")
        connection.set_trace_callback(copy)
        prepare(connection, store)
    assert len(copies) > 15
    for path in (folder / "station.db" for folder in copies):
        with contextlib.closing(file.connect(path)) as connection:
            prepare(connection, path)
            assert connection.execute("PRAGMA user_version").fetchone() == (len(MIGRATIONS),)
        with open_reader(path) as reader:
            assert (rows(path), reader.position("estimator", "record")) == (before, 15)


def test_a_migration_does_no_more_work_on_a_large_store(store):
    """Counted in steps of SQLite's machine, so that a store of any size stays within systemd's limit on a start."""
    steps = []
    for path, more in ((shutil.copy(store, store.with_name("small.db")), 0), (store, 20_000)):
        with contextlib.closing(file.connect(Path(path))) as connection:
            connection.execute("BEGIN")
            for table in ("record", "estimate"):
                connection.executemany(f"INSERT INTO {table} VALUES (?1, ?1, '')", ((-n,) for n in range(more)))
            connection.execute("COMMIT")
            steps.append([])
            connection.set_progress_handler(lambda: steps[-1].append(1), 10)
            prepare(connection, path)
    assert 0 < len(steps[1]) <= len(steps[0]) + 2
