"""The former home of `archive.calibrations`, kept until its last callers have moved."""

from heliolog.config import StationFile

from ...archive import calibrations
from ...archive.documents import DocumentReader
from ...archive.documents.calibration import CALIBRATION_RUN, CalibrationRun

configured = calibrations.configured_constants
after = calibrations.constants_after


def newest_run(
    store: DocumentReader, config: StationFile, given: calibrations.InUse
) -> tuple[int, CalibrationRun | None]:
    """Return the number of stored runs, and the newest if it still applies."""
    return len(CALIBRATION_RUN.keys(store)), calibrations.newest_run(store, config, given)


runs = CALIBRATION_RUN.items
