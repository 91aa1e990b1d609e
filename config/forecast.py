"""The day-ahead forecast's table."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from .problems import Problem
from .section import Section

Scenario = Literal[
    "auto",
    "3.5-annual",
    "3.5-monthly",
    "3.6-annual",
    "3.6-monthly",
    "3.7-annual",
    "3.7-monthly",
    "3.8-annual",
    "3.8-monthly",
    "regression",
    "blend",
    "ghi-raw",
    "ghi-only",
    "ghi-regression",
]
Contact = Annotated[
    str, Meta(pattern=r"\A[ -~]{1,200}\Z", description="use an e-mail address or a web page, in plain ASCII")
]
LOOPBACK = re.compile(r"https?://(localhost|127(\.\d{1,3}){3}|\[::1])(:\d+)?(/|\Z)")
_URL = re.compile(r"https?://(?:\[[0-9a-fA-F:]+]|[\w.-]+)(?::(\d{1,5}))?(?:/[\w.~/-]*)?", re.ASCII)


class Forecast(Section, frozen=True):
    """The `[forecast]` table. No service is called unless `source` names one. An API key is never written here."""

    source: Literal["nws", "open-meteo"] | None = None
    folder: Path | None = None
    url: str | None = None
    contact: Contact | None = None
    api_key_file: Path | None = None
    api_key_env: str | None = None
    refresh_minutes: Annotated[int, Meta(ge=10, le=1440)] = 60
    timeout_seconds: Annotated[float, Meta(gt=0, le=30)] = 20.0  # a stop waits for a fetch
    stale_hours: Annotated[int, Meta(ge=1, le=384)] = 24
    expire_hours: Annotated[int, Meta(ge=1, le=384)] = 72
    scenario: Scenario = "auto"
    refit_days: Annotated[int, Meta(ge=1, le=90)] = 7

    def problems(self) -> Iterator[Problem]:
        """Yield the mistakes in the API key, the ages at which a forecast goes stale and expires, and the URL."""
        key = None
        if self.api_key_file:
            key = "api_key_file"
        elif self.api_key_env:
            key = "api_key_env"
        if self.api_key_file and self.api_key_env:
            yield Problem("api_key_env", "conflicts with api_key_file; keep one of them")
        if key and self.source != "open-meteo":
            yield Problem(key, 'is only for Open-Meteo; remove it, or set source = "open-meteo"')
        if self.expire_hours < self.stale_hours:
            yield Problem("expire_hours", f"{self.expire_hours} must be at least stale_hours ({self.stale_hours})")
        if self.url is not None:
            yield from self._url_problems(self.url, has_api_key=key is not None)

    def _url_problems(self, url: str, *, has_api_key: bool) -> Iterator[Problem]:
        """Yield a problem if the URL has no source, is malformed, or would send the API key in the clear."""
        if self.source is None:
            yield Problem("source", 'is missing; url needs source = "nws" or "open-meteo"')
        match = _URL.fullmatch(url)
        if match is None or not 0 < int(match[1] or 80) < 65536:
            yield Problem("url", "is not understood; use https://host[:port][/path], without a login or a query")
        elif has_api_key and url.startswith("http:") and not LOOPBACK.match(url):
            yield Problem("url", "would send the API key in the clear; use https://")
