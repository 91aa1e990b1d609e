"""Corrections, withdrawals and imports reach the days that the forecast has already scored and learnt from.

GHI is steady through every sunlit hour, and the plane is the horizontal. So a day's measured energy is that GHI times
the number of sunlit hours, and a correction changes it by plain arithmetic.
"""

import numpy as np
import pytest
from msgspec.structs import replace

from heliolog.daemon.archive.documents.forecast import LEARNT_FIT, scored_days, unscored_days
from heliolog.daemon.archive.importing.removing import remove_imported
from heliolog.daemon.archive.store.amending import open_writer
from heliolog.daemon.jobs.forecast import job
from heliolog.daemon.messages import Estimate, Measured, ReddyBlock, Yield
from heliolog.estimator import Series
from tests.cli.analysis.command import invoke
from tests.daemon.jobs.forecast.test_job import FOLDER, Desk
from tests.support.past import Past, record
from tests.support.station import ARRAY, BASIC, SITE
from tests.support.weather import DAY, HOUR, MIDNIGHT, as_csv, steady

GHI = 100.0  # W/m2: low enough to be possible just after sunrise
SUNLIT_HOURS = 15  # at Saragosa in June, the hours from 06:00 to 21:00 have some sun
ENERGY = GHI * SUNLIT_HOURS / 1000
STATION = BASIC.removeprefix(SITE).replace(ARRAY, "") + FOLDER
SCORED = scored_days("horizontal")


class Station:
    """The forecast job, on a store to which the test adds days and corrections."""

    def __init__(self, folder, ghi=GHI):
        self.ghi = ghi
        self.desk = Desk(folder, STATION, MIDNIGHT - HOUR)
        self.past = Past(folder, SITE + STATION)
        self.days = 0

    def live(self, days, *, recording=True):
        """Issue each day's forecast an hour before its midnight, and then record the day."""
        for _ in range(days):
            midnight = MIDNIGHT + self.days * DAY
            self.desk.drop("weather.csv", as_csv([steady(self.desk.now(), midnight, 24, 10 + 7 * self.days % 80)]))
            self.desk.run(60)
            if recording:
                self.record_day(midnight)
            self.desk.run(DAY - 60)
            self.days += 1

    def record_day(self, midnight):
        for time in range(midnight + 300, midnight + DAY + 1, 300):
            self.desk.store.hold(record(time, 300, ghi=self.ghi))
            self.desk.store.hold(estimate(time, self.ghi))
        self.desk.store.commit()

    def correct(self, first_day, last_day, **fields):
        return self.past.correct(MIDNIGHT + first_day * DAY, MIDNIGHT + (last_day + 1) * DAY, **fields)

    def tick(self):
        return self.desk.run(60)["arrays"]["horizontal"]

    def energies(self):
        """Return the measured energy of each scored day, by its day of the month."""
        return {int(key[-2:]): issue.measured_energy for key, issue in SCORED.items(self.desk.store)}

    def fit(self):
        return replace(LEARNT_FIT.get(self.desk.store, "horizontal"), amendment=0)


def estimate(time, ghi, seconds=300):
    unknown = dict.fromkeys(("dni", "dhi", "dni_low", "dni_high", "clear_sky_ghi"))
    known = {"ghi": ghi, "ghi_source": "ghi", "solar_zenith": 0, "model": "reddy", "flags": (), "arrays": {}}
    return Estimate(time=time, seconds=seconds, reddy=ReddyBlock(None, None, {}), **known, **unknown)


@pytest.fixture
def station(tmp_path):
    made = Station(tmp_path)
    yield made
    made.desk.store.close()


@pytest.mark.parametrize("while_down", [False, True])
def test_a_scored_day_follows_its_ghi_being_halved_then_excluded_then_restored(station, while_down):
    def after_the_change():
        if while_down:
            station.desk.restart()
        return station.tick()

    station.live(3)
    before = station.tick()
    assert station.energies() == pytest.approx({1: ENERGY, 2: ENERGY, 3: ENERGY})

    halving = station.correct(1, 1, factor=0.5)
    halved = after_the_change()
    assert station.energies() == pytest.approx({1: ENERGY, 2: ENERGY / 2, 3: ENERGY})
    assert halved["scores"]["bias"] == pytest.approx(before["scores"]["bias"] + ENERGY / 2 / 3, abs=0.001)

    exclusion = station.correct(1, 1, action="exclude")
    excluded = after_the_change()
    assert station.energies() == pytest.approx({1: ENERGY, 3: ENERGY})
    assert (excluded["days_scored"], excluded["scores"]["days"], station.fit().days) == (2, 2, 2)

    station.correct(1, 1, action="withdraw", withdraws=exclusion)
    assert after_the_change()["scores"] == halved["scores"]

    station.correct(1, 1, action="withdraw", withdraws=halving)
    assert after_the_change()["scores"] == before["scores"]
    assert station.energies() == pytest.approx({1: ENERGY, 2: ENERGY, 3: ENERGY})
    assert unscored_days("horizontal").keys(station.desk.store) == []


def test_the_fit_is_that_of_a_station_which_measured_the_corrected_values(station, tmp_path):
    station.live(12)
    uncorrected = station.fit()
    halving = station.correct(0, 11, factor=0.5)
    station.tick()

    (tmp_path / "other").mkdir()
    other = Station(tmp_path / "other", ghi=GHI / 2)
    other.live(12)
    assert station.fit() == other.fit() != uncorrected
    other.desk.store.close()

    station.correct(0, 11, action="withdraw", withdraws=halving)
    station.tick()
    assert station.fit() == uncorrected


def test_an_import_lets_a_day_without_measurements_be_scored(station):
    station.live(1)
    station.live(1, recording=False)
    station.live(1)
    assert list(station.energies()) == [1, 3]
    time = MIDNIGHT + DAY + np.arange(300, DAY + 1, 300)
    ripple = np.resize([-1, 1], len(time))  # a value that never changes would be taken for a stuck sensor's
    station.past.load(Series(time, 300, {"ghi": 0.8 * GHI + ripple}))
    assert station.tick()["days_scored"] == 3
    assert station.energies() == pytest.approx({1: ENERGY, 2: 0.8 * ENERGY, 3: ENERGY})


@pytest.mark.parametrize("recorded_hours", [0, 12])
def test_removing_an_import_takes_back_the_day_that_it_let_be_scored(station, recorded_hours):
    station.live(1)
    station.live(1, recording=False)
    for time in range(MIDNIGHT + DAY + 300, MIDNIGHT + DAY + recorded_hours * HOUR + 1, 300):
        station.desk.store.hold(record(time, 300, ghi=GHI))
        station.desk.store.hold(estimate(time, GHI))
    station.live(1)
    scores = station.tick()["scores"]
    fit = station.fit()
    time = MIDNIGHT + DAY + np.arange(300, DAY + 1, 300)
    station.past.load(Series(time, 300, {"ghi": GHI + np.resize([-1.0, 1.0], len(time))}))
    assert station.tick()["days_scored"] == 3

    with open_writer(station.past.file) as store:
        remove_imported(store, station.past.catalogue, MIDNIGHT + DAY, MIDNIGHT + 2 * DAY)
    assert station.tick()["scores"] == scores
    assert (list(station.energies()), station.fit()) == ([1, 3], fit)


def test_a_day_is_first_scored_under_a_correction_that_was_made_before_it_ended(station):
    station.correct(0, 0, factor=0.5)
    station.live(1)
    assert station.energies() == pytest.approx({1: ENERGY / 2})


def test_persistence_follows_a_correction_of_the_day_that_it_rests_on(station):
    station.live(1)
    before = station.tick()["days"][1]
    station.correct(0, 0, factor=0.5)
    after = station.tick()["days"][1]
    assert before["flags"] == after["flags"] == ["persistence"]
    assert (before["energy"], after["energy"]) == pytest.approx((ENERGY, ENERGY / 2), rel=0.01)


def test_a_day_whose_records_retention_has_dropped_follows_corrections_through_its_summaries(station):
    station.live(2)
    station.past.summarise()
    with station.desk.store.transaction() as connection:
        for table in ("record", "estimate"):
            connection.execute(f"DELETE FROM {table} WHERE time <= ?", (MIDNIGHT + DAY + HOUR,))
    station.correct(0, 0, factor=0.5)
    station.tick()
    assert station.energies() == pytest.approx({1: ENERGY / 2, 2: ENERGY})
    exclusion = station.correct(0, 0, action="exclude")
    station.tick()
    assert station.energies() == pytest.approx({2: ENERGY})
    station.correct(0, 0, action="withdraw", withdraws=exclusion)
    station.tick()
    assert station.energies() == pytest.approx({1: ENERGY / 2, 2: ENERGY})


def test_a_day_that_the_archive_has_lost_altogether_keeps_its_score(station):
    station.live(2)
    with station.desk.store.transaction() as connection:
        for table in ("record", "estimate"):
            connection.execute(f"DELETE FROM {table} WHERE time <= ?", (MIDNIGHT + 12 * HOUR + 600,))
    station.correct(0, 1, channel="temp_air", factor=0.5)
    station.tick()
    assert station.energies() == pytest.approx({1: ENERGY, 2: ENERGY})


@pytest.fixture
def reads(monkeypatch):
    """The span that each rescoring reads, in whole days from the first midnight."""
    spans = []
    read = job.past_irradiance

    def noting(archive, name, hours):
        spans.append(((hours[0] - HOUR - MIDNIGHT) / DAY, (hours[-1] - MIDNIGHT) / DAY))
        return read(archive, name, hours)

    monkeypatch.setattr(job, "past_irradiance", noting)
    return spans


def test_only_the_amended_days_are_read_and_only_once(station, reads):
    station.live(5)
    station.past.correct(MIDNIGHT - 400 * DAY, MIDNIGHT - 300 * DAY, factor=0.9)
    station.past.correct(MIDNIGHT + DAY + 10 * HOUR, MIDNIGHT + DAY + 12 * HOUR, factor=0.5)
    reads.clear()
    station.tick()
    station.desk.restart()
    station.tick()
    assert reads == [(1, 2)]
    assert station.energies()[2] == pytest.approx(ENERGY - 2 * GHI / 2 / 1000)


def test_a_long_correction_is_worked_off_in_steps_and_a_restart_between_them_loses_none(station):
    station.live(1)
    station.days += 40
    station.desk.elapsed += 40 * DAY
    station.live(1)
    before = station.energies()
    station.correct(0, 41, factor=0.5)
    station.tick()
    assert station.energies() == pytest.approx({1: before[1] / 2, 12: before[12]})
    station.desk.restart()
    station.tick()
    station.tick()
    assert station.energies() == pytest.approx({1: before[1] / 2, 12: before[12] / 2})


def test_a_day_in_which_the_estimates_interval_changed_is_scored_exactly(station):
    station.desk.drop("weather.csv", as_csv([steady(station.desk.now(), MIDNIGHT, 24, 50)]))
    station.desk.run()
    change = MIDNIGHT + 12 * HOUR + 1800
    for time in range(MIDNIGHT + 900, change + 1, 900):
        station.desk.store.hold(estimate(time, 100, seconds=900))
    for time in range(change + 60, MIDNIGHT + DAY, 60):
        station.desk.store.hold(estimate(time, 200, seconds=60))
    station.desk.store.commit()
    station.desk.run(DAY)
    assert SCORED.get(station.desk.store, "2026-06-01").measured[11:14] == [100, 150, 200]


def test_restoring_a_backup_from_before_a_correction_brings_back_the_scores_of_then(station, tmp_path):
    station.live(2)
    before = station.tick()
    invoke("backup", "--config", station.past.path, tmp_path / "backup.db")
    station.correct(0, 0, action="exclude")
    assert station.tick()["days_scored"] == 1
    invoke("restore", "--config", station.past.path, tmp_path / "backup.db", "--store-only")
    assert station.tick()["scores"] == before["scores"]
    assert station.energies() == pytest.approx({1: ENERGY, 2: ENERGY})


def test_a_correction_of_an_arrays_own_sensor_reaches_its_scored_days(tmp_path):
    sensor = '[[device]]\nname = "panel"\nbus = "rs485"\nprofile = "kipp-zonen-smp"\naddress = 9\n'
    text = STATION + ARRAY + sensor + 'channels = { poa_main = "irradiance" }\n'
    desk, past = Desk(tmp_path, text, MIDNIGHT - HOUR), Past(tmp_path, SITE + text)
    desk.drop("weather.csv", as_csv([steady(desk.now(), MIDNIGHT, 24, 50)]))
    desk.run()
    for time in range(MIDNIGHT + 300, MIDNIGHT + DAY + 1, 300):
        desk.store.hold(record(time, 300, ghi=GHI, poa_main=90.0))
        desk.store.hold(replace(estimate(time, GHI), measured=Measured(None, None, {}, {"main": Yield(90.0, 0, 0)})))
    desk.store.commit()
    desk.run(DAY)
    past.correct(MIDNIGHT + 12 * HOUR, MIDNIGHT + 13 * HOUR, channel="poa_main", factor=1.1)
    desk.run(60)
    assert scored_days("main").get(desk.store, "2026-06-01").measured[11:14] == [90, 99, 90]
    desk.store.close()
