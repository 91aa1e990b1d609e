import json

import pytest
from click.testing import CliRunner

from heliolog.cli import heliolog
from tests.daemon.jobs.reports.stations import june
from tests.support.past import Past, energy


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    return june(tmp_path_factory.mktemp("june"))


def report(past, *arguments):
    return CliRunner().invoke(heliolog, ["report", "--config", str(past.path), *map(str, arguments)])


@pytest.mark.parametrize(
    "period",
    [
        ("--month", "2026-06"),
        ("--year", "2026"),
        ("--start", "2026-03-20", "--end", "2026-06-06"),
        ("--end", "2026-06-06"),
    ],
)
def test_the_table_the_json_and_the_file_give_the_same_total(past, tmp_path, period):
    both = report(past, *period, "--json", "-o", tmp_path / "june.html")
    total = json.loads(both.stdout, parse_constant=pytest.fail)["channels"]["ghi"]["total"]
    assert total == pytest.approx(energy(past.series_in), abs=1e-4)
    assert f"<b>{total:.2f}</b>" in (tmp_path / "june.html").read_text()
    assert f"{total:.2f} kWh/m2" in report(past, *period).stdout


@pytest.mark.parametrize(("name", "start"), [("a.CSV", "time,"), ("a.json", "{"), ("a.txt", "test: Monday 1 June")])
def test_a_files_name_says_what_it_gets(past, tmp_path, name, start):
    assert report(past, "--day", "2026-06-01", "-o", tmp_path / name).stdout == ""
    assert (tmp_path / name).read_text().startswith(start)


def test_the_end_is_the_midnight_that_starts_its_date(past):
    found = json.loads(report(past, "--start", "2026-06-01", "--end", "2026-06-03", "--json").stdout)
    assert found["channels"]["ghi"]["total"] == pytest.approx(energy(past.sunshine(2, 900)), abs=1e-4)
    assert (found["period"], found["channels"]["ghi"]["availability"]) == ("2026-06-01--2026-06-02", 1)


def test_a_month_without_data_says_where_the_data_is(past):
    result = report(past, "--month", "2025-06")
    assert (result.exit_code, "its data runs from 2026-06-01" in result.stderr) == (0, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--month", "June"), "write it as 2026-06"),
        (("--day", "2026-06-31"), "write it as 2026-06-01"),
        (("--month", "2026-06", "--year", "2026"), "only one"),
        (("--start", "2026-06-01T12:00"), "whole days"),
        (("--start", "1900-01-01"), "at most 30 years"),
        (("--start", "9999-12-31"), "in the years 1900 to 2200"),
        (("-o", "june.pdf"), "end the name in .html"),
        (("-o", "no/such/folder/june.html"), "cannot be written"),
    ],
)
def test_a_mistake_is_refused_with_the_fix(past, arguments, message):
    result = report(past, *arguments)
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_it_neither_overwrites_the_store_nor_makes_one(past, tmp_path):
    assert "would overwrite" in report(past, "--json", "-o", past.file).stderr
    assert (report(new := Past(tmp_path)).exit_code, new.file.exists()) == (2, False)
