import numpy as np
import pandas as pd
import pvlib
import pytest

from heliolog.estimator.geometry.sun import Site, air_mass, closure_dni, solar_position


@pytest.mark.parametrize("latitude", [-90, -66.6, -23.4, 0, 10, 31.07, 55.8, 78.9, 90])
def test_the_sun_is_within_a_fiftieth_of_a_degree_of_spa(latitude):
    random = np.random.default_rng(int(latitude) + 90)
    longitude = random.uniform(-180, 180)
    times = np.sort(random.integers(631_152_000, 2_840_140_800, 3000))  # 1990 to 2060
    spa = pvlib.solarposition.spa_python(pd.to_datetime(times, unit="s", utc=True), latitude, longitude)
    sun = solar_position(times, Site(latitude, longitude))
    ours, theirs = np.radians(sun.zenith), np.radians(spa.zenith.to_numpy())
    turn = np.radians(sun.azimuth - spa.azimuth.to_numpy())
    apart = np.degrees(
        np.arccos(np.clip(np.cos(ours) * np.cos(theirs) + np.sin(ours) * np.sin(theirs) * np.cos(turn), -1, 1))
    )
    assert apart.max() < 0.02


def test_extraterrestrial_irradiance_and_air_mass_are_pvlibs():
    times = pd.date_range("2023-01-01 12:00", periods=365, freq="D", tz="UTC")
    sun = solar_position(times.values.astype("M8[s]").view("i8"), Site(50, 0))
    assert sun.dni_extra == pytest.approx(pvlib.irradiance.get_extra_radiation(times).to_numpy(), abs=0.05)
    assert air_mass(sun.zenith) == pytest.approx(pvlib.atmosphere.get_relative_airmass(sun.zenith))


def test_closure_is_the_beam_relation_and_not_the_thesiss_equation_19():
    times = pd.to_datetime(["2026-03-20 12:07", "2026-03-20 17:50", "2026-03-20 23:00"], utc=True)
    sun = solar_position(times.values.astype("M8[s]").view("i8"), Site(60, 0))
    noon, dusk, night = closure_dni(np.full(3, 500.0), np.full(3, 100.0), sun)
    assert noon == pytest.approx(400 / np.cos(np.radians(60)), rel=0.002)
    assert np.isnan(dusk)
    assert night == 0
