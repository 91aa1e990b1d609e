"""Which constants are in use: the daemon's last adopted, a calibration file's, the station file's, or Saragosa's."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import msgspec

from heliolog.config import StationFile
from heliolog.estimator.reddy.procedure import Constants

from ...settings import settings_of, site_of
from ...sites import is_near
from .file import VERSION, read_file
from .result import CalibrationResult

if TYPE_CHECKING:  # the store is costly to import, and most offline runs have none
    from ...archive.store import Reader

KIND = "calibration"


class Run(msgspec.Struct, frozen=True):
    """A document of the store. Keys count up from 00000001, so no step of the clock can reorder them."""

    version: int
    configured: Constants  # the station file's at the time; once the user changes them, older runs no longer count
    adopted: str | None  # when the daemon adopted `result.constants`; None while they are the configured ones
    result: CalibrationResult


@dataclass(frozen=True)
class InUse:
    """The constants, and where they come from."""

    constants: Constants
    source: str  # "saragosa", "station_file", "calibration_file" or "calibration"
    adopted: str | None = None


def configured(config: StationFile) -> InUse:
    """What the station file asks for. Raises UserError if its calibration file cannot be used."""
    if config.estimator.calibration is not None:
        return InUse(read_file(config.estimator.calibration)[0], "calibration_file")
    constants = settings_of(config).constants
    return InUse(constants, "saragosa" if constants == Constants() else "station_file")


def runs(store: "Reader") -> Iterator[tuple[str, Run | None]]:
    """Each stored run and its key, oldest first. One that this heliolog cannot read is None."""
    for key, body in store.documents(KIND, msgspec.Raw):
        try:
            run = msgspec.json.decode(body, type=Run)
        except msgspec.DecodeError:
            run = None
        yield key, run if run and run.version == VERSION else None


def newest_run(store: "Reader", config: StationFile, given: InUse) -> tuple[int, Run | None]:
    """The number of stored runs, and the newest unless the user has since changed the constants or the place."""
    count, newest = 0, None
    for key, run in runs(store):
        count, newest = int(key), run
    if newest and (newest.configured != given.constants or not is_near(newest.result.site, site_of(config))):
        newest = None
    return count, newest


def after(run: Run | None, given: InUse) -> InUse:
    """The constants in use after `run`."""
    return InUse(run.result.constants, "calibration", run.adopted) if run and run.adopted else given
