"""The tables for alarms, the monthly report, and the mail server that both go through."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from msgspec import Meta

from .mqtt import Host
from .problems import Problem
from .section import Port, Section

Address = Annotated[
    str,
    Meta(
        pattern=r"\A[A-Za-z0-9!#$%&'*+/=?^_`{|}~.-]{1,64}@[A-Za-z0-9.-]{1,253}\Z",
        description="use a bare e-mail address, such as engineer@example.org",
    ),
]
URL_FIX = "use a whole address that starts with https:// or http://, with no space in it"


def is_webhook(url: str) -> bool:
    """Return whether `url` is a plain-ASCII http or https address that a request can be sent to."""
    try:
        parts = urlsplit(url)
        if not url.isascii() or not url.isprintable() or " " in url or parts.scheme not in ("http", "https"):
            return False
        host = (parts.hostname or "").encode("idna")  # this and `port` raise ValueError if they are malformed
        return bool(host) and parts.port != 0
    except ValueError:
        return False


class Alarms(Section, frozen=True):
    """The `[alarms]` table: when and where alarms are sent. They are raised, stored and published without it."""

    delay_seconds: Annotated[int, Meta(ge=0, le=86400)] = 300
    webhook: str | None = None  # a secret, so it may also come from a file or a variable
    webhook_file: Path | None = None
    webhook_env: str | None = None
    email: tuple[Address, ...] = ()
    max_per_hour: Annotated[int, Meta(ge=1, le=3600)] = 60  # of requests, and of mails

    @property
    def has_webhook(self) -> bool:
        """Return whether a webhook is given, either directly or through a file or a variable."""
        return (self.webhook, self.webhook_file, self.webhook_env) != (None, None, None)

    def problems(self) -> Iterator[Problem]:
        """Yield a problem if the webhook is given twice, given under the wrong key, or not a usable address."""
        given = [key for key in ("webhook", "webhook_file", "webhook_env") if getattr(self, key) is not None]
        if len(given) > 1:
            yield Problem(given[1], f"conflicts with {given[0]}; keep one of them")
        # Otherwise the error for a missing file would print the secret address.
        if self.webhook_file and {"http:", "https:"} & set(self.webhook_file.parts):
            yield Problem("webhook_file", "is an address; give it as webhook, or name a file that holds it")
        if self.webhook is not None and not is_webhook(self.webhook):
            yield Problem("webhook", f"is not understood; {URL_FIX}")


class Email(Section, frozen=True):
    """The `[email]` table: an SMTP server. The password is never written here."""

    host: Host
    sender: Address
    security: Literal["starttls", "tls", "none"] = "starttls"
    port: Port | None = None  # 587, 465 or 25, by `security`
    username: str | None = None
    password_file: Path | None = None
    password_env: str | None = None
    ca_file: Path | None = None

    def problems(self) -> Iterator[Problem]:
        """Yield a problem for a login that is incomplete, has two passwords or would be sent in the clear."""
        if self.password_file and self.password_env:
            yield Problem("password_env", "conflicts with password_file; keep one of them")
        if (self.password_file or self.password_env) and self.username is None:
            yield Problem("username", "is missing; a password needs it")
        if self.username is not None and not (self.password_file or self.password_env):
            yield Problem("password_file", "is missing; a username needs it, or password_env")
        if self.security == "none" and (self.username or self.ca_file):
            yield Problem("security", 'is "none", which would send the login in the clear; use "starttls" or "tls"')


class MonthlyReport(Section, frozen=True):
    """The `[report]` table: who is mailed last month's report."""

    email: Annotated[tuple[Address, ...], Meta(min_length=1, description='list some, as in ["owner@example.org"]')]
