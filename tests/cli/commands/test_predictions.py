"""`heliolog estimate` with --nowcast, and with a rated array."""

import io

import numpy as np
import pandas as pd
import pvlib
import pytest
from click.testing import CliRunner

from heliolog.cli import heliolog
from heliolog.daemon.messages import iso
from tests.estimator.weather import broken_cloud
from tests.support.needs import shared
from tests.support.station import SITE
from training.score_nowcast import clear_sky, score

ARRAYS = '[[array]]\nname = "main"\ntilt = 31\n[[array]]\nname = "roof"\ntilt = 10\nrated_kw = 8\ninverter_kw = 6\n'


def estimate(*arguments):
    result = CliRunner().invoke(heliolog, ["estimate", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return pd.read_csv(io.StringIO(result.stdout), index_col="time", parse_dates=True)


@pytest.fixture
def files(tmp_path):
    sky = broken_cloud(1)
    rows = "".join(f"{iso(time)},{ghi:.1f},31,2.5\n" for time, ghi in zip(sky.time, sky.columns["ghi"], strict=True))
    (tmp_path / "day.csv").write_text("time,ghi,temp_air,wind_speed\n" + rows)
    (tmp_path / "s.toml").write_text(SITE + ARRAYS)
    return tmp_path / "day.csv", "--config", tmp_path / "s.toml"


def test_the_nowcast_adds_its_columns_and_changes_no_other(files):
    plain, more = estimate(*files), estimate(*files, "--nowcast")
    names, ends = ("ghi", "poa_global", "poa_global_roof"), ("", "_low", "_high")
    added = [f"{name}_ahead_{minutes}{end}" for name in names for minutes in (5, 15, 30, 60) for end in ends]
    assert list(more) == [*plain, *added] and more[list(plain)].equals(plain)


def test_without_the_flag_there_is_no_nowcast(files):
    assert not [name for name in estimate(*files) if "ahead" in name]


def test_a_rated_array_gets_pvlibs_power_from_the_files_weather(files):
    found = estimate(*files)
    temperature = pvlib.temperature.faiman(found.poa_global_roof, 31, 2.5)
    dc = pvlib.pvsystem.pvwatts_dc(found.poa_global_roof, temperature, 8, -0.0037) * 0.86
    np.testing.assert_allclose(found.expected_power_roof, pvlib.inverter.pvwatts(dc, 6 / 0.96), atol=0.002)
    assert found.expected_power_roof.max() == 6 and "expected_power" not in found


def test_the_shipped_weights_beat_persistence_on_real_cloud():
    """They were fitted to these days among many, so this guards the wiring. docs/accuracy.md has the figures."""
    place = "--latitude", 11.7827, "--longitude", 3.3735, "--elevation", 184
    table = estimate(shared("data/measured/malanville_2021.csv.gz"), *place, "--nowcast").asfreq("5min")
    for found in score(table, clear_sky(table.index, 11.7827, 3.3735)).values():
        assert found["ratio"] < 0.87 and 74 <= found["band_coverage_pct"] <= 88
