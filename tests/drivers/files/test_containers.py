import gzip
import io
import sys
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pytest

from heliolog.drivers.files.unpacking import containers, source, workbook

from .test_cases import CASES, NOON, estimate

EARLY = "time,ghi\n" + "".join(f"2024-06-13T18:0{n}Z,90{n}\n" for n in range(3))
LATE = EARLY.replace("T18", "T19")
HOURLY = "time,ghi\n" + "".join(f"2024-06-13T1{n}:00Z,80{n}\n" for n in (7, 8, 9))
DAY = datetime(2024, 6, 13)  # noqa: DTZ001


def zipped(members, method=zipfile.ZIP_DEFLATED):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def book(**sheets):
    made, data = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = made.create_sheet(title)
        for row in rows:
            sheet.append(row)
    made.save(data)
    return data.getvalue()


def test_a_zips_readings_are_joined_and_its_other_files_named(read):
    notes = {"readme.txt": "Read me.\n", "logo.png": bytes(range(256)) * 9, "__MACOSX/._a.csv": b"\0\5"}
    found = read(zipped({"b.csv.gz": gzip.compress(LATE.encode()), "logs/a.csv": EARLY, **notes}))
    assert found.values == {"ghi": [900, 901, 902] * 2}
    assert "no irradiance was found in 'logo.png', 'readme.txt'" in found.said


def test_a_mistake_in_one_member_is_not_passed_over(refusal):
    assert refusal(zipped({"a.csv": EARLY, "b.csv": LATE.replace("Z", "")})).startswith("log.csv[b.csv]: the time on")


def test_members_of_different_kinds_need_a_choice(read, refusal):
    data = zipped({"minute_1.dat": EARLY, "minute_2.dat": LATE, "hour.dat": HOURLY})
    assert "'hour.dat', 'minute_1.dat', 'minute_2.dat'; choose with --member" in refusal(data)
    assert len(read(data, member="minute*").time) == 6
    assert "has no 'day.dat'" in refusal(data, member="day.dat")


def test_a_zip_from_a_pipe_gives_its_site_too():
    assert (
        estimate(
            "-",
            input=zipped({"a.txt": "a,b\n1,2\n", "a.stat": HOURLY, "b.epw": (CASES / "07b_weather.epw").read_bytes()}),
        ).rows[NOON]["ghi"]
        == "939.0"
    )


@pytest.mark.parametrize(
    ("module", "limit", "data"),
    [
        (source, "MAX_BYTES", zipped({"a.csv": EARLY * 100})),
        (source, "MAX_BYTES", zipped({"a.gz": gzip.compress(EARLY.encode() * 100)})),
        (containers, "MAX_MEMBERS", zipped({str(n): "" for n in range(1001)})),
        (workbook, "MAX_SHEET_BYTES", book(a=[["time", "ghi"]] * 50)),
        (workbook, "MAX_HELD_BYTES", book(a=[["time", "ghi"]])),
    ],
    ids=["zip", "gzip in zip", "members", "cells", "texts"],
)
def test_what_unpacks_beyond_a_limit_is_refused(refusal, monkeypatch, module, limit, data):
    monkeypatch.setattr(module, limit, 1000)
    assert "limit" in refusal(data)


def test_a_zip_that_cannot_be_unpacked_is_refused_by_its_cause(refusal):
    stored = zipped({"a.csv": EARLY}, zipfile.ZIP_STORED)
    assert "damaged" in refusal(stored.replace(b"901", b"801"))
    assert "another method" in refusal(zipped({"a.csv": EARLY}, zipfile.ZIP_BZIP2))
    assert "inside another archive" in refusal(zipped({"a.zip": stored}))
    assert "the workbook is damaged" in refusal(zipped({"xl/workbook.xml": "<"}))


def test_a_workbooks_dates_times_and_numbers_are_read(read):
    rows = [["Roof"], [], ["Date", "Time", "GHI\n(W/m²)", "Remark"]]
    rows += [[DAY, time(23, 58), 1.234], [DAY, time(23, 59), 998, 'a "b"\tc'], [DAY, timedelta(hours=24), None]]
    found = read(book(About=[["Made by the logger"]], Data=rows), timezone="UTC+6")
    assert found.time == ["2024-06-13T17:58", "2024-06-13T17:59", "2024-06-13T18:00"]
    assert found.values == {"ghi": [1.234, 998, None]} and "log.csv[Data]" in found.said and "skipped" not in found.said


def test_a_sheet_of_daily_means_is_not_mixed_into_the_readings(read, refusal):
    def rows(**step):
        return [["time", "ghi"], *([DAY + timedelta(hours=18) + n * timedelta(**step), 900] for n in range(3))]

    data = book(Minutes=rows(minutes=1), Days=rows(days=1))
    assert "different kinds" in refusal(data, timezone="UTC")
    assert read(data, timezone="UTC", member="Minutes").seconds == 60


def test_without_openpyxl_the_extra_is_named(refusal, monkeypatch):
    data = book(a=[["time", "ghi"]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "heliolog[xlsx]" in refusal(data)
