import numpy as np
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolog.estimator import Plane, Series, Settings, Site, estimate
from heliolog.estimator.flags import flag_names
from heliolog.estimator.reddy.procedure import ASHRAE, Constants, beam_normal
from tests.support.station import at

SARAGOSA = Site(31.07, -103.66, 815)
DAY_ONE = np.array([1])
NOON = at("2009-01-01T18:57:30Z")  # the interval centred on figure 20's row for 12.92 h, UTC-6


def run(times, ghi, seconds=300, site=SARAGOSA, **columns):
    series = Series(np.array(times), seconds, {k: np.array(v, float) for k, v in {"ghi": ghi, **columns}.items()})
    (found,) = estimate(series, site, {"main": Plane(31.07)}, Settings(model="reddy"))
    return found


def test_flux_and_depth_are_those_of_figure_20():
    assert Constants().flux(DAY_ONE)[0] == pytest.approx(1362.2, abs=0.05)
    assert Constants().depth(DAY_ONE)[0] == pytest.approx(0.1386, abs=0.00005)


@pytest.mark.parametrize(("zenith", "normal", "horizontal"), [(55.80, 1064.5, 598.3), (54.08, 1075.6, 631.0)])
def test_the_beam_is_that_of_figure_20(zenith, normal, horizontal):
    cosine = np.cos(np.radians([zenith]))
    beam = beam_normal(cosine, DAY_ONE, Constants())
    assert (beam[0], (beam * cosine)[0]) == pytest.approx((normal, horizontal), abs=0.1)


def test_the_ashrae_constants_give_the_lectures_day_141():
    day = np.array([141])
    assert ASHRAE.flux(day)[0] == pytest.approx(1104.4, abs=0.1)
    assert ASHRAE.depth(day)[0] == pytest.approx(0.1967, abs=0.0001)


@pytest.mark.parametrize(
    ("ghi", "case", "beam", "diffuse"), [(637.8, 2, 1076, 0), (760, 1, 1076, 128), (500, 3, 0, 500)]
)
def test_each_case_gives_the_thesiss_power(ghi, case, beam, diffuse):
    found = run([NOON + 150], [ghi])
    sun = found.intervals.sun
    assert sun.zenith[0] == pytest.approx(54.02, abs=0.02)
    assert found.reddy.case[0] == case
    incidence = pvlib.irradiance.aoi_projection(31.07, 180, sun.zenith[0], sun.azimuth[0])
    assert found.planes["main"].reddy[0] == pytest.approx(diffuse + beam * incidence, abs=1)


def test_measured_diffuse_gives_equation_43_beside_the_prediction():
    found = run([NOON + 150], [637.8], dhi=[80])
    sun = found.intervals.sun
    incidence = pvlib.irradiance.aoi_projection(31.07, 180, sun.zenith[0], sun.azimuth[0])
    expected = 80 + (637.8 - 80) / np.cos(np.radians(54.02)) * incidence
    assert found.planes["main"].from_dhi[0] == pytest.approx(expected, abs=0.5)


def test_night_low_sun_few_samples_and_missing_are_flagged():
    ends = [at(f"2009-01-01T{clock}:00Z") for clock in ("06:00", "15:00", "18:00", "19:00", "20:00")]
    times = [end - 60 * back for end in ends for back in range(4, -1, -1)]
    ghi = [-2] * 5 + [100] * 5 + [600, 600, 600, np.nan, np.nan] + [np.nan] * 5 + [600] * 4 + [np.nan]
    found = run(times, ghi, seconds=60)
    assert [flag_names(bits) for bits in found.flags.tolist()] == [
        ("night",),
        ("low_sun",),
        ("few_samples",),
        ("missing",),
        (),
    ]
    assert found.planes["main"].poa_global[0] == 0
    assert np.isnan([found.separation.dni[3], found.planes["main"].poa_global[3]]).all()


@given(st.floats(-90, 90), st.integers(0, 366 * 288), st.floats(-10, 1800))
def test_the_power_is_finite_and_never_negative(latitude, step, ghi):
    found = run([at("2024-01-01T00:00:00Z") + 300 * step], [ghi], site=Site(latitude, 0))
    assert 0 <= found.planes["main"].reddy[0] <= max(ghi, 0) + 1400
    assert 0 <= found.separation.dni[0] < found.intervals.sun.dni_extra[0]
