import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

from heliolog.drivers.files import FileOptions, read_series
from heliolog.drivers.files.sky.level import level_doubt
from heliolog.estimator import Series, Site
from tests.support.needs import shared

from .test_cases import CASES
from .test_daylight import sky


def logged(scale=1.0, days=20, seconds=3600, heading="ghi", shift=0, zone="Z"):
    time, ghi = sky(days, seconds)
    stamps = np.datetime_as_string((time + shift).astype("datetime64[s]"))
    return f"time,{heading}\n" + "".join(f"{t}{zone},{v:.6f}\n" for t, v in zip(stamps, scale * ghi, strict=True))


@pytest.mark.parametrize(
    ("seconds", "scale", "unit"),
    [(3600, 0.36, "J/cm2"), (3600, 3.6, "kJ/m2"), (3600, 0.0036, "MJ/m2"), (900, 0.25, "Wh/m2"), (3600, 1e-3, "kW/m2")],
)
def test_a_wrong_level_is_refused_with_the_unit_that_puts_it_right(read, refusal, seconds, scale, unit):
    text = logged(scale, seconds=seconds)
    assert re.findall(r"--unit (\S+)", refusal(text)) == [unit]
    found = read(text, units={"": unit})
    assert found.values["ghi"] == pytest.approx(sky(20, seconds)[1], abs=0.01) and "warning" not in found.said
    assert f"--unit {unit}" in read(text, lenient=True).said


def test_a_level_that_no_unit_explains_or_whose_unit_is_stated_is_doubted(read):
    for text in (logged(0.2), logged(0.36, heading="ghi [W/m2]")):
        said = read(text).said
        assert "warning" in said and "no climate gives" in said and "--unit" not in said


def test_two_cloudless_days_are_enough_to_doubt_a_level(read):
    lines = (CASES / "02b_knmi_joules.txt").read_text().split("Q\n\n")[-1].splitlines()
    text = "date,hour,radiation\n" + "".join("{1},{2},{5}\n".format(*line.split(",")) for line in lines)
    assert "give --unit J/cm2" in read(text, timezone="UTC", site=Site(50, 10)).said


def test_a_season_in_another_unit_is_doubted(read):
    said = read(logged(np.repeat([1, 0.36], 30 * 24), days=60)).said
    assert "36 % of a clear sky on days from 2024-03-31 to 2024-04-29" in said


def test_an_hour_of_nonsense_each_day_is_set_aside_and_is_no_wrong_level(read):
    found = read(re.sub(r"T17:00:00Z,.*", "T17:00:00Z,6553.5", logged()))
    assert "impossible in 20 rows" in found.said and "clear sky" not in found.said


def test_a_wrong_clock_is_not_blamed_on_the_unit(read):
    said = read(logged(shift=7 * 3600)).said
    assert "later than the sun" in said and "clear sky" not in said and "--timezone" not in said


@pytest.mark.parametrize(("shift", "offer"), [(-7 * 3600, ["UTC-7"]), (0, ["UTC"]), (1800, [])])
def test_a_zone_is_offered_only_where_the_daylight_fits_it(refusal, shift, offer):
    assert re.findall(r"--timezone (UTC\S*)", refusal(logged(seconds=900, shift=shift, zone=""))) == offer


def test_no_fixed_zone_is_offered_to_a_clock_that_changes(refusal):
    assert "--timezone UTC" not in refusal(logged(shift=np.repeat([-7, -6], 10 * 24) * 3600, zone=""))


@cache
def lyngby():
    site = Site(55.7906, 12.5251)
    return read_series([shared("data/measured/lyngby_2017.csv.gz")], FileOptions(site, wanted=["ghi"]))[0], site


def test_every_week_of_a_danish_winter_passes_but_its_year_at_36_percent_does_not():
    series, site = lyngby()
    starts = np.searchsorted(series.time, pd.date_range("2017-11-01", "2017-12-24").values.astype("M8[s]").view("i8"))
    weeks = [series.rows(start, start + 7 * 1440) for start in starts]
    assert min(np.nanmean(week.columns["ghi"]) for week in weeks) < 10
    assert [level_doubt(week, site) for week in weeks] == [None] * 54
    assert level_doubt(Series(series.time, 60, {"ghi": 0.36 * series.columns["ghi"]}), site)
