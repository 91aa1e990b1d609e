"""The estimates of the past: in days that 0.2.0 summed, in added quantities, and how seldom the model is replayed."""

import contextlib
import json
from datetime import timedelta
from itertools import groupby

import msgspec
import numpy as np
import pytest
from pytest import approx

from heliolog.daemon.archive import quantities
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.estimates import past as past_estimates
from heliolog.daemon.archive.quantities import Quantity
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.messages import Estimate
from heliolog.estimator import Series
from tests.cli.analysis.command import invoke, rows_of
from tests.released.frozen_station import Station
from tests.support.past import JUNE_1, MAST, MIDNIGHT, NOON, Past, record
from tests.support.station import BASIC, running

HOUR = 3600
DAY = 86400
END = MIDNIGHT + DAY
MINUTES = BASIC.replace("sample_seconds = 20", "sample_seconds = 60")
RATED = MINUTES.replace("tilt = 31.07", "tilt = 31.07\nrated_kw = 100")
SECOND_ARRAY = '\n[[array]]\nname = "east"\ntilt = 20\nazimuth = 90\n'
SPARE = """
[[device]]
name = "spare"
bus = "rs485"
profile = "modbus"
address = 7
register = [{ name = "ghi_2", function = 4, address = 0, type = "int16", unit = "W/m2" }]
"""
CLEAR_SKY = Quantity(field="clear_sky_ghi", unit="W/m2", energy_unit="kWh/m2", label="clear", follows_sunlight=False)
MODULE = Quantity(field="temp_module", per_array=True, unit="degC", label="{array}, module", follows_sunlight=False)


@pytest.fixture
def replays(monkeypatch):
    """The start of each replay of the model's month."""
    starts = []

    class NotedReplay(past_estimates.Replay):
        def __init__(self, readings, config, start):
            starts.append(start)
            super().__init__(readings, config, start)

    monkeypatch.setattr(past_estimates, "Replay", NotedReplay)
    return starts


def run_daemon(folder, text=MINUTES, start=NOON, seconds=HOUR):
    with running(folder, text, start) as daemon:
        daemon.run(seconds + 1)
    return Past(folder, text)


def summarise_as_second_release(past):
    """Store the summaries without what 0.2.0 does not write."""
    past.summarise()
    for day, body in past.sql("SELECT day, body FROM summary"):
        fields = msgspec.msgpack.decode(body)
        del fields["additions"]
        past.sql("UPDATE summary SET body = ? WHERE day = ?", msgspec.msgpack.encode(fields), day)


def drop_rows(past):
    past.sql("DELETE FROM estimate")
    past.sql("DELETE FROM record")


def array_totals(past, name="array/main"):
    """Return a day's total when read alone and with all other series, before it is stored again and after."""
    totals = []
    for _ in range(2):
        for names in ([name], None):
            with past.archive() as archive:
                totals.append(archive.daily(JUNE_1, JUNE_1, names).derived[name].total[0])
        past.summarise()
    return totals


@pytest.mark.parametrize("has_records", [True, False])
@pytest.mark.parametrize("summarise", [summarise_as_second_release, Past.summarise])
def test_a_days_estimates_follow_a_correction_and_its_withdrawal_whoever_summed_it(tmp_path, summarise, has_records):
    past = run_daemon(tmp_path)
    before = past.day().arrays["main"].total[0]
    summarise(past)
    if not has_records:
        drop_rows(past)
    number = past.correct(MIDNIGHT, END, factor=0.9)
    assert array_totals(past) == approx([0.9 * before] * 4, rel=0.02)
    summarise(past)
    past.correct(MIDNIGHT, END, action="withdraw", withdraws=number)
    assert array_totals(past) == approx([before] * 4, rel=1e-4)


def test_an_added_array_gets_the_imported_days_that_the_second_release_summed(tmp_path):
    then = Past(tmp_path, MINUTES)
    then.load(then.sunshine(seconds=900))
    summarise_as_second_release(then)
    past = Past(tmp_path, MINUTES + SECOND_ARRAY)
    with past.archive() as archive:
        estimates = list(archive.entries(Estimate, MIDNIGHT, END))
    expected = sum(estimate.arrays["east"].poa_global * estimate.seconds for estimate in estimates) / 3.6e6
    assert array_totals(past, "array/east") == approx([expected] * 4, rel=1e-4)


@pytest.mark.parametrize("summarise", [summarise_as_second_release, Past.summarise])
def test_a_new_quantity_takes_one_row_and_reaches_old_days_and_new(tmp_path, monkeypatch, summarise):
    summarise(run_daemon(tmp_path, RATED))
    monkeypatch.setattr(quantities, "QUANTITIES", (*quantities.QUANTITIES, CLEAR_SKY, MODULE))
    past = run_daemon(tmp_path, RATED, NOON + DAY)
    with past.archive() as archive:
        published = [list(archive.entries(Estimate, start, start + DAY, raw=True)) for start in (MIDNIGHT, END)]
    past.summarise()
    drop_rows(past)

    def output(*arguments):
        return invoke(*arguments, "--config", past.path).stdout

    rows = rows_of(output("export", "--estimates", "--every", "1d"))
    for number, (estimates, row) in enumerate(zip(published, rows, strict=True)):
        energy = sum(estimate.clear_sky_ghi * estimate.seconds for estimate in estimates) / 3.6e6
        temperature = np.mean([estimate.arrays["main"].temp_module for estimate in estimates])
        day = JUNE_1 + timedelta(number)
        report = json.loads(output("report", "--day", day, "--json"))
        assert report["estimates"]["clear_sky_ghi"]["total"] == approx(energy, abs=1e-3)
        assert report["arrays"]["main"]["temp_module"]["mean"] == approx(temperature, abs=1e-3)
        assert float(row["clear_sky_ghi_energy"]) == approx(energy, abs=1e-3)
        assert float(row["main_temp_module"]) == approx(temperature, abs=0.06)
        assert "main, module" in output("report", "--day", day)


def test_a_quantity_comes_back_after_a_release_without_it_has_stored_the_day(tmp_path, monkeypatch):
    extended = (*quantities.QUANTITIES, CLEAR_SKY)
    with monkeypatch.context() as later_release:
        later_release.setattr(quantities, "QUANTITIES", extended)
        past = run_daemon(tmp_path)
        past.summarise()
        before = past.day().estimates["clear_sky_ghi"].total[0]
    past.store([record(NOON + 3 * HOUR, temp_air=20)])
    past.summarise()
    monkeypatch.setattr(quantities, "QUANTITIES", extended)
    assert past.day().estimates["clear_sky_ghi"].total[0] == approx(before)


def test_days_that_lack_a_quantity_and_are_corrected_share_one_replay(tmp_path, replays):
    then = Past(tmp_path, MINUTES)
    then.measure(then.sunshine(days=2))
    then.summarise()
    past = Past(tmp_path, RATED)
    past.correct(MIDNIGHT, MIDNIGHT + 2 * DAY, factor=0.9)
    replays.clear()
    past.summarise()
    assert len(replays) == 1


def with_alternating_settings(folder):
    """Return a corrected day whose two gaps were imported after a second array had been added."""
    for hour in range(3):
        run_daemon(folder, start=NOON + hour * HOUR, seconds=HOUR // 2)
    past = Past(folder, MINUTES + SECOND_ARRAY)
    past.load(past.sunshine(seconds=300).rows(14 * 12, 16 * 12))
    past.correct(MIDNIGHT, END, factor=0.9)
    return past


def test_settings_that_alternate_cost_one_replay_each(tmp_path, replays):
    past = with_alternating_settings(tmp_path)
    replays.clear()
    with past.archive() as archive:
        estimates = list(archive.entries(Estimate, MIDNIGHT, END))
    runs = [has_east for has_east, _ in groupby("east" in estimate.arrays for estimate in estimates)]
    assert runs == [False, True, False, True, False]
    assert len(replays) == 2


def read_with_interruptions(past, checks_at_a_time):
    """Read the day's estimates as the page does, going on after each interruption from the last but one."""
    checks = []

    def stop_check():
        checks.append(None)
        if len(checks) > checks_at_a_time:
            raise TimeoutError

    estimates = []
    with open_reader(past.file) as store:
        archive = Archive(store, past.config, stop_check=stop_check)
        for _ in range(100):
            checks.clear()
            del estimates[-1:]
            with contextlib.suppress(TimeoutError):
                for estimate in archive.entries(Estimate, estimates[-1].time if estimates else MIDNIGHT, END):
                    estimates.append(estimate)
                break
    return estimates


@pytest.mark.parametrize("checks_at_a_time", range(3, 10))
def test_interrupted_reading_gives_the_same_estimates_from_one_replay(tmp_path, replays, checks_at_a_time):
    past = Past(tmp_path, MINUTES)
    past.load(past.sunshine(days=6, seconds=900, start=MIDNIGHT - 5 * DAY))
    unbroken = read_with_interruptions(past, 1000)
    replays.clear()
    assert read_with_interruptions(past, checks_at_a_time) == unbroken
    assert (len(unbroken), len(replays)) == (96, 1)


def test_records_that_the_daemon_has_yet_to_estimate_cost_no_replay(tmp_path, replays):
    past = run_daemon(tmp_path)
    past.store(record(NOON + HOUR + 60 * minute, ghi=800) for minute in range(1, 121))
    replays.clear()
    past.summarise()
    assert replays == []
    run_daemon(tmp_path, start=NOON + 3 * HOUR, seconds=300)
    assert past.day().arrays["main"].valid_seconds[0] == 3 * HOUR + 300


@pytest.mark.parametrize("restarted", [False, True])
def test_the_planes_of_the_first_release_outlast_a_new_tilt_in_a_real_store(tmp_path, restarted):
    station = Station.as_upgraded(tmp_path)
    then = Past(tmp_path, station.config.read_text())
    with then.archive() as archive:
        start, end = archive.extent()
        before = archive.aggregate_whole(start, end).arrays
    past = Past(tmp_path, station.config.read_text().replace("tilt = 25", "tilt = 70\nazimuth = 260"))
    if restarted:
        past.store([], since=end + DAY)
    past.correct(start, end, factor=1.001)
    with past.archive() as archive:
        after = archive.aggregate_whole(start, end).arrays
    for name in ("roof", "wall"):
        assert after[name].total[0] == approx(before[name].total[0], rel=0.01)


def with_ghi_sensors(folder, *names):
    """Return the past of a station that has a second pyranometer, and takes its GHI from these channels."""
    return Past(folder, f"{MINUTES}{SPARE}\n[estimator]\nghi_channels = {json.dumps(names)}\n")


def import_with_dead_ghi(past, dead_from):
    """Import a clear day, in which `ghi` reads nothing after `dead_from` while `ghi_2` goes on."""
    sun = past.sunshine(seconds=300)
    sound = sun.columns["ghi"]
    past.load(Series(sun.time, sun.seconds, {"ghi": np.where(sun.time > dead_from, 0, sound), "ghi_2": sound}))


@pytest.mark.parametrize("dead_from", [MIDNIGHT, NOON])
def test_an_imported_day_that_the_second_release_summed_without_the_spare_is_summed_again(tmp_path, dead_from):
    past = with_ghi_sensors(tmp_path, "ghi", "ghi_2")
    import_with_dead_ghi(past, dead_from)
    with past.archive() as archive:
        estimates = list(archive.entries(Estimate, MIDNIGHT, END))
    exported = sum((estimate.arrays["main"].poa_global or 0) * estimate.seconds for estimate in estimates) / 3.6e6
    assert exported > 6  # kWh/m2, as on any clear day of June
    summarise_as_second_release(Past(tmp_path, MINUTES))  # which knows of no spare
    assert array_totals(past) == approx([exported] * 4, rel=1e-4)


@pytest.mark.parametrize(
    ("sensors", "morning", "afternoon"),
    [
        (("ghi", "ghi_2"), ("ghi", False), ("ghi_2", True)),
        (("ghi_2", "ghi"), ("ghi_2", False), ("ghi_2", False)),
    ],
)
def test_an_estimate_that_is_made_again_names_its_ghi_sensor(tmp_path, sensors, morning, afternoon):
    past = with_ghi_sensors(tmp_path, *sensors)
    import_with_dead_ghi(past, dead_from=NOON)
    with past.archive() as archive:
        estimates = list(archive.entries(Estimate, NOON - HOUR, NOON + HOUR))
    sources = [(estimate.ghi_source, "ghi_backup" in estimate.flags) for estimate in estimates]
    assert sources == [morning] * 12 + [afternoon] * 12


@pytest.mark.parametrize("repeats_the_morning", [False, True])
def test_a_later_import_into_the_same_day_leaves_the_earlier_rows_their_tilt(tmp_path, repeats_the_morning):
    def on_the_array(past):
        with past.archive() as archive:
            estimates = archive.entries(Estimate, MIDNIGHT, END)
            return {estimate.time: (estimate.ghi, estimate.arrays["main"].poa_global) for estimate in estimates}

    steep = Past(tmp_path, (BASIC + MAST).replace("tilt = 31.07", "tilt = 80"))
    day = steep.sunshine(1, HOUR)
    steep.load(day.rows(9, 13))
    morning = on_the_array(steep)

    level = Past(tmp_path, (BASIC + MAST).replace("tilt = 31.07", "tilt = 0"))
    later = day.rows(13, 17)
    if repeats_the_morning:  # to which it adds only the temperature, since the GHI is there already
        later = day.rows(9, 17)
        later = Series(later.time, HOUR, {**later.columns, "temp_air": np.linspace(20, 27, 8)})
    level.load(later)

    both = on_the_array(level)
    assert (len(morning), len(both)) == (4, 8)
    for time, (ghi, poa_global) in both.items():
        if time in morning:
            assert poa_global == approx(morning[time][1], rel=0.01)
            assert poa_global < 0.7 * ghi
        else:
            assert poa_global == approx(ghi, rel=0.01)


def test_an_import_into_an_outage_has_the_tilt_of_that_time_from_its_first_interval(tmp_path):
    quarters = MINUTES.replace("sample_seconds = 60", "sample_seconds = 60\nestimate_seconds = 900")
    run_daemon(tmp_path, quarters.replace("tilt = 31.07", "tilt = 0"), NOON - HOUR, HOUR + 300)
    past = run_daemon(tmp_path, quarters.replace("tilt = 31.07", "tilt = 80"), NOON + HOUR)
    past.load(past.sunshine(1, 900).rows(56, 60))

    with past.archive() as archive:
        estimates = list(archive.entries(Estimate, NOON, NOON + HOUR))
    assert len(estimates) == 4
    for estimate in estimates:
        assert estimate.arrays["main"].poa_global == approx(estimate.ghi, rel=0.01)


def test_a_record_from_a_clock_that_was_put_back_leaves_imported_rows_their_tilt(tmp_path):
    Past(tmp_path, BASIC.replace("tilt = 31.07", "tilt = 80")).store([record(END + 60, ghi=0)], since=END)
    level = Past(tmp_path, BASIC.replace("tilt = 31.07", "tilt = 0"))
    level.load(level.sunshine(1, HOUR).rows(12, 16))
    level.store([record(MIDNIGHT + 60, ghi=0)], since=END + HOUR)

    with level.archive() as archive:
        estimates = list(archive.entries(Estimate, NOON - 2 * HOUR, NOON + 2 * HOUR))
    assert len(estimates) == 4
    for estimate in estimates:
        assert estimate.arrays["main"].poa_global == approx(estimate.ghi, rel=0.01)
