"""The daemon's newest weather: from the service, from the folder, or from the store after a restart."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from heliolog.config.forecast import Forecast
from heliolog.config.times import DAY, HOUR, MINUTE
from heliolog.drivers.weather.files import Folder
from heliolog.drivers.weather.service import Service, ServiceError, base_url
from heliolog.drivers.weather.weather import PAST_SECONDS, Weather, WeatherError, track
from heliolog.estimator.forecast.radiation import Radiation

from ...archive.documents.forecast import KEPT_WEATHER, KEPT_WEATHER_KEY, KeptWeather
from ...archive.store import StoreError
from ...context import Context
from ...messages import iso
from ...runtime.backoff import Backoff
from ...settings import site_of
from .planes import place_basis
from .scoring import CLOCK_SLACK

_MAX_RETRY_AFTER = DAY  # the longest that a service's Retry-After header is obeyed
_QUIET_FAILURES = 2  # the NWS often works at the second or third try


class WeatherSource:
    """Holds the newest weather. A forecast replaces the one held only if it is no older, and reaches beyond now."""

    def __init__(self, context: Context, table: Forecast) -> None:
        self._context = context
        self._table = table
        site = site_of(context.config)
        self._service = Service(table, site) if table.source else None
        self._folder = Folder(table.folder, site) if table.folder else None
        self._basis = place_basis(context.config)

        self._weather: Weather | None = None
        self._saved: Weather | None = None  # the weather that the store has
        self._is_loaded = False
        self._seen_in_folder: list[Weather] = []

        # A failure that may pass by itself is tried again soon. A refusal is not, so as not to pester the service.
        self._refresh_seconds = table.refresh_minutes * MINUTE
        self._after_passing_failure = Backoff(first=MINUTE, limit=max(self._refresh_seconds, HOUR))
        self._after_refusal = Backoff(first=self._refresh_seconds, limit=max(self._refresh_seconds, 6 * HOUR))
        self._next_fetch = -math.inf  # on the monotonic clock
        self.failures = 0  # of the service, in a row

    def newest(self, now: float) -> Weather | None:
        """Look in the folder, save what is new, and return the weather that is held."""
        self._load()
        if self._folder:
            self._read_folder(self._folder, now)
        with contextlib.suppress(StoreError):
            self._save()
        return self._weather

    def fetch_if_due(self, now: float) -> None:
        """Ask the service for the weather, if it is time to."""
        clock = self._context.clock
        if self._service is None or clock.monotonic() < self._next_fetch:
            return
        self._load()
        try:
            weather = self._service.fetch(now)
            if weather.issued is None:
                weather = replace(weather, issued=int(now))
            self._offer(weather, now)
            self._check_fresh(weather, now)
        except ServiceError as error:
            self._note_failure(error)
            return
        self.failures = 0
        self._next_fetch = clock.monotonic() + self._refresh_seconds
        self._context.health.clear("forecast.service")

    def _read_folder(self, folder: Folder, now: float) -> None:
        """Offer the folder's new files, and tell health of any that are bad or doubtful."""
        issues = [weather for weather in folder.issues(now) if _is_current(weather, now)]
        for weather in issues:
            if weather not in self._seen_in_folder:
                self._offer(weather, now)
        self._seen_in_folder = issues

        health = self._context.health
        if folder.problem:
            health.fault("forecast.folder", folder.problem)
        else:
            health.clear("forecast.folder")
        if self._weather and self._weather.note:
            health.warn("forecast.ghi", f"in the newest weather file, {self._weather.note}")
        else:
            health.clear("forecast.ghi")

    def _note_failure(self, error: ServiceError) -> None:
        """Put off the next fetch, and raise a fault unless it is too soon to worry."""
        self.failures += 1
        backoff = self._after_passing_failure if error.passing else self._after_refusal
        wait = max(backoff.delay(self.failures), min(error.retry_after, _MAX_RETRY_AFTER))
        self._next_fetch = self._context.clock.monotonic() + wait
        if self.failures > _QUIET_FAILURES or not error.passing or self._weather is None:
            self._context.health.fault("forecast.service", f"{base_url(self._table)} {error}")

    def _check_fresh(self, weather: Weather, now: float) -> None:
        """Raise ServiceError if a reply is stale, or from the future.

        That is judged by the body, since the NWS's cache has served days-old forecasts under a recent Last-Modified.
        """
        issued = weather.issued or 0
        if _is_from_the_future(weather, now) or weather.times[0] > now + DAY:
            raise ServiceError("sent a forecast from the future; check this computer's clock")
        if weather.times[-1] < now:
            raise ServiceError(f"sent a stale forecast, which ends at {iso(weather.times[-1])}")
        if now - issued > self._table.stale_hours * HOUR:
            raise ServiceError(f"sent a stale forecast, issued at {iso(issued)}")

    def _offer(self, weather: Weather, now: float) -> None:
        """Lay a forecast over the one that is held, unless it is older than that one or is not current."""
        if not _is_current(weather, now):
            return
        held = self._weather
        if held and _is_from_the_future(held, now):  # it was taken while the clock was ahead
            held = None
        if held is None or (weather.issued or 0) >= (held.issued or 0):
            self._weather = weather.over(held, now - PAST_SECONDS)

    def _load(self) -> None:
        """Take up the weather that the last run saved, unless that has been done or newer weather is held."""
        if self._is_loaded:
            return
        with contextlib.suppress(StoreError, WeatherError):
            kept = KEPT_WEATHER.get(self._context.store, KEPT_WEATHER_KEY)
            if kept and kept.basis == self._basis:
                self._saved = _from_document(kept)
            self._weather = self._weather or self._saved
            self._is_loaded = True

    def _save(self) -> None:
        """Store the weather that is held, if it is new."""
        weather = self._weather
        if weather is None or weather is self._saved:
            return
        KEPT_WEATHER.put(self._context.store, KEPT_WEATHER_KEY, _to_document(weather, self._basis))
        self._saved = weather


def _is_from_the_future(weather: Weather, now: float) -> bool:
    """Tell whether a forecast claims to have been issued well after now."""
    return (weather.issued or 0) > now + CLOCK_SLACK


def _is_current(weather: Weather, now: float) -> bool:
    """Tell whether a forecast has been issued by now, and reaches at least as far as now."""
    return not _is_from_the_future(weather, now) and bool(weather.times[-1] >= now)


def _to_document(weather: Weather, basis: str) -> KeptWeather:
    """Put weather in its stored form."""
    cloud = weather.cloud
    humidity = weather.humidity
    ghi = weather.ghi
    return KeptWeather(
        basis=basis,
        source=weather.source,
        issued=weather.issued or 0,
        cloud=list(zip(cloud.time.tolist(), cloud.values.tolist(), strict=True)),
        humidity=list(zip(humidity.time.tolist(), humidity.values.tolist(), strict=True)),
        place=weather.place,
        ghi=list(zip(ghi.time.tolist(), ghi.values.tolist(), ghi.seconds.tolist(), strict=True)),
    )


def _from_document(kept: KeptWeather) -> Weather:
    """Make weather from its stored form."""
    time, values, seconds = np.reshape(kept.ghi, (-1, 3)).T
    ghi = Radiation(time.astype(np.int64), values, seconds.astype(np.int64))
    return Weather(kept.source, kept.issued, track(kept.cloud), track(kept.humidity), kept.place, ghi)
