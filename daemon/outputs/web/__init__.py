"""The status page, with its JSON, health check and Prometheus metrics. Nothing here can change the station.

This module is the WSGI application, which maps paths to responses. http_server.py serves it with waitress.
"""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from http import HTTPStatus
from typing import NamedTuple
from wsgiref.types import StartResponse, WSGIEnvironment

import msgspec

from ...context import Context
from . import metrics, past
from .background import Background
from .http_server import HttpServer
from .page import Page
from .responses import HTML, JSON, Response, plain_text
from .status import LiveStatus

CACHE_SECONDS = 0.5  # however many clients ask, a view of the present is worked out no more often than this

_RESPONSE_KEY = "heliolog.response"  # where a request's environ keeps the future of its response


def build(context: Context) -> HttpServer:
    """Return the worker for `[web]`."""
    settings = context.config.web
    assert settings is not None
    return HttpServer("web", settings.host, settings.port, context.health, StatusApplication(context))


class _CachedResponse(NamedTuple):
    """A response that may be sent again until `expires_at`, on the monotonic clock."""

    response: Response
    expires_at: float


class StatusApplication:
    """Answers about the present from memory, and about the past on another thread. Only one thread may call it."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._status = LiveStatus(context)
        self._page = Page(context.config.station.id)
        self._background = Background()
        self._cache: dict[str, _CachedResponse] = {}
        self._present_routes: dict[str, Callable[[], Response]] = {
            "/": self._live_page,
            "/status.json": self._status_json,
            "/healthz": self._health_check,
            "/metrics": self._metrics,
        }

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        """Answer a request. This waits for a view of the past, unless `is_ready` has said that it is made."""
        response = self._future_response(environ).result()
        return response(environ, start_response)

    def is_ready(self, environ: WSGIEnvironment) -> bool:
        """Start on a request's response if that has not been done, and return whether it is made."""
        return self._future_response(environ).done()

    def _future_response(self, environ: WSGIEnvironment) -> Future[Response]:
        """Return the future of a request's response, which is started only once for each request."""
        if _RESPONSE_KEY not in environ:
            environ[_RESPONSE_KEY] = self._route(environ["PATH_INFO"] or "/", environ["QUERY_STRING"])
        future: Future[Response] = environ[_RESPONSE_KEY]
        return future

    def _route(self, path: str, query: str) -> Future[Response]:
        """Start on the response for a path. Only a view of the past is not made at once."""
        if path in self._present_routes:
            return _already_made(self._cached(path))
        if path in past.PATHS:
            return self._queue_past_view(path, query)
        paths = ", ".join([*self._present_routes, *past.PATHS])
        return _already_made(plain_text(HTTPStatus.NOT_FOUND, f"There is nothing here. The paths are {paths}"))

    def _queue_past_view(self, path: str, query: str) -> Future[Response]:
        """Have a view of the past made on the other thread, or answer 503 if too many are waiting."""

        def make_view() -> Response:
            """Return the view, with the number of faults that stand when it is made."""
            fault_count = len(self._status.verdict()["faults"])
            return past.view(self._context, path, query, fault_count)

        future = self._background.submit((path, query), make_view)
        if future is None:
            message = "Too many views are being worked out. Try again in a moment."
            return _already_made(plain_text(HTTPStatus.SERVICE_UNAVAILABLE, message))
        return future

    def _cached(self, path: str) -> Response:
        """Return a view of the present, made anew only if the last one is older than `CACHE_SECONDS`."""
        cached = self._cache.get(path)
        if cached is None or time.monotonic() >= cached.expires_at:
            response = self._present_routes[path]()
            cached = _CachedResponse(response, time.monotonic() + CACHE_SECONDS)
            self._cache[path] = cached
        return cached.response

    def _live_page(self) -> Response:
        """Return the page of the present."""
        status_json = self._cached("/status.json").body
        return Response(HTTPStatus.OK, HTML, self._page.render(status_json), policy=self._page.policy)

    def _status_json(self) -> Response:
        """Return everything that the page of the present shows, as JSON."""
        return Response(HTTPStatus.OK, JSON, msgspec.json.encode(self._status.whole()))

    def _health_check(self) -> Response:
        """Return the faults and warnings as JSON, with a 503 if there is a fault."""
        verdict = self._status.verdict()
        status = HTTPStatus.OK if verdict["ok"] else HTTPStatus.SERVICE_UNAVAILABLE
        return Response(status, JSON, msgspec.json.encode(verdict) + b"\n")

    def _metrics(self) -> Response:
        """Return the present in Prometheus's text format."""
        return Response(HTTPStatus.OK, metrics.CONTENT_TYPE, metrics.render(self._status.present()).encode())


def _already_made(response: Response) -> Future[Response]:
    """Wrap a response in a future that is done."""
    future: Future[Response] = Future()
    future.set_result(response)
    return future
