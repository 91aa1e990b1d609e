from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from heliolog.config.devices import fixed_or_named_zone
from heliolog.config.times import (
    HOUR,
    UnknownZoneError,
    local_date,
    local_day_span,
    local_midnight,
    parse_zone,
    round_down,
    round_up,
    standard_offset,
)
from heliolog.drivers.files.timeline import zones


def at(text):
    return int(datetime.fromisoformat(text).timestamp())


def test_midnight_belongs_to_the_day_that_it_starts():
    chicago = ZoneInfo("America/Chicago")
    assert local_date(at("2040-06-02T05:00Z") - 1, chicago) == date(2040, 6, 1)
    assert local_date(at("2040-06-02T05:00Z"), chicago) == date(2040, 6, 2)
    assert local_midnight(date(2040, 6, 2), chicago) == at("2040-06-02T05:00Z")


@pytest.mark.parametrize(
    ("zone", "day", "start", "hours"),
    [
        ("America/Chicago", "2024-03-10", "2024-03-10T06:00Z", 23),
        ("America/Chicago", "2024-11-03", "2024-11-03T05:00Z", 25),
        ("Asia/Kathmandu", "2024-06-01", "2024-05-31T18:15Z", 24),
        ("America/Havana", "2024-03-10", "2024-03-10T05:00Z", 23),  # midnight is skipped
        ("America/Havana", "2024-11-03", "2024-11-03T04:00Z", 25),  # midnight comes twice
    ],
)
def test_a_local_day_follows_the_clocks(zone, day, start, hours):
    assert local_day_span(date.fromisoformat(day), ZoneInfo(zone)) == (at(start), at(start) + hours * HOUR)


@pytest.mark.parametrize("when", ["2024-01-15T12:00Z", "2024-07-15T12:00Z"])
@pytest.mark.parametrize(
    ("zone", "hours"),
    [
        (ZoneInfo("America/Chicago"), -6),
        (ZoneInfo("Australia/Adelaide"), 9.5),
        (ZoneInfo("Europe/Dublin"), 0),
        (timezone(timedelta(hours=-7)), -7),
        (UTC, 0),
    ],
)
def test_standard_time_is_the_same_in_summer_and_winter(zone, hours, when):
    assert standard_offset(zone, at(when)) == timedelta(hours=hours)


def test_numbers_and_arrays_are_rounded_alike():
    times = [-1, 0, 1, 299, 300, 2**32]
    down = [-300, 0, 0, 0, 300, 4294967100]
    up = [0, 0, 300, 300, 300, 4294967400]
    assert [round_down(time, 300) for time in times] == down
    assert [round_up(time, 300) for time in times] == up
    assert round_down(np.array(times, np.int64), 300).tolist() == down
    assert round_up(np.array(times, np.int64), 300).tolist() == up


def test_a_fraction_of_a_second_is_rounded_to_a_whole_number():
    assert repr(round_down(300.5, 300)) == "300"
    assert repr(round_up(300.5, 300)) == "600"


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("Z", 0),
        ("UTC-7", -7),
        ("GMT-7", -7),
        (" utc +2 ", 2),
        ("-03:30", -3.5),
        ("+0545", 5.75),
        ("5.5", 5.5),
        ("UTC+14:30", 14.5),
        ("PST", -8),
        ("akdt", -8),
        ("America/Denver", -6),
    ],
)
def test_a_zone_is_read_in_its_usual_spellings(text, hours):
    assert datetime(2024, 6, 1, tzinfo=parse_zone(text)).utcoffset() == timedelta(hours=hours)


@pytest.mark.parametrize("text", ["", "UTC+15", "+05:60", "America", "../zone", "nowhere at all"])
def test_other_text_is_no_zone(text):
    with pytest.raises(UnknownZoneError, match="is not a known time zone"):
        parse_zone(text)


def test_a_misspelt_zone_gets_the_nearest_name():
    with pytest.raises(UnknownZoneError, match="did you mean 'America/Chicago'"):
        parse_zone("America/Chicgo")


@pytest.mark.parametrize(("text", "hours"), [("GMT-7", -7), ("PST", -8), ("UTC+14:30", 14.5), ("America/Denver", -6)])
def test_a_devices_zone_and_the_timezone_flag_are_read_alike(text, hours):
    for zone in (fixed_or_named_zone(text), zones.parse_zone(text)):
        assert datetime(2024, 6, 1, tzinfo=zone).utcoffset() == timedelta(hours=hours)
