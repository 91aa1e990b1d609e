"""Each fault, put into pvlib's sky, is found as its own kind and as nothing else."""

from dataclasses import replace

import numpy as np
import pvlib
import pytest
from pytest import approx

from heliolog.estimator import Plane, Series, Site
from heliolog.estimator.diagnosis.sensors import sensors_of
from tests.support.sunshine import APRIL_1, DAY, diagnosis_of, sunshine

SYDNEY = Site(-33.9, 151.2, 30)


def test_a_sound_station_gets_a_clean_bill():
    sky = sunshine()
    result = sky.diagnosis(dni=sky.dni, dhi=sky.dhi, ghi_2=1.01 * sky.ghi, poa_main=sky.poa())
    assert (result.days, result.findings, result.undecided) == (40, (), ())


def test_cloudy_weeks_are_not_called_fine():
    result = sunshine(clear=0, days=15).diagnosis()
    assert result.findings == ()
    assert any("Too few clear days to judge the level" in each for each in result.undecided)
    assert any("soiled" in each for each in result.undecided)


@pytest.mark.parametrize(("minutes", "seconds"), [(10, 300), (-10, 120), (-420, 300), (60, 3600), (720, 900)])
def test_a_wrong_clock(minutes, seconds):
    series = sunshine(seconds=seconds).series()
    (found,) = diagnosis_of(replace(series, time=series.time + 60 * minutes)).findings
    assert (found.kind, found.ongoing) == ("clock", True)
    assert (found.minutes - minutes + 720) % 1440 - 720 == approx(0, abs=3)


def test_daylight_saving_is_dated():
    sky = sunshine()
    time = sky.time + 3600 * ((sky.day > 10) * 1 - (sky.day > 30))
    kept = time > np.maximum.accumulate(np.r_[0, time[:-1]])
    (found,) = diagnosis_of(Series(time[kept], 300, {"ghi": sky.ghi[kept]})).findings
    assert (found.kind, found.minutes, found.ongoing) == ("clock", approx(60, abs=3), False)
    assert (found.start, found.end) == approx((sky.at(10), sky.at(30)), abs=DAY)


@pytest.mark.parametrize("minutes", [15, -60])
def test_a_wrong_clock_in_a_file_without_nights(minutes):
    sky = sunshine()
    day = sky.zenith < 85
    (found,) = diagnosis_of(Series(sky.time[day] + 60 * minutes, 300, {"ghi": sky.ghi[day]})).findings
    assert (found.kind, found.minutes) == ("clock", approx(minutes, abs=3))


def test_one_clock_error_is_one_finding_though_the_span_of_the_rows_jumps():
    sky = sunshine(seconds=900)
    day = (sky.zenith < 85) & ((sky.day < 20) | (sky.azimuth < 180) | np.roll(sky.zenith < 85, -1))
    (found,) = diagnosis_of(Series(sky.time[day] + 1200, 900, {"ghi": sky.ghi[day]})).findings
    assert (found.kind, found.minutes) == ("clock", approx(20, abs=3))


@pytest.mark.parametrize(("azimuth", "sky"), [(90, {}), (270, {"site": SYDNEY}), (270, {"seconds": 3600})])
def test_a_lean_is_not_taken_for_a_clock(azimuth, sky):
    sky = sunshine(**sky)
    found = sky.finding(ghi=sky.leaning(2, azimuth))
    assert (found.kind, found.degrees, found.azimuth) == ("level", approx(2, abs=0.3), azimuth)


def test_a_lean_and_a_wrong_clock_are_told_apart():
    sky = sunshine()
    clock, level = diagnosis_of(Series(sky.time + 1800, 300, {"ghi": sky.leaning(3, 90)})).findings
    assert (clock.minutes, level.degrees) == (approx(30, abs=2), approx(3, abs=0.5))


@pytest.mark.parametrize(
    ("azimuth", "width", "sky"),
    [(100, 3, {"seconds": 120}), (250, 20, {}), (0, 6, {"site": SYDNEY}), (255, 8, {"seconds": 900})],
)
def test_a_shadow_is_placed_and_costed(azimuth, width, sky):
    sky = sunshine(**sky)
    ghi = sky.shaded(azimuth, width, 60)
    found = sky.finding(ghi=ghi)
    assert (found.kind, found.ongoing) == ("shade", True)
    assert (found.azimuth - azimuth + 180) % 360 - 180 == approx(0, abs=2)
    assert found.elevation == approx(np.average(90 - sky.zenith, weights=sky.ghi - ghi), abs=4)
    assert found.percent == approx(100 * (1 - ghi.sum() / sky.ghi.sum()), rel=0.3)


@pytest.mark.parametrize("second", ["ghi_2", "dni dhi", "dhi", "poa_main"])
def test_a_wide_shadow_is_not_held_against_the_other_sensors(second):
    sky = sunshine()
    columns = {"ghi_2": sky.ghi, "dni": sky.dni, "dhi": sky.dhi, "poa_main": sky.poa()}
    found = sky.finding(ghi=sky.shaded(120, 40, 70), **{name: columns[name] for name in second.split()})
    assert (found.kind, found.channel) == ("shade", "ghi")


def test_a_felled_tree_is_no_longer_a_fault():
    sky = sunshine(start=APRIL_1 + 140 * DAY)  # the sun is sinking, so it has not merely risen over the tree
    found = sky.finding(ghi=np.where(sky.day < 20, sky.shaded(110, 6, 60), sky.ghi))
    assert (found.kind, found.ongoing) == ("shade", False)


@pytest.mark.parametrize("percent", [-10, 10, -50])
def test_a_step_in_gain_from_ghi_alone(percent):
    sky = sunshine(80)
    found = sky.finding(ghi=sky.ghi * (1 + percent / 100 * (sky.day > 45)))
    assert (found.kind, found.percent, found.ongoing) == ("gain", approx(percent, abs=3), True)
    assert found.start == approx(sky.at(45), abs=4 * DAY)


@pytest.mark.parametrize("factor", [10, 0.7])
def test_a_gain_that_was_always_wrong(factor):
    found = sunshine().finding(ghi=sunshine().ghi * factor)
    assert (found.kind, 1 + found.percent / 100) == ("gain", approx(factor, rel=0.06))


@pytest.mark.parametrize("second", ["ghi_2", "dni dhi", "poa_main"])
def test_a_second_sensor_shows_three_percent(second):
    sky = sunshine(80)
    columns = {"ghi_2": sky.ghi, "dni": sky.dni, "dhi": sky.dhi, "poa_main": sky.poa()}
    found = sky.finding(ghi=sky.ghi * (1 - 0.03 * (sky.day > 45)), **{name: columns[name] for name in second.split()})
    assert (found.kind, found.channel, found.percent) == ("gain", "ghi", approx(-3, abs=1))


def test_a_panel_shows_three_percent_under_cloud_that_is_not_as_the_model_has_it():
    sky = sunshine(80, site=Site(56, 12, 50), start=APRIL_1 + 150 * DAY - 8 * 3600, clear=0.05)
    parts = (sky.zenith, sky.azimuth, sky.dni, sky.ghi, sky.dhi)
    poa = pvlib.irradiance.get_total_irradiance(56, 180, *parts)["poa_global"]
    series = sky.series(ghi=sky.ghi * sky.dirt(3, 10, 55), poa_main=poa)
    (found,) = diagnosis_of(series, sky.site, panel=Plane(56)).findings
    assert (found.kind, found.channel, found.percent) == ("soiling", "ghi", approx(-3, abs=1))


@pytest.mark.parametrize("channel", ["ghi_2", "dni", "dhi"])
def test_the_other_sensor_is_blamed_when_it_is_the_one(channel):
    sky = sunshine()
    columns = {"ghi_2": sky.ghi} if channel == "ghi_2" else {"dni": sky.dni, "dhi": sky.dhi}
    columns[channel] = columns[channel] * (1 - 0.1 * (sky.day > 20))
    found = sky.finding(**columns)
    assert (found.kind, found.channel, found.percent) == ("gain", channel, approx(-10, abs=2))


def test_a_gain_that_is_put_right_is_one_finding():
    sky = sunshine(80)
    found = sky.finding(ghi=sky.ghi * np.where((sky.day > 20) & (sky.day < 60), 0.9, 1), ghi_2=sky.ghi)
    assert (found.kind, found.percent, found.ongoing) == ("gain", approx(-10, abs=1), False)
    assert (found.start, found.end) == approx((sky.at(20), sky.at(60)), abs=DAY)


@pytest.mark.parametrize(("percent", "washed", "twin"), [(10, 60, False), (12, 80, False), (3, 60, True)])
def test_soiling_washed_off_or_not(percent, washed, twin):
    sky = sunshine(80)
    found = sky.finding(ghi=sky.ghi * sky.dirt(percent, 10, washed), **{"ghi_2": sky.ghi} if twin else {})
    assert (found.kind, found.percent, found.ongoing) == ("soiling", approx(-percent, rel=0.3), washed == 80)
    assert found.end == approx(sky.at(washed), abs=4 * DAY)


def test_the_step_at_a_noted_cleaning_is_soiling():
    sky = sunshine()
    columns = {"ghi": sky.ghi * np.where(sky.day < 20, 0.96, 1), "ghi_2": sky.ghi}
    assert sky.finding(**columns).kind == "gain"
    found = sky.finding({"ghi": [sky.at(20.3)]}, **columns)
    assert (found.kind, found.percent, found.end) == ("soiling", approx(-4, abs=0.5), sky.at(20))
    assert "cleaning on 2026-04-21" in found.message


def test_a_noted_cleaning_shows_less_soiling_than_would_be_noticed_and_none_that_is_not_there():
    sky = sunshine()
    columns = {"ghi": sky.ghi * sky.dirt(1.5, 6, 20), "ghi_2": sky.ghi}
    assert sky.diagnosis(**columns).findings == ()
    assert sky.finding({"ghi": [sky.at(each) for each in (6, 20, 34)]}, **columns).percent == approx(-1.5, abs=0.4)


def test_a_sensor_that_sticks_and_then_dies():
    sky = sunshine()
    stuck, dead = sky.diagnosis(ghi=np.select([sky.day > 33.5, sky.day > 30.5], [0.1, 579], sky.ghi)).findings
    assert (stuck.kind, stuck.ongoing, dead.kind, dead.ongoing) == ("stuck", False, "dead", True)
    assert (stuck.start, dead.start) == approx((sky.at(30.5), sky.at(33.5)), abs=600)


def test_a_black_storm_is_not_a_dead_sensor_but_as_long_a_cut_is():
    sky = sunshine()
    hours = abs(sky.day - 10.5) * 24
    assert sky.diagnosis(ghi=np.minimum(sky.ghi, 0.5 * np.exp(np.minimum(2 * hours**2, 20)))).findings == ()
    assert sky.finding(ghi=np.where(hours < 0.8, 0.5, sky.ghi)).kind == "dead"


@pytest.mark.parametrize("pair", ["ghi dhi", "ghi dni", "dni dhi"])
def test_swapped_sensors(pair):
    sky, (one, other) = sunshine(), pair.split()
    columns = {"ghi": sky.ghi, "dni": sky.dni, "dhi": sky.dhi}
    columns[one], columns[other] = np.where(
        sky.day > 20, [columns[other], columns[one]], [columns[one], columns[other]]
    )
    found = sky.finding(**columns)
    assert (found.kind, found.channel) == ("swapped", one)
    assert f"with {other}" in found.message


def test_a_stopped_tracker_is_one_finding():
    sky = sunshine()
    stopped = (sky.day > 10) & (sky.day < 18)
    found = sky.finding(dni=sky.dni * ~stopped, dhi=np.where(stopped, sky.ghi, sky.dhi))
    assert (found.kind, found.channel, found.ongoing) == ("tracker", "dni", False)


def test_dew_is_found_on_the_sensor_that_has_it():
    sky = sunshine()
    wet = (sky.day.astype(int) % 2 == 0) & (sky.azimuth < 180) * 1
    found = sky.finding(ghi_2=sky.ghi * (1 - 0.35 * wet * np.exp(-(((78 - sky.zenith) / 7) ** 2))))
    assert (found.kind, found.channel) == ("dew", "ghi_2")


@pytest.mark.parametrize("latitude", [-90, -78, 0, 69, 90])
def test_any_place_and_any_rubbish_gives_an_answer(latitude):
    random = np.random.default_rng(latitude + 90)
    time = 1_781_000_000 + 420 * np.sort(random.choice(3000, 2500, replace=False))
    rubbish = [np.nan, np.inf, -1e9, 0, 1, 500, 900, 1e9]
    columns = {name: random.choice(rubbish, 2500) for name in ("ghi", "ghi_2", "dni", "dhi", "poa_main")}
    with np.errstate(all="raise", under="ignore"):
        result = diagnosis_of(Series(time, 420, columns), Site(latitude, 179.9))
    assert result.days >= 14
    assert result.undecided


def test_statistics_of_a_sensor_are_not_sensors():
    names = ["ghi_max", "ghi_std", "ghi_b", "ghi2", "ghi", "ghi_uncorrected", "ghi_suspect", "dni_0", "spare", "poa_x"]
    assert sensors_of(names, {}, ["spare", "gone"]).channels == ("spare", "ghi", "ghi2", "ghi_b", "dni_0", "poa_x")
