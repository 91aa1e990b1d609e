"""What the forecast keeps: the last weather, the forecasts that it issued and scored, and what it learnt from them.

Times are seconds since 1970, irradiance is in W/m2 and energy in kWh/m2.
"""

from collections.abc import Iterator
from typing import TypeVar

from msgspec import Struct

from heliolog.estimator.forecast.day_ahead import Coefficients, Margin

from .kind import DocumentKind, DocumentReader

_VERSION = 2  # version 2 brought the weather model's irradiance, and with it days without cloud cover


class ForecastDocument(Struct, frozen=True, kw_only=True):
    """A document that applies only while the place, the plane and the source of weather are as `basis` says."""

    basis: str


ForecastDocumentT = TypeVar("ForecastDocumentT", bound=ForecastDocument)


class Issue(ForecastDocument, frozen=True, kw_only=True):
    """The forecast that stood as a day began and, once the day is scored, what was measured.

    Each list has a value for each hour of the day, beginning with the hour that ends at `start`.
    """

    issued: int  # when the weather was issued
    start: int
    clear: list[float]
    cloud: list[float | None]  # a fraction; 0 in an hour without sun
    humidity: list[float | None]
    forecast: list[float]
    firm: list[float]
    day_firm: float
    scenario: str
    setting: str | None  # the station file's `scenario`; None if the coefficients were not yet the station's own
    rivals: dict[str, float]  # the day's energy by each scenario that was fitted by then
    measured: list[float] = []
    modelled: list[float | None] = []  # the weather model's own irradiance on the plane, if it gave any
    is_scored_late: bool = False  # it was once unscored, so `measured` may rest on an import

    @property
    def energy(self) -> float:
        """Return the day's energy as it was forecast, in kWh/m2."""
        return sum(self.forecast) / 1000

    @property
    def measured_energy(self) -> float:
        """Return the day's energy as it was measured, in kWh/m2."""
        return sum(self.measured) / 1000


def issued_days(plane_name: str) -> DocumentKind[Issue]:
    """Return the kind that holds a plane's forecasts until their days are over, keyed by ISO date."""
    return DocumentKind(f"forecast.issued.{plane_name}", Issue, _VERSION)


def scored_days(plane_name: str) -> DocumentKind[Issue]:
    """Return the kind that holds a plane's past forecasts with what was measured, keyed by ISO date."""
    return DocumentKind(f"forecast.scored.{plane_name}", Issue, _VERSION)


def unscored_days(plane_name: str) -> DocumentKind[Issue]:
    """Return the kind that holds a plane's past forecasts whose days lack valid measurements, keyed by ISO date.

    An import, or the withdrawal of a correction, may yet supply them. These days are a kind of their own because
    release 0.2.0 expects measurements in every scored day.
    """
    return DocumentKind(f"forecast.unscored.{plane_name}", Issue, _VERSION)


class LearntFit(ForecastDocument, frozen=True, kw_only=True):
    """What has been learnt of a plane from its scored days, up to the ISO date `through`."""

    setting: str
    through: str = ""
    days: int = 0
    coefficients: Coefficients = Coefficients()
    held_out: dict[str, float] = {}  # daily RMSE by scenario
    hour_margins: dict[int, Margin] = {}  # by the UTC hour at which an hour ends
    day_margin: Margin | None = None
    amendment: int = 0  # the number of the last correction, import or restore that has reached the scored days


LEARNT_FIT = DocumentKind("forecast.fit", LearntFit, _VERSION)  # keyed by the plane's name


class KeptWeather(ForecastDocument, frozen=True, kw_only=True):
    """The last good weather, for a restart without a network."""

    source: str
    issued: int
    cloud: list[tuple[int, float]]  # a time, and a fraction
    humidity: list[tuple[int, float]]
    place: tuple[float, float] | None
    ghi: list[tuple[int, float, int]] = []  # the middle of each span, its irradiance, and its seconds


KEPT_WEATHER = DocumentKind("forecast.weather", KeptWeather, _VERSION)
KEPT_WEATHER_KEY = "newest"


def items_with_basis(
    kind: DocumentKind[ForecastDocumentT], store: DocumentReader, basis: str
) -> Iterator[tuple[str, ForecastDocumentT]]:
    """Yield the documents of a kind that were made for `basis`, with their keys, in order of key."""
    for key, document in kind.items(store):
        if document.basis == basis:
            yield key, document
