"""The status page's responses: their headers, their compression, and how they are handed to a WSGI server."""

import gzip
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from http import HTTPStatus
from wsgiref.types import StartResponse, WSGIEnvironment
from wsgiref.util import FileWrapper

CSV = "text/csv; charset=utf-8"
HTML = "text/html; charset=utf-8"
JSON = "application/json"
PLAIN_TEXT = "text/plain; charset=utf-8"

_MAX_UNCOMPRESSED_BYTES = 1000  # a body that fits in one packet gains nothing from gzip
_GZIP_LEVEL = 6
_REFUSES_GZIP = re.compile(r"gzip\s*;\s*q=0(\.0*)?\s*(,|$)")


@dataclass(frozen=True)
class Response:
    """An answer that can be sent to any number of clients. It is a WSGI application that always gives this answer."""

    status: HTTPStatus
    content_type: str
    body: bytes
    policy: str = "default-src 'none'"  # its Content-Security-Policy
    filename: str | None = None  # makes it a download; must need no quoting

    @property
    def status_line(self) -> str:
        """Return the status as WSGI wants it, such as "200 OK"."""
        return f"{self.status.value} {self.status.phrase}"

    @cached_property
    def compressed_body(self) -> bytes:
        """Return the body as gzip, which is made once however many clients get it."""
        return gzip.compress(self.body, _GZIP_LEVEL, mtime=0)

    def headers(self) -> list[tuple[str, str]]:
        """Return the headers that are the same for every client, which are all but the length and the encoding."""
        headers = [
            ("Content-Type", self.content_type),
            ("Content-Security-Policy", self.policy),
            ("X-Content-Type-Options", "nosniff"),
            ("Referrer-Policy", "no-referrer"),
            ("Cache-Control", "no-store"),
        ]
        if self.filename:
            headers.append(("Content-Disposition", f'attachment; filename="{self.filename}"'))
        if self.status == HTTPStatus.METHOD_NOT_ALLOWED:
            headers.append(("Allow", "GET, HEAD"))
        return headers

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        """Send this response to one client: compressed if the client takes gzip, and without its body for HEAD."""
        headers = self.headers()
        body = self.body
        if len(body) > _MAX_UNCOMPRESSED_BYTES and _accepts_gzip(environ):
            body = self.compressed_body
            headers.append(("Content-Encoding", "gzip"))
        headers.append(("Content-Length", str(len(body))))
        start_response(self.status_line, headers)
        if environ["REQUEST_METHOD"] == "HEAD":
            return []
        # Waitress sends a file from where it is. It would copy plain bytes into a buffer for each client, and keep
        # that buffer for as long as the client stays idle.
        wrap_file = environ.get("wsgi.file_wrapper", FileWrapper)
        chunks: Iterable[bytes] = wrap_file(io.BytesIO(body))
        return chunks


def plain_text(status: HTTPStatus, message: str) -> Response:
    """Return a line of text for a person. The message must never repeat anything that the client sent."""
    return Response(status, PLAIN_TEXT, f"{message}\n".encode())


def _accepts_gzip(environ: WSGIEnvironment) -> bool:
    """Return whether the request's Accept-Encoding allows gzip."""
    encodings = environ.get("HTTP_ACCEPT_ENCODING", "").lower()
    return "gzip" in encodings and not _REFUSES_GZIP.search(encodings)
