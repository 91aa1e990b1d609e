"""How the daemon trusts a server."""

import ssl
from pathlib import Path


def verifying_context(ca_file: Path | None) -> ssl.SSLContext:
    """It checks the certificate and the name, by `ca_file` or else by the system's authorities. Raises OSError."""
    context = ssl.create_default_context(cafile=ca_file)
    if ca_file:  # Python 3.13 demands extensions that a private authority made by Mosquitto's manual lacks
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
