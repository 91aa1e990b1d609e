import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolog.estimator import Series, Settings, Site, estimate
from heliolog.estimator.clearsky.atmosphere import Air, leckner, pinazo
from heliolog.estimator.clearsky.cpcr2 import cpcr2
from heliolog.estimator.clearsky.models import CLEAR_SKIES, Atmosphere
from heliolog.estimator.clearsky.rest2 import rest2
from heliolog.estimator.clearsky.simple import ashrae, hottel, spherical_air_mass
from heliolog.estimator.geometry.sun import Sun, solar_position
from heliolog.estimator.pipeline import Estimator
from tests.support.needs import shared

SITE = Site(31.07, -103.66, 815)
TIME = 1_780_297_200 + 300 * np.arange(1, 4 * 288 + 1)  # four days from local midnight
SUN = solar_position(TIME - 150, SITE)


def sun_at(zenith, day):
    zenith, one = np.array([zenith], float), np.ones(1)
    return Sun(zenith, 180 * one, np.cos(np.radians(zenith)), 1000 * one, 12 * one, np.array([0]), np.array([day]))


def clear_sky(columns, name="rest2", **atmosphere):
    settings = Settings("reddy", clear_sky=name, atmosphere=Atmosphere(**atmosphere))
    return next(estimate(Series(TIME, 300, columns), SITE, {}, settings)).clear_sky


def hazy(turbidity):
    return rest2(SUN.zenith, SUN.dni_extra, Air(SITE.pressure, turbidity=turbidity))


def test_the_spherical_air_mass_gives_grosss_example_for_chicago():
    assert spherical_air_mass(np.sin([1.192])) == pytest.approx(1.076, abs=5e-4)
    assert ashrae(sun_at(90 - np.degrees(1.192), 141), spherical=True).dni == pytest.approx(893.7, abs=0.1)


def test_a_round_earth_passes_more_beam_near_the_horizon():
    assert ashrae(sun_at(88, 141), spherical=True).dni > 5 * ashrae(sun_at(88, 141)).dni


def test_hottel_with_greenwoods_signs_fixed():
    a0, a1, k = 0.26540, 0.64784, 0.28585  # equations 2.12b-d at 1.609 km, which pass 0.737 overhead in summer
    summer, winter = (hottel(sun_at(0, day), Site(35, -106.6, 1609)) for day in (196, 14))
    assert summer.dni == pytest.approx(737, abs=0.5)
    assert summer.dhi == pytest.approx(271 - 0.294 * 737, abs=0.5)
    assert winter.dni == pytest.approx(1000 * (1.03 * a0 + 1.01 * a1 * np.exp(-k)), abs=0.5)
    assert hottel(sun_at(0, 14), Site(-35, 0, 1609)).dni == pytest.approx(737, abs=0.5)


@pytest.mark.parametrize("model", [rest2, cpcr2])
def test_a_two_band_model_matches_its_public_implementation(model):
    table = np.genfromtxt(shared(f"data/models/{model.__name__}_reference.csv"), delimiter=",", names=True)
    air = Air(table["pressure_hpa"], table["water_cm"], table["beta"], table["alpha"], table["ozone_atmcm"])
    air = dataclasses.replace(air, albedo=table["albedo"], no2=table["no2_atmcm"] if model is rest2 else 0)
    sky = model(table["zenith_deg"], table["e0n_wm2"], air)
    assert len(table) == 40
    for name in ("ghi", "dni", "dhi"):
        np.testing.assert_allclose(getattr(sky, name), table[f"{name}_wm2"], atol=0.001)


@pytest.mark.parametrize("model", [rest2, cpcr2])
@pytest.mark.filterwarnings("error")
@given(st.builds(Air, *map(st.floats, (300, 0, 0, 0, 0), (1100, 10, 1.1, 2.5, 0.6)), albedo=st.floats(0, 1)))
def test_any_allowed_air_gives_a_possible_sky(model, air):
    zenith = np.arange(0, 100, 0.5)
    sky = model(zenith, np.full(200, 1366.0), air)
    assert np.all((sky.dni >= 0) & (sky.dni < 1366) & (sky.dhi >= 0) & (sky.ghi < 1700))
    assert not sky.ghi[zenith >= 90].any()


def test_leckners_water_vapour():
    water = leckner(np.array([0.0, 20, 30, 293, 20]), np.array([80.0, 50, 70, 50, -999]))
    np.testing.assert_allclose(water, [0.871, 1.962, 4.885, np.nan, np.nan], atol=1e-3)


@pytest.mark.parametrize("turbidity", [0.02, 0.05, 0.1, 0.2])
def test_pinazo_finds_the_turbidity_of_rest2_although_it_inverts_another_model(turbidity):
    zenith = np.array([30.0, 60.0])
    sky = rest2(zenith, np.full(2, 1366.1), Air(water=1.5, turbidity=turbidity))
    assert pinazo(1 - sky.dhi / sky.ghi, zenith, Air()) == pytest.approx(turbidity, rel=0.1, abs=0.008)


def test_each_estimate_carries_the_chosen_clear_sky():
    skies = [clear_sky({"ghi": hazy(0.1).ghi}, name).ghi for name in CLEAR_SKIES]
    assert len({ghi.sum() for ghi in skies}) == len(CLEAR_SKIES)
    assert all(900 < ghi.max() < 1100 and not ghi[SUN.zenith >= 90].any() for ghi in skies)


def test_the_stations_weather_sets_the_water_and_pressure_unless_it_is_missing_or_given():
    ones = np.where(np.arange(len(TIME)) < 288, np.nan, 1)
    weather = {"temp_air": 30 * ones, "relative_humidity": 70 * ones, "pressure": 880 * ones}
    wet = rest2(SUN.zenith, SUN.dni_extra, Air(880, 4.885)).ghi
    np.testing.assert_allclose(clear_sky(weather).ghi, np.where(ones == 1, wet, hazy(0.06).ghi), atol=0.01)
    dry = rest2(SUN.zenith, SUN.dni_extra, Air(880, 0.5, 0.2)).ghi
    np.testing.assert_allclose(clear_sky(weather, water=0.5, turbidity=0.2).ghi[288:], dry[288:])


@pytest.mark.parametrize("second", ["dhi", "dni"])
def test_turbidity_is_learned_under_a_clear_sky_held_under_cloud_and_forgotten_within_two_days(second):
    truth, overcast = hazy(0.15), np.arange(len(TIME)) >= 288
    ghi = np.where(overcast, 0.6 * truth.ghi, truth.ghi)
    dhi = np.where(overcast, 0.4 * ghi, truth.dhi)
    columns = {"dhi": dhi, "dni": (ghi - dhi) / np.maximum(SUN.cos_zenith, 1e-9)}
    dni = clear_sky({"ghi": ghi, second: columns[second]}).dni
    noons = 144 + 288 * np.arange(4)
    assert dni[noons[:3]] == pytest.approx(truth.dni[noons[:3]], rel=0.05)  # the default turbidity is 15 % off
    assert dni[noons[3]] == pytest.approx(hazy(0.06).dni[noons[3]])


def test_turbidity_is_the_same_however_the_input_is_cut_and_after_a_restart():
    random = np.random.default_rng(0)
    truth = hazy(random.uniform(0.02, 0.2, len(TIME)))
    series = Series(TIME, 300, {"ghi": truth.ghi * random.choice([1, 0.5], len(TIME)), "dhi": truth.dhi})
    whole = clear_sky(series.columns).ghi
    estimator = Estimator(SITE, {}, Settings("reddy", clear_sky="rest2"))
    restarted = [estimator.feed(piece).clear_sky_ghi for piece in series.rows(150, len(TIME)).pieces(300, 7)]
    np.testing.assert_allclose(np.concatenate(restarted)[576:], whole[150 + 576 :], rtol=1e-12)
