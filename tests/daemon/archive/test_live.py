"""What imports and corrections do to the running daemon."""

import contextlib
import json
from importlib.resources import files

import numpy as np
from jsonschema import validate
from pytest import approx

from heliolog.daemon.archive.store import Store, retention
from heliolog.daemon.archive.store.amending import open_writer
from heliolog.daemon.archive.store.reader import SUMMARIES
from heliolog.daemon.archive.summaries.updating import summarise_in_steps
from heliolog.daemon.jobs.calibration.result import history
from heliolog.daemon.messages import Estimate, Record, iso
from heliolog.daemon.runtime.clock import Clock
from heliolog.daemon.runtime.health import Health
from heliolog.daemon.settings import planes_of, settings_of, site_of
from heliolog.estimator import Series, estimate
from tests.support.needs import wait_for
from tests.support.past import MIDNIGHT, NOON, Past, energy, record
from tests.support.station import BASIC, mqtt, running


def offline(past, series):
    found = list(estimate(series, site_of(past.config), planes_of(past.config), settings_of(past.config)))
    poa, time = (
        np.hstack([each.planes["main"].poa_global for each in found]),
        np.hstack([e.intervals.time for e in found]),
    )
    return found[-1].separation.dni[-1], poa[time > MIDNIGHT].sum() / 12000


def test_the_memory_and_todays_totals_have_what_was_imported_and_follow_a_correction(tmp_path, broker, subscriber):
    past = Past(tmp_path, BASIC)
    sun = past.sunshine(5, start=MIDNIGHT - 4 * 86400).rows(0, 4 * 1440 + 850)
    ghi = sun.columns["ghi"]
    ghi[-10:] = 700
    past.load(sun.rows(0, len(ghi) - 10))
    with running(tmp_path, BASIC + mqtt(broker.port), start=NOON, truth={"ghi": 700}) as daemon:
        daemon.run(300)
        past.correct(MIDNIGHT - 9 * 86400, NOON + 300, factor=0.8)
        daemon.run(300)
        first, second = daemon.estimates()
        told = subscriber.wait("correction")
        subscriber.wait("estimate", lambda each: each["seq"] == 2)
    dimmed = Series(sun.time, 60, {"ghi": ghi * np.where(sun.time <= NOON + 300, 0.8, 1)})
    for live, series in ((first, sun.rows(0, len(ghi) - 5)), (second, dimmed)):
        assert (live.dni, live.arrays["main"].energy_today) == approx(offline(past, series), rel=3e-4)
    assert abs(first.dni - offline(past, sun.rows(len(ghi) - 10, len(ghi) - 5))[0]) > 5  # as it would be cold
    assert [each["seq"] for each in subscriber.payloads("estimate")] == [1, 2]
    assert min(each["time"] for each in subscriber.payloads("record")) == iso(NOON + 60)
    schema = json.loads((files("heliolog.daemon") / "schemas/correction.json").read_text())
    validate(told, schema | {"additionalProperties": False})
    with past.archive() as found:
        again = list(found.entries(Estimate, NOON, NOON + 600))
    assert [(each.ghi, each.flags, each.seq) for each in again] == [(560, ("corrected",), 0), (700, (), 2)]


def test_the_daemon_summarises_what_an_earlier_run_left(tmp_path):
    past = Past(tmp_path, BASIC)
    past.measure(sun := past.sunshine().rows(780, 840))
    with running(tmp_path, start=NOON) as daemon:
        wait_for(lambda: daemon.store.summarised("record") == 60)
    past.sql("DELETE FROM record")
    assert past.day().channels["ghi"].total[0] == approx(energy(sun))


def test_retention_drops_no_record_before_it_is_summarised(tmp_path, monkeypatch):
    past = Past(tmp_path, BASIC + "[storage]\nkeep_days = 1\n")
    past.measure(past.sunshine(2))
    monkeypatch.setattr(retention, "used_bytes", lambda _: 10**12)
    with contextlib.closing(Store(past.file, Clock(), health := Health())) as store:
        store.open()
        store.follow(SUMMARIES, "record")
        # The records are minutes from midnight, so quarters of an hour end with the 90th and the 105th.
        # A partly summarised quarter keeps all its records, since it will be summed again.
        for summarised, first_kept in ((0, 1), (100, 91), (104, 91), (105, 106)):
            store.move(SUMMARIES, "record", summarised)
            retention.Retention(past.config, store, Clock(), health).run()
            assert store.after(Record, 0, 1)[0].seq == first_kept


def test_a_correction_made_while_a_day_is_being_summed_is_not_lost(tmp_path):
    past = Past(tmp_path, BASIC)
    past.store(record(NOON + 86400 * day, ghi=600) for day in (-2, 0))
    with open_writer(past.file) as store:
        work = summarise_in_steps(store, past.config, past.catalogue)
        next(work)
        past.correct(MIDNIGHT, NOON, factor=2)
        past.summarise()
        list(work)
    assert past.day().channels["ghi"].total[0] == approx(0.02)


def test_calibration_is_fitted_to_imported_and_corrected_ghi(tmp_path):
    past = Past(tmp_path, BASIC)
    past.load(sun := past.sunshine(seconds=300))
    past.sql("INSERT INTO history VALUES (?, 300, 500, 0)", NOON - 86400)  # its record has been dropped
    past.correct(0, NOON, factor=1.1)
    with past.archive() as found:
        pieces = list(history(found, NOON))
    ghi = np.hstack([each.columns["ghi"] for each in pieces])
    assert ghi == approx([550, *1.1 * sun.columns["ghi"][:168][sun.columns["ghi"][:168] > -2]])
