"""Sends alarms to a webhook. Its address is a secret, so no message names any part of it."""

import base64
import contextlib
import http.client
import ssl
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote, urlsplit

import msgspec

from heliolog.config import ConfigError, StationFile
from heliolog.config.alarms import URL_FIX, is_webhook
from heliolog.config.problems import Problem
from heliolog.config.secrets import read_secret
from heliolog.config.version import VERSION

from ..messages import Alarm, payload
from ..runtime.deadline import deadline

TIMEOUT_SECONDS = 20.0
_TIMEOUTS_PER_POST = 3  # the whole exchange may take this many times as long as one step


class Webhook:
    """Makes one POST for each alarm, with the JSON of the `alarm` topic. `path` is the station file's."""

    name = "webhook"
    batch = 1

    def __init__(self, config: StationFile, path: Path) -> None:
        self._station_id = config.station.id
        self._url = urlsplit(_read_address(config, path))
        self._headers = {"Content-Type": "application/json", "User-Agent": f"heliolog/{VERSION}"}
        if self._url.username is not None:
            login = f"{unquote(self._url.username)}:{unquote(self._url.password or '')}"
            self._headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"

    def send(self, alarms: Sequence[Alarm]) -> str | None:
        """Post one alarm. Raises OSError unless it is answered with a success. A redirect is not followed."""
        (alarm,) = alarms
        connection = self._new_connection()
        target = self._url.path or "/"
        if self._url.query:
            target += f"?{self._url.query}"
        body = msgspec.json.encode(payload(self._station_id, alarm))
        try:
            with (
                contextlib.closing(connection),
                deadline(_TIMEOUTS_PER_POST * TIMEOUT_SECONDS, lambda: connection.sock),
            ):
                connection.request("POST", target, body, self._headers)
                with connection.getresponse() as response:
                    status = response.status
        except ssl.SSLCertVerificationError:
            raise OSError("the webhook's certificate is not trusted, or is for another name; check both") from None
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "strerror", None) or "it gave no proper answer"
            raise OSError(f"the webhook was not reached: {cause}; check its address and the network") from None
        if not 200 <= status < 300:
            raise OSError(f"the webhook answered {status}; check its address, and that it takes a POST of JSON")
        return None

    def _new_connection(self) -> http.client.HTTPConnection:
        """Return a connection to the webhook's host, with TLS if its address asks for that. It is not open yet."""
        host = self._url.hostname or ""
        if self._url.scheme == "https":
            return http.client.HTTPSConnection(host, self._url.port or http.client.HTTPS_PORT, timeout=TIMEOUT_SECONDS)
        return http.client.HTTPConnection(host, self._url.port or http.client.HTTP_PORT, timeout=TIMEOUT_SECONDS)


def _read_address(config: StationFile, path: Path) -> str:
    """Return the webhook's address from the station file, or the file or variable that it names. Raises ConfigError."""
    table = config.alarms
    url = table.webhook
    if not url:
        secret = read_secret("alarms.webhook", table.webhook_file, table.webhook_env, path)
        url = (secret or "").strip()
    if not is_webhook(url):
        key = "alarms.webhook_file" if table.webhook_file else "alarms.webhook_env"
        raise ConfigError(path, [Problem(key, f"does not hold an address; {URL_FIX}")])
    return url
