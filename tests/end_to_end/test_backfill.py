"""The real daemon on a simulated Campbell logger that keeps its own records."""

import contextlib
import math

import pvlib
import pytest

from heliolog.drivers.simulated.campbell import CampbellSimulator
from tests.drivers.rig import bus, device
from tests.support.documents import get_json, put_json
from tests.support.needs import wait_for
from tests.support.station import ARRAY, MORNING, SITE, at, running

T0 = at(MORNING)
STANDARD_TIME = -6 * 3600  # in Chicago's zone
KEYS = 'channels = { ghi = "Public.GHI", dhi = "Public.DHI", volts = "Public.BattV" }\n'
BACKFILL = 'backfill = { ghi = "Stored.GHI_Avg", dhi = "Stored.DHI_Avg" }\n'
OTHER = """
[[bus]]
name = "other"
url = "/dev/other"
timeout = 5
[[device]]
name = "cell"
bus = "other"
profile = "imt-si-rs485"
channels = { temp_air = "cell_temperature" }
"""


def ghi_at(time):
    return 600.0 + (time - T0) // 60 % 100


class Logger:
    """What stays the same from one run of the daemon to the next."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.url, self.more = folder, "/dev/simulated", ""
        self.interval, self.ahead, self.kept_from, self.unit = 60, 0, T0 - 3600, "W/m^2"
        self.clock, self.start = None, T0
        monkeypatch.setattr(CampbellSimulator, "now", lambda _: self.now() + STANDARD_TIME + self.ahead)
        monkeypatch.setattr(
            CampbellSimulator, "answer", lambda it, data, f=CampbellSimulator.answer: f(self.log(it), data)
        )

    def now(self):
        return self.clock.now() if self.clock else self.start

    def log(self, simulator):
        table, shift = simulator.tables["Stored"], STANDARD_TIME + self.ahead
        table.interval, public = self.interval, simulator.tables["Public"].fields
        public[-1] = public[-1]._replace(unit="Volts")
        table.fields[-2] = table.fields[-2]._replace(unit=self.unit)
        last = table.records[-1].time if table.records else (self.kept_from + shift) // self.interval * self.interval
        for stamp in range(int(last) + self.interval, int(self.now()) + shift + 1, self.interval):
            table.store(stamp, {"GHI_Avg": ghi_at(stamp - shift), "DHI_Avg": 100})
        return simulator

    @contextlib.contextmanager
    def daemon(self, minute, **options):
        text = SITE + ARRAY + "[timing]\nsample_seconds = 20\n" + bus(self.url) + device("campbell", KEYS + BACKFILL)
        self.clock, self.start = None, T0 + 60 * minute
        truth = {"ghi": 555, "dhi": 100, "volts": 12.5, "temp_air": 21}
        with running(self.folder, text + self.more, self.start, truth, **options) as daemon:
            self.clock = daemon.clock
            yield daemon

    def outage(self, until=30, seconds=300):
        """Run for five minutes, and again from that minute on."""
        with self.daemon(0) as daemon:
            daemon.run(300)
        return self.resumed(until, seconds)

    def resumed(self, minute, seconds=300):
        with self.daemon(minute) as daemon:
            daemon.run(seconds)
            self.health, self.estimates = daemon.health.published(), daemon.estimates()
            return daemon.records()


@pytest.fixture
def logger(tmp_path, monkeypatch):
    return Logger(tmp_path, monkeypatch)


def backfilled(records):
    return [each for each in records if "backfilled" in each.flags]


def minutes(entries):
    return [(each.time - T0) / 60 for each in entries]


@pytest.mark.parametrize("url", ["/dev/simulated", "http://logger"])
def test_a_power_cut_costs_no_record_and_no_energy(logger, url):
    logger.url = url
    records = logger.outage(until=150)
    filled = backfilled(records)
    assert sorted(minutes(records)) == list(range(1, 156))
    assert minutes(filled) == list(range(7, 151))  # the record that was open at the stop has its one sample
    assert all(each.channels["ghi"].mean == ghi_at(each.time) and each.flags == ("backfilled",) for each in filled)
    channels = filled[13].channels
    zenith = pvlib.solarposition.get_solarposition("2026-06-01T16:19:30Z", 31.07, -103.66).apparent_zenith.iloc[0]
    assert channels["dni"].mean == pytest.approx(520 / math.cos(math.radians(zenith)), abs=0.3)
    assert (channels["ghi"].std, channels["volts"].flags) == (None, ("missing",))
    assert set(minutes(logger.estimates)) == set(range(5, 156, 5))
    last = {each.time: each.arrays["main"] for each in logger.estimates}
    whole = sum(each.poa_global for each in last.values()) / 12_000
    assert last[max(last)].energy_today == pytest.approx(whole) and whole > 1.4
    assert logger.health["loggers"]["it"] == {
        "clock_error_seconds": 0,
        "records_backfilled": 144,
        "seconds_not_found": 0,
    }


def test_nothing_is_fetched_twice_even_if_the_position_is_lost(logger):
    logger.outage()
    with logger.daemon(35) as daemon:
        position = get_json(daemon.store, "backfill", "it")
    with logger.daemon(35, synchronised=False) as daemon:
        put_json(daemon.store, "backfill", "it", position | {"until": T0})  # as after a crash before it was saved
    times = minutes(backfilled(logger.resumed(40)))
    assert times == sorted(set(times)) and {*range(7, 31), *range(37, 41)} <= set(times)


def test_a_pulled_cable_is_made_up_beside_the_other_devices_channels(logger):
    logger.more = OTHER
    with logger.daemon(0) as daemon:
        daemon.run(110)
        daemon.simulated.unplug("bus")
        daemon.run(240)
        daemon.simulated.plug("bus")
        daemon.run(240)
        filled = backfilled(daemon.records())
    assert minutes(filled) == [3, 4, 5, 6]
    assert {(each.flags, each.channels["temp_air"].mean) for each in filled} == {(("backfilled", "time_repeated"), 21)}
    assert [each.ghi_source for each in filled] == ["ghi"] * 4


def test_a_wrapped_or_reset_table_gives_what_it_has_and_the_rest_is_counted(logger):
    logger.kept_from = T0 + 20 * 60
    assert minutes(backfilled(logger.outage())) == list(range(21, 31))
    assert logger.health["loggers"]["it"]["seconds_not_found"] == 14 * 60


def test_a_clock_that_is_out_is_told_and_allowed_for(logger):
    logger.ahead = 3600
    filled = backfilled(logger.outage())
    assert [(each.channels["ghi"].mean, each.flags) for each in filled] == [
        (600 + minute, ("backfilled", "clock_corrected")) for minute in range(7, 31)
    ]
    assert 'timezone = "UTC-5"' in logger.health["warnings"]["logger_clock.it"]


def test_a_clock_that_was_set_during_the_outage_puts_its_records_in_doubt(logger):
    with logger.daemon(0) as daemon:
        daemon.run(300)
    logger.ahead = -600
    assert {"clock_step" in each.flags for each in backfilled(logger.resumed(30))} == {True}


def test_shorter_rows_are_combined(logger):
    logger.interval = 20
    summaries = [each.channels["ghi"] for each in backfilled(logger.outage(until=8))]
    assert [(each.mean, each.count) for each in summaries] == [(606.333, 3), (607.333, 3)]


def test_longer_rows_stay_whole_or_fill_what_is_left_of_their_interval(logger):
    logger.interval = 300
    filled = backfilled(logger.outage(until=17, seconds=420))
    found = [
        (minute, each.seconds, "spread" in each.channels["ghi"].flags)
        for minute, each in zip(minutes(filled), filled, strict=True)
    ]
    assert found == [*((n, 60, True) for n in (7, 8, 9, 10)), (15, 300, False), (16, 60, True), (17, 60, True)]
    assert [each.channels["ghi"].mean for each in filled] == [610] * 4 + [615, 620, 620]


def test_a_gap_waits_for_a_wrong_field_to_be_put_right(logger):
    logger.unit = "mV"
    assert not backfilled(logger.outage(seconds=120))
    assert "is in mV" in logger.health["faults"]["backfill.it"]
    logger.unit = "W/m^2"
    assert minutes(backfilled(logger.resumed(32, 120))) == list(range(7, 31))


def test_a_computer_that_boots_with_an_old_time_backfills_once_it_knows_the_true_one(logger):
    with logger.daemon(0) as daemon:
        daemon.run(300)
    logger.ahead = 1800  # of the computer, that is
    with logger.daemon(5, synchronised=False) as daemon:
        daemon.run(120)
        assert not backfilled(daemon.records()) and not daemon.health.published()["warnings"]
        logger.ahead, daemon.clock.in_sync = 0, True
        daemon.clock.step(1800)
        daemon.simulated.simulators["it"].tables["Stored"].records.clear()
        daemon.run(300)
        filled = backfilled(daemon.records())
    assert minutes(filled)[:31] == list(range(6, 37))
    assert all(each.channels["ghi"].mean == ghi_at(each.time) for each in filled)


def test_a_wrong_set_up_is_a_fault_until_it_is_put_right(logger):
    with logger.daemon(0) as daemon:
        fields = daemon.simulated.simulators["it"].tables["Public"].fields
        for unit in ("mV", "W/m^2"):
            fields[1] = fields[1]._replace(unit=unit)
            daemon.run(20)
            wait_for(lambda u=unit: ("setup.it" in daemon.health.faults()) == (u == "mV"), seconds=5)


@pytest.mark.parametrize("step", [600, -600])
def test_a_clock_that_was_set_halfway_through_the_outage_doubles_nothing_and_is_right_from_then_on(logger, step):
    logger.ahead = -step
    with logger.daemon(0) as daemon:
        daemon.run(300)
    logger.ahead, log = 0, logger.log

    def set_at_minute_30(simulator):
        table = simulator.tables["Stored"]
        for time in range(T0, T0 + 60 * 50, 60) if not table.records else ():
            table.store(time + STANDARD_TIME - step * (time < T0 + 1800), {"GHI_Avg": ghi_at(time), "DHI_Avg": 100})
        return log(simulator)

    logger.log = set_at_minute_30
    filled = backfilled(logger.resumed(60))
    assert minutes(filled) == sorted(set(minutes(filled))) and all("clock_step" in each.flags for each in filled)
    assert [each.channels["ghi"].mean for each in filled[-20:]] == [600 + minute for minute in range(41, 61)]
    doubted = {each.time for each in logger.estimates if "clock_step" in each.flags}
    assert {-(-each.time // 300) * 300 for each in filled} <= doubted
