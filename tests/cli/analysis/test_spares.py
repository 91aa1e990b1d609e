"""A file's spare GHI sensor, in the commands that read files."""

import json

import numpy as np
import pytest

from heliolog.estimator import Site
from heliolog.estimator.geometry.sun import solar_position
from tests.cli.analysis.command import PLACE, invoke, rows_of
from tests.support.meters import meter
from tests.support.station import SITE, at

TIME = at("2026-06-01T06:00Z") + 300 * np.arange(1, 289, dtype=np.int64)
GHI = (1050 * solar_position(TIME - 150, Site(31.07, -103.66, 815)).cos_zenith ** 1.2).round(1)
MIDDAY = np.isin(TIME, range(at("2026-06-01T16:05Z"), at("2026-06-01T21:05Z"), 300))


def logged(folder, **columns):
    stamps = np.datetime_as_string(TIME.astype("datetime64[s]"), timezone="UTC")
    rows = zip(stamps, *(values.astype(str) for values in columns.values()), strict=True)
    path = folder / "logged.csv"
    path.write_text("\n".join(map(",".join, [["time", *columns], *rows])) + "\n")
    return path


def configured(folder, names, more=""):
    path = folder / "station.toml"
    path.write_text(SITE + meter(dict.fromkeys(names, "")) + more)
    return "--config", path


def estimated_ghi(*arguments):
    return np.array([float(row["ghi"] or "nan") for row in rows_of(invoke("estimate", *arguments).stdout)])


@pytest.mark.parametrize("dead", [0, np.nan, 6553.5])
@pytest.mark.parametrize("spare", ["ghi_2", "GHI2", "ghi_ref"])
def test_estimate_takes_the_spare_where_ghi_is_dead_and_says_so(tmp_path, spare, dead):
    path = logged(tmp_path, ghi=np.where(MIDDAY, dead, GHI), **{spare: GHI + 5})
    assert estimated_ghi(path, *PLACE) == pytest.approx(np.where(MIDDAY, GHI + 5, GHI))
    assert "stands in for ghi in 60 rows, first at 2026-06-01 16:05" in invoke("estimate", path, *PLACE).stderr


def test_evaluate_gives_the_totals_of_a_sound_sensor(tmp_path):
    sound = invoke("evaluate", logged(tmp_path, ghi=GHI), *PLACE).stdout
    assert invoke("evaluate", logged(tmp_path, ghi=GHI * ~MIDDAY, ghi_2=GHI), *PLACE).stdout == sound
    assert invoke("evaluate", logged(tmp_path, ghi=GHI * ~MIDDAY), *PLACE).stdout != sound


def test_a_spare_stands_in_once_ghi_has_been_stuck_for_two_hours(tmp_path):
    path = logged(tmp_path, ghi=np.where(MIDDAY, 900, GHI), ghi_2=GHI)
    assert estimated_ghi(path, *PLACE)[MIDDAY] == pytest.approx([900] * 23 + GHI[MIDDAY][23:].tolist())


@pytest.mark.parametrize(("other", "options"), [("ghi_down", ()), ("ghi_clear", ()), ("ghi_2", ("--column", "ghi_2="))])
def test_what_is_no_spare_or_is_left_out_does_not_stand_in(tmp_path, other, options):
    path = logged(tmp_path, ghi=GHI * ~MIDDAY, **{other: GHI})
    assert np.isnan(estimated_ghi(path, *PLACE, *options)[MIDDAY]).all()


@pytest.mark.parametrize(
    ("first", "second", "listed"),
    [("ghi", "ghi_2", False), ("ghi_b", "ghi_a", False), ("ghi_2", "ghi", True), ("roof", "mast", True)],
)
def test_the_choice_of_names_does_not_change_the_ghi_that_is_used(tmp_path, first, second, listed):
    path = logged(tmp_path, **{second: GHI + 5, first: GHI * ~MIDDAY})
    more = f'[estimator]\nghi_channels = ["{first}", "{second}"]\n' if listed else ""
    assert estimated_ghi(path, *configured(tmp_path, [first, second], more)) == pytest.approx(GHI + 5 * MIDDAY)


def test_a_sensor_that_the_list_leaves_out_does_not_stand_in(tmp_path):
    path = logged(tmp_path, ghi_a=GHI * ~MIDDAY, ghi_ref=GHI)
    station = configured(tmp_path, ["ghi_a", "ghi_ref"], '[estimator]\nghi_channels = ["ghi_a"]\n')
    assert np.isnan(estimated_ghi(path, *station)[MIDDAY]).all()


@pytest.mark.parametrize("name", ["ghi_primary", "dhi_2", "poa_rear"])
def test_diagnose_finds_any_further_sensor_dead(tmp_path, name):
    level = GHI if name == "ghi_primary" else 0.1 * GHI
    path = logged(tmp_path, ghi=GHI, dhi=0.1 * GHI, **{name: level * ~MIDDAY})
    station = configured(tmp_path, ["ghi", "dhi", name])
    findings = json.loads(invoke("diagnose", path, *station, "--json").stdout)["findings"]
    assert [(finding["kind"], finding["channel"]) for finding in findings] == [("dead", name)]
