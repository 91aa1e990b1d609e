import contextlib
import sqlite3
from pathlib import Path

import pytest

from heliolog.daemon.archive.store.schema import MIGRATIONS
from heliolog.daemon.messages import Summary, iso
from tests.support.station import running


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
def test_a_store_of_each_format_opens_whole_and_goes_on(tmp_path, version):
    """Each file is 5 min 20 s of a steady 240 W/m2, with three records delivered."""
    with contextlib.closing(sqlite3.connect(tmp_path / "station.db")) as connection:
        connection.executescript((Path(__file__).with_name("formats") / f"{version}.sql").read_text())
    with running(tmp_path, start="2026-06-01T16:05:40Z", truth={"ghi": 240}) as daemon:
        daemon.run(260)
        assert [record.channels["ghi"] for record in daemon.records()] == [Summary(240, 240, 240, 0, 3)] * 10
        assert [each.reddy.arrays["main"].energy_today for each in daemon.estimates()] == [0.02, 0.04]
        assert daemon.store.position("mqtt", "record") == 3
        assert daemon.store.history().columns["ghi"].tolist() == [240, 240]


def test_old_records_that_format_1_never_estimated_do_not_hold_up_new_estimates(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "station.db")) as connection:
        connection.executescript((Path(__file__).with_name("formats") / "1.sql").read_text())
        connection.executescript(
            "DELETE FROM estimate;"
            "UPDATE record SET time = time - 86400, body = json_set(body, '$.time', time - 86400) WHERE seq < 5"
        )
    with running(tmp_path, start="2026-06-01T16:05:40Z", truth={"ghi": 240}) as daemon:
        daemon.run(260)
        assert [iso(each.time) for each in daemon.estimates()] == ["2026-06-01T16:05:00Z", "2026-06-01T16:10:00Z"]
