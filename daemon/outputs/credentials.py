"""The broker's password and certificates. Errors name the key, never the secret."""

import ssl
from pathlib import Path

from heliolog.config import ConfigError
from heliolog.config.mqtt import Mqtt
from heliolog.config.problems import Problem
from heliolog.config.secrets import read_secret

from ..runtime.tls import verifying_context


def password_for(table: Mqtt, path: Path) -> str | None:
    """Return the broker's password from its file or variable, or None if it has none. `path` is the station file."""
    return read_secret("mqtt.password", table.password_file, table.password_env, path)


def tls_for(table: Mqtt, path: Path) -> ssl.SSLContext | None:
    """Return a TLS context that verifies the broker's certificate and name, or None if TLS is off.

    Raises ConfigError, for the station file at `path`, if a certificate or key cannot be loaded.
    """
    if not table.tls:
        return None
    key = "ca_file"
    try:
        context = verifying_context(table.ca_file)
        if table.alpn:
            context.set_alpn_protocols([table.alpn])
        if table.cert_file:
            key = "cert_file"
            context.load_cert_chain(table.cert_file, table.key_file, password="")
    except OSError as error:
        fix = "give readable PEM files, with a key that matches and has no passphrase"
        raise ConfigError(path, [Problem(f"mqtt.{key}", f"cannot be loaded: {error.strerror}; {fix}")]) from None
    return context
