"""Sending e-mail. Import it only where `[email]` is given, since the standard library's modules cost memory."""

import contextlib
import smtplib
import ssl
from collections.abc import Sequence
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate, make_msgid
from pathlib import Path

from heliolog.config import ConfigError
from heliolog.config.alarms import Email
from heliolog.config.problems import Problem
from heliolog.config.secrets import read_secret

from .deadline import deadline
from .tls import verifying_context

TIMEOUT_SECONDS = 20.0
_PORTS = {"starttls": 587, "tls": 465, "none": 25}


class MailError(OSError):
    """The mail was not accepted. Its text is fit for a log."""


class Mailer:
    """Raises ConfigError at once if the password or the CA cannot be read. `path` is the station file's."""

    def __init__(self, table: Email, path: Path) -> None:
        self._table, self._port = table, table.port or _PORTS[table.security]
        self._password = read_secret("email.password", table.password_file, table.password_env, path) or ""
        if not (self._password + (table.username or "")).isascii():
            raise ConfigError(path, [Problem("email.username", "and its password must be ASCII, as SMTP's login is")])
        try:
            self._tls()
        except OSError as error:
            problem = Problem("email.ca_file", f"cannot be loaded: {error.strerror}; give a readable PEM file")
            raise ConfigError(path, [problem]) from None

    def send(self, to: Sequence[str], subject: str, text: str, html_file: tuple[str, str] | None = None) -> list[str]:
        """Returns the addresses that were refused, if others were not. `html_file` is an attachment's name and text."""
        table = self._table
        mail = EmailMessage(SMTP.clone(cte_type="7bit"))
        mail["From"], mail["To"], mail["Date"] = table.sender, ", ".join(to), formatdate(usegmt=True)
        # Python decodes an encoded word that it finds in a header, and a line break could hide in one.
        mail["Subject"] = " ".join("".join(c if c.isprintable() else " " for c in subject).replace("=?", "= ?").split())
        mail["Message-ID"], mail["Auto-Submitted"] = make_msgid(domain=table.sender.partition("@")[2]), "auto-generated"
        mail.set_content(text)
        if html_file:
            mail.add_attachment(html_file[1], subtype="html", filename=html_file[0])
        try:
            return self._submit(mail, to)
        except (OSError, UnicodeError) as error:
            raise MailError(f"mail server {table.host}:{self._port}: {_cause(error)}") from None

    def _tls(self) -> ssl.SSLContext | None:
        """Made for each mail, since the system's certificates take a megabyte."""
        return None if self._table.security == "none" else verifying_context(self._table.ca_file)

    def _submit(self, mail: EmailMessage, to: Sequence[str]) -> list[str]:
        table, tls = self._table, self._tls()
        if table.security == "tls":
            client: smtplib.SMTP = smtplib.SMTP_SSL(timeout=TIMEOUT_SECONDS, context=tls)
        else:
            client = smtplib.SMTP(timeout=TIMEOUT_SECONDS)
        vars(client)["_host"] = table.host  # the name to verify, which `connect` does not note
        with contextlib.closing(client), deadline(4 * TIMEOUT_SECONDS, lambda: client.sock):
            code, greeting = client.connect(table.host, self._port)
            if code != 220:
                raise smtplib.SMTPConnectError(code, greeting)
            if table.security == "starttls":
                client.starttls(context=tls)
            if table.username is not None:
                client.login(table.username, self._password)
            refused = client.send_message(mail, table.sender, list(to))
            with contextlib.suppress(OSError):  # it has been accepted
                client.quit()
            return sorted(refused)


def _cause(error: Exception) -> str:
    """Never the server's own words about a login, which may repeat it."""
    if isinstance(error, smtplib.SMTPAuthenticationError):
        return f"the login was refused ({error.smtp_code}); check email.username and its password"
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        return f"it refused the addresses {', '.join(error.recipients)}; check them, and whether it wants a login"
    if isinstance(error, smtplib.SMTPResponseException):
        return f"it answered {error.smtp_code}; check email.sender, and whether it wants a login"
    if isinstance(error, smtplib.SMTPNotSupportedError):
        return f"{str(error).rstrip('.')}; check email.security and the port"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); check email.host and ca_file"
    return f"{getattr(error, 'strerror', None) or error}; check the host, the port and email.security"
