import numpy as np
import pytest

from heliolog.estimator.catalogue import define_channel
from heliolog.estimator.geometry.sun import Sun
from heliolog.estimator.quality.comparisons import fails_closure, fails_diffuse_ratio, sensors_differ
from heliolog.estimator.quality.limits import ChannelReadings, limit_flags
from heliolog.estimator.quality.validity import is_valid, valid_rows


def sun_at(zenith):
    one = np.ones(1)
    return Sun(zenith * one, 180 * one, np.maximum(np.cos(np.radians(zenith * one)), 0), 1400 * one, 12 * one, one, one)


def flags_of(name, value, zenith=60, unit="W/m2", maximum=np.nan):
    readings = ChannelReadings(*np.array([[value], [np.nan], [maximum]], dtype=float))
    flags = limit_flags(define_channel(name, unit), readings, sun_at(zenith))
    return [flag for flag, rows in flags.items() if rows[0]]


# Long and Shi's limits, worked by hand for zenith 60 and E0 1400, where cos^1.2 = 0.43528 and cos^0.2 = 0.87055.
@pytest.mark.parametrize("suffix", ["", "_2"])
@pytest.mark.parametrize(
    ("component", "rare", "impossible"), [("ghi", 781.3, 1014.1), ("dhi", 487.0, 628.9), ("dni", 1167.8, 1400)]
)
def test_the_bsrn_limits(component, suffix, rare, impossible):
    values = (-4.1, -2.1, -1.9, rare - 0.2, rare + 0.2, impossible - 0.2, impossible + 0.2)
    flags = [[flag for flag in flags_of(component + suffix, value) if flag != "dark"] for value in values]
    assert flags == [["impossible"], ["rare"], [], [], ["rare"], ["rare"], ["impossible"]]


def test_a_sensor_is_dark_only_by_day_and_a_pyrheliometer_never():
    assert [flags_of(name, 0.4) for name in ("ghi", "dhi_2", "poa_rear", "dni")] == [["dark"]] * 3 + [[]]
    assert flags_of("ghi", 0.6) == flags_of("ghi", 0.4, zenith=81) == flags_of("ghi", np.nan) == []


def test_any_channel_in_watts_is_held_to_what_one_sample_can_be():
    assert flags_of("net_radiation", -120) == flags_of("ghi_down", 0) == flags_of("power", 6553.5, unit="W") == []
    assert flags_of("net_radiation", 6553.5) == flags_of("ghi", 500, maximum=6553.5) == ["impossible"]


@pytest.mark.parametrize(
    ("value", "flags", "valid"),
    [
        (500, ["rare", "closure", "disagrees", "shaded"], True),
        (-5, ["impossible"], True),
        (-31, ["impossible"], False),
        (-5, ["impossible", "dark"], False),
        (500, ["stuck"], False),
    ],
)
def test_one_value_and_a_column_are_valid_by_the_same_rule(value, flags, valid):
    assert is_valid(value, flags) == valid
    assert valid_rows(np.array([value, np.nan]), dict.fromkeys(flags, np.ones(2, bool))).tolist() == [valid, False]


def test_closure_allows_8_percent_and_more_at_low_sun():
    assert fails_closure(np.array([459, 461, 539, 541]), 800, 100, sun_at(60)).tolist() == [True, False, False, True]
    assert fails_closure(np.array([40, 84, 114, 116]), 0, 100, sun_at(80)).tolist() == [False, True, False, True]


def test_diffuse_may_pass_global_by_5_percent_and_more_at_low_sun():
    assert fails_diffuse_ratio(100, np.array([104, 106]), sun_at(60)).tolist() == [False, True]
    assert fails_diffuse_ratio(100, np.array([109, 111]), sun_at(80)).tolist() == [False, True]
    assert not fails_diffuse_ratio(40, 80, sun_at(60)).any()


def test_sensors_differ_by_15_percent_and_50_watts():
    one = np.array([1000, 1000, 100, 100, np.nan])
    other = np.array([851, 849, 51, 49, 500])
    assert sensors_differ(one, other).tolist() == [False, True, False, True, False]
