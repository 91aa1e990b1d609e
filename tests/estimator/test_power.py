import numpy as np
import pvlib
import pytest

from heliolog.estimator.panels.power import TEMPERATURE_SOURCES, Rating, estimate_power, pvwatts

RANDOM = np.random.default_rng(5)
POA, AIR, WIND = (
    np.append(RANDOM.uniform(0, 1300, 300), [0, 2]),
    RANDOM.uniform(-25, 45, 302),
    RANDOM.uniform(0, 15, 302),
)


def by_pvlib(poa, temperature, rating):
    dc = pvlib.pvsystem.pvwatts_dc(poa, temperature, rating.rated_kw, rating.temperature_coefficient)
    efficiency = rating.inverter_efficiency
    return pvlib.inverter.pvwatts(dc * (1 - rating.losses), rating.inverter_kw / efficiency, efficiency)


@pytest.mark.parametrize(
    "rating", [Rating(100, inverter_kw=80), Rating(6.5, -0.0047, 0, 3, 0.98), Rating(5, 0, 0.3, 9)]
)
def test_power_and_module_temperature_agree_with_pvlib(rating):
    found = estimate_power("main", rating, POA, 0.0, {"temp_air": AIR, "wind_speed": WIND})
    temperature = pvlib.temperature.faiman(POA, AIR, WIND)
    np.testing.assert_allclose(found.temp_module, temperature)
    np.testing.assert_allclose(found.power, by_pvlib(POA, temperature, rating), atol=1e-9)


def test_without_an_inverter_limit_nothing_is_clipped():
    assert pvwatts(np.array([1200.0]), np.array([25.0]), Rating(10, losses=0)) == pytest.approx(12 * 0.96, rel=0.005)


def test_the_temperature_is_measured_or_else_modelled_or_else_assumed():
    nan, poa = np.nan, np.full(4, 800.0)
    means = {"temp_module_main": np.array([51, 6553.5, nan, nan]), "temp_air": np.array([30, 30, -999, nan])}
    found = estimate_power("main", Rating(10), poa, 0.0, means | {"temp_module": np.full(4, 40.0)})
    assert [TEMPERATURE_SOURCES[each] for each in found.temp_source] == ["measured", "modelled", "assumed", "assumed"]
    assert found.temp_module == pytest.approx([51, *pvlib.temperature.faiman(800, np.array([30, 20, 20]))])
    assert estimate_power("roof", Rating(10), poa, 0.0, means | {"temp_module": np.full(4, 40.0)}).temp_module[0] == 40


def test_missing_irradiance_gives_no_power_rather_than_none_at_all():
    assert np.isnan(estimate_power("main", Rating(10, inverter_kw=8), np.array([np.nan]), 0.0, {}).power).all()
