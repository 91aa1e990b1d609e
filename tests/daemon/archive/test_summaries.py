import random
import sqlite3
from contextlib import closing
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from heliolog.daemon.archive.readings.as_records import records_between
from heliolog.daemon.archive.readings.readings import Readings
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.messages import Summary, Tally
from heliolog.daemon.settings import planes_of, settings_of, site_of
from heliolog.estimator import Series, estimate
from tests.support.past import JUNE_1, MAST, MIDNIGHT, NOON, Past, energy, hourly, record
from tests.support.station import BASIC, at

END = MIDNIGHT + 86400


@pytest.fixture
def past(tmp_path):
    return Past(tmp_path)


def figures(past, day=JUNE_1):
    """The day's figures, which must be the same before they are stored and after."""
    before = past.day(day)
    past.summarise()
    assert past.sql("SELECT count(*) FROM amendment WHERE summarised < end") == [(0,)]
    after = past.day(day)
    for part in ("channels", "estimates", "arrays"):
        assert getattr(before, part).keys() == getattr(after, part).keys()
        for name, each in getattr(before, part).items():
            np.testing.assert_allclose(each.sums, getattr(after, part)[name].sums, rtol=1e-5, atol=0.1)
    return after


def offline(past, series, day=0):
    """The array's energy on one day, as `heliolog estimate` would have it."""
    config, total = past.config, 0.0
    for found in estimate(series, site_of(config), planes_of(config), settings_of(config)):
        wanted = (found.intervals.time - MIDNIGHT - 1) // 86400 == day
        total += np.nansum(found.planes["main"].poa_global[wanted]) * found.intervals.seconds / 3.6e6
    return total


def test_a_total_leaves_out_unfit_values_and_counts_negative_ones_as_zero(past):
    unfit = Summary(6553.5, 6553.5, 6553.5, 0, 3, ("impossible",))
    past.store([record(MIDNIGHT + 60, ghi=-3), record(NOON, ghi=900), record(NOON + 60, ghi=unfit)])
    ghi = figures(past).channels["ghi"]
    assert (ghi.total[0], ghi.min[0], ghi.max[0]) == (approx(0.015), -3, 900)
    assert ghi.availability[0] == approx(1 / (14 * 60), rel=0.02)  # one minute of a day 14 hours long


def test_a_gap_is_not_darkness(past):
    sun = past.sunshine()
    past.measure(sun.rows(0, 300))  # until 05:00, before sunrise
    ghi = figures(past).channels["ghi"]
    assert np.isnan(ghi.total[0]) and ghi.availability[0] == 0
    with past.archive() as history:
        hours = hourly(history, JUNE_1, JUNE_1).channels["ghi"]
    np.testing.assert_array_equal(hours.total[:7], [0, 0, 0, 0, 0, np.nan, np.nan])


def test_a_day_that_is_not_over_is_judged_by_the_time_so_far(past):
    past.measure(past.sunshine().rows(0, 720))
    with past.archive(now=MIDNIGHT + 720 * 60) as history:
        assert history.daily(JUNE_1, JUNE_1).channels["ghi"].availability[0] == 1


def test_each_channel_is_summed_by_its_kind(past):
    def tally(amount, last):
        return Summary(last, last, last, 0, 3, (), Tally(amount, last))

    past.store(
        [
            record(NOON, temp_air=-4, wind_direction=350, rain=tally(0.2, 0), meter=tally(2, 7), door=tally(None, 1)),
            record(NOON + 7200, temp_air=2, wind_direction=30, rain=tally(0.4, 0), door=tally(None, 123456789.5)),
        ]
    )
    found = figures(past).channels
    assert [found[name].mean[0] for name in ("temp_air", "wind_direction", "door")] == approx(
        [-1, 10, 123456789.5], abs=1e-3
    )
    assert [found[name].total[0] for name in ("rain", "meter")] == approx([0.6, 2])
    assert found["temp_air"].availability[0] == approx(2 / 1440) and np.isnan(found["temp_air"].total[0])


@pytest.mark.parametrize("seed", range(4))
def test_each_second_counts_once_however_the_records_overlap(past, seed):
    chance, records = random.Random(seed), []
    for _ in range(120):
        seconds = chance.choice([2, 17, 60, 60, 600, 3600])
        values = {name: chance.choice([None, chance.randrange(900)]) for name in ("ghi", "temp_air")}
        records.append(record(NOON + 9000 + chance.randrange(300) * 60 - 5 * (seconds == 17), seconds, **values))
    past.store(records[:60])
    past.summarise()
    past.store(records[60:])
    found = figures(past).channels
    for name in ("ghi", "temp_air"):
        painted = np.full(86400, np.nan)
        for each in sorted(records, key=lambda each: (-each.seconds, each.time)):
            if each.channels[name].mean is not None:
                painted[each.time - each.seconds - MIDNIGHT : each.time - MIDNIGHT] = each.channels[name].mean
        assert found[name].mean[0] == approx(np.nanmean(painted))
        assert found[name].sums[0, 0] == np.isfinite(painted).sum()


def test_days_and_hours_are_local_even_after_the_zone_is_changed(tmp_path):
    past = Past(tmp_path)
    time = at("2026-03-07T00:00Z") + np.arange(300, 3 * 86400, 300)
    past.load(Series(time, 300, {"rain": np.ones(len(time))}))
    past.summarise()
    short = date(2026, 3, 8)  # the clocks go forward
    assert past.day(short).channels["rain"].total[0] == approx(23 * 12)
    moved = Past(tmp_path, (BASIC + MAST).replace("America/Chicago", "Asia/Kathmandu"))
    with moved.archive() as history:
        hours = hourly(history, short, short)
    assert hours.edges[0] == at("2026-03-08T00:00+05:45")
    assert hours.channels["rain"].total == approx([12] * 24)


def test_values_in_another_unit_are_kept_apart(tmp_path):
    Past(tmp_path, (BASIC + MAST).replace("degC", "degF")).store([record(NOON, temp_air=68)])
    past = Past(tmp_path)
    past.store([record(NOON + 60, temp_air=20)], since=NOON)
    found = figures(past).channels
    assert (found["temp_air"].mean[0], found["temp_air (degF)"].mean[0]) == (20, 68)


def test_a_store_of_the_release_has_summaries_before_any_upgrade(past):
    with closing(sqlite3.connect(past.file)) as connection:
        connection.executescript((Path(__file__).parent / "store/formats/1.sql").read_text())
    before = past.file.read_bytes()
    assert past.day().channels["ghi"].total[0] == approx(0.02)
    assert past.file.read_bytes() == before
    assert figures(past).arrays["main"].total[0] == approx(0.018, abs=0.001)


def test_imported_rows_fill_only_what_was_not_measured(past):
    sun = past.sunshine()
    past.measure(sun.rows(0, 830))
    ghi_by_hour = np.linspace(76, 99, 24)
    hours = Series(MIDNIGHT + 3600 * np.arange(1, 25), 3600, {"ghi": ghi_by_hour})
    assert past.load(hours).measured == 13
    ghi = figures(past).channels["ghi"]
    imported = (ghi_by_hour[13] * 10 / 60 + ghi_by_hour[14:].sum()) / 1000
    assert ghi.total[0] == approx(energy(sun.rows(0, 830)) + imported) and ghi.availability[0] == 1


def test_the_array_follows_imports_and_corrections(past):
    sun = past.sunshine(3)
    past.load(sun)
    assert figures(past, date(2026, 6, 3)).arrays["main"].total[0] == approx(offline(past, sun, 2), rel=1e-4)
    past.correct(END, END + 2 * 86400, factor=0.7)
    dimmed = Series(sun.time, 60, {"ghi": sun.columns["ghi"] * np.where(sun.time > END, 0.7, 1)})
    assert figures(past, date(2026, 6, 3)).arrays["main"].total[0] == approx(offline(past, dimmed, 2), rel=1e-4)


def test_corrections_build_on_each_other_and_can_be_withdrawn(past):
    past.store(record(NOON + 60 * minute, ghi=600) for minute in range(1, 61))
    first = past.correct(NOON, NOON + 3600, factor=1.1)
    past.correct(NOON, NOON + 1800, offset=-60)
    past.correct(NOON + 3000, NOON + 3600, action="exclude")
    assert figures(past).channels["ghi"].total[0] == approx((600 * 30 + 660 * 20) / 60e3)
    past.correct(NOON, NOON + 3600, action="withdraw", withdraws=first)
    assert figures(past).channels["ghi"].total[0] == approx((540 * 30 + 600 * 20) / 60e3)
    (raw,) = past.series(raw=True)
    assert raw.columns["ghi"].tolist() == [600] * 60


def test_a_drift_runs_between_its_two_factors(past):
    past.store(record(NOON + 900 * quarter, 900, ghi=500) for quarter in range(1, 5))
    past.correct(NOON, NOON + 3600, factor=1, end_factor=1.08)
    assert past.series()[0].columns["ghi"] == approx([505, 515, 525, 535])


def test_a_corrected_gain_makes_impossible_values_fit_but_not_stuck_ones(past):
    impossible, stuck = (Summary(8000, 7900, 8100, 9, 3, flags) for flags in (("impossible",), ("impossible", "stuck")))
    past.store([record(NOON, ghi=impossible), record(NOON + 60, ghi=stuck)])
    past.correct(MIDNIGHT, END, factor=0.1)
    assert figures(past).channels["ghi"].total[0] == approx(800 / 60e3)
    assert past.series(invalid=True)[0].columns["ghi"] == approx([800, 800])


@pytest.mark.parametrize("offset_first", [False, True])
@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize(("target", "is_valid"), [("ghi_2", False), ("dhi", False), ("poa_main", False), ("dni", True)])
def test_a_dark_value_that_is_moved_and_offset_is_valid_only_as_dni(past, target, is_valid, swap, offset_first):
    past.store([record(NOON, ghi=Summary(0, 0, 0, 0, 3, ("dark",)))])
    if offset_first:
        past.correct(MIDNIGHT, END, "ghi", offset=5)
    past.correct(MIDNIGHT, END, "ghi", action="rename", renamed_to=target, swap=swap)
    if not offset_first:
        past.correct(MIDNIGHT, END, target, offset=5)

    with open_reader(past.file) as store:
        readings = Readings(store, past.config, past.catalogue)
        column = readings.rows(MIDNIGHT, END).column_named(target)
        (corrected,) = records_between(readings, MIDNIGHT, END, None, raw=False, here=False)
    assert column.present.tolist() == [True]
    assert column.valid.tolist() == [is_valid]
    assert corrected.channels[target].mean == 5
    assert corrected.channels[target].is_valid == is_valid


def test_a_renamed_channel_keeps_its_history(past):
    past.store([record(NOON, outside=10), record(NOON + 60, temp_air=20)])
    past.correct(MIDNIGHT, END, "outside", action="rename", renamed_to="temp_air")
    found = figures(past).channels
    assert found["temp_air"].mean[0] == 15 and "outside" not in found
    assert past.series(names=["temp_air"])[0].columns["temp_air"].tolist() == [10, 20]


def test_summaries_outlive_their_records_and_still_follow_corrections(past):
    sun = past.sunshine()
    past.measure(sun)
    before = figures(past)
    past.sql("DELETE FROM record WHERE time < ?", NOON + 400)
    number = past.correct(MIDNIGHT, END, factor=1.02)
    after = figures(past)
    assert after.channels["ghi"].total[0] == approx(energy(sun) * 1.02, rel=1e-4)
    assert after.arrays["main"].total[0] == approx(before.arrays["main"].total[0] * 1.02, rel=0.005)
    assert past.load(Series(sun.time, 60, {"ghi": sun.columns["ghi"] / 2})).added == 0
    past.correct(MIDNIGHT, END, action="withdraw", withdraws=number)
    assert figures(past).channels["ghi"].total[0] == approx(energy(sun))
    past.correct(MIDNIGHT, NOON, action="exclude")
    assert figures(past).arrays["main"].availability[0] == approx(0.5, abs=0.02)


def test_a_damaged_summary_is_made_again(past):
    past.measure(sun := past.sunshine())
    past.summarise()
    past.sql("UPDATE summary SET body = substr(body, 1, 300)")
    assert past.day().channels["ghi"].total[0] == approx(energy(sun))


def test_a_series_has_each_row_once_whatever_its_grid(past):
    time = MIDNIGHT + 1800 + 3600 * np.arange(72)
    past.load(Series(time, 3600, {"temp_air": np.arange(72.0)}))
    pieces = past.series()
    assert np.hstack([each.time for each in pieces]).tolist() == time.tolist()
    assert np.hstack([each.columns["temp_air"] for each in pieces]).tolist() == list(range(72))


def test_a_corrected_day_is_estimated_for_the_array_as_it_stood_then(tmp_path):
    then = Past(tmp_path, BASIC)
    then.measure(sun := then.sunshine(seconds=300))
    now = Past(tmp_path, BASIC.replace("tilt = 31.07", "tilt = 80"))
    now.store([record(END + 3600, ghi=0)], since=END)
    now.correct(MIDNIGHT, END, factor=1.000001)
    assert figures(now).arrays["main"].total[0] == approx(offline(then, sun), rel=1e-4)


def test_a_former_site_keeps_its_figures_and_its_daylight_but_teaches_nothing(tmp_path):
    then = Past(tmp_path, BASIC)
    then.measure(sun := then.sunshine(seconds=300).rows(80, 256))  # its daylight alone
    now = Past(tmp_path, BASIC.replace("-103.66", "-70"))
    now.store([record(END + 3600, ghi=0)], since=END)
    ghi = figures(now).channels["ghi"]
    assert (ghi.total[0], ghi.availability[0]) == approx((energy(sun), 1))
    assert now.series(MIDNIGHT, END) == []


@pytest.mark.parametrize(("fields", "lost"), [({"factor": 0.5}, 0.5), ({"action": "exclude"}, 1)])
def test_a_correction_within_a_long_row_changes_all_of_that_row(past, fields, lost):
    past.load(sun := past.sunshine(seconds=3600))
    past.summarise()
    past.correct(NOON + 1320, NOON + 2280, **fields)
    hour = sun.columns["ghi"][sun.time == NOON + 3600][0] / 1000
    assert figures(past).channels["ghi"].total[0] == approx(energy(sun) - lost * hour)


def test_what_was_corrected_before_retention_outlasts_later_corrections(past):
    sun = past.sunshine()
    past.measure(Series(sun.time, 60, {"ghi": sun.columns["ghi"] * 10}))  # mostly impossible, so in no raw sum
    past.correct(MIDNIGHT, END, factor=0.1)
    past.correct(NOON + 60, NOON + 120, action="exclude")
    mended = figures(past).channels["ghi"].total[0]
    assert mended == approx(energy(sun) - sun.columns["ghi"][sun.time == NOON + 120][0] / 60_000)
    past.sql("DELETE FROM record WHERE time < ?", END)
    other = past.correct(MIDNIGHT, END, "temp_air", offset=1)
    assert figures(past).channels["ghi"].total[0] == approx(mended)
    past.correct(MIDNIGHT, END, factor=1.02)
    assert figures(past).channels["ghi"].total[0] == approx(mended * 1.02, rel=1e-4)
    past.correct(MIDNIGHT, END, "temp_air", action="withdraw", withdraws=other)
    assert figures(past).channels["ghi"].total[0] == approx(mended * 1.02, rel=1e-4)
