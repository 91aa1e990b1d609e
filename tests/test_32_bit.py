"""What differs on a 32-bit system, shown on any: numpy's default integer, and the C library's calendar."""

import re
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from heliolog.config.times import to_datetime
from heliolog.daemon.jobs.forecast.day_forecast import hours_of
from heliolog.daemon.messages import iso
from heliolog.estimator import Series
from tests.support.needs import ROOT
from tests.support.past import MIDNIGHT, NOON, Past, energy, record
from tests.support.station import at


@pytest.fixture
def narrow(monkeypatch):
    """`np.arange` of Python's integers has 32 bits where they fit."""
    arange = np.arange

    def narrowed(*numbers, **options):
        fits = not options and all(type(each) is int and abs(each) < 2**31 for each in numbers)
        return arange(*numbers, dtype=np.int32) if fits else arange(*numbers, **options)

    monkeypatch.setattr(np, "arange", narrowed)


def test_availability_is_of_the_days_own_daylight(tmp_path, narrow):
    past = Past(tmp_path)
    past.store([record(MIDNIGHT + 60, ghi=-3), record(NOON, ghi=900)])
    assert past.day().channels["ghi"].availability[0] == approx(1 / (14 * 60), rel=0.02)  # a day 14 hours long
    with past.archive() as history:
        minutes = history.aggregate(np.arange(NOON - 60, NOON + 61, 60))
    assert minutes.channels["ghi"].valid_daylight.tolist() == [60, 0]


def test_a_series_of_narrow_times_is_imported_whole(tmp_path):
    past = Past(tmp_path)
    sun = past.sunshine(seconds=900)
    past.measure(sun.rows(50, 51))
    past.summarise()
    past.sql("DELETE FROM record")  # as retention does, so that the import must look the quarter up
    past.load(Series(sun.time.astype(np.int32), sun.seconds, sun.columns))
    assert past.day().channels["ghi"].total[0] == approx(energy(sun), rel=1e-4)


def test_a_forecast_may_be_for_a_day_after_2038(narrow):
    assert hours_of(date(2040, 6, 1), UTC)[[0, -1]].tolist() == [at("2040-06-01T01:00Z"), at("2040-06-02T00:00Z")]


@pytest.mark.parametrize(
    "text", ["1900-06-01T12:00:00-06:00", "2026-11-01T01:30:00-06:00", "2099-07-01T00:00:00-05:00"]
)
def test_dates_reach_beyond_1901_and_2038(text):
    assert to_datetime(np.int64(at(text)), ZoneInfo("America/Chicago")).isoformat() == text
    assert iso(at(text) + 0.75) == datetime.fromisoformat(text).astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def test_no_time_is_given_to_the_c_library():
    asks = re.compile(r"\.(\w*fromtimestamp|gmtime|localtime|mktime)\(")
    files = [path for top in ("estimator", "config", "drivers", "daemon", "cli") for path in (ROOT / top).rglob("*.py")]
    assert len(files) > 100 and [path for path in files if asks.search(path.read_text())] == []
