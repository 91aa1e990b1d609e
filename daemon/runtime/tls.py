"""The TLS settings by which the daemon checks a server's certificate."""

import ssl
from pathlib import Path


def verifying_context(ca_file: Path | None) -> ssl.SSLContext:
    """Return a context that checks a server's certificate and name, by `ca_file` or else the system's authorities.

    Raises OSError if `ca_file` cannot be loaded.
    """
    context = ssl.create_default_context(cafile=ca_file)
    if ca_file:  # Python 3.13 demands extensions that a private authority made by Mosquitto's manual lacks
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
