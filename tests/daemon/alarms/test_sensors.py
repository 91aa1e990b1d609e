"""Bad sensors on the real daemon. At this noon the sun is 9 degrees from the zenith."""

import contextlib
import random

import pytest
from msgspec.structs import replace

from heliolog.daemon.acquisition.quality import Quality
from heliolog.daemon.alarms.sensors import SensorWatch
from heliolog.daemon.alarms.standing import Standing
from heliolog.daemon.catalogue import catalogue_of
from heliolog.daemon.messages import Alarm
from heliolog.daemon.settings import site_of
from tests.support.past import MIDNIGHT, Past, record
from tests.support.station import ARRAY, SITE, at, running

NOON = "2026-06-01T18:50:00Z"
CLEAR = {"ghi": 1000, "ghi_2": 990, "dhi": 100, "dni": 910, "poa_main": 940}


def station(names, more=""):
    registers = "".join(
        f'[[device.register]]\nname = "{name}"\naddress = {2 * number}\ntype = "float32"\nunit = "W/m2"\n'
        for number, name in enumerate(names)
    )
    bus = '[[bus]]\nname = "bus"\nurl = "/dev/simulated"\ntimeout = 5\n'
    device = '[[device]]\nname = "it"\nbus = "bus"\nprofile = "modbus"\naddress = 1\n'
    return SITE + bus + device + registers + ARRAY + more + "\n[timing]\nsample_seconds = 60\n"


class Flickering(dict):
    """No working sensor reads the same for long. Those that are `frozen` do."""

    def __init__(self, values):
        super().__init__(values)
        self.frozen, self._chance = set(), random.Random(1)

    def __call__(self):
        return {n: v * (1 + self._chance.uniform(-0.002, 0.002) * (n not in self.frozen)) for n, v in self.items()}


@contextlib.contextmanager
def sensors(folder, values, start=NOON, more="", text=None):
    truth = values if isinstance(values, Flickering) else Flickering(values)
    with running(folder, text or station(truth, more), start, truth) as daemon:
        yield daemon, truth


def alarms(daemon):
    return [(each.state, each.kind, each.channel) for each in daemon.store.after(Alarm, 0, 1000)]


def clear(*names):
    return {name: CLEAR[name] for name in names}


@pytest.mark.parametrize(
    ("names", "wrong", "kind", "channel", "advice"),
    [
        (["ghi"], {"ghi": 0.1}, "dead", "ghi", "has read 0 W/m2 since 13:52 with the sun up; check its cable"),
        (["ghi"], {"ghi": 7980}, "impossible", "ghi", "gain"),
        (["ghi"], {"ghi": -900}, "impossible", "ghi", "wiring"),
        (["ghi"], {"ghi": float("nan")}, "dead", "ghi", "no value"),
        (["ghi", "poa_main"], {"poa_main": 6553.5}, "impossible", "poa_main", "gain"),
        (["ghi", "poa_main"], {"poa_main": 0}, "dead", "poa_main", "cable"),
        (["ghi", "dhi", "dni", "ghi_2"], {"ghi": 0}, "dead", "ghi", "cable"),
        (["ghi", "dhi", "dni"], {"ghi": 0, "dhi": 0, "dni": 0}, "dead", "ghi", "likewise dhi"),
        (["ghi", "dhi", "dni"], {"dni": 0}, "dead", "dni", "tracker"),
        (["ghi", "dhi"], {"ghi": 100, "dhi": 1000}, "swapped", "ghi", "swapped"),
        (["ghi", "dhi", "dni"], {"ghi": 100, "dhi": 1000}, "swapped", "ghi", "swapped"),
        (["ghi", "dhi", "dni"], {"dni": 500}, "closure", "ghi", "add up to 59"),
        (["ghi", "dhi"], {"dhi": 995}, "band_stalled", "dhi", "band"),
        (["ghi", "ghi_2"], {"ghi": 80}, "disagree", "ghi", "no third sensor"),
        (["ghi", "ghi_2", "dhi", "dni"], {"ghi_2": 600}, "disagree", "ghi_2", "bears that out"),
        (["ghi", "ghi_2", "dhi", "dni"], {"ghi": 600}, "disagree", "ghi", "bears that out"),
        (["ghi", "ghi_2", "poa_main"], {"ghi_2": 80}, "disagree", "ghi_2", "bears that out"),
    ],
)
def test_one_cause_is_one_alarm_that_says_what_to_check(tmp_path, names, wrong, kind, channel, advice):
    with sensors(tmp_path, clear(*names)) as (daemon, truth):
        daemon.run(61)
        truth |= wrong
        daemon.run(290)
        assert alarms(daemon) == []
        daemon.run(1100 if kind in ("closure", "band_stalled") or channel == "dni" else 430)
        assert alarms(daemon) == [("raised", kind, channel)]
        assert advice in daemon.health.faults()[f"sensor.{channel}"]
        assert [each["kind"] for each in daemon.latest.health.value["alarms"]] == [kind]
        truth |= clear(*names)
        daemon.run(240)
        assert len(alarms(daemon)) == 1
        daemon.run(180)
        assert alarms(daemon)[1:] == [("cleared", kind, channel)]
        assert daemon.latest.health.value["ok"]


def test_a_tracker_that_wanders_off_is_one_alarm_however_it_shows(tmp_path):
    with sensors(tmp_path, clear("ghi", "dhi", "dni"), more="[alarms]\ndelay_seconds = 60\n") as (daemon, truth):
        for values in ({"dni": 500}, {"dni": 0}, {"dhi": 995}):
            truth |= values
            daemon.run(480)
        assert alarms(daemon) == [("raised", "closure", "ghi")]


def test_a_fault_that_is_shorter_than_the_delay_and_a_dull_day_raise_nothing(tmp_path):
    with sensors(tmp_path, CLEAR) as (daemon, truth):
        for values in (
            {"ghi": 0},
            CLEAR,
            {"ghi": 0},
            {"ghi": 20, "ghi_2": 25, "dhi": 21, "dni": 0, "poa_main": 18},
            {},
        ):
            truth |= values
            daemon.run(240)
        assert alarms(daemon) == []


def test_night_does_not_clear_a_dead_sensor_and_a_restart_does_not_raise_it_again(tmp_path):
    for start, ghi in ((NOON, 0), ("2026-06-02T06:00Z", 0), ("2026-06-02T18:00Z", 0)):
        with sensors(tmp_path, {"ghi": ghi}, start) as (daemon, _):
            daemon.run(900)
            assert alarms(daemon) == [("raised", "dead", "ghi")]
            assert "sensor.ghi" in daemon.health.faults()
    with sensors(tmp_path, {"ghi": 900}, "2026-06-02T19:00Z") as (daemon, _):
        daemon.run(420)
        assert alarms(daemon)[1:] == [("cleared", "dead", "ghi")]


def test_a_stuck_sensor_stays_stuck_over_a_restart_and_gives_no_second_alarm_at_night(tmp_path):
    truth = Flickering({"ghi": 579})
    truth.frozen = {"ghi"}
    for start, seconds in ((NOON, 2400), (at(NOON) + 2500, 600), ("2026-06-02T06:00Z", 600)):
        with sensors(tmp_path, truth, start) as (daemon, _):
            daemon.run(seconds)
            assert alarms(daemon) == [("raised", "stuck", "ghi")]
            assert daemon.estimates()[-1].dni is None


def test_a_wrong_longitude_is_light_at_night_until_it_is_put_right(tmp_path):
    text = station(["ghi", "dhi", "poa_main"])
    with sensors(tmp_path, clear("ghi", "dhi", "poa_main"), text=text.replace("-103.66", "103.66")) as (daemon, _):
        daemon.run(600)
        assert alarms(daemon) == [("raised", "light_at_night", "ghi")]
        assert "longitude's sign" in daemon.health.faults()["sensor.ghi"]
    with sensors(tmp_path, clear("ghi", "dhi", "poa_main"), at(NOON) + 700) as (daemon, _):
        daemon.run(420)
        assert alarms(daemon)[1:] == [("cleared", "light_at_night", "ghi")]


def test_the_alarm_of_a_channel_that_is_taken_out_clears(tmp_path):
    with sensors(tmp_path, {"ghi": 1000, "poa_main": 0}) as (daemon, _):
        daemon.run(420)
    with sensors(tmp_path, {"ghi": 1000}, at(NOON) + 500) as (daemon, _):
        daemon.run(420)
        assert alarms(daemon) == [("raised", "dead", "poa_main"), ("cleared", "dead", "poa_main")]


def test_a_cause_that_comes_and_goes_does_not_flood(tmp_path):
    with sensors(tmp_path, {"ghi": 1000}, more="[alarms]\ndelay_seconds = 60\n") as (daemon, truth):
        for value in (0, 1000) * 15:
            truth["ghi"] = value
            daemon.run(60)
        assert [state for state, _, _ in alarms(daemon)] == ["raised", "cleared"] * 4 + ["raised"]
        daemon.run(3600)
        assert alarms(daemon)[9:] == [("cleared", "dead", "ghi")]


@pytest.mark.parametrize(
    ("values", "flag", "has_beam"),
    [
        ({"ghi": 0.1}, "ghi_suspect", False),
        ({"ghi": 100, "dhi": 1000}, "ghi_suspect", False),
        ({"ghi": 80, "ghi_2": 800}, "ghi_doubtful", True),
        ({"ghi": 600, "ghi_2": 990, "dhi": 100, "dni": 910}, "ghi_backup", True),
    ],
)
def test_an_estimate_says_what_became_of_its_doubtful_ghi(tmp_path, values, flag, has_beam):
    more = '[estimator]\nghi_channels = ["ghi", "ghi_2"]\n' * ("ghi_2" in values)
    with sensors(tmp_path, values, more=more) as (daemon, _):
        daemon.run(600)
        estimate = daemon.estimates()[-1]
        assert (estimate.flags, estimate.dni is not None) == ((flag,), has_beam)
        assert has_beam or "model_errors" not in daemon.health.published()


def test_a_sensor_that_shared_an_alarm_and_was_mended_gets_its_own_when_it_fails_again(tmp_path):
    for start in (NOON, "2026-06-02T06:00Z"):  # the night does not mend it
        with sensors(tmp_path, {"ghi": 0, "poa_main": 0}, start) as (daemon, _):
            daemon.run(420)
    with sensors(tmp_path, {"ghi": 0, "poa_main": 0}, "2026-06-02T18:00Z") as (daemon, truth):
        for value in (0, 940, 0):
            assert alarms(daemon) == [("raised", "dead", "ghi")]
            truth["poa_main"] = value
            daemon.run(420)
        assert alarms(daemon)[1:] == [("raised", "dead", "poa_main")]


def test_a_disagreement_is_one_alarm_whether_or_not_a_third_sensor_can_tell_just_then(tmp_path):
    with sensors(tmp_path, {"ghi": 1000, "ghi_2": 80, "poa_main": 0}) as (daemon, truth):
        for panel in (200, 940, 200):  # a panel that reads little cannot tell
            truth["poa_main"] = panel
            daemon.run(420)
            assert len(daemon.latest.alarms.value) == 1
        assert alarms(daemon) == [
            ("raised", "disagree", "ghi"),
            ("cleared", "disagree", "ghi"),
            ("raised", "disagree", "ghi_2"),
        ]


@pytest.mark.parametrize("values", [{"ghi": 1000, "ghi_2": 780}, {"ghi": 1000, "dhi": 100, "dni": 690}])
def test_weak_light_does_not_clear_the_alarm_of_a_wrong_gain(tmp_path, values):
    with sensors(tmp_path, values) as (daemon, truth):
        daemon.run(960)
        truth |= {name: value / 5 for name, value in values.items()}
        daemon.run(420)
        assert [state for state, _, _ in alarms(daemon)] == ["raised"]


def test_a_dead_ghi_does_not_hide_in_the_warning_of_a_thermometer_that_died_just_before(tmp_path):
    with sensors(tmp_path, {"ghi": 1000, "temp_air": 25}) as (daemon, truth):
        for name in ("temp_air", "ghi"):
            truth[name] = float("nan")
            daemon.run(120)
        daemon.run(300)
        assert [(each.channel, each.severity) for each in daemon.latest.alarms.value] == [
            ("temp_air", "warning"),
            ("ghi", "fault"),
        ]
        assert "sensor.ghi" in daemon.health.faults()


def replayed(folder, reading, days):
    """The alarms of ten-minute records from a midnight on. `reading` is given the hours since then."""
    config = Past(folder).config
    catalogue = catalogue_of(config)
    quality = Quality(catalogue, site_of(config))
    watch = SensorWatch(config, catalogue)
    standing = Standing(300)
    for step in range(1, days * 144):
        read = record(MIDNIGHT + step * 600, 600, ghi=reading(step / 6))
        read = replace(read, channels=quality.check(read.channels, read.time, 600, None)[0])
        yield from standing.weigh(watch.judge(read, standing.covering()), {"sensor.ghi": 600}, read.time)


def test_a_sensor_that_was_stuck_and_then_died_is_called_dead_after_a_day(tmp_path):
    first, cleared, second = replayed(tmp_path, lambda hours: 579 if hours < 60 else 0, days=5)
    assert [each.kind for each in (first, cleared, second)] == ["light_at_night", "light_at_night", "dead"]
    assert cleared.time == second.time and 78 < (second.time - MIDNIGHT) / 3600 < 84
    assert "has read 0 W/m2 since 2026-06-03 11:50" in second.message


def test_a_sensor_that_died_in_the_night_is_not_called_stuck_at_dawn(tmp_path):
    assert [each.kind for each in replayed(tmp_path, lambda _: 0, days=2)] == ["dead"]


def test_a_fault_that_has_one_kind_by_night_and_another_by_day_stays_one_alarm(tmp_path):
    def from_the_far_side_of_the_earth(hours):
        return 0 if 7 < hours % 24 < 21 else 400 + hours

    assert [each.kind for each in replayed(tmp_path, from_the_far_side_of_the_earth, days=4)] == ["light_at_night"]
