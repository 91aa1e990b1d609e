"""The planes that are forecast, and when what was stored for one still applies."""

from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.forecast import Forecast
from heliolog.estimator import Plane

from ...archive.documents import DocumentReader
from ...archive.documents.forecast import LEARNT_FIT, LearntFit
from ...settings import planes_of

HORIZONTAL = "horizontal"


def forecast_planes(config: StationFile) -> dict[str, Plane]:
    """Return the station's arrays by name, or the horizontal if it has none."""
    return planes_of(config) or {HORIZONTAL: Plane(0.0)}


def place_basis(config: StationFile) -> str:
    """Describe what must be unchanged for stored weather to apply: the place, and the source of weather."""
    source = config.forecast and config.forecast.source
    return f"{config.station.latitude:.1f} {config.station.longitude:.1f} {source or 'files'}"


def plane_basis(config: StationFile, plane: Plane) -> str:
    """Describe what must be unchanged for past forecasts to teach anything: the place, the source and the plane."""
    basis = f"{place_basis(config)} {plane.tracking} {plane.tilt:.0f} {plane.azimuth:.0f}"
    if plane.gcr:
        basis += f" {plane.gcr:.2f}"
    return basis


def stored_fit(store: DocumentReader, name: str, config: StationFile, plane: Plane) -> LearntFit:
    """Return what has been learnt of a plane, which may be nothing."""
    basis = plane_basis(config, plane)
    setting = (config.forecast or Forecast()).scenario
    fit = LEARNT_FIT.get(store, name)
    if fit is None or fit.basis != basis:
        return LearntFit(basis=basis, setting=setting)
    if fit.setting != setting:  # margins hold only for the scenario that earned them
        return replace(fit, setting=setting, hour_margins={}, day_margin=None)
    return fit
