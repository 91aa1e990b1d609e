"""Fetching a forecast from the NWS or Open-Meteo, without ever waiting on the service for long.

No socket timeout bounds a name lookup, or headers that trickle in. So each fetch runs on a thread of its own, and the
caller stops waiting for that thread at the deadline. Only the configured server is ever asked, and the API key is
masked in whatever comes back.
"""

import os
import queue
import threading
import time
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib import request
from urllib.parse import quote_plus, urlencode, urljoin, urlsplit

from heliolog.config.forecast import LOOPBACK, Forecast
from heliolog.config.text import decode
from heliolog.config.times import DAY
from heliolog.config.version import VERSION
from heliolog.estimator import Site

from .replies import HOURLY, parse_complaint, parse_grid_path, parse_reply
from .weather import Weather, WeatherError

MAX_REPLY_BYTES = 2_000_000
_URLS = {"nws": "https://api.weather.gov", "open-meteo": "https://api.open-meteo.com"}
_CUSTOMER_URL = "https://customer-api.open-meteo.com"  # for those who have a key
_REDIRECT_STATUSES = (301, 302, 303, 307, 308)
_RETRY_STATUSES = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)  # besides all the server's own errors
_MAX_REDIRECTS = 3
_GRIDPOINT_LIFE_SECONDS = DAY  # the NWS moves its grid without notice
_THREAD_GRACE_SECONDS = 1  # beyond the timeout, for the thread to report its own failure
_MIN_SOCKET_TIMEOUT = 0.001  # seconds
_MAX_CAUSE_LENGTH = 300
_MAX_KEY_BYTES = 4096
_READ_BYTES = 65536


class ServiceError(WeatherError):
    """A fetch has failed."""

    def __init__(self, cause: str, *, passing: bool = True, retry_after: float = 0.0) -> None:
        """Keep the cause. `passing` says that it is worth trying again soon, though not for `retry_after` seconds."""
        super().__init__(cause)
        self.passing = passing
        self.retry_after = retry_after


class _Gridpoint(NamedTuple):
    """Where the NWS keeps the site's forecast."""

    path: str
    looked_up_at: float


def base_url(table: Forecast) -> str:
    """Return the URL at which the `[forecast]` table's service is asked, without a final slash.

    That is the table's own `url`, or Open-Meteo's customer server if it names a key, or the service's public server.
    """
    if table.url:
        return table.url.rstrip("/")
    if table.api_key_file or table.api_key_env:
        return _CUSTOMER_URL
    return _URLS[table.source or ""]


class Service:
    """The weather service that the station file's `[forecast]` table names as its `source`."""

    def __init__(self, table: Forecast, site: Site) -> None:
        """Prepare to fetch forecasts for `site`, without any I/O."""
        self._settings = table
        self._site = site
        self._base_url = base_url(table)
        self._gridpoint: _Gridpoint | None = None
        self._thread: threading.Thread | None = None
        self._api_key = ""

    def fetch(self, now: float) -> Weather:
        """Return the newest forecast, or raise ServiceError, within about `timeout_seconds` in all."""
        if self._thread and self._thread.is_alive():
            raise ServiceError("has still not answered the last request")
        outcomes: queue.SimpleQueue[Weather | Exception] = queue.SimpleQueue()
        deadline = time.monotonic() + self._settings.timeout_seconds

        def fetch_into_queue() -> None:
            """Fetch the forecast, and pass it or the exception to the waiting thread."""
            try:
                if self._settings.source == "nws":
                    outcomes.put(self._fetch_from_nws(now, deadline))
                else:
                    outcomes.put(self._fetch_from_open_meteo(deadline))
            except Exception as error:
                outcomes.put(error)

        self._thread = threading.Thread(target=fetch_into_queue, name="weather", daemon=True)
        self._thread.start()
        self._thread.join(self._settings.timeout_seconds + _THREAD_GRACE_SECONDS)
        outcome = TimeoutError() if outcomes.empty() else outcomes.get()
        if isinstance(outcome, Weather):
            return outcome
        self._gridpoint = None  # the grid may have moved
        raise self._to_service_error(outcome) from None

    def _to_service_error(self, error: Exception) -> ServiceError:
        """Turn any failure of a fetch into a ServiceError whose text is short, printable and without the API key."""
        reason = getattr(error, "reason", None)
        if isinstance(reason, OSError):  # urllib wraps the socket's error
            error = reason
        cause = self._mask_key(self._describe_failure(error))[:_MAX_CAUSE_LENGTH]
        cause = "".join(character if character.isprintable() else " " for character in cause)
        if isinstance(error, ServiceError):
            return ServiceError(cause, passing=error.passing, retry_after=error.retry_after)
        return ServiceError(cause)

    def _describe_failure(self, error: Exception) -> str:
        """Return what went wrong, in words that read on from the service's name."""
        if isinstance(error, TimeoutError):
            return f"did not answer within {self._settings.timeout_seconds:g} s"
        if isinstance(error, ServiceError):
            return str(error)
        if isinstance(error, WeatherError):
            return f"sent a reply that {error}"
        return f"cannot be reached: {getattr(error, 'strerror', None) or type(error).__name__}"

    def _mask_key(self, text: str) -> str:
        """Replace the API key in a text with asterisks, since a server may quote the request back."""
        if not self._api_key:
            return text
        return text.replace(quote_plus(self._api_key), "***").replace(self._api_key, "***")

    def _fetch_from_nws(self, now: float, deadline: float) -> Weather:
        """Return the NWS's forecast, first looking up the site's gridpoint if that was not done within a day."""
        if self._gridpoint is None or abs(now - self._gridpoint.looked_up_at) > _GRIDPOINT_LIFE_SECONDS:
            path = f"/points/{_format_degrees(self._site.latitude)},{_format_degrees(self._site.longitude)}"
            self._gridpoint = _Gridpoint(parse_grid_path(self._get(path, deadline)), now)
        return parse_reply(self._get(self._gridpoint.path, deadline), self._site)

    def _fetch_from_open_meteo(self, deadline: float) -> Weather:
        """Return Open-Meteo's forecast, sending the API key if the station file names one."""
        query = {
            "latitude": _format_degrees(self._site.latitude),
            "longitude": _format_degrees(self._site.longitude),
            "hourly": HOURLY,
            "timeformat": "unixtime",
            # Its days are UTC's, so the station's today may begin in its yesterday, and tomorrow end on its third day.
            "past_days": "1",
            "forecast_days": "5",
        }
        self._api_key = _read_api_key(self._settings)
        if self._api_key:
            query["apikey"] = self._api_key
        body = self._get(f"/v1/forecast?{urlencode(query, safe=',')}", deadline)
        return parse_reply(self._mask_key(body), self._site)

    def _get(self, path: str, deadline: float) -> str:
        """Return the body at a path of the service, following a few redirects if they stay on the same server.

        Raise ServiceError for any other status but 200. `deadline` is on the monotonic clock.
        """
        user_agent = f"heliolog/{VERSION}"
        if self._settings.contact:
            user_agent += f" ({self._settings.contact})"
        accept = "application/geo+json" if self._settings.source == "nws" else "application/json"

        url = self._base_url + path
        for _ in range(_MAX_REDIRECTS + 1):
            with _open(url, {"User-Agent": user_agent, "Accept": accept}, deadline) as reply:
                if reply.status not in _REDIRECT_STATUSES:
                    body = _read_body(reply, deadline)
                    if reply.status != HTTPStatus.OK:
                        raise _status_error(reply, body)
                    return body
                url = urljoin(url, reply.headers.get("Location", ""))
                if not _is_same_server(url, self._base_url):
                    raise ServiceError("redirects to another server; if it has moved, set url", passing=False)
        raise ServiceError("redirects in a loop", passing=False)


def _format_degrees(degrees: float) -> str:
    """Format a coordinate with at most four decimals and no trailing zeros, since the NWS redirects any other form."""
    rounded = round(degrees, 4) + 0.0  # adding zero turns -0.0 into 0.0
    return f"{rounded:.4f}".rstrip("0").rstrip(".")


def _read_api_key(settings: Forecast) -> str:
    """Return the API key from its file or variable, or "" if none is named. Raise ServiceError if it is missing.

    It is read at each fetch, so that a missing key never stops the station, and a new one needs no restart.
    """
    if settings.api_key_file:
        setting = "api_key_file"
        try:
            with settings.api_key_file.open("rb") as file:
                key = decode(file.read(_MAX_KEY_BYTES)).strip()
        except OSError as error:
            cause = f"needs api_key_file, and {settings.api_key_file} cannot be read: {error.strerror}"
            raise ServiceError(cause) from None
    elif settings.api_key_env:
        setting = "api_key_env"
        key = os.environ.get(settings.api_key_env, "").strip()
    else:
        return ""
    if not key:
        raise ServiceError(f"needs a key, and {setting} gives none")
    return key


def _is_same_server(url: str, base: str) -> bool:
    """Return whether `url` has the scheme, host and port of `base`, or only steps up to https on the default port."""
    new = urlsplit(url)
    old = urlsplit(base)
    is_step_up = new.scheme == "https"
    return new.netloc.lower() == old.netloc.lower() and (new.scheme == old.scheme or (is_step_up and old.port is None))


def _open(url: str, headers: dict[str, str], deadline: float) -> Any:
    """Send a GET request, through the environment's proxy unless it is for this machine, and return the open response.

    With only these handlers, urllib opens no other scheme, follows no redirect and raises on no status.
    """
    opener = request.OpenerDirector()
    opener.add_handler(request.HTTPHandler())
    if url.startswith("https:"):
        opener.add_handler(request.HTTPSHandler())
    if not LOOPBACK.match(url):
        opener.add_handler(request.ProxyHandler())
    timeout = max(deadline - time.monotonic(), _MIN_SOCKET_TIMEOUT)
    return opener.open(request.Request(url, headers=headers), timeout=timeout)


def _read_body(reply: Any, deadline: float) -> str:
    """Return a response's body as text. Raise ServiceError if it is too long, and TimeoutError after the deadline."""
    body = bytearray()
    while chunk := reply.read1(_READ_BYTES):
        body += chunk
        if len(body) > MAX_REPLY_BYTES:
            raise ServiceError(f"sent more than {MAX_REPLY_BYTES // 1_000_000} MB, which is no forecast", passing=False)
        if time.monotonic() > deadline:
            raise TimeoutError
    return body.decode("utf-8-sig", "replace")


def _status_error(reply: Any, body: str) -> ServiceError:
    """Return the error for a response with a bad status: the service's explanation, and whether and when to retry."""
    cause = f"answered {reply.status}"
    if complaint := parse_complaint(body):
        cause += f": {complaint}"
    is_passing = reply.status in _RETRY_STATUSES or reply.status >= HTTPStatus.INTERNAL_SERVER_ERROR
    return ServiceError(cause, passing=is_passing, retry_after=_parse_retry_after(reply.headers))


def _parse_retry_after(headers: Any) -> float:
    """Return the seconds that a Retry-After header asks us to wait, or 0 if there is no readable one.

    The header may give seconds or a date. A date is counted from the server's clock, not from ours.
    """
    text = headers.get("Retry-After", "").strip()
    try:
        if text.isdecimal():
            return float(text)
        return (parsedate_to_datetime(text) - parsedate_to_datetime(headers.get("Date", ""))).total_seconds()
    except (ValueError, TypeError):
        return 0.0
