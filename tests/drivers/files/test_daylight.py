import csv
from functools import cache

import numpy as np
import pandas as pd
import pvlib
import pytest

from heliolog.drivers.files import FileOptions, read_series
from heliolog.drivers.files.sky.daylight import daylight_warning
from heliolog.estimator import Series, Site
from tests.support.needs import shared

SITE = Site(35, -106)


@cache
def sky(days, seconds):
    """pvlib's clear sky, with every afternoon under thick cloud so that the day's energy is lopsided."""
    ends = pd.date_range("2024-03-01T07:01Z", periods=days * 1440, freq="min")
    sun = pvlib.solarposition.spa_python(ends - pd.Timedelta("30s"), SITE.latitude, SITE.longitude)
    ghi = pvlib.clearsky.haurwitz(sun.apparent_zenith).ghi.to_numpy() * np.where(sun.azimuth > 180, 0.4, 1)
    return ends.values.astype("M8[s]").view("i8")[seconds // 60 - 1 :: seconds // 60], ghi.reshape(
        -1, seconds // 60
    ).mean(axis=1)


def warning(minutes=0, days=3, seconds=60, site=SITE, keep=lambda ghi: ghi > -1, scale=1):
    time, ghi = sky(days, seconds)
    time = time + 60 * minutes
    return daylight_warning(Series(time[keep(ghi)], seconds, {"ghi": scale * ghi[keep(ghi)]}), site)


@pytest.mark.parametrize("seconds", [60, 900, 3600])
@pytest.mark.parametrize("days", [1, 20])
def test_only_a_shift_over_half_an_hour_is_warned_of(days, seconds):
    assert [warning(minutes, days, seconds) for minutes in (-20, 0, 20)] == [None] * 3
    assert "later than the sun" in warning(45, days, seconds)
    assert "earlier than the sun" in warning(-45, days, seconds)


def test_the_warning_gives_the_size_and_the_usual_causes():
    assert "is 6 h 5" in warning(420) and "--timezone" in warning(420)
    assert "longitude" in warning(site=Site(35, 106))
    assert "is 11 h 5" in warning(720)


def test_a_summer_of_daylight_saving_is_noticed():
    text = warning(np.repeat([0] * 45 + [60] * 15, 24), days=60, seconds=3600)
    assert "on days from 2024-04-1" in text and "daylight saving" in text


def test_data_without_nights_is_checked_too():
    assert warning(keep=lambda ghi: ghi > 20) is None
    assert "more than 30 min off" in warning(-60, keep=lambda ghi: ghi > 20)


def test_kilowatts_without_a_unit_are_noticed():
    assert "unit is W/m2" in warning(scale=0.001)


def test_a_night_alone_is_no_cause_for_alarm():
    assert warning(keep=lambda ghi: ghi == 0) is None


@pytest.mark.parametrize(
    "name", ["lyngby_2016", "cachoeira_paulista_2017", "albuquerque_2020", "fort_peck_2023", "golden_2014"]
)
def test_real_weather_raises_no_alarm_but_an_hour_does(name):
    with shared("data/measured/sites.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["file"].startswith(name))
    site = Site(float(row["latitude"]), float(row["longitude"]))
    series, remarks = read_series([shared(f"data/measured/{row['file']}")], FileOptions(site, wanted=["ghi"]))
    assert not any("daylight" in remark for remark in remarks)
    assert daylight_warning(Series(series.time + 3600, series.seconds, series.columns), site)
