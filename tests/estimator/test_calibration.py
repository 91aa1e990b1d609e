import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heliolog.daemon.jobs.calibration.result import calibrate
from heliolog.drivers.files import FileOptions, read_series
from heliolog.estimator import Series, Site
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.reddy.calibration import is_held_out
from heliolog.estimator.reddy.clear_days import screen, whole_days
from heliolog.estimator.reddy.procedure import Constants
from tests.estimator.cloudy_year import SITE, TRUTH, cloudy
from tests.support.needs import shared

SARAGOSA = Constants()


def run(series, site=SITE, previous=SARAGOSA):
    return calibrate(screen(whole_days(series, site), site), site, previous, 5, "")


def scaled(series, factor):
    return Series(series.time, series.seconds, {"ghi": series.columns["ghi"] * factor})


@pytest.mark.parametrize(
    ("site", "truth", "seconds"),
    [
        (SITE, TRUTH, 300),
        (Site(-33.9, 151.2), Constants(1330, 0.06, 260, 0.2, 0.15, 290), 300),
        (Site(1.3, 103.8), Constants(1150, 0.03, 280, 0.16, 0.25, 150), 900),
    ],
)
def test_known_constants_are_recovered_from_a_cloudy_year(site, truth, seconds):
    result = run(cloudy(truth=truth, site=site, seconds=seconds), site)
    assert result.outcome == "adopted"
    found = result.constants
    assert found.b == pytest.approx(truth.b, rel=0.005)
    assert found.e == pytest.approx(truth.e, rel=0.02)
    assert found.c == pytest.approx(truth.c, abs=0.003)
    assert found.f == pytest.approx(truth.f, abs=0.02)
    assert (found.d, found.g) == pytest.approx((truth.d, truth.g), abs=5)


def test_a_tighter_limit_keeps_fewer_points_with_smaller_errors_as_in_table_3():
    fits = run(cloudy()).fits
    assert [fit.limit for fit in fits] == [0.05, 0.04, 0.03, 0.02, 0.01]
    assert np.all(np.diff([fit.points for fit in fits]) < 0)
    assert np.all(np.diff([fit.mean_square for fit in fits]) < 0)
    assert 8 < fits[-1].mean_square < 25  # 0.5 % noise on about 850 W/m2, with its tails cut off


def test_a_short_season_fits_the_levels_and_keeps_the_seasonal_waves():
    result = run(cloudy("2025-06-01", 45))
    assert (result.outcome, result.fit.fitted) == ("adopted", "be")
    assert dataclasses.replace(result.constants, b=SARAGOSA.b, e=SARAGOSA.e) == SARAGOSA
    assert result.constants.depth(np.array([174])) == pytest.approx(TRUTH.depth(np.array([174])), rel=0.03)


def test_half_a_year_cannot_tell_the_phases():
    result = run(cloudy("2025-01-01", 180))
    assert result.fit.fitted == "bcef"
    assert (result.constants.d, result.constants.g) == (SARAGOSA.d, SARAGOSA.g)


def test_noon_alone_leaves_the_optical_depth_as_it_was():
    series = cloudy()
    noon = abs(solar_position(series.time - 150, SITE).solar_time - 12) <= 1
    assert run(scaled(series, np.where(noon, 1, np.nan))).fit.fitted == "bcd"


@pytest.mark.parametrize(("days", "factor"), [(6, 1), (60, 0.6), (60, 0), (60, np.nan), (60, 10), (60, -1)])
def test_too_few_clear_days_keep_the_constants(days, factor):
    result = run(scaled(cloudy("2025-06-01", days), factor))
    assert (result.outcome, result.constants) == ("too_few_days", SARAGOSA)


def test_constants_that_are_right_already_are_kept():
    result = run(cloudy(), previous=TRUTH)
    assert (result.outcome, result.constants) == ("not_better", TRUTH)


def test_the_days_left_out_judge_the_fit_and_take_no_part_in_it():
    series = cloudy(truth=SARAGOSA, days=120)
    held_out = is_held_out(solar_position(series.time - 150, SITE).day)
    result = run(scaled(series, np.where(held_out, 1, 1.05)))
    assert result.fit.constants.b == pytest.approx(1.05 * SARAGOSA.b, rel=0.005)
    assert (result.outcome, result.constants) == ("not_better", SARAGOSA)


def test_the_size_of_the_pieces_changes_nothing():
    series = cloudy(days=40, seconds=60)
    one, other = (calibrate(screen(whole_days(series, SITE, n), SITE), SITE, SARAGOSA, 5, "") for n in (1, 17))
    assert one == other
    assert one.outcome == "adopted"


@settings(max_examples=25)
@given(st.floats(-90, 90), st.floats(-180, 180), st.sampled_from([120, 600, 1800, 3600]), st.floats(0.5, 1.8))
def test_any_place_and_sensor_gives_constants_that_can_be_used(latitude, longitude, seconds, gain):
    site = Site(latitude, longitude)
    found = run(scaled(cloudy("2025-05-01", 30, site=site, seconds=seconds), gain), site).constants
    year = np.arange(1, 367)
    assert np.all((found.flux(year) > 500) & (found.flux(year) < 2500))
    assert np.all((found.depth(year) > 0) & (found.depth(year) < 0.5))


@pytest.mark.parametrize(
    ("name", "site"),
    [("desert_rock_2023", Site(36.6237, -116.0195, 1007)), ("bondville_2023", Site(40.0519, -88.3731, 230))],
)
def test_the_fitted_curve_beats_saragosas_on_measured_days_left_out(name, site):
    series, _ = read_series([shared(f"data/measured/{name}.csv.gz")], FileOptions(site, wanted=["ghi"]))
    result = run(series, site)
    assert result.trial.days > 20
    assert result.trial.after < 0.7 * result.trial.before
