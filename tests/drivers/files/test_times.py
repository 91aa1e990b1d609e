from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolog.config.errors import UserError
from heliolog.drivers.files.parsing.cells import cells_of
from heliolog.drivers.files.parsing.stamps import parse_stamps
from heliolog.drivers.files.timeline.zones import parse_zone
from heliolog.drivers.weather.table import Hints, parse_table
from heliolog.drivers.weather.weather import WeatherError
from heliolog.estimator import Site


def table(*times, header="time"):
    return f"{header},ghi\n" + "".join(f"{time},{number}\n" for number, time in enumerate(times))


def every(minutes, start, count):
    return [datetime.fromisoformat(start) + timedelta(minutes=minutes * n) for n in range(count)]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *(
            ("time", cell)
            for cell in [
                "2024-06-13 13:05",
                "2024-06-13T13:04:59.96",
                "2024/6/13 13:05",
                "6/13/2024 1:05 PM",
                "13/06/2024 13:05:00",
                "13.06.24 13:05",
                "13 Jun 2024 13:05",
                "13-JUN-24 13:05",
                '"June 13, 2024 1:05 p.m."',
                "20240613T130500",
                "202406131305",
                "45456.5451389",
                "1718305500",
                "1718305500000",
                "2024-06-13T19:05Z",
                "2024-06-13 19:05:00 UTC",
                "2024-06-14T00:35+05:30",
                "2024-06-13 12:05:00-0700",
                "2024-06-13 12:05 MST",
            ]
        ),
        ("Date,Time", "2024-06-13,13:05"),
        ("Time,Date", "1305,6/13/2024"),
        ("Year,Month,Day,Hour,Minute", "2024,6,13,13,5"),
        ("Year,DOY,Hour_Min", '"2,024",165,"1,305"'),
        ("when", "2024-06-13 13:05"),
        ("TIMESTAMP_START,TIMESTAMP_END", "202406131300,202406131305"),
        ("TIMESTAMP,Gust_TMx", "2024-06-13 13:05,2024-06-13 13:01"),
    ],
)
def test_a_time_is_read_in_its_usual_spellings(read, header, cell):
    assert read(table(cell, header=header), timezone="UTC-6").time == ["2024-06-13T19:05"]


@given(
    st.lists(st.datetimes(datetime(1970, 1, 1), datetime(2068, 1, 1)), min_size=1),  # noqa: DTZ001
    st.sampled_from(["%Y-%m-%dT%H:%M:%S", "%-m/%-d/%Y %-I:%M:%S %p", "%d %b %y %H:%M:%S", "%Y%m%d%H%M%S"]),
)
def test_times_parse_as_python_writes_them(moments, form):
    stamps = parse_stamps({"time": cells_of([each.strftime(form) for each in moments])})
    assert stamps.month_first.tolist() == [each.replace(tzinfo=UTC, microsecond=0).timestamp() for each in moments]


@pytest.mark.parametrize(
    "cell", ["2023-02-29 12:00", "2024-13-01 12:00", "2024-06-13 24:01", "2024-06-13 12:60", "24-13-32 12:00"]
)
def test_a_time_that_does_not_exist_is_never_rolled_over(cell):
    assert not parse_stamps({"time": cells_of([cell])}).valid[0]


def test_a_missing_zone_is_refused_with_the_likely_offset(refusal):
    message = refusal(table("2024-06-13T12:00Z", "2024-06-13 12:01"))
    assert "line 3" in message and "no time zone" in message and "--timezone" in message and "UTC-7" in message


@pytest.mark.parametrize(("header", "hour"), [("Time (UTC)", 12), ('"Date Time, GMT-07:00"', 19), ("time_utc", 12)])
def test_a_zone_in_the_heading_is_used(read, header, hour):
    assert read(table("2024-06-13 12:00", header=header)).time == [f"2024-06-13T{hour}:00"]


@pytest.mark.parametrize(
    ("text", "hours"), [("utc", 0), ("UTC-7", -7), ("+05:30", 5.5), ("-0330", -3.5), ("PST", -8), ("Etc/GMT+7", -7)]
)
def test_zones_are_read_in_their_usual_spellings(text, hours):
    assert datetime(2024, 6, 1, tzinfo=parse_zone(text)).utcoffset() == timedelta(hours=hours)


@pytest.mark.parametrize("text", ["America/Chicgo", "UTC+15", "", "America"])
def test_an_unknown_zone_is_refused(text):
    with pytest.raises(UserError, match="not a known time zone"):
        parse_zone(text)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("America/Denver", "2024-03-09T00:00Z"),
        ("America/Denver", "2024-11-02T00:00Z"),
        ("America/Sao_Paulo", "2017-02-18T00:00Z"),
        ("America/Sao_Paulo", "2017-10-14T00:00Z"),
    ],
)
def test_a_clock_that_follows_daylight_saving_loses_no_row(read, zone, start, minutes, newest_first):
    moments = every(minutes, start, 3 * 1440 // minutes)
    rows = [f"{each.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M},{number}\n" for number, each in enumerate(moments)]
    found = read("time,ghi\n" + "".join(rows[::-1] if newest_first else rows), timezone=zone, lenient=True)
    assert found.series.time.tolist() == [each.timestamp() for each in moments]
    assert found.values["ghi"] == list(range(len(moments)))


@pytest.mark.parametrize("minutes", [10, 60])
def test_a_clock_on_standard_time_is_not_taken_for_one_that_changes(refusal, minutes):
    message = refusal(table(*every(minutes, "2024-03-10T00:00", 30)), timezone="America/Denver")
    assert "daylight saving skips" in message and "--timezone UTC-07:00" in message


def test_day_and_month_that_nothing_settles_are_refused(read, refusal):
    text = table("03/04/2024 23:00", "03/04/2024 24:00")
    assert "line 2 could be 2024-03-04 or 2024-04-03" in refusal(text, timezone="UTC")
    assert read(text, timezone="UTC", date_order="dmy").time == ["2024-04-03T23:00", "2024-04-04T00:00"]


@pytest.mark.parametrize(
    ("times", "day"),
    [
        (["03/04/2024 12:00", "03/04/2024 12:01", "03/04/2024 12:02", "13/04/2024 12:00"], "04-03"),
        (["03/04/2024 12:00", "03/04/2024 12:01", "03/04/2024 12:02", "03/13/2024 12:00"], "03-04"),
        (["03/04/2024 23:59", "04/04/2024 00:00"], "04-03"),
        (["03/04/2024 23:59", "3/5/2024"], "03-04"),
        (["03.04.2024 12:00"], "04-03"),
    ],
)
def test_the_data_settles_day_and_month(read, times, day):
    assert read(table(*times), timezone="UTC").time[0].startswith(f"2024-{day}")


def test_a_file_follows_the_order_that_another_proves(read):
    found = read(table("03/04/2024 12:00", "03/04/2024 12:01"), table("13/04/2024 12:00"), timezone="UTC")
    assert found.time[0] == "2024-04-03T12:00"


def test_one_mistyped_date_does_not_turn_the_others_around(refusal):
    times = [f"{each:%m/%d/%Y %H:%M}" for each in every(60, "2024-03-04T00:00", 48)]
    assert "line 50 cannot be month first" in refusal(table(*times, "13/03/2024 00:00"), timezone="UTC")


def test_start_labels_move_to_the_end(read):
    times = ("2024-06-13T12:00Z", "2024-06-13T12:15Z")
    ends = ["2024-06-13T12:15", "2024-06-13T12:30"]
    assert read(table(*times), label="start").time == read(table(*times, header="period_start")).time == ends


def test_unsorted_and_repeated_rows_are_fixed_and_reported(read):
    found = read(table(*(f"2024-06-13T12:0{minute}Z" for minute in (2, 0, 1, 0))))
    assert found.values["ghi"] == [1, 2, 0]
    assert "out of order in 2 places" in found.said
    assert "1 row with a repeated time, first at 2024-06-13 12:00 UTC; 1 had other values" in found.said


def test_files_join_in_any_order_and_may_overlap_or_lack_a_column(read):
    early = "time,ghi,dhi\n2024-06-13T18:00Z,900,90\n2024-06-13T18:01Z,901,91\n"
    late = "GHI;Date\n901;2024-06-13T18:01Z\n902;2024-06-13T18:02Z\n"
    assert read(early, late).values == read(late, early).values == {"ghi": [900, 901, 902], "dhi": [90, 91, None]}
    assert "log1.csv: no column holds dhi" in read(early, late).said


def test_a_late_stamp_stays_in_its_interval(read):
    found = read(table("2024-06-13T12:00:01Z", "2024-06-13T12:05:03Z", "2024-06-13T12:09:59Z"))
    assert (found.seconds, found.time) == (300, ["2024-06-13T12:00", "2024-06-13T12:05", "2024-06-13T12:10"])


def test_hours_of_a_half_hour_zone_are_left_where_they_are(read):
    assert read(table(*every(60, "2024-06-13T12:00", 2)), timezone="Asia/Kolkata").time[1] == "2024-06-13T07:30"


@pytest.mark.parametrize(("label", "start"), [("end", "2024-06-13T12:01Z"), ("start", "2024-06-13T12:00Z")])
def test_a_change_of_logging_rate_is_averaged_to_the_slower(read, label, start):
    slow = every(15, "2024-06-13T13:15Z" if label == "end" else "2024-06-13T13:00Z", 20)
    found = read(table(*every(1, start, 60), *slow), label=label)
    assert (found.seconds, found.time[0], len(found.time)) == (900, "2024-06-13T12:15", 24)
    assert found.values["ghi"][:6] == [7, 22, 37, 52, 60, 61] and "averaged to 15 min" in found.said


def test_gaps_do_not_change_the_row_length(read):
    kept = np.random.default_rng(1).random(500) > 0.4
    assert read(table(*np.array(every(1, "2024-06-13T12:00Z", 500))[kept])).seconds == 60


def test_daily_rows_are_refused(refusal):
    assert "a day or more apart" in refusal(table("2024-06-13", "2024-06-14", header="date"), timezone="UTC")


@pytest.mark.parametrize(
    ("name", "cells"), [("Time", ("12", "13")), ("Time", ("12.0", "12.5", "13.0")), ("Hour", ("1200", "1300"))]
)
def test_a_lone_number_is_hours_or_hhmm_by_its_values(read, name, cells):
    time = read(table(*(f"2024-06-13,{cell}" for cell in cells), header=f"Date,{name}"), timezone="UTC").time
    assert (time[0], time[-1]) == ("2024-06-13T12:00", "2024-06-13T13:00")


def test_fractions_of_a_day_are_not_taken_for_minutes(refusal):
    assert "lack a valid time" in refusal(
        table("2024-06-13,0.5", "2024-06-13,0.51", header="Date,Time"), timezone="UTC"
    )


def test_a_weather_table_does_not_guess_where_a_short_year_stands():
    text = "time,cloud_cover\n24-06-13 12:00Z,50\n24-06-13 13:00Z,60\n"
    with pytest.raises(WeatherError, match="--date-order"):
        parse_table(text, Site(0, 0))
    (weather,) = parse_table(text, Site(0, 0), Hints(date_order="ymd"))
    assert weather.cloud.time[0] == datetime(2024, 6, 13, 12, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("form", ["%y/%m/%d", "%y-%m-%d", "%y.%m.%d", "%d/%m/%y", "%m-%d-%y", "%d.%m.%y"])
def test_a_short_year_is_placed_by_the_days_that_follow_one_another(read, form):
    times = [each.strftime(f"{form} %H:%M") for each in every(60, "2022-08-04T00:00", 72)]
    assert read(table(*times), timezone="UTC").time[::71] == ["2022-08-04T00:00", "2022-08-06T23:00"]


def test_one_day_with_a_short_year_needs_the_order(read, refusal):
    text = table("22/08/04 12:00", "22/08/04 13:00")
    assert "could be 2004-08-22 or 2022-08-04" in refusal(text, timezone="UTC")
    assert read(text, timezone="UTC", date_order="ymd").time[0] == "2022-08-04T12:00"


def test_an_order_that_scatters_the_days_is_refused(refusal):
    times = [f"{each:%y/%m/%d %H:%M}" for each in every(60, "2022-08-04T00:00", 72)]
    assert "give --date-order ymd" in refusal(table(*times), timezone="UTC", date_order="dmy")


def test_a_twelve_hour_clock_without_its_half_is_refused(refusal):
    times = [f"{each:%Y-%m-%d %I:%M}" for each in every(60, "2022-08-04T00:00", 24)]
    assert "would drop 12 rows" in refusal(table(*times), timezone="UTC")


def test_rows_that_are_finer_than_their_times_are_averaged(read):
    tenths = table(*(f"2024-06-13T18:00:0{n / 10 + 0.5:.1f}Z" for n in range(30)))
    assert read(tenths).values["ghi"] == [4.5, 14.5, 24.5]
    halves = "".join(f"230,2021,99,{1130 + n // 2},{900 + n},25\n" for n in range(10))
    assert read(halves, timezone="MST", columns={"ghi": "5"}).values["ghi"] == [900.5, 902.5, 904.5, 906.5, 908.5]


def test_an_offset_that_lost_its_sign_is_not_taken_for_utc(refusal):
    assert "no time zone" in refusal(table("2024-06-13 12:00", header="Date.Time..GMT.07.00"))


def test_plain_dates_with_day_and_month_swapped_are_refused(read, refusal):
    text = table(*(f"{each:%Y-%d-%m %H:%M}Z" for each in every(60, "2022-08-04T00:00", 72)))
    assert "first on line 26, as if day and month were swapped" in refusal(text)
    assert len(read(text, date_order="ymd").time) == 72


def test_a_zone_is_never_applied_to_the_utc_column_beside_a_local_one(read, refusal):
    text = table("2024-06-13 12:00,2024-06-13 19:00", header="Local time,UTC time")
    assert read(text).time == ["2024-06-13T19:00"]
    assert "several columns could be the time" in refusal(text, timezone="UTC-7")


@pytest.mark.parametrize("stamp", ["12:00:00 +0000 UTC", "14:00:00 +0200 CEST", "13:00:00 +0100 CET"])
def test_an_offset_may_be_followed_by_its_name(read, stamp):
    assert read(table(f"2024-06-13 {stamp}")).time == ["2024-06-13T12:00"]
