import numpy as np
import pvlib
import pytest

from heliolog.drivers.files import FileOptions, read_series
from heliolog.estimator import Estimator, Plane, Series, Settings, Site
from heliolog.estimator.clearsky.simple import ashrae
from heliolog.estimator.flags import Flag
from heliolog.estimator.geometry.planes import Facing, facing
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.panels.transposition import perez
from heliolog.estimator.separation.models import DEFAULT_MODEL
from heliolog.estimator.separation.vignola import beam_index, glazing_loss
from tests.support.needs import shared

SITE = Site(31.07, -103.66, 815)
TIME = 1_780_297_200 + 300 * np.arange(1, 289)
SUN = solar_position(TIME - 150, SITE)
SKY = ashrae(SUN)
PLANES = {"south": Plane(31), "east": Plane(60, 90), "flat": Plane(0)}
POA = {name: perez(SKY.ghi, SKY.dni, SKY.dhi, SUN, facing(plane, SUN), 0.2) for name, plane in PLANES.items()}
COS = {name: facing(plane, SUN).cos_aoi for name, plane in PLANES.items()}


def k_b(k_tilt, incidence=30, change=0.0):
    return beam_index(np.array(k_tilt), Facing(np.cos(np.radians([45])), np.cos(np.radians([incidence]))), change)


def run(model, **columns):
    return Estimator(SITE, PLANES, Settings(model)).feed(Series(TIME, 300, columns))


def test_equation_4_at_tilt_45_and_incidence_30():
    assert k_b([0.3, 0.5, 0.7]) == pytest.approx([0.080, 0.265, 0.599], abs=5e-4)
    assert k_b([0.5], change=0.4) == pytest.approx(0.265 - 0.010, abs=5e-4)


def test_the_papers_limits_hold_and_a_very_bright_hour_keeps_its_beam():
    assert k_b([-0.01, 0.1]) == pytest.approx([0, 0.005])
    assert np.all(np.diff(k_b(np.arange(0.15, 1.5, 0.001))) > -1e-9)
    assert 0.7 < k_b([1.3])[0] <= 0.75
    assert np.isnan(k_b([0.1, 0.7], incidence=86)).all()


def test_the_glazing_loss_is_sandias_beyond_50_degrees():
    module = pvlib.pvsystem.retrieve_sam("SandiaMod")["Advent_Solar_AS160___2006_"]
    incidence = np.arange(0.5, 120)
    cos = np.cos(np.radians(incidence))
    expected = 900 * np.maximum(cos, 0) * (1 - pvlib.iam.sapm(incidence, module)) * (incidence > 50)
    np.testing.assert_allclose(glazing_loss(np.full(120, 900.0), cos), expected, atol=2.5)  # their digits are rounded


@pytest.mark.parametrize("model", ["reddy", DEFAULT_MODEL])
def test_a_panel_sensor_stands_in_for_missing_ghi_which_is_never_invented(model):
    gap = (SUN.solar_time > 10) & (SUN.solar_time < 14)
    ghi = np.where(gap, np.nan, SKY.ghi)
    found, alone = run(model, ghi=ghi, poa_south=POA["south"]), run(model, ghi=ghi)
    assert np.array_equal(found.flags & Flag.TILTED_SENSOR > 0, gap)
    assert np.isnan(found.intervals.ghi[gap]).all()
    assert np.isnan(found.planes["south"].reddy[gap]).all()
    np.testing.assert_allclose(found.separation.dni[gap], SKY.dni[gap], rtol=0.1)
    np.testing.assert_allclose(found.planes["south"].poa_global[gap], POA["south"][gap])
    np.testing.assert_allclose(found.planes["flat"].poa_global[gap], SKY.ghi[gap], rtol=0.03)
    np.testing.assert_array_equal(found.planes["east"].poa_global[~gap], alone.planes["east"].poa_global[~gap])


def test_a_sensor_that_cannot_see_the_sun_gives_its_own_plane_and_no_beam():
    found = run("reddy", poa_east=POA["east"])
    behind, night = (COS["east"] < 0) & (SUN.zenith < 90), SUN.zenith >= 90
    assert behind.sum() > 30
    assert np.isnan(found.separation.dni[behind]).all()
    assert np.isnan(found.planes["south"].poa_global[behind]).all()
    np.testing.assert_allclose(found.planes["east"].poa_global, POA["east"])
    assert not found.separation.dni[night].any()


def test_the_sensor_that_faces_the_sun_most_squarely_is_used():
    both = run("vignola", poa_south=POA["south"], poa_east=0.5 * POA["east"]).separation.dni
    south, east = run("vignola", poa_south=POA["south"]), run("vignola", poa_east=0.5 * POA["east"])
    np.testing.assert_array_equal(both, np.where(COS["east"] > COS["south"], east.separation.dni, south.separation.dni))


def test_chosen_by_name_it_leaves_the_hours_that_it_cannot_see_to_ghi():
    found, usual = run("vignola", ghi=SKY.ghi, poa_east=POA["east"]), run(DEFAULT_MODEL, ghi=SKY.ghi)
    blind = (COS["east"] <= np.cos(np.radians(85))) & (SUN.zenith < 90)
    assert np.array_equal(found.flags & Flag.FALLBACK > 0, blind)
    assert not (found.flags & Flag.TILTED_SENSOR).any()
    np.testing.assert_array_equal(found.separation.dni[blind], usual.separation.dni[blind])
    east, steep = found.planes["east"], (COS["east"] > 0.1) & (COS["east"] < 0.5) & (SUN.zenith < 80)
    assert np.all(east.poa_effective[steep] < 0.99 * east.poa_global[steep])
    assert usual.planes["east"].poa_effective is None


def test_the_beam_at_albuquerque_is_within_the_documented_error():
    site = Site(35.05, -106.54, 1600)
    series, _ = read_series([shared("data/measured/albuquerque_2020.csv.gz")], FileOptions(site, {"main": (35, 180)}))
    found = Estimator(site, {"main": Plane(35)}, Settings("vignola")).feed(series)
    own = found.flags & (Flag.NIGHT | Flag.FALLBACK) == 0
    error = ((found.separation.dni - found.measured_dni) / found.intervals.sun.dni_extra)[own]
    assert np.isfinite(error).sum() > 4000
    assert np.sqrt(np.nanmean(error**2)) < 0.095
