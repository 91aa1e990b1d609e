import pytest
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.estimation import Calibration, Estimation, Reddy
from heliolog.config.station import Station
from heliolog.daemon.archive.calibrations import constants_at
from heliolog.daemon.archive.documents import MemoryDocuments
from heliolog.daemon.archive.documents.calibration import (
    CALIBRATION_RUN,
    CalibrationResult,
    CalibrationRun,
    DayCounts,
    run_key,
)
from heliolog.daemon.messages import iso
from heliolog.estimator import Site
from heliolog.estimator.reddy.procedure import Constants

CONFIG = StationFile(station=Station(id="test", latitude=31.07, longitude=-103.66, elevation=815))
SITE = Site(31.07, -103.66, 815)
SARAGOSA = Constants().b


def store_with(*runs, configured=SARAGOSA):
    """Each run is its time, and the constant B that it adopted or else None."""
    store = MemoryDocuments()
    for number, (time, b) in enumerate(runs, 1):
        result = CalibrationResult(
            time=iso(time),
            site=SITE,
            outcome="adopted" if b else "too_few_days",
            constants=Constants(b=b or configured),
            previous=Constants(b=configured),
            limit=0.05,
            days=DayCounts(None, None, 0, 0, 0),
            trial=None,
            fits=(),
        )
        adopted = iso(time) if b else None
        CALIBRATION_RUN.put(store, run_key(number), CalibrationRun(Constants(b=configured), adopted, result))
    return store


@pytest.mark.parametrize(("time", "b"), [(0, SARAGOSA), (1999, SARAGOSA), (2000, 1001), (2999, 1001), (9000, 1002)])
def test_a_run_counts_only_from_its_own_time(time, b):
    store = store_with((1000, None), (2000, 1001), (3000, 1002))
    assert constants_at(store, CONFIG, time).b == b


@pytest.mark.parametrize(
    ("change", "b"),
    [
        ({"estimator": Estimation(reddy=Reddy(b=950))}, 950),
        ({"calibration": Calibration(enabled=False)}, SARAGOSA),
        ({"station": replace(CONFIG.station, latitude=40)}, SARAGOSA),
    ],
)
def test_a_run_does_not_count_under_other_constants_or_elsewhere_or_with_calibration_off(change, b):
    assert constants_at(store_with((1000, 1001)), replace(CONFIG, **change), 2000).b == b


@pytest.mark.parametrize(("time", "b"), [(0, 950), (1500, 950), (2500, 1001)])
def test_the_runs_tell_what_a_calibration_file_held_that_has_gone(tmp_path, time, b):
    config = replace(CONFIG, estimator=Estimation(calibration=tmp_path / "gone.json"))
    assert constants_at(store_with((1000, None), (2000, 1001), configured=950), config, time).b == b


def test_without_the_calibration_file_or_any_run_saragosas_constants_stand_in(tmp_path):
    config = replace(CONFIG, estimator=Estimation(calibration=tmp_path / "gone.json"))
    assert constants_at(store_with(), config, 0) == Constants()
