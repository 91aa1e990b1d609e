import json

import pytest

from heliolog.daemon.messages import Alarm
from tests.cli.analysis.command import rows_of
from tests.support.needs import wait_for
from tests.support.past import NOON, record
from tests.support.station import BASIC, running

HOUR = ("--start", "2026-06-01T14:00", "--end", "2026-06-01T15:00")
GHI = ("--channel", "ghi", "--reason", "why")


def events(run, *options):
    return [(each["kind"], each["text"]) for each in json.loads(run("events", "--json", *options).stdout)["events"]]


def test_notes_and_alarms_are_listed_in_order_of_time(past, run):
    past.store(
        [Alarm(time=NOON, id="a", kind="dead", channel="ghi", state="raised", severity="fault", message="no light")]
    )
    run("note", "domes\nwashed \x1b[2J", "--kind", "cleaning", "--channel", "ghi", "--at", "2026-06-01T15:00")
    run("note", "grass cut", "--at", "2026-06-01")
    assert run("events").stdout.splitlines() == [
        "2026-06-01T00:00-05:00  remark         grass cut",
        "2026-06-01T14:00-05:00  alarm     ghi  fault: no light",
        "2026-06-01T15:00-05:00  cleaning  ghi  domes washed [2J",
    ]
    assert [kind for kind, _ in events(run, "--start", "2026-06-01", "--end", "2026-06-01T15:00")] == [
        "remark",
        "alarm",
    ]
    assert "did you mean" in run("note", "x", "--channel", "gih", status=2).stderr


def test_a_cleared_alarm_says_so_once(past, run):
    past.store([Alarm(time=NOON, id="a", kind="dead", state="cleared", severity="fault", message="cleared: no light")])
    assert events(run) == [("alarm", "cleared: no light")]


def test_the_daemon_enters_its_runs_changes_and_swaps(past, run, tmp_path):
    text = BASIC.replace('"hukseflux-sr05"', '"imt-si-rs485"\nserial_number = "A1"')
    with running(tmp_path, text) as daemon:
        daemon.run(60)
        run("note", "beside the daemon", "--at", "2026-06-01T16:00:30Z")
    past.sql("DELETE FROM event WHERE body LIKE '%stopped%'")
    changed = text.replace("A1", "B2").replace("tilt = 31.07", "tilt = 20") + "[calibration]\nevery_days = 9\n"
    with running(tmp_path, changed, start="2026-06-01T17:00Z") as daemon:
        wait_for(lambda: events(run, "--kind", "swap"))
        daemon.run(60)
    found = events(run)
    assert [kind for kind, _ in found] == ["start", "remark", "settings", "start", "swap", "stop"]
    assert "array.main.tilt from 31.07 to 20.0" in found[2][1] and "[calibration] added" in found[2][1]
    assert "ended without a stop" in found[3][1] and "ended" not in found[0][1]
    assert "serial number A1 to serial number B2" in found[4][1]


def test_a_correction_changes_exports_unless_they_are_raw_and_counts_once(past, run):
    past.store(record(NOON + 60 * minute, ghi=600) for minute in range(3))
    for _ in range(2):
        done = run("correct", *GHI, *HOUR, "--factor", 1.05)
    assert "in force already" in done.stdout
    run("correct", *GHI, "--start", "2026-06-01T14:01:30", "--end", "2026-06-02", "--exclude")
    found = rows_of(run("export").stdout)
    assert [(row["ghi"], row["ghi_max"], row["ghi_used"], row["flags"]) for row in found] == [
        ("600.0", "600.0", "600.0", ""),
        ("630.0", "630.0", "630.0", "corrected"),
        ("", "", "", "corrected"),
    ]
    assert [row["ghi"] for row in rows_of(run("export", "--raw").stdout)] == ["600.0"] * 3
    run("correct", "--withdraw", 1)
    assert rows_of(run("export").stdout)[1]["ghi"] == "600.0"
    assert run("correct", "--list").stdout.startswith("2  ghi left out from")
    assert len(events(run, "--kind", "correction")) == 3


def test_a_rename_needs_no_span(past, run):
    past.store([record(NOON, outside=10), record(NOON + 60, temp_air=20)])
    run("correct", "--channel", "outside", "--rename", "temp_air", "--reason", "renamed")
    assert [row["temp_air"] for row in rows_of(run("export").stdout)] == ["10.0", "20.0"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ((*GHI, *HOUR), "give one of"),
        ((*GHI, *HOUR, "--factor", 2, "--exclude"), "give one of"),
        ((*GHI, "--factor", 2), "both --start and --end"),
        ((*GHI, *HOUR, "--factor", 0), "above 0"),
        ((*GHI, *HOUR, "--factor", "nan"), "above 0"),
        ((*GHI, *HOUR, "--offset", "inf"), "a number"),
        ((*GHI, "--start", "2026-06-02", "--end", "2026-06-01", "--exclude"), "before --end"),
        (("--channel", "ghi", *HOUR, "--exclude"), "--reason"),
        (("--channel", "gih", "--reason", "why", *HOUR, "--exclude"), "no channel 'gih'"),
        (("--channel", "rain", "--reason", "why", *HOUR, "--offset", 1), "use --factor"),
        (("--withdraw", 1), "no correction 1"),
    ],
)
def test_a_mistake_makes_no_correction(past, run, options, words):
    past.store([record(NOON, ghi=600)])
    assert words in run("correct", *options, status=2).stderr
    assert past.sql("SELECT count(*) FROM correction") == [(0,)]
