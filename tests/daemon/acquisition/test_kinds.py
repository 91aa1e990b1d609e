"""Channels that have no plain mean."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import circmean

from heliolog.config import ConfigError
from heliolog.daemon.acquisition.records import Counter, OpenRecord
from heliolog.daemon.messages import Channel, payload
from heliolog.estimator.catalogue import default_kind
from tests.support.meters import meter
from tests.support.station import MORNING, SITE, at, running

KINDS = 'profile = "modbus"\nkinds = { rain = "sum", energy = "counter", door = "last" }'
STATION = (
    SITE
    + "[timing]\nsample_seconds = 20\n"
    + meter({"wind_direction": "", "rain": "mm", "energy": "kWh", "door": ""}).replace('profile = "modbus"', KINDS)
)


def direction(values):
    return OpenRecord(60, 60, {"x": values}).summaries({}, {"x": Channel("deg", "direction")}, {})["x"]


@given(st.floats(0, 360), st.lists(st.floats(-80, 80), min_size=2, max_size=60))
def test_a_direction_is_scipys_circular_mean(middle, swings):
    values = [(middle + swing) % 360 for swing in swings]
    assert math.cos(math.radians(direction(values).mean - circmean(values, 360))) == pytest.approx(1, abs=1e-9)


def test_a_vane_that_swings_about_north_points_north_and_opposite_winds_nowhere():
    assert (direction([350, 10]).mean, direction([350, 10]).std) == (0, pytest.approx(10, abs=0.01))
    assert (direction([90, 270]).mean, direction([90, 270]).flags) == (None, ("no_direction",))
    assert direction([-3, 1]).mean == -1


@pytest.mark.parametrize(
    ("kind", "channels"),
    [
        ("direction", [("wind_direction", ""), ("WindDir_D1_WVT", ""), ("wd", "°"), ("vane", ""), ("w2", "degrees")]),
        ("mean", [("dir", "W/m2"), ("tilt", "deg"), ("temp_air", "deg"), ("WindDir_SD1_WVT", "deg"), ("crowd", "")]),
    ],
)
def test_a_direction_is_known_by_its_name_or_unit(kind, channels):
    assert [default_kind(*each) for each in channels] == [kind] * len(channels)


@pytest.mark.parametrize(
    ("readings", "increase"),
    [([100, 101, 105], 5), ([100, 101, 0, 2], 3), ([100, 0, 0, 101], 1), ([65534, 65535, 0, 1], 2)],
    ids=["steady", "reset", "glitch", "wrap"],
)
def test_a_counter_never_gains_what_was_not_counted(readings, increase):
    assert Counter().increase(readings)[0] == increase


def test_each_kind_is_recorded_and_a_counter_loses_nothing_over_a_restart(tmp_path):
    truth = {"wind_direction": 350, "rain": 0.25, "energy": 1000, "door": 0}
    with running(tmp_path, STATION, truth=truth) as daemon:
        for values in ({"wind_direction": 10, "energy": 1002}, {"wind_direction": 0, "energy": 1003, "door": 1}, {}):
            truth |= values
            daemon.run(20)
        first = payload("test", daemon.records()[0])["channels"]
        assert daemon.description.published()["channels"]["rain"] == {"unit": "mm", "kind": "sum"}
    assert (first["wind_direction"]["mean"], "sum" in first["wind_direction"]) == (0, False)
    assert [(first[name]["sum"], first[name]["last"]) for name in ("rain", "energy", "door")] == [
        (0.75, 0.25),
        (3, 1003),
        (None, 1),
    ]
    with running(tmp_path, STATION, at(MORNING) + 3600, truth | {"energy": 1050}) as daemon:
        daemon.run(120)
        assert sum(record.channels["energy"].figure("counter") for record in daemon.records()) == 50


@pytest.mark.parametrize(
    ("old", "new", "fix"), [("rain =", "rian =", "did you mean 'rain'"), ("rain", "ghi", "mean of ghi")]
)
def test_a_wrong_kind_is_refused(tmp_path, old, new, fix):
    with pytest.raises(ConfigError, match=fix), running(tmp_path, STATION.replace(old, new)):
        pass
