"""What the forecast keeps in the store. Lists of hours run from the hour that ends at `start`."""

from collections.abc import Iterator
from typing import Any, Literal, Protocol, TypeVar

from msgspec import Struct

from heliolog.estimator.forecast.day_ahead import Coefficients, Margin

from ...archive.store import Reader

T = TypeVar("T")
D = TypeVar("D", bound="Document")


class Document(Struct, frozen=True, kw_only=True):
    """One of another version is passed over, as is one that was made for another `basis`."""

    version: Literal[1, 2] = 2  # 2 brought the weather model's irradiance, and with it days without cloud cover
    basis: str  # the place, the plane and the source of weather


class Issue(Document, frozen=True, kw_only=True):
    """The forecast that stood as a day began, and then what was measured. Irradiance is in W/m2, energy in kWh/m2."""

    issued: int
    start: int
    clear: list[float]
    cloud: list[float | None]  # fraction; 0 in an hour without sun
    humidity: list[float | None]
    forecast: list[float]
    firm: list[float]
    day_firm: float
    scenario: str
    setting: str | None  # the station file's `scenario`; None if the coefficients were not yet the station's own
    rivals: dict[str, float]  # the day's energy by each scenario that was fitted by then
    measured: list[float] = []
    modelled: list[float | None] = []  # the weather model's own irradiance on the plane, if it gave any

    @property
    def energy(self) -> float:
        """As forecast."""
        return sum(self.forecast) / 1000

    @property
    def measured_energy(self) -> float:
        """As measured."""
        return sum(self.measured) / 1000


class LearntFit(Document, frozen=True, kw_only=True):
    """What has been learnt from the scored days up to the date `through`."""

    setting: str
    through: str = ""
    days: int = 0
    coefficients: Coefficients = Coefficients()
    held_out: dict[str, float] = {}  # daily RMSE by scenario
    hour_margins: dict[int, Margin] = {}  # by the UTC hour at which an hour ends
    day_margin: Margin | None = None


class KeptWeather(Document, frozen=True, kw_only=True):
    """The last good weather, for a restart without a network."""

    source: str
    issued: int
    cloud: list[tuple[int, float]]
    humidity: list[tuple[int, float]]
    place: tuple[float, float] | None
    ghi: list[tuple[int, float, int]] = []  # the middle of each span, W/m2, and its seconds


class DocumentStore(Protocol):
    """The part of the store that holds documents."""

    def put(self, kind: str, key: str, document: object) -> None: ...
    def discard(self, kind: str, before: str) -> None: ...
    def documents(self, kind: str, shape: type[T], after: str = "") -> Iterator[tuple[str, T]]: ...


class MemoryDocuments:
    """Documents for a backtest, which must not write to a station's store."""

    def __init__(self) -> None:
        self._kinds: dict[str, dict[str, Any]] = {}

    def put(self, kind: str, key: str, document: object) -> None:
        self._kinds.setdefault(kind, {})[key] = document

    def discard(self, kind: str, before: str) -> None:
        self._kinds[kind] = {key: each for key, each in self._kinds.get(kind, {}).items() if key >= before}

    def documents(self, kind: str, shape: type[T], after: str = "") -> Iterator[tuple[str, T]]:
        return iter(sorted(item for item in self._kinds.get(kind, {}).items() if item[0] > after))


def applying(documents: DocumentStore | Reader, kind: str, shape: type[D], basis: str) -> Iterator[tuple[str, D]]:
    """The keys and documents of a kind that were made for `basis`."""
    return ((key, document) for key, document in documents.documents(kind, shape) if document.basis == basis)
