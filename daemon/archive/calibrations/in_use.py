"""Choosing the clear-sky constants.

The station file configures constants: those of a calibration file, those that it spells out, or else Saragosa's. The
daemon improves on them by calibrating, and stores each run. The constants of the newest run are used instead of the
configured ones, unless the user has since configured others, moved the station or turned calibration off.
"""

from dataclasses import dataclass
from typing import Literal

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.estimator.reddy.procedure import Constants

from ...settings import settings_of, site_of
from ...sites import is_near
from ..documents import DocumentReader
from ..documents.calibration import CALIBRATION_RUN, CalibrationRun
from .file import read_file


@dataclass(frozen=True)
class InUse:
    """The constants, and where they come from."""

    constants: Constants
    source: Literal["saragosa", "station_file", "calibration_file", "calibration"]
    adopted: str | None = None  # when the daemon adopted them, in ISO 8601


def configured_constants(config: StationFile) -> InUse:
    """Return the constants that the station file asks for. Raise UserError if its calibration file is bad."""
    if config.estimator.calibration is not None:
        constants, _ = read_file(config.estimator.calibration)
        return InUse(constants, "calibration_file")
    constants = settings_of(config).constants
    if constants == Constants():
        return InUse(constants, "saragosa")
    return InUse(constants, "station_file")


def current_constants(store: DocumentReader, config: StationFile, configured: InUse) -> InUse:
    """Return the constants that the daemon uses now, given those that the station file asks for."""
    if not config.calibration.enabled:
        return configured
    return constants_after(newest_run(store, config, configured), configured)


def constants_at(store: DocumentReader, config: StationFile, time: float) -> Constants:
    """Return the constants that the daemon was using at `time`, in seconds since 1970, under this station file.

    A run that was made later does not count. The station file may be an old one whose calibration file has since gone,
    and then the runs tell what that file held.
    """
    runs = [run for _, run in CALIBRATION_RUN.items(store)]
    earlier_runs = [run for run in runs if run.time <= time]
    try:
        configured = configured_constants(config)
    except UserError:
        # Each run notes the constants that were configured, so ask the last run before `time`, or else the first after.
        witnesses = [run for run in [*reversed(earlier_runs), *runs] if is_near(run.result.site, site_of(config))]
        if not witnesses:
            return Constants()
        configured = InUse(witnesses[0].configured, "calibration_file")
    if config.calibration.enabled and earlier_runs and _applies(earlier_runs[-1], config, configured):
        return constants_after(earlier_runs[-1], configured).constants
    return configured.constants


def newest_run(store: DocumentReader, config: StationFile, configured: InUse) -> CalibrationRun | None:
    """Return the newest run, unless it is unreadable or the user has since changed the constants or the place."""
    keys = CALIBRATION_RUN.keys(store)
    if not keys:
        return None
    run = CALIBRATION_RUN.get(store, keys[-1])
    if run is None or not _applies(run, config, configured):
        return None
    return run


def constants_after(run: CalibrationRun | None, configured: InUse) -> InUse:
    """Return the constants in use after a run: its own if the daemon had adopted any, or else the configured ones."""
    if run is None or run.adopted is None:
        return configured
    return InUse(run.result.constants, "calibration", run.adopted)


def _applies(run: CalibrationRun, config: StationFile, configured: InUse) -> bool:
    """Tell whether a run started from the constants that are configured, at the place where the station stands."""
    return run.configured == configured.constants and is_near(run.result.site, site_of(config))
