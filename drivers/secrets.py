"""Read a device's password or security code. Errors name the key, never the secret."""

import re
from collections.abc import Iterator
from pathlib import Path

from heliolog.config.devices import Device
from heliolog.config.problems import ConfigError
from heliolog.config.secrets import read_secret

from .instrument import ReadError

_MAX_SECURITY_CODE = 65535


def _read_device_secret(device: Device, key: str) -> str | None:
    """Read the secret that the device's `<key>_file` or `<key>_env` names, or return None. Raises ReadError."""
    try:
        return read_secret(key, getattr(device, f"{key}_file"), getattr(device, f"{key}_env"), Path())
    except ConfigError as error:
        raise ReadError("refused", str(error.problems[0])) from None


def security_code(device: Device) -> int:
    """Return a Campbell logger's security code, or 0 if it has none. Raises ReadError if it is not a valid code."""
    text = _read_device_secret(device, "security_code")
    if text is None:
        return 0
    if not re.fullmatch(r"[0-9]{1,5}", text.strip()) or int(text) > _MAX_SECURITY_CODE:
        key = "security_code_env" if device.security_code_env else "security_code_file"
        raise ReadError("refused", f"{key}: must hold a number from 0 to 65535, and nothing else")
    return int(text)


def login(device: Device) -> str:
    """Return a device's "username:password", or an empty string if it has no username. Raises ReadError."""
    if device.username is None:
        return ""
    password = _read_device_secret(device, "password") or ""
    return f"{device.username}:{password}"


def unreadable(device: Device) -> Iterator[tuple[str, str]]:
    """Yield the station file's key and the reason for each of a device's secrets that is unreadable or invalid."""
    for read in (security_code, login):
        try:
            read(device)
        except ReadError as error:
            key, _, why = str(error).partition(": ")
            yield key, why
