"""Scanning a link for Campbell loggers, and for the tables that they hold."""

import functools
from collections.abc import Iterator

from heliolog.config.devices import Device

from ..instrument import ReadError
from ..links import Link
from ..secrets import login, security_code
from ..snippets import toml
from . import proposal
from .pakbus import Pakbus
from .session import PakBusSession
from .tables import LoggerTable, Source
from .web import WebApi

_MIN_CALL_SECONDS = 0.3  # for loggers to answer a call to all
_MAX_RESUMPTIONS = 20  # of a slow download of table definitions
_WEB_LOGIN_KEYS = ("username", "password_env")
_PAKBUS_LOGIN_KEYS = ("security_code_env",)


def loggers(link: Link, secrets: Device) -> Iterator[tuple[int, dict[str, str], str, str]]:
    """Yield each logger on a link as its address, its identity, any trouble, and lines proposed for a station file.

    `secrets` has the keys that say how to log in. The trouble is empty if the logger's tables were read. Over HTTP any
    failure but a refused login raises ReadError, since nothing then shows that the server is a logger.
    """
    is_web = link.bus.kind == "http"
    login_keys = _WEB_LOGIN_KEYS if is_web else _PAKBUS_LOGIN_KEYS
    sources = _find_sources(link, secrets)
    login_lines = [f"{key} = {toml(value)}" for key in login_keys if (value := getattr(secrets, key))]
    for address, source in sources.items():
        try:
            table_lines = proposal.lines(_fetch_tables(source))
            yield address, _fetch_identity(source), "", "\n".join([*login_lines, table_lines])
        except ReadError as error:
            trouble = str(error)
            if "security code" in trouble or "login" in trouble:
                flags = " and ".join(f"--{key.replace('_', '-')}" for key in login_keys)
                trouble = f"it is locked; scan with {flags}"
            elif is_web:
                raise
            yield address, {}, trouble, "# Its tables were not read."


def _find_sources(link: Link, secrets: Device) -> dict[int, Source]:
    """Return a source for each logger that answers a PakBus call, by address. An HTTP link has one, at address 1."""
    if link.bus.kind == "http":
        return {1: WebApi(link, functools.partial(login, secrets))}
    session = PakBusSession(link)
    addresses = session.neighbours(max(link.bus.timeout, _MIN_CALL_SECONDS))
    return {address: Pakbus(session, address, functools.partial(security_code, secrets)) for address in addresses}


def _fetch_identity(source: Source) -> dict[str, str]:
    """Return a logger's model, serial number and program, or an empty dict if they cannot be read."""
    try:
        return source.identity()
    except ReadError:
        return {}


def _fetch_tables(source: Source) -> list[LoggerTable]:
    """Return a logger's tables, asking again while a slow line is still bringing their definitions."""
    for _ in range(_MAX_RESUMPTIONS):
        try:
            return source.tables()
        except ReadError as error:
            if "still coming" not in str(error):
                raise
    return source.tables()
