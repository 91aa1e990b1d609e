"""Imports, corrections, counters, spare sensors and changed settings, where two of them meet."""

import json
from datetime import date

import numpy as np
import pytest
from pytest import approx

from heliolog.daemon.messages import Estimate, Record, Summary, Tally
from heliolog.estimator import Series
from tests.cli.analysis.command import invoke, rows_of
from tests.support.meters import meter
from tests.support.past import JUNE_1, MAST, MIDNIGHT, NOON, Past, energy, record
from tests.support.station import ARRAY, BASIC, SITE, running

HOUR, DAY = 3600, 86400
END = MIDNIGHT + DAY
JUNE_1ST = ("--start", "2026-06-01", "--end", "2026-06-02")
WITH_SPARE = SITE + meter({"ghi": "W/m2", "ghi_2": "W/m2"}) + ARRAY + "[timing]\nsample_seconds = 20\n"
DEAD = Summary(0, 0, 0, 0, 3, ("dark",))


def run(past, *arguments, **options):
    return invoke(*arguments, "--config", past.path, **options)


def with_columns(series, **columns):
    return Series(series.time, series.seconds, columns)


def only(series, kept):
    return Series(series.time[kept], series.seconds, {name: values[kept] for name, values in series.columns.items()})


def report_of(past):
    return json.loads(run(past, "report", "--day", "2026-06-01", "--json").stdout)


def totals_in_every_view(past, channel, column=None):
    """A channel's total on 1 June by the report, by `export --every` and by adding up the exported rows."""
    rows = rows_of(run(past, "export", *JUNE_1ST).stdout)
    (day,) = rows_of(run(past, "export", "--every", "1d", *JUNE_1ST).stdout)
    if column:
        by_rows = sum(float(row[column] or 0) for row in rows)
    else:
        by_rows = sum(max(float(row[channel] or 0), 0) * int(row["seconds"]) for row in rows) / 3.6e6
    by_interval = float(day[channel if column else f"{channel}_energy"])
    return [report_of(past)["channels"][channel]["total"], by_interval, by_rows]


def test_replacing_two_hours_leaves_the_rows_between_them(tmp_path):
    past = Past(tmp_path, BASIC)
    sun = past.sunshine()
    run(past, "import", past.write(sun))
    hour = (sun.time - MIDNIGHT - 1) // HOUR
    mended = np.isin(hour, (9, 17))
    ghi = np.where(mended, sun.columns["ghi"] / 2, sun.columns["ghi"])
    run(past, "import", past.write(only(with_columns(sun, ghi=ghi), mended)), "--replace")
    assert totals_in_every_view(past, "ghi") == approx([energy(with_columns(sun, ghi=ghi))] * 3, abs=1e-3)


def test_a_correction_takes_an_hourly_row_whole_although_another_channels_rows_cut_it(tmp_path):
    past = Past(tmp_path)
    past.load(sun := past.sunshine(seconds=HOUR))
    past.load(with_columns(past.sunshine(seconds=900), temp_air=np.linspace(10, 30, 96)))
    past.correct(NOON + 900, NOON + HOUR, factor=0.5)
    halved = sun.columns["ghi"][sun.time == NOON + HOUR][0] / 2000
    assert totals_in_every_view(past, "ghi") == approx([energy(sun) - halved] * 3, abs=1e-3)


def test_importing_the_days_before_reaches_the_stored_estimates_of_the_day_after(tmp_path):
    past = Past(tmp_path, BASIC)
    run(past, "import", past.write(past.sunshine(seconds=300)))
    alone = past.day().estimates["dni"].total[0]
    run(past, "import", past.write(past.sunshine(3, 300, start=MIDNIGHT - 3 * DAY)))
    exported = sum(float(row["dni"]) for row in rows_of(run(past, "export", "--estimates", *JUNE_1ST).stdout)) / 12_000
    assert past.day().estimates["dni"].total[0] == approx(exported, rel=1e-5) != alone


def test_replacing_leaves_a_channel_where_the_file_has_no_value_for_it(tmp_path):
    past = Past(tmp_path)
    sun = past.sunshine(seconds=HOUR)
    past.load(with_columns(sun, temp_air=np.arange(24.0)))
    past.load(with_columns(sun, temp_air=np.where(np.arange(24) % 2, np.nan, 30)), replace=True)
    assert past.day().channels["temp_air"].mean[0] == approx((12 * 30 + sum(range(1, 24, 2))) / 24)


def test_a_replace_and_a_removal_reach_summaries_whose_records_are_gone(tmp_path):
    past = Past(tmp_path)
    sun = past.sunshine(seconds=900)
    past.measure(sun)
    past.load(with_columns(sun, temp_air=np.linspace(0, 20, 96)))
    past.summarise()
    past.sql("DELETE FROM record")
    past.load(with_columns(sun, temp_air=np.linspace(10, 30, 96)), replace=True)
    assert past.day().channels["temp_air"].mean[0] == approx(20)
    run(past, "import", "--remove", *JUNE_1ST)
    assert np.isnan(past.day().channels["temp_air"].mean[0])
    assert past.day().channels["ghi"].total[0] == approx(energy(sun))


def counter_record(time, increase, reading):
    return record(time, ghi=500, meter=Summary(reading, reading, reading, 0, 3, (), Tally(increase, reading)))


def counter_file(past, minutes, readings):
    """A logger's file with the counter's readings at so many minutes past NOON."""
    time = NOON + 60 * np.array(minutes)
    return past.write(Series(time, 60, {"ghi": 500.0 + np.arange(len(time)), "meter": np.array(readings, float)}))


@pytest.mark.parametrize("imported_first", [False, True])
def test_what_a_counter_gained_in_an_imported_gap_counts_once(tmp_path, imported_first):
    past = Past(tmp_path)
    past.store([counter_record(NOON, 0, 100)])
    after_the_gap = [counter_record(NOON + 60 * 61, 10, 110)]
    gap = counter_file(past, range(61), np.linspace(100, 110, 61))
    if not imported_first:
        past.store(after_the_gap)
        past.summarise()
    run(past, "import", gap)
    if imported_first:
        past.store(after_the_gap)
    assert totals_in_every_view(past, "meter", "meter_sum") == approx([10] * 3)
    run(past, "import", "--remove", *JUNE_1ST)
    assert totals_in_every_view(past, "meter", "meter_sum") == approx([10] * 3)


@pytest.mark.parametrize("dropped_until", [NOON, END])
def test_a_counters_gap_counts_once_after_retention_has_dropped_the_records_around_it(tmp_path, dropped_until):
    past = Past(tmp_path)
    past.store([counter_record(NOON, 0, 100), counter_record(NOON + 4 * HOUR, 10, 110)])
    past.summarise()
    past.sql("DELETE FROM record WHERE time <= ?", dropped_until)
    past.correct(MIDNIGHT, END, "meter", factor=2)
    run(past, "import", counter_file(past, range(30, 91), np.linspace(102, 108, 61)))
    assert past.day().channels["meter"].total[0] == approx(20)
    run(past, "import", "--remove", *JUNE_1ST)
    assert past.day().channels["meter"].total[0] == approx(20)


def test_a_gap_that_is_only_partly_imported_leaves_the_rest_with_the_next_record(tmp_path):
    past = Past(tmp_path)
    past.store([counter_record(NOON - DAY, 0, 100), counter_record(NOON + DAY, 10, 110)])
    past.summarise()
    run(past, "import", counter_file(past, range(5), [102, 103, 104, 105, 106]))
    assert [past.day(date(2026, 6, day)).channels["meter"].total[0] for day in (1, 2)] == approx([4, 6])


@pytest.mark.parametrize("order", [1, -1])
def test_a_gap_in_one_file_that_another_fills_counts_once(tmp_path, order):
    past = Past(tmp_path)
    around = [*range(10), *range(50, 60)]
    for minutes in [around, list(range(10, 50))][::order]:
        run(past, "import", counter_file(past, minutes, [100 + minute / 2 for minute in minutes]))
    assert totals_in_every_view(past, "meter", "meter_sum") == approx([29.5] * 3)


def test_mending_two_stretches_of_a_counter_keeps_its_total(tmp_path):
    past = Past(tmp_path)
    for minutes, flags in ((range(60), ()), ([*range(10, 20), *range(40, 50)], ("--replace",))):
        run(past, "import", counter_file(past, minutes, [100 + minute / 2 for minute in minutes]), *flags)
    assert totals_in_every_view(past, "meter", "meter_sum") == approx([29.5] * 3)


def test_a_counter_goes_on_when_another_devices_gain_is_changed_and_not_when_its_own_is(tmp_path):
    def increases(text, start, reading):
        truth = {"ghi": 500, "temp_air": 0, "wind_direction": 0, "rain": 0, "meter": reading, "door": 0}
        with running(tmp_path, text, start, truth) as daemon:
            daemon.run(61)
            return sum(each.channels["meter"].tally.sum or 0 for each in daemon.records())

    other_changed = BASIC.replace("channels = {", "gain = { ghi = 1.02 }\nchannels = {") + MAST
    own_changed = other_changed.replace("kinds = {", "gain = { meter = 2 }\nkinds = {")
    assert increases(BASIC + MAST, NOON, 100) == 0
    assert increases(other_changed, NOON + HOUR, 107) == 7
    assert increases(own_changed, NOON + 2 * HOUR, 200) == 7


def test_importing_a_corrected_export_warns_that_the_correction_counts_twice(tmp_path):
    past = Past(tmp_path, BASIC)
    run(past, "import", past.write(past.sunshine()))
    run(past, "correct", "--channel", "ghi", *JUNE_1ST, "--factor", 1.1, "--reason", "a new certificate")
    run(past, "export", "-o", exported := tmp_path / "exported.csv")
    warning = run(past, "import", exported, "--replace").stderr
    assert "correction 1 applies to these values too" in warning and "--withdraw 1" in warning
    run(past, "correct", "--withdraw", 1)
    assert past.day().channels["ghi"].total[0] == approx(1.1 * energy(past.sunshine()), rel=1e-4)


def test_a_factor_far_from_one_is_made_with_a_warning_that_says_how_to_withdraw_it(tmp_path):
    past = Past(tmp_path, BASIC)
    past.measure(sun := past.sunshine(seconds=900))
    correct = ("correct", "--channel", "ghi", *JUNE_1ST, "--reason", "a new certificate", "--factor")
    warning = run(past, *correct, 102).stderr
    assert "a factor of 102 is far from 1" in warning
    invoke(*warning.rpartition("heliolog ")[2].split())
    assert past.day().channels["ghi"].total[0] == approx(energy(sun))
    assert "warning" not in run(past, *correct, 1.02).stderr


def record_dead_sensor_beside_spare(past, dies_at=MIDNIGHT):
    """A day as 0.2.0 recorded it: `ghi` is the source even where it is dead. The spare reads 2 % more."""
    sun = past.sunshine(seconds=300)
    records = []
    for time, ghi in zip(sun.time.tolist(), sun.columns["ghi"].tolist(), strict=True):
        first = ghi if time <= dies_at or ghi < 0 else DEAD
        records.append(record(time, 300, ghi=first, ghi_2=1.02 * ghi))
    past.store(records)
    return sun


def test_a_spare_that_is_renamed_onto_a_dead_sensor_takes_its_place(tmp_path):
    past = Past(tmp_path, WITH_SPARE)
    sun = record_dead_sensor_beside_spare(past)
    said = run(past, "correct", "--channel", "ghi_2", "--rename", "ghi", *JUNE_1ST, "--reason", "ghi was dead").stdout
    assert "The total of ghi over that span" in said
    assert totals_in_every_view(past, "ghi") == approx([1.02 * energy(sun)] * 3, abs=1e-3)


def test_a_spare_stands_in_by_default_in_every_view(tmp_path):
    past = Past(tmp_path, WITH_SPARE)
    sun = record_dead_sensor_beside_spare(past, dies_at=NOON + 300)
    in_use = with_columns(sun, ghi=sun.columns["ghi"] * np.where(sun.time > NOON + 300, 1.02, 1))
    rows = rows_of(run(past, "export").stdout)
    (day,) = rows_of(run(past, "export", "--estimates", "--every", "1d").stdout)
    estimates = rows_of(run(past, "export", "--estimates").stdout)
    totals = [
        report_of(past)["ghi_in_use"]["total"],
        float(day["ghi_energy"]),
        sum(max(float(row["ghi_used"]), 0) for row in rows) / 12_000,
        sum(max(float(row["ghi"]), 0) for row in estimates) / 12_000,
        sum(piece.columns["station/ghi"].clip(0).sum() for piece in past.series(names=["station/ghi"])) / 12_000,
    ]
    assert totals == approx([energy(in_use)] * 5, abs=1e-3)
    assert f"{energy(in_use):.2f}" in run(past, "report", "--day", "2026-06-01").stdout.partition("ghi in use")[2]


def test_importing_an_export_keeps_a_spares_values_apart_from_the_first_sensors(tmp_path):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    past, copy = Past(tmp_path, WITH_SPARE), Past(elsewhere, WITH_SPARE)
    record_dead_sensor_beside_spare(past, dies_at=NOON)
    run(past, "export", "-o", exported := tmp_path / "exported.csv")
    run(copy, "import", exported)
    totals = [(day.channels["ghi"].total[0], day.ghi.total[0]) for day in (past.day(), copy.day())]
    assert totals[1] == approx(totals[0]) and totals[0][0] < 0.6 * totals[0][1]


def test_one_correction_swaps_two_imported_channels_back(tmp_path):
    past = Past(tmp_path, BASIC)
    sun = past.sunshine(seconds=300)
    ghi = np.maximum(sun.columns["ghi"], 0)
    cos_zenith = np.maximum((ghi / 1000) ** (1 / 1.2), 1e-3)
    dhi = (0.12 * ghi).round(1)
    dni = ((ghi - dhi) / cos_zenith).round(1)
    run(past, "import", past.write(with_columns(sun, ghi=ghi, dni=dhi, dhi=dni)))
    assert past.day().channels["dhi"].availability[0] < 0.5

    said = run(past, "correct", "--channel", "dhi", "--swap", "dni", "--reason", "the wires were crossed").stdout
    assert "dhi swapped with dni" in said
    for name, values in (("ghi", ghi), ("dni", dni), ("dhi", dhi)):
        assert totals_in_every_view(past, name) == approx([values.sum() / 12_000] * 3, abs=2e-3)
    assert {row["dhi_flags"] + row["ghi_flags"] for row in rows_of(run(past, "export").stdout)} == {""}


def test_imported_rows_get_the_checks_of_live_ones(tmp_path):
    def flags_at_noon(past):
        (row,) = rows_of(run(past, "export", "--start", "2026-06-01T14:00", "--end", "2026-06-01T14:01").stdout)
        return row["ghi_flags"], row["ghi_2_flags"], row["ghi_source"]

    with_panel = WITH_SPARE.replace("[[array]]", meter({"poa_main": "W/m2"}, "panel") + "[[array]]")
    for name, text, expected in (
        ("two", WITH_SPARE, ("disagrees", "disagrees", "ghi")),
        ("three", with_panel, ("outlier", "", "ghi_2")),
    ):
        (live := tmp_path / f"live-{name}").mkdir()
        (imported := tmp_path / f"imported-{name}").mkdir()
        with running(live, text, NOON, {"ghi": 118, "ghi_2": 985, "poa_main": 950}) as daemon:
            daemon.run(61)
        past = Past(imported, text)
        sun = past.sunshine()
        ghi = sun.columns["ghi"]
        panel = {"poa_main": 0.96 * ghi} if text == with_panel else {}
        done = run(past, "import", past.write(with_columns(sun, ghi=0.12 * ghi, ghi_2=ghi, **panel)))
        assert flags_at_noon(past) == flags_at_noon(Past(live, text)) == expected
        assert "disagree" in done.stderr or "failed a quality check" in done.stdout
        report = run(past, "report", "--day", "2026-06-01").stdout
        assert "The sensors ghi and ghi_2 disagree" in report  # also with a panel, which cannot decide at a low sun

    assert past.day().channels["ghi"].availability[0] < 0.5
    run(past, "correct", "--channel", "ghi", *JUNE_1ST, "--factor", 1 / 0.12, "--reason", "a wrong gain")
    assert past.day().channels["ghi"].total[0] == approx(energy(sun), rel=1e-3)


def record_a_morning(folder, text):
    """Run the daemon under a cloudy sky, and return the array's energy."""
    with running(folder, text, NOON - 4 * HOUR) as daemon:
        daemon.run(3 * HOUR + 1)
    return Past(folder, text).day().arrays["main"].total[0]


def as_left_by_the_first_release(past):
    for statement in ("UPDATE record SET revision = 0", "UPDATE estimate SET revision = 0", "DELETE FROM revision"):
        past.sql(statement)


@pytest.mark.parametrize("release", ["0.1.0", "this"])
@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize("change", ["tilt = 70\nazimuth = 250", 'tilt = 31.07\n[estimator]\nmodel = "reddy"'])
def test_a_small_correction_after_a_change_of_settings_is_a_small_change(tmp_path, release, restarted, change):
    then = BASIC.replace("sample_seconds = 20", "sample_seconds = 60")
    before = record_a_morning(tmp_path, then)
    past = Past(tmp_path, then.replace("tilt = 31.07", change))
    if release == "0.1.0":
        as_left_by_the_first_release(past)
    if restarted:
        past.store([], since=END + 100 * DAY)
    past.correct(MIDNIGHT, END, factor=1.001)
    assert past.day().arrays["main"].total[0] == approx(1.001 * before, rel=2e-3)


def test_imported_days_keep_the_tilt_of_their_import(tmp_path):
    then = Past(tmp_path, BASIC)
    then.load(then.sunshine(seconds=300))
    before = then.day().arrays["main"].total[0]
    now = Past(tmp_path, BASIC.replace("tilt = 31.07", "tilt = 80"))
    now.correct(MIDNIGHT, END, factor=1.001)
    assert now.day().arrays["main"].total[0] == approx(1.001 * before, rel=2e-3)


def test_an_hourly_import_does_not_stretch_the_records_beside_it(tmp_path):
    past = Past(tmp_path, BASIC.replace("tilt = 31.07", "tilt = 0"))
    sun = past.sunshine()
    past.measure(sun.rows(600, 615))
    past.store([record(END, ghi=0)])
    past.load(past.sunshine(seconds=HOUR).rows(0, 10))
    day = past.day()
    assert day.arrays["main"].total[0] == approx(day.channels["ghi"].total[0], rel=0.02)


@pytest.mark.parametrize("summed_before_the_rating", [False, True])
def test_expected_power_reaches_the_summaries_the_reports_and_the_exports(tmp_path, summed_before_the_rating):
    rated = BASIC.replace("tilt = 31.07", "tilt = 31.07\nrated_kw = 100")
    first = Past(tmp_path, BASIC if summed_before_the_rating else rated)
    with running(tmp_path, rated, NOON) as daemon:
        daemon.run(HOUR + 1)
        published = daemon.estimates()[-1].arrays["main"].expected_today
    if summed_before_the_rating:
        first.summarise()
    past = Past(tmp_path, rated)
    past.summarise()
    past.sql("DELETE FROM estimate")
    past.sql("DELETE FROM record")

    block = report_of(past)["arrays"]["main"]["expected_power"]
    (day,) = rows_of(run(past, "export", "--estimates", "--every", "1d").stdout)
    assert published > 20
    assert (block["unit"], block["total_unit"], block["total"]) == ("kW", "kWh", approx(published, abs=0.01))
    assert float(day["main_expected_power_energy"]) == approx(published, abs=0.01)
    assert list(day)[-5] == "main_expected_power"
    assert f"{published:.1f} kWh" in run(past, "report", "--month", "2026-06").stdout


def test_a_series_has_estimates_beside_measurements(tmp_path):
    past = Past(tmp_path, BASIC)
    past.load(past.sunshine())
    past.correct(MIDNIGHT, END, factor=0.5)
    pieces = past.series(MIDNIGHT, END, ["ghi", "array/main"], seconds=HOUR)
    day = past.day()
    for name, aggregate in (("ghi", day.channels["ghi"]), ("array/main", day.arrays["main"])):
        assert sum(piece.columns[name].sum() for piece in pieces) == approx(24 * aggregate.mean[0], rel=1e-4)


@pytest.mark.parametrize("name", ["net", "ir"])
def test_an_arrays_name_does_not_change_its_total(tmp_path, name):
    totals = []
    for array in ("main", name):
        (folder := tmp_path / array).mkdir()
        past = Past(folder, BASIC.replace('"main"', f'"{array}"'))
        past.load(past.sunshine(seconds=HOUR))
        past.summarise()
        totals.append(past.day().arrays[array].total[0])
    assert totals[0] > 5 and totals[1] == totals[0]


def test_a_query_does_no_more_work_for_the_corrections_of_other_years(tmp_path):
    """Counted in steps of SQLite's machine, and in the rows that it hands over."""
    past = Past(tmp_path, BASIC)
    past.measure(past.sunshine(seconds=900))
    past.correct(NOON, NOON + HOUR, factor=1.02)
    past.summarise()

    def work():
        steps, rows = [], []
        with past.archive() as archive:
            connection = archive.store._connection
            connection.set_progress_handler(lambda: steps.append(1), 10)
            connection.row_factory = lambda _, row: rows.append(row) or row
            answers = [list(archive.entries(kind, MIDNIGHT, END)) for kind in (Record, Estimate)]
            assert all(answers) and archive.daily(JUNE_1, JUNE_1).arrays
        return len(steps), len(rows)

    alone = work()
    for years in (-3, -2, 2, 3):
        for day in range(75):
            start = MIDNIGHT + (years * 365 + day) * DAY
            past.correct(start, start + HOUR * 10 ** (day % 3), factor=1.01)
    assert work() == (approx(alone[0], rel=0.05), alone[1])
