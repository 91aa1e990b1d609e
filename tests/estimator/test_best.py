"""Each array's best available irradiance: its sensor, then measured components, then the estimate."""

import numpy as np
import pvlib
import pytest

from heliolog.estimator import Estimator, Plane, Series, Settings
from heliolog.estimator.sensors.best import SOURCES
from tests.estimator.weather import SITE, clear

SKY = clear(1)
GHI, DNI, DHI = (SKY.columns[name] for name in ("ghi", "dni", "dhi"))
NOON = 227


def at_noon(**columns):
    found = Estimator(SITE, {"main": Plane(30, 180)}, Settings()).feed(Series(SKY.time, 60, columns))
    best = found.planes["main"].best
    return SOURCES[best.source[NOON]], best.poa_global[NOON], found


@pytest.mark.parametrize("names", [("ghi", "dhi"), ("ghi", "dni"), ("dni", "dhi"), ("ghi", "dni", "dhi")])
def test_any_two_components_give_pvlib_s_transposition(names):
    source, value, found = at_noon(**{name: SKY.columns[name] for name in names})
    sun, rows = found.intervals.sun, slice(NOON * 5, NOON * 5 + 5)
    light = (each[rows].mean() for each in (DNI, GHI, DHI))
    wanted = pvlib.irradiance.get_total_irradiance(
        30, 180, sun.zenith[NOON], sun.azimuth[NOON], *light, sun.dni_extra[NOON], model="perez", albedo=0.2
    )
    assert (source, value) == ("components", pytest.approx(wanted["poa_global"], abs=0.5))


def test_a_healthy_sensor_comes_first_even_in_shade():
    assert at_noon(ghi=GHI, dhi=DHI, poa_main=np.full(1440, 90.0))[:2] == ("sensor", 90)


@pytest.mark.parametrize("sensor", [0 * GHI, np.nan * GHI, np.where(np.arange(1440) % 5 < 2, np.nan, GHI)])
def test_a_dead_missing_or_patchy_sensor_is_passed_over(sensor):
    assert at_noon(ghi=GHI, dhi=DHI, poa_main=sensor)[0] == "components"


@pytest.mark.parametrize(
    "columns",
    [
        {},
        {"dni": 0 * DNI, "dhi": GHI},  # the tracker has stopped, and they still add up
        {"dhi": GHI},
        {"dhi": 0 * DHI},
        {"dni": 0.7 * DNI, "dhi": DHI},
        {"dni": 1.3 * DNI},
    ],
)
def test_components_that_cannot_be_right_leave_the_estimate(columns):
    source, value, found = at_noon(ghi=GHI, **columns)
    assert (source, value) == ("estimate", found.planes["main"].poa_global[NOON])


def test_nothing_is_made_up():
    source, value, _ = at_noon(ghi=np.nan * GHI, dhi=DHI)
    assert source is None
    assert np.isnan(value)
