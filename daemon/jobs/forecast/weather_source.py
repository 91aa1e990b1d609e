"""The daemon's newest weather: from the service, the folder, or the store after a restart."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from heliolog.config.forecast import Forecast
from heliolog.drivers.weather.files import Folder
from heliolog.drivers.weather.service import Service, ServiceError, base_url
from heliolog.drivers.weather.weather import PAST_SECONDS, Weather, WeatherError, track
from heliolog.estimator.forecast.greenwood import HOUR
from heliolog.estimator.forecast.radiation import Radiation

from ...archive.store import StoreError
from ...context import Context
from ...messages import iso
from ...settings import site_of
from .documents import KeptWeather, applying
from .scoring import CLOCK_SLACK, place_basis

_FIRST_RETRY_SECONDS = 60.0
_MAX_RETRY_SECONDS = 6 * HOUR
_MAX_RETRY_AFTER = 24 * HOUR
_QUIET_FAILURES = 2  # the NWS often works at the second or third try


class WeatherSource:
    """A forecast replaces the one held only if it is no older and reaches beyond now."""

    def __init__(self, context: Context, table: Forecast) -> None:
        self._context, self._table = context, table
        site = site_of(context.config)
        self._service = Service(table, site) if table.source else None
        self._folder = Folder(table.folder, site) if table.folder else None
        self._basis = place_basis(context.config)
        self._weather: Weather | None = None
        self._saved: Weather | None = None
        self._offered: list[Weather] = []
        self._loaded = False
        self._due = -math.inf  # on the monotonic clock
        self.failures = 0  # of the service, in a row

    def newest(self, now: float) -> Weather | None:
        """What is held, after a look in the folder."""
        self._load()
        if self._folder:
            issues = [each for each in self._folder.issues(now) if _is_current(each, now)]
            for weather in issues:
                if weather not in self._offered:
                    self._offer(weather, now)
            self._offered = issues
            self._tell("forecast.folder", self._folder.problem)
            if self._weather and self._weather.note:
                self._context.health.warn("forecast.ghi", f"in the newest weather file, {self._weather.note}")
            else:
                self._context.health.clear("forecast.ghi")
        with contextlib.suppress(StoreError):
            self._save()
        return self._weather

    def fetch_if_due(self, now: float) -> None:
        """Ask the service if it is time to."""
        clock, refresh = self._context.clock, self._table.refresh_minutes * 60
        if self._service is None or clock.monotonic() < self._due:
            return
        self._load()
        try:
            weather = self._service.fetch(now)
            weather = weather if weather.issued is not None else replace(weather, issued=int(now))
            self._offer(weather, now)
            self._check_fresh(weather, now)
        except ServiceError as error:
            self.failures += 1
            first = _FIRST_RETRY_SECONDS if error.passing else refresh
            wait = min(
                first * 2 ** min(self.failures - 1, 10), max(refresh, HOUR if error.passing else _MAX_RETRY_SECONDS)
            )
            self._due = clock.monotonic() + max(wait, min(error.retry_after, _MAX_RETRY_AFTER))
            if self.failures > _QUIET_FAILURES or not error.passing or self._weather is None:
                self._tell("forecast.service", f"{base_url(self._table)} {error}")
        else:
            self.failures, self._due = 0, clock.monotonic() + refresh
            self._tell("forecast.service", None)

    def _check_fresh(self, weather: Weather, now: float) -> None:
        """By the body: the NWS's cache has served days-old forecasts under a recent Last-Modified."""
        issued = weather.issued or 0
        if issued > now + CLOCK_SLACK or weather.times[0] > now + 24 * HOUR:
            raise ServiceError("sent a forecast from the future; check this computer's clock")
        if weather.times[-1] < now:
            raise ServiceError(f"sent a stale forecast, which ends at {iso(weather.times[-1])}")
        if now - issued > self._table.stale_hours * HOUR:
            raise ServiceError(f"sent a stale forecast, issued at {iso(issued)}")

    def _offer(self, weather: Weather, now: float) -> None:
        held, issued = self._weather, weather.issued or 0
        if held and (held.issued or 0) > now + CLOCK_SLACK:  # taken while the clock was ahead
            held = None
        if _is_current(weather, now) and (not held or issued >= (held.issued or 0)):
            self._weather = weather.over(held, now - PAST_SECONDS)

    def _tell(self, key: str, problem: str | None) -> None:
        if problem:
            self._context.health.fault(key, problem)
        else:
            self._context.health.clear(key)

    def _load(self) -> None:
        if self._loaded:
            return
        with contextlib.suppress(StoreError, WeatherError):
            for _, kept in applying(self._context.store, "forecast.weather", KeptWeather, self._basis):
                time, values, seconds = np.reshape(kept.ghi, (-1, 3)).T
                ghi = Radiation(time.astype(np.int64), values, seconds.astype(np.int64))
                tracks = track(kept.cloud), track(kept.humidity)
                self._saved = Weather(kept.source, kept.issued, *tracks, kept.place, ghi)
            self._weather, self._loaded = self._weather or self._saved, True

    def _save(self) -> None:
        if (weather := self._weather) is None or weather is self._saved:
            return
        cloud, humidity = (
            list(zip(each.time.tolist(), each.values.tolist(), strict=True))
            for each in (weather.cloud, weather.humidity)
        )
        kept = KeptWeather(
            basis=self._basis,
            source=weather.source,
            issued=weather.issued or 0,
            cloud=cloud,
            humidity=humidity,
            place=weather.place,
            ghi=list(zip(*(each.tolist() for each in weather.ghi), strict=True)),
        )
        self._context.store.put("forecast.weather", "newest", kept)
        self._saved = weather


def _is_current(weather: Weather, now: float) -> bool:
    return (weather.issued or 0) <= now + CLOCK_SLACK and bool(weather.times[-1] >= now)
