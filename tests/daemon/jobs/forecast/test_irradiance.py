"""Forecasts from the weather model's own GHI, and what version 1 stored."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from heliolog.daemon.archive.documents import MemoryDocuments
from heliolog.daemon.archive.store import Store
from heliolog.daemon.jobs.forecast.scoring import Forecaster
from heliolog.daemon.runtime.clock import Clock
from heliolog.daemon.runtime.health import Health
from heliolog.drivers.weather.timing import radiation
from heliolog.drivers.weather.weather import track
from heliolog.estimator import Plane
from heliolog.estimator.forecast.greenwood import clear_sky
from tests.support.documents import put_json
from tests.support.weather import PLANE, SITE, Climate, station

CLIMATE, LEVEL = Climate(45), Plane(0)
GHI = CLIMATE.poa / np.maximum(clear_sky(CLIMATE.hours, SITE, PLANE), 1e-9) * clear_sky(CLIMATE.hours, SITE, LEVEL)


def measure(hours):
    return np.interp(hours, CLIMATE.hours, GHI, left=np.nan, right=np.nan)


def issue(day, gain=1.2, cloud=True):
    """A model that knows the day, but reads high."""
    rows = slice(24 * day, 24 * day + 24)
    weather = replace(CLIMATE.issues[day], ghi=radiation(CLIMATE.hours[rows], gain * GHI[rows], "end"))
    return weather if cloud else replace(weather, cloud=track([]), humidity=track([]))


def tomorrows(forecaster, issues):
    return [forecaster.advance(each.issued, each)[1] for each in issues]


def energy(day):
    return GHI[24 * day : 24 * day + 24].sum() / 1000


@pytest.mark.parametrize("cloud", [True, False])
def test_the_models_ghi_is_used_at_once_and_its_bias_is_learnt(cloud):
    forecaster = Forecaster("main", LEVEL, station(), MemoryDocuments(), measure)
    found = tomorrows(forecaster, [issue(day, cloud=cloud) for day in range(45)])
    assert (found[0].scenario, found[0].flags()) == ("ghi-raw", [])
    assert found[0].energy == pytest.approx(1.2 * energy(0), abs=0.002)
    assert found[0].day_firm == pytest.approx(0.3 * found[0].energy)
    assert found[-1].scenario in ("ghi-only", "ghi-regression") and found[-1].day_firm > 0.8 * found[-1].energy
    assert [each.energy for each in found[35:]] == pytest.approx([energy(day) for day in range(35, 45)], abs=0.3)

    without = tomorrows(forecaster, CLIMATE.issues[-1:])[0]  # the source stops giving GHI
    assert without.scenario in forecaster.fit.held_out if cloud else without.scenario == "3.7-albuquerque"
    assert (without.day_firm == pytest.approx(0.3 * without.energy)) != cloud


def test_a_useless_ghi_loses_to_cloud_cover():
    forecaster = Forecaster("main", LEVEL, station(), MemoryDocuments(), measure)
    gains = np.random.default_rng(0).uniform(0.1, 1.2, 45)
    found = tomorrows(forecaster, [issue(day, gain) for day, gain in enumerate(gains)])
    assert not found[-1].scenario.startswith("ghi")
    assert forecaster.fit.held_out["ghi-only"] > 2 * forecaster.fit.held_out[found[-1].scenario]


@pytest.mark.parametrize(("cloud", "scenario"), [(True, "3.5-albuquerque"), (False, "ghi-raw")])
def test_a_named_scenario_is_kept_while_its_weather_is_there(cloud, scenario):
    forecaster = Forecaster("main", LEVEL, station(scenario="3.5-annual"), MemoryDocuments(), measure)
    assert tomorrows(forecaster, [issue(0, cloud=cloud)])[0].scenario == scenario


def test_what_version_1_stored_opens_and_counts(tmp_path):
    store = Store(tmp_path / "station.db", Clock(), Health())
    for line in Path(__file__).with_name("stored_by_version_1.jsonl").read_text().splitlines():
        put_json(store, *json.loads(line))  # after the first 13 of CLIMATE's issues
    upgraded = Forecaster("main", PLANE, station(), store, CLIMATE.measure)
    unbroken = Forecaster("main", PLANE, station(), MemoryDocuments(), CLIMATE.measure)
    later = [*CLIMATE.issues[13:15], *map(issue, range(15, 30))]
    found, expected = tomorrows(upgraded, later), tomorrows(unbroken, CLIMATE.issues[:13] + later)[13:]
    store.close()
    assert upgraded.days_scored == 28 and upgraded.fit == unbroken.fit
    assert [each.energy for each in found] == [each.energy for each in expected]
    assert (found[0].scenario, found[5].scenario, found[-1].scenario) == ("blend", "blend", "ghi-regression")
