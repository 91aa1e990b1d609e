import numpy as np
import pytest

from heliolog.estimator import Site
from heliolog.estimator.diagnosis.findings import Finding
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.quality.obstructions import obstruction_flags
from tests.support.station import at

DEW = [Finding("dew", "ghi", 0, 1, "")]


@pytest.mark.parametrize(
    ("time", "ghis", "total", "flags"),
    [
        ("13:00", {"ghi": 120, "ghi_2": 180}, None, {"ghi": "dew"}),
        ("13:00", {"ghi": 240}, 180, {"ghi": "dew"}),  # drops can focus the light too
        ("13:00", {"ghi": 175, "ghi_2": 180}, None, {}),
        ("13:00", {"ghi": 120}, None, {}),
        ("18:00", {"ghi": 600, "ghi_2": 900}, None, {}),
        ("00:50", {"ghi": 120, "ghi_2": 180}, None, {}),
    ],
)
def test_dew_is_flagged_in_the_early_morning_when_a_dry_sensor_shows_it(time, ghis, total, flags):
    sun = solar_position(np.array([at(f"2026-06-01T{time}Z")]), Site(31.07, -103.66))
    sensors = {name: np.array([value], dtype=float) for name, value in ghis.items()}
    masks = obstruction_flags(DEW, sensors, np.array([total], dtype=float), sun)
    assert {name: flag for name in masks for flag, rows in masks[name].items() if rows[0]} == flags
