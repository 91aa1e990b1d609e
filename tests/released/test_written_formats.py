"""What today's code writes still has the formats of 0.2.0, so that the installer can go back to that release.

Today's code plays the scenario that made the frozen store, and both stores are decoded without the product's code.
"""

import hashlib
import json

import pytest

from tests.released import scenario
from tests.released.comparing import assert_unchanged, parse_json, tree_differences
from tests.released.frozen_station import NEXT_MORNING, RELEASE, Station
from tests.released.stored import DOCUMENT_KINDS, PARTS, TABLES

SEAL = b"heliolog sha256 "


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return Station.as_released(tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    station = Station.without_store(tmp_path_factory.mktemp("replayed"))
    scenario.play(station)
    return station


def test_the_frozen_store_has_rows_in_every_table_and_every_kind_of_document(released):
    assert {name for (name,) in released.sql("SELECT name FROM sqlite_master WHERE type = 'table'")} == set(TABLES)
    assert [table for table in TABLES if not released.sql(f"SELECT 1 FROM {table}")] == []
    assert [kind for kind in DOCUMENT_KINDS if not released.documents(kind)] == []


@pytest.mark.parametrize("part", PARTS)
def test_the_same_life_leaves_the_same_store(released, replayed, part):
    read = PARTS[part]
    assert_unchanged(part, tree_differences(read(released), read(replayed)))


def test_a_calibration_file_is_written_as_it_was(replayed):
    old = parse_json((RELEASE / "calibration.json").read_text())
    new = parse_json((replayed.folder / "calibration.json").read_text())
    assert list(tree_differences(old, new)) == []


def test_the_checkpoint_beside_the_store_has_its_fields_and_its_length(replayed):
    content = (replayed.folder / "station.db.mark").read_bytes()
    checkpoint = json.loads(content)
    assert len(content) == 1024
    assert checkpoint["version"] == 1
    assert [(checkpoint["store_id"],)] == replayed.sql("SELECT store_id FROM about")
    assert [(checkpoint["last_seq"]["record"],)] == replayed.sql("SELECT max(seq) FROM record")
    [(delivered,)] = replayed.sql("SELECT seq FROM cursor WHERE output = 'mqtt' AND stream = 'record'")
    assert ["mqtt", "record", delivered] in checkpoint["cursors"]


def test_a_backup_is_the_store_with_a_table_of_files_and_a_seal(released, tmp_path):
    backup = Station(tmp_path)
    released.command("backup", backup.store)
    content, _, digest = backup.store.read_bytes().rpartition(SEAL)
    assert digest == hashlib.sha256(content).digest()
    for table in TABLES:
        assert backup.sql(f"SELECT * FROM {table}") == released.sql(f"SELECT * FROM {table}")
    files = dict(backup.sql("SELECT name, body FROM backup"))
    about = json.loads(files.pop("about"))
    assert (about["version"], about["time"], type(about["heliolog"])) == (1, NEXT_MORNING, str)
    names = ("station.toml", "calibration.json", "profiles/acme.toml")
    assert files == {name: (RELEASE / name).read_bytes() for name in names}
