import dataclasses
import json

import pytest

from heliolog.daemon.archive.calibrations import read_file
from heliolog.estimator.reddy.procedure import Constants
from tests.cli.analysis.command import PLACE, invoke, refusal, rows_of, table_of
from tests.estimator.cloudy_year import cloudy, write_csv
from tests.support.station import BASIC

GOOD = {"version": 1, "constants": dataclasses.asdict(Constants())}


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return write_csv(tmp_path_factory.mktemp("data") / "day.csv", cloudy("2025-06-01", 1))


def test_the_written_constants_make_the_estimates_curve_follow_the_site(tmp_path):
    summer, found = write_csv(tmp_path / "summer.csv", cloudy("2025-06-01", 40)), tmp_path / "found.json"
    text = invoke("calibrate", summer, *PLACE, "-o", found, "--plot", tmp_path / "fit.svg").stdout
    assert list(table_of(text, "Squared error")) == ["<5%", "<4%", "<3%", "<2%", "<1%"]
    assert [cell.endswith("*") for cell in table_of(text, "Constants")["<5%"]] == [False, True, True] * 2
    assert "only part of the year" in text
    assert "<svg" in (tmp_path / "fit.svg").read_text()

    def near_the_curve(*more):
        rows = rows_of(invoke("estimate", summer, *PLACE, "--model", "reddy", *more).stdout)
        high = [row for row in rows if float(row["solar_zenith"]) < 70]
        return sum(abs(float(row["ghi"]) / float(row["beam_horizontal"]) - 1) < 0.015 for row in high)

    assert near_the_curve("--calibration", found) > 2 * near_the_curve()


def test_too_little_data_is_said_and_the_file_holds_the_old_constants(tmp_path, day):
    done = invoke("calibrate", day, *PLACE, "-o", tmp_path / "found.json", "--plot", tmp_path / "none.svg")
    assert "Too few clear days" in done.stdout and "1 day with GHI" in done.stdout
    assert "the previous constants" in (tmp_path / "none.svg").read_text()
    assert read_file(tmp_path / "found.json")[0] == Constants()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_a_windows_editor_is_read(tmp_path, encoding):
    (tmp_path / "c.json").write_text(json.dumps(GOOD, indent=1), encoding, newline="\r\n")
    assert read_file(tmp_path / "c.json") == (Constants(), None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is not a calibration file"),
        ("[]", "is not a calibration file"),
        ('{"x":' + "[" * 100_000, "is not a calibration file"),
        (" " * 2_000_000, "over 1 MiB"),
        (json.dumps({"version": 2}), "has version 2"),
        (json.dumps({"constants": GOOD["constants"]}), "`version`"),
        (json.dumps(GOOD | {"constants": {"b": 1200}}), "keys b, c, d, e, f, g"),
        (json.dumps(GOOD).replace("1294.743", "NaN"), "is not a calibration file"),
        (json.dumps(GOOD).replace("1294.743", "1e300"), "constants.b"),
        (json.dumps(GOOD).replace("0.174162", "-0.1"), "constants.e"),
    ],
    ids=range(10),
)
def test_a_bad_calibration_file_is_refused_by_name(tmp_path, day, text, cause):
    (tmp_path / "bad.json").write_text(text)
    message = refusal("estimate", day, *PLACE, "--calibration", tmp_path / "bad.json")
    assert "bad.json" in message
    assert cause in message


def test_only_calibrate_may_write_over_the_calibration_file(tmp_path, day):
    path = tmp_path / "c.json"
    path.write_text(json.dumps(GOOD))
    assert "would overwrite the calibration file" in refusal("estimate", day, *PLACE, "--calibration", path, "-o", path)
    assert json.loads(path.read_text()) == GOOD
    invoke("calibrate", day, *PLACE, "--calibration", path, "-o", path)
    assert json.loads(path.read_text())["outcome"] == "too_few_days"


def test_constants_from_another_place_bring_a_warning(tmp_path, day):
    (tmp_path / "c.json").write_text(json.dumps(GOOD | {"site": {"latitude": 55.8, "longitude": 12.5}}))
    assert "another place" in invoke("estimate", day, *PLACE, "--calibration", tmp_path / "c.json").stderr


@pytest.mark.parametrize(
    ("tables", "more", "cause"),
    [
        ("", [], "has the daemon run yet"),
        ("", ["-o", "station.db"], "would overwrite the station's store"),
        ('[estimator]\ncalibration = "gone.json"', [], "estimator.calibration: "),
        ('[estimator]\ncalibration = "c.json"\nreddy = { b = 1200 }', [], "conflicts with"),
        ("[estimator.atmosphere]\nwater = 2", [], "no effect on ashrae"),
    ],
)
def test_mistakes_in_the_station_file_are_named(tmp_path, monkeypatch, tables, more, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "station.toml").write_text(BASIC + tables)
    assert cause in refusal("calibrate", "--config", "station.toml", *more)


def test_without_a_file_or_a_store_there_is_nothing_to_fit():
    assert "nothing to fit" in refusal("calibrate", *PLACE)
