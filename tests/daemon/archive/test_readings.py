"""Reading records and imported rows: damage, the edges of a span, counters' gaps, and both ways of correcting."""

import random

import msgspec
import numpy as np
import pytest
from pytest import approx

from heliolog.daemon.archive.importing import remove_imported
from heliolog.daemon.archive.readings.as_records import records_between
from heliolog.daemon.archive.readings.readings import Readings
from heliolog.daemon.archive.readings.states import flags_of
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.archive.store.amending import open_writer
from heliolog.daemon.messages import Record, Summary, Tally
from heliolog.estimator import Series
from tests.cli.analysis.command import invoke
from tests.support.meters import meter
from tests.support.past import MAST, MIDNIGHT, NOON, Past, record
from tests.support.station import BASIC

QUARTER = 900
HOUR = 3600
DAY = 86400
RADIOMETERS = ("ghi", "ghi_2", "dhi", "dni")
FULL_STATION = BASIC + MAST + meter(dict.fromkeys(RADIOMETERS[1:], "W/m2"))


def logged(start, seconds, **columns):
    """A file's rows from `start` on."""
    columns = {name: np.array(values, float) for name, values in columns.items()}
    count = len(next(iter(columns.values())))
    return Series(start + seconds * np.arange(1, count + 1), seconds, columns)


def count(reading, increase):
    """A counter that stood still within its record."""
    return Summary(reading, reading, reading, 0, 3, (), Tally(increase, reading))


def total(past, channel, start, end):
    with past.archive() as archive:
        return archive.aggregate([start, end], [channel]).channels[channel].total[0]


def damage_column(past, name):
    ((seq, body),) = past.sql("SELECT seq, body FROM imported")
    block = msgspec.msgpack.decode(body)
    if name == "time":
        block["time"] = b"rubbish"
    for column in block["columns"]:
        if column[0][0] == name:
            column[1] = b"rubbish"
    with open_writer(past.file) as store, store.transaction():
        store.query("UPDATE imported SET body = ? WHERE seq = ?", msgspec.msgpack.encode(block), seq)


@pytest.mark.parametrize("damaged", ["ghi", "time"])
def test_a_damaged_import_can_be_replaced_and_removed(tmp_path, damaged):
    past = Past(tmp_path)
    past.load(logged(NOON, HOUR, ghi=[500, 600]))
    damage_column(past, damaged)
    past.load(logged(NOON, HOUR, ghi=[510, 610]), replace=True)
    assert total(past, "ghi", NOON, NOON + 2 * HOUR) == approx(1.12)
    with open_writer(past.file) as store:
        assert remove_imported(store, past.catalogue, MIDNIGHT, MIDNIGHT + DAY) == 2


def test_a_damaged_channel_of_an_import_does_not_hide_the_others(tmp_path):
    past = Past(tmp_path)
    past.load(logged(NOON, HOUR, ghi=[500, 600], temp_air=[20, 21]))
    damage_column(past, "ghi")
    (series,) = past.series()
    assert {name: values.tolist() for name, values in series.columns.items()} == {"temp_air": [20, 21]}


@pytest.mark.parametrize("split", range(300, HOUR, 300))
def test_an_hourly_row_that_a_finer_import_cuts_is_exported_once_wherever_the_span_is_split(tmp_path, split):
    past = Past(tmp_path)
    past.load(logged(NOON, HOUR, ghi=[600]))
    past.load(logged(NOON + QUARTER, QUARTER, temp_air=[20]))
    with past.archive() as archive:
        rows = [*archive.entries(Record, NOON, NOON + split), *archive.entries(Record, NOON + split, NOON + HOUR)]
    assert [(row.time - NOON, row.seconds) for row in rows] == [(900, 900), (1800, 900), (3600, 1800)]


def test_the_part_of_an_hourly_row_before_a_record_is_in_the_span_that_ends_with_it(tmp_path):
    past = Past(tmp_path)
    past.store([record(NOON + 2 * QUARTER, QUARTER, ghi=700)])
    past.load(logged(NOON, HOUR, ghi=[600]))
    with past.archive() as archive:
        (series,) = archive.estimator_input(NOON, NOON + QUARTER, ())
    assert series.time.tolist() == [NOON + QUARTER]
    assert series.columns["ghi"].tolist() == [600]


def test_an_hourly_value_that_is_merged_into_a_record_is_corrected_as_a_whole(tmp_path):
    past = Past(tmp_path)
    past.store([record(NOON + QUARTER, QUARTER, door=1)])
    past.load(logged(NOON, HOUR, ghi=[600]))
    past.load(logged(NOON, QUARTER, temp_air=[20] * 4))
    past.correct(NOON + QUARTER, NOON + HOUR, factor=0.5)
    with past.archive() as archive:
        assert [row.channels["ghi"].mean for row in archive.entries(Record)] == [300] * 4


def test_what_one_file_carries_over_a_gap_is_not_taken_from_another_files_rows(tmp_path):
    past = Past(tmp_path)
    past.load(logged(NOON + 3 * QUARTER, QUARTER, meter=[0, 1, 2, 3, 4, 5, 6]))  # 1 kWh a quarter until 2:30
    past.load(logged(NOON, HOUR, meter=[0, np.nan, 8]))
    assert total(past, "meter", NOON + HOUR, NOON + 3 * HOUR) == approx(8)


def test_a_counter_that_records_and_a_file_read_by_turns_for_a_long_time_counts_once(tmp_path):
    past = Past(tmp_path)
    hours = 500
    past.store(record(NOON + (hour + 1) * HOUR, HOUR, meter=count(hour, min(hour, 2))) for hour in range(0, hours, 2))
    past.load(logged(NOON, HOUR, meter=[hour if hour % 2 else np.nan for hour in range(hours)]))
    end = NOON + hours * HOUR
    assert total(past, "meter", end - 10 * HOUR, end) == approx(10)


def test_a_counters_gap_is_found_behind_many_records_in_which_it_was_silent(tmp_path):
    past = Past(tmp_path)
    silent = Summary(None, None, None, None, 0, (), Tally(None, None))
    summaries = [count(0, 0), *[silent] * 120, count(30, 30)]
    past.store(record(NOON + 60 * minute, meter=summary) for minute, summary in enumerate(summaries))
    past.load(logged(NOON - HOUR, HOUR, meter=[0, 10, 30]))
    assert total(past, "meter", NOON, NOON + 2 * HOUR) == approx(30)
    assert total(past, "meter", NOON + 2 * HOUR, NOON + 3 * HOUR) == approx(0)


@pytest.mark.parametrize("dropped_hours", [0, 3, 4.1, 8])
@pytest.mark.parametrize("imported_first", [False, True])
@pytest.mark.parametrize("outage", [range(0), range(61, 150)])
def test_a_counters_dropped_records_still_account_for_a_files_gap(tmp_path, dropped_hours, imported_first, outage):
    """The meter gains 1 kWh a minute. The file lacks hours 2 to 7, and the station has minutes 30 to 310."""
    past = Past(tmp_path)
    minutes = [minute for minute in range(30, 311) if minute not in outage]
    increases = np.diff(minutes, prepend=29).tolist()
    past.store(
        record(NOON + 60 * minute, meter=count(minute, increase))
        for minute, increase in zip(minutes, increases, strict=True)
    )
    readings = [np.nan if 120 < minute <= 420 else minute for minute in range(481)]
    file = logged(NOON - 60, 60, meter=readings)
    if imported_first:
        past.load(file)
    past.summarise()
    past.sql("DELETE FROM record WHERE time <= ?", NOON + dropped_hours * HOUR)
    if not imported_first:
        past.load(file)
    assert total(past, "meter", NOON + 2 * HOUR, NOON + 8 * HOUR) == approx(360)
    with past.archive() as archive:
        after_gap = archive.aggregate([NOON + 7 * HOUR, NOON + 7 * HOUR + 60], ["meter"])
    assert after_gap.channels["meter"].total[0] == approx(421 - 310)


def test_a_swap_without_a_span_that_is_given_again_does_not_swap_back(tmp_path):
    past = Past(tmp_path, FULL_STATION)
    past.store([record(NOON, ghi=100, dhi=700)])
    swap = ("correct", "--config", past.path, "--channel", "ghi", "--swap", "dhi", "--reason", "crossed wires")
    invoke(*swap)
    past.store([record(NOON + 900 * DAY, ghi=100, dhi=700)])  # so that the span which is left out ends later
    assert "in force already" in invoke(*swap).stdout
    assert past.series(MIDNIGHT, NOON)[0].columns["ghi"].tolist() == [700]


def random_record(chance, time):
    channels = {}
    for name, usual in zip(RADIOMETERS, (800, 805, 100, 750), strict=True):
        value = usual * chance.choice([1, 1, 1, 0.5, 10])
        flags = chance.choice([(), (), (), ("stuck",), ("disagrees",), ("closure",)])
        if value > 2000:
            flags = ("impossible",)
        if chance.random() < 0.9:
            channels[name] = Summary(value, value - 1, value + 1, 1, 3, flags)
    rain = Summary(1, 0, 2, 1, 3, (), Tally(3, 1))
    return record(time, QUARTER, **channels, rain=rain, temp_air=20, wind_direction=350)


def random_correction(chance):
    names = chance.choice([RADIOMETERS, RADIOMETERS, ("rain", "temp_air", "wind_direction")])
    channel, other = chance.sample(names, 2)
    start, end = sorted(chance.sample(range(NOON - 2 * HOUR, NOON + 2 * HOUR, 300), 2))
    actions = [
        {"factor": chance.choice([0.1, 1.02, 2, 10])},
        {"factor": 0.9, "end_factor": 1.1, "offset": 20},
        {"action": "exclude"},
        {"action": "rename", "renamed_to": other},
        {"action": "rename", "renamed_to": other, "swap": True},
    ]
    return {"start": start, "end": end, "channel": channel, **chance.choice(actions)}


@pytest.mark.parametrize("seed", range(40))
def test_corrections_give_the_same_values_and_flags_in_columns_and_in_records(tmp_path, seed):
    chance = random.Random(seed)
    past = Past(tmp_path, FULL_STATION)
    past.store(random_record(chance, time) for time in range(NOON - HOUR, NOON + 2 * HOUR, QUARTER))
    for _ in range(8):
        past.correct(**random_correction(chance))
    with open_reader(past.file) as store:
        readings = Readings(store, past.config, past.catalogue)
        rows = readings.rows(MIDNIGHT, MIDNIGHT + DAY)
        records = list(records_between(readings, MIDNIGHT, MIDNIGHT + DAY, None, raw=False, here=False))

    assert rows.end.tolist() == [entry.time for entry in records]
    for row, entry in enumerate(records):
        columns = {key: column for key, column in rows.columns.items() if column.present[row]}
        assert {key.name for key in columns} == {name for name, it in entry.channels.items() if it.mean is not None}
        for key, column in columns.items():
            summary = entry.channels[key.name]
            value = column.values[0, row] * (QUARTER if key.is_amount else 1)
            assert value == approx(summary.figure(key.kind)), key
            assert set(flags_of(int(column.state[row]))) == set(summary.flags) - {"corrected"}, key
            assert column.valid[row] == summary.is_valid, key
