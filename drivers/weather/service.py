"""Asking a weather service, politely, and never waiting on it for long."""

import os
import queue
import threading
import time
from email.utils import parsedate_to_datetime
from typing import Any
from urllib import request
from urllib.parse import quote_plus, urlencode, urljoin, urlsplit

from heliolog.config.forecast import LOOPBACK, Forecast
from heliolog.config.text import decode
from heliolog.config.times import DAY
from heliolog.config.version import VERSION
from heliolog.estimator import Site

from .replies import HOURLY, complaint, grid_path, parse_reply
from .weather import Weather, WeatherError

MAX_REPLY_BYTES = 2_000_000
_URLS = {"nws": "https://api.weather.gov", "open-meteo": "https://api.open-meteo.com"}
_CUSTOMER_URL = "https://customer-api.open-meteo.com"
_REDIRECTS = (301, 302, 303, 307, 308)
_MAX_REDIRECTS = 3
_LOOKUP_SECONDS = DAY  # the NWS moves its grid without notice


class ServiceError(WeatherError):
    """A fetch that failed. `passing` says that it is worth trying again soon, though not within `retry_after` s."""

    def __init__(self, cause: str, *, passing: bool = True, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.passing, self.retry_after = passing, retry_after


def base_url(table: Forecast) -> str:
    """Where the station file's source is asked."""
    return (
        table.url or (_CUSTOMER_URL if table.api_key_file or table.api_key_env else _URLS[table.source or ""])
    ).rstrip("/")


class Service:
    """The station file's `source`."""

    def __init__(self, table: Forecast, site: Site) -> None:
        self._table, self._site, self._base = table, site, base_url(table)
        self._grid: tuple[str, float] | None = None  # its path, and when it was looked up
        self._thread: threading.Thread | None = None
        self._key = ""

    def fetch(self, now: float) -> Weather:
        """The newest forecast, or ServiceError, within `timeout_seconds` in all."""
        if self._thread and self._thread.is_alive():
            raise ServiceError("has still not answered the last request")
        # No socket timeout bounds a name lookup, or headers that trickle in, so the wait is on a thread of its own.
        outcome: queue.SimpleQueue[Weather | Exception] = queue.SimpleQueue()
        deadline = time.monotonic() + self._table.timeout_seconds

        def work() -> None:
            try:
                outcome.put(self._fetch(now, deadline))
            except Exception as error:
                outcome.put(error)

        self._thread = threading.Thread(target=work, name="weather", daemon=True)
        self._thread.start()
        self._thread.join(self._table.timeout_seconds + 1)
        result = TimeoutError() if outcome.empty() else outcome.get()
        if isinstance(result, Weather):
            return result
        self._grid = None
        raise self._explained(result) from None

    def _explained(self, error: Exception) -> ServiceError:
        reason = getattr(error, "reason", None)
        error = reason if isinstance(reason, OSError) else error
        if isinstance(error, TimeoutError):
            cause = f"did not answer within {self._table.timeout_seconds:g} s"
        elif isinstance(error, WeatherError):
            cause = str(error) if isinstance(error, ServiceError) else f"sent a reply that {error}"
        else:
            cause = f"cannot be reached: {getattr(error, 'strerror', None) or type(error).__name__}"
        cause = "".join(char if char.isprintable() else " " for char in self._masked(cause)[:300])
        if isinstance(error, ServiceError):
            return ServiceError(cause, passing=error.passing, retry_after=error.retry_after)
        return ServiceError(cause)

    def _masked(self, text: str) -> str:
        """A server may quote the request back."""
        return text.replace(quote_plus(self._key), "***").replace(self._key, "***") if self._key else text

    def _fetch(self, now: float, deadline: float) -> Weather:
        # More than four decimals, or trailing zeros, earn a redirect from the NWS.
        latitude, longitude = (
            f"{round(each, 4) + 0.0:.4f}".rstrip("0").rstrip(".")
            for each in (self._site.latitude, self._site.longitude)
        )
        if self._table.source == "nws":
            if self._grid is None or abs(now - self._grid[1]) > _LOOKUP_SECONDS:
                self._grid = grid_path(self._get(f"/points/{latitude},{longitude}", deadline)), now
            return parse_reply(self._get(self._grid[0], deadline), self._site)
        query = {"latitude": latitude, "longitude": longitude, "hourly": HOURLY}
        # Its days are UTC's, so the station's today may begin in its yesterday, and tomorrow end on its third day.
        query |= {"timeformat": "unixtime", "past_days": "1", "forecast_days": "5"}
        self._key = _api_key(self._table)
        if self._key:
            query["apikey"] = self._key
        return parse_reply(self._masked(self._get(f"/v1/forecast?{urlencode(query, safe=',')}", deadline)), self._site)

    def _get(self, path: str, deadline: float) -> str:
        url = self._base + path
        contact = f" ({self._table.contact})" if self._table.contact else ""
        accept = "application/geo+json" if self._table.source == "nws" else "application/json"
        for _ in range(_MAX_REDIRECTS + 1):
            with _open(url, {"User-Agent": f"heliolog/{VERSION}{contact}", "Accept": accept}, deadline) as reply:
                if reply.status in _REDIRECTS:
                    url = urljoin(url, reply.headers.get("Location", ""))
                    if not _same_server(url, self._base):
                        raise ServiceError("redirects to another server; if it has moved, set url", passing=False)
                    continue
                body = _body(reply, deadline)
                if reply.status == 200:
                    return body
                said = complaint(body)
                raise ServiceError(
                    f"answered {reply.status}{f': {said}' if said else ''}",
                    passing=reply.status in (408, 429) or reply.status >= 500,
                    retry_after=_retry_after(reply.headers),
                )
        raise ServiceError("redirects in a loop", passing=False)


def _api_key(table: Forecast) -> str:
    """Read at each fetch, so that a missing key never stops the station and a new one needs no restart."""
    if table.api_key_file:
        try:
            with table.api_key_file.open("rb") as file:
                key = decode(file.read(4096)).strip()
        except OSError as error:
            cause = f"needs api_key_file, and {table.api_key_file} cannot be read: {error.strerror}"
            raise ServiceError(cause) from None
    elif table.api_key_env:
        key = os.environ.get(table.api_key_env, "").strip()
    else:
        return ""
    if not key:
        raise ServiceError(f"needs a key, and {'api_key_file' if table.api_key_file else 'api_key_env'} gives none")
    return key


def _same_server(url: str, base: str) -> bool:
    """The configured scheme, host and port, or a step up to https between their default ports."""
    new, old = urlsplit(url), urlsplit(base)
    return new.netloc.lower() == old.netloc.lower() and (
        new.scheme == old.scheme or (new.scheme == "https" and old.port is None)
    )


def _open(url: str, headers: dict[str, str], deadline: float) -> Any:
    """With these handlers alone, urllib opens no other scheme, follows no redirect and raises on no status."""
    opener = request.OpenerDirector()
    opener.add_handler(request.HTTPHandler())
    if url.startswith("https:"):
        opener.add_handler(request.HTTPSHandler())
    if not LOOPBACK.match(url):
        opener.add_handler(request.ProxyHandler())
    return opener.open(request.Request(url, headers=headers), timeout=max(deadline - time.monotonic(), 0.001))


def _body(reply: Any, deadline: float) -> str:
    body = bytearray()
    while chunk := reply.read1(65536):
        body += chunk
        if len(body) > MAX_REPLY_BYTES:
            raise ServiceError(f"sent more than {MAX_REPLY_BYTES // 1_000_000} MB, which is no forecast", passing=False)
        if time.monotonic() > deadline:
            raise TimeoutError
    return body.decode("utf-8-sig", "replace")


def _retry_after(headers: Any) -> float:
    """Seconds, from either form of the header. A date is counted from the server's clock, not from ours."""
    text = headers.get("Retry-After", "").strip()
    try:
        if text.isdecimal():
            return float(text)
        return (parsedate_to_datetime(text) - parsedate_to_datetime(headers.get("Date", ""))).total_seconds()
    except (ValueError, TypeError):
        return 0.0
