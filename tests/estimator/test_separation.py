"""What every separation model must hold to, and DISC and Engerer2 against other implementations."""

import numpy as np
import pvlib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heliolog.estimator import Series, Site
from heliolog.estimator.separation.models import GHI_MODELS
from heliolog.estimator.series import to_intervals
from tests.estimator.weather import SITE, answers, broken_cloud
from tests.support.station import at

every_model = pytest.mark.parametrize("name", GHI_MODELS)
TIMINGS = [(60, 300), (180, 300), (300, 300), (900, 300), (3600, 300), (60, 60), (60, 900), (10, 300), (420, 300)]


def assert_physical(series, site, name, seconds):
    intervals = to_intervals(series, seconds, site)
    with np.errstate(all="raise", under="ignore"):
        split = GHI_MODELS[name](site)(intervals)
    sun, read = intervals.sun, np.isfinite(intervals.ghi)
    ghi = np.where(sun.zenith < 90, np.maximum(intervals.ghi, 0), 0)
    band = [] if split.dni_low is None else [split.dni_low, split.dni_high]
    for values in (split.dni, split.dhi, *band):
        np.testing.assert_array_equal(np.isfinite(values), read)
        assert np.all(values[read] >= 0)
        assert not values[read & (sun.zenith >= 90)].any()
    np.testing.assert_allclose((split.dni * sun.cos_zenith + split.dhi)[read], ghi[read], atol=1e-6)
    rising = [*band[:1], split.dni, *band[1:], sun.dni_extra]
    assert np.all(np.diff(rising, axis=0)[:, read] >= 0)


@every_model
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    site=st.builds(Site, st.floats(-90, 90), st.floats(-180, 180), st.floats(-430, 6000)),
    start=st.integers(0, 1_000_000),
    timing=st.sampled_from([*TIMINGS, (2, 4), (60, 7200)]),
    readings=st.lists(st.floats(-50, 2000) | st.sampled_from([np.nan, np.inf, 0, -9999, 1e6]), min_size=1, max_size=30),
)
def test_any_readings_anywhere_give_a_physical_answer(name, site, start, timing, readings):
    row, seconds = timing
    size = min(2 * 86400 // row, 3000)
    time = start * 3600 + row * np.arange(size, dtype=np.int64)
    series = Series(time, row, {"ghi": np.resize(np.array(readings, float), size)})
    assert_physical(series, site, name, seconds)


@every_model
@pytest.mark.parametrize("latitude", [90, 78.9, 66.6, 0, -90])
@pytest.mark.parametrize("start", ["2025-03-19", "2025-06-20", "2025-12-20"])
def test_polar_day_polar_night_and_overhead_sun_are_physical(name, latitude, start):
    site = Site(latitude, 179.9, 2800)
    assert_physical(broken_cloud(3, site=site, start=start), site, name, 300)


@every_model
@pytest.mark.parametrize(("row", "seconds"), TIMINGS)
def test_later_samples_never_change_an_earlier_estimate(name, row, seconds):
    series = broken_cloud(3, row)
    whole = answers(name, series, seconds)
    ends = series.ends(seconds)
    for hour in (16, 40.5, 61):
        cut = ends[int(hour * 3600 / row)]
        changed = Series(series.time, row, {"ghi": np.where(ends > cut, 40.0, series.columns["ghi"])})
        other, before = answers(name, changed, seconds), np.unique(ends) <= cut
        np.testing.assert_allclose(other[:, before], whole[:, before], atol=1e-8)
        assert not np.allclose(other[:, ~before], whole[:, ~before], equal_nan=True)


@every_model
@pytest.mark.parametrize(("row", "seconds"), TIMINGS)
def test_how_the_rows_are_cut_changes_nothing(name, row, seconds):
    series = broken_cloud(4, row)
    whole = answers(name, series, seconds)
    for hours in (0.9, 7, 31):
        size = max(int(hours * 3600 / row), 1)
        np.testing.assert_allclose(answers(name, series, seconds, size), whole, atol=1e-7)


@every_model
def test_measured_beam_and_diffuse_are_never_read(name):
    series = broken_cloud(2)
    ghi = series.columns["ghi"]
    more = Series(series.time, 60, {"ghi": ghi, "dni": ghi * 0 + 900, "dhi": ghi / 3, "temp_air": ghi * 0})
    np.testing.assert_array_equal(answers(name, more), answers(name, series))


@pytest.mark.parametrize("site", [SITE, Site(-41.3, 174.8, 0), Site(64.8, -147.7, 3000)])
def test_disc_matches_pvlib(site):
    intervals = to_intervals(broken_cloud(6, site=site), 300, site)
    sun = intervals.sun
    expected = pvlib.irradiance.disc(intervals.ghi, sun.zenith, sun.day_of_year, site.pressure * 100)["dni"]
    high = (sun.zenith < 85) & np.isfinite(intervals.ghi)
    possible = np.minimum(expected[high], intervals.ghi[high] / sun.cos_zenith[high])
    assert possible.max() > 700
    np.testing.assert_allclose(GHI_MODELS["disc"](site)(intervals).dni[high], possible, atol=0.01)


# From bsrn 0.2.1: engerer2_separation with its threlkeld_jordan_model, at these middles of intervals.
ENGERER2_INPUT = {
    "2024-01-10T18:00Z": 590,
    "2024-04-10T15:00Z": 250,
    "2024-06-21T19:00Z": 1150,
    "2024-06-21T20:00Z": 700,
    "2024-10-05T23:00Z": 330,
}
ENGERER2_DNI = {
    1: [807.9, 25.8, 945.4, 257.4, 798.7],
    5: [806.7, 26.2, 959.3, 234.2, 810.5],
    10: [807.5, 25.5, 972.5, 224.9, 822.7],
    15: [811.5, 26.1, 981.2, 217.5, 825.9],
    30: [820.5, 25.5, 996.8, 209.5, 837.4],
    60: [834.2, 28.9, 1011.8, 206.9, 841.9],
}


@pytest.mark.parametrize("minutes", ENGERER2_DNI)
def test_engerer2_matches_bsrn(minutes):
    time = np.array([at(middle) + minutes * 30 for middle in ENGERER2_INPUT])
    series = Series(time, minutes * 60, {"ghi": np.array(list(ENGERER2_INPUT.values()), float)})
    # bsrn's solar constant is 0.4 % lower.
    np.testing.assert_allclose(answers("engerer2", series, 30)[0], ENGERER2_DNI[minutes], rtol=0.025)
