import numpy as np
import pvlib
import pytest

from heliolog.estimator import Plane, Site
from heliolog.estimator.geometry.planes import facing
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.panels.transposition import TRANSPOSITIONS


@pytest.fixture(params=[Site(31.07, -103.66), Site(-22.7, -45.0), Site(68.0, 20.0)], ids=["north", "south", "arctic"])
def sun(request):
    time = 1_767_225_600 + 9973 * np.arange(3200)
    return solar_position(time[solar_position(time, request.param).zenith < 90], request.param)


def assert_attitude(found, tilt, incidence):
    np.testing.assert_allclose(found.cos_tilt, np.cos(np.radians(tilt)), atol=1e-7)
    np.testing.assert_allclose(found.cos_aoi, np.cos(np.radians(incidence)), atol=1e-7)


@pytest.mark.parametrize(("tilt", "azimuth"), [(0, 180), (31, 180), (90, 75), (140, 350)])
def test_a_fixed_panel_agrees_with_pvlib(sun, tilt, azimuth):
    incidence = pvlib.irradiance.aoi(tilt, azimuth, sun.zenith, sun.azimuth)
    assert_attitude(facing(Plane(tilt, azimuth), sun), tilt, incidence)


@pytest.mark.parametrize(("tilt", "azimuth", "limit"), [(0, 180, 90), (31, 180, 90), (20, 200, 55), (25, 0, 60)])
def test_a_single_axis_tracker_agrees_with_pvlib(sun, tilt, azimuth, limit):
    theirs = pvlib.tracking.singleaxis(sun.zenith, sun.azimuth, tilt, azimuth, limit, backtrack=False)
    ours = facing(Plane(tilt, azimuth, tracking="single-axis", max_angle=limit), sun)
    assert_attitude(ours, theirs["surface_tilt"], theirs["aoi"])


@pytest.mark.parametrize(("tilt", "azimuth", "limit", "gcr"), [(0, 180, 60, 0.35), (0, 160, 45, 1), (20, 180, 90, 0.5)])
def test_backtracking_agrees_with_pvlib(sun, tilt, azimuth, limit, gcr):
    theirs = pvlib.tracking.singleaxis(sun.zenith, sun.azimuth, tilt, azimuth, limit, backtrack=True, gcr=gcr)
    ours = facing(Plane(tilt, azimuth, tracking="single-axis", max_angle=limit, gcr=gcr), sun)
    assert_attitude(ours, theirs["surface_tilt"], theirs["aoi"])


@pytest.mark.parametrize(("azimuth", "limit"), [(180, 90), (150, 45)])
def test_tilt_tracking_is_pvlibs_tracker_with_a_level_axis_across_the_azimuth(sun, azimuth, limit):
    theirs = pvlib.tracking.singleaxis(sun.zenith, sun.azimuth, 0, azimuth - 90, limit, backtrack=False)
    ours = facing(Plane(12, azimuth, tracking="tilt", max_angle=limit), sun)
    assert_attitude(ours, theirs["surface_tilt"], theirs["aoi"])


@pytest.mark.parametrize("limit", [90, 60])
def test_a_sun_follower_faces_the_sun_as_far_as_it_can_lean(sun, limit):
    tilt = np.minimum(sun.zenith, limit)
    incidence = pvlib.irradiance.aoi(tilt, sun.azimuth, sun.zenith, sun.azimuth)
    assert_attitude(facing(Plane(12, 100, tracking="sun", max_angle=limit), sun), tilt, incidence)


@pytest.mark.parametrize("model", ["isotropic", "perez"])
@pytest.mark.parametrize("plane", [Plane(35), Plane(90, 90, 0.6), Plane(10, tracking="single-axis")])
def test_transposition_agrees_with_pvlib(sun, model, plane):
    dni, dhi = np.random.default_rng(0).random((2, len(sun.zenith))) ** 2 * [[1000], [400]] + 1
    ghi = dni * sun.cos_zenith + dhi
    tilt, azimuth = plane.tilt, plane.azimuth
    if plane.tracking != "fixed":
        turned = pvlib.tracking.singleaxis(sun.zenith, sun.azimuth, tilt, azimuth, backtrack=False)
        tilt, azimuth = turned["surface_tilt"], turned["surface_azimuth"]
    theirs = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, sun.zenith, sun.azimuth, dni, ghi, dhi, sun.dni_extra, albedo=plane.albedo, model=model
    )
    ours = TRANSPOSITIONS[model](ghi, dni, dhi, sun, facing(plane, sun), plane.albedo)
    np.testing.assert_allclose(ours, theirs["poa_global"], atol=0.01)
