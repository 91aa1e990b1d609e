"""Sends e-mail. Import it only where `[email]` is given, since the standard library's modules cost memory."""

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
_TIMEOUTS_PER_MAIL = 4  # the whole exchange may take this many times as long as one step
_SERVICE_READY = 220  # the code of a server's greeting


class MailError(OSError):
    """The mail was not accepted. Its text holds no secret, and may be logged."""


class Mailer:
    """Sends mail through the server that `[email]` names.

    Building one raises ConfigError if the password or the CA cannot be read. `path` is the station file's.
    """

    def __init__(self, table: Email, path: Path) -> None:
        self._table = table
        self._port = table.port or _PORTS[table.security]
        self._password = read_secret("email.password", table.password_file, table.password_env, path) or ""
        if not (self._password + (table.username or "")).isascii():
            raise ConfigError(path, [Problem("email.username", "and its password must be ASCII, as SMTP's login is")])
        try:
            self._tls_context()
        except OSError as error:
            problem = Problem("email.ca_file", f"cannot be loaded: {error.strerror}; give a readable PEM file")
            raise ConfigError(path, [problem]) from None

    def send(self, to: Sequence[str], subject: str, text: str, html_file: tuple[str, str] | None = None) -> list[str]:
        """Send one mail, and return the addresses that were refused. Raises MailError if nobody accepted it.

        `html_file` is the name and the text of an attachment.
        """
        sender = self._table.sender
        mail = EmailMessage(SMTP.clone(cte_type="7bit"))
        mail["From"] = sender
        mail["To"] = ", ".join(to)
        mail["Date"] = formatdate(usegmt=True)
        mail["Subject"] = _safe_subject(subject)
        mail["Message-ID"] = make_msgid(domain=sender.partition("@")[2])
        mail["Auto-Submitted"] = "auto-generated"
        mail.set_content(text)
        if html_file:
            filename, html = html_file
            mail.add_attachment(html, subtype="html", filename=filename)
        try:
            return self._submit(mail, to)
        except (OSError, UnicodeError) as error:
            raise MailError(f"mail server {self._table.host}:{self._port}: {_explain_failure(error)}") from None

    def _tls_context(self) -> ssl.SSLContext | None:
        """Return a new TLS context, or None without TLS. It is not kept, since its certificates take a megabyte."""
        return None if self._table.security == "none" else verifying_context(self._table.ca_file)

    def _submit(self, mail: EmailMessage, to: Sequence[str]) -> list[str]:
        """Connect, log in and hand a mail to the server, within a deadline. Return the addresses that it refused."""
        table = self._table
        tls = self._tls_context()
        if table.security == "tls":
            client: smtplib.SMTP = smtplib.SMTP_SSL(timeout=TIMEOUT_SECONDS, context=tls)
        else:
            client = smtplib.SMTP(timeout=TIMEOUT_SECONDS)
        vars(client)["_host"] = table.host  # the name to verify, which `connect` does not note
        with contextlib.closing(client), deadline(_TIMEOUTS_PER_MAIL * TIMEOUT_SECONDS, lambda: client.sock):
            code, greeting = client.connect(table.host, self._port)
            if code != _SERVICE_READY:
                raise smtplib.SMTPConnectError(code, greeting)
            if table.security == "starttls":
                client.starttls(context=tls)
            if table.username is not None:
                client.login(table.username, self._password)
            refused = client.send_message(mail, table.sender, list(to))
            with contextlib.suppress(OSError):  # it has been accepted
                client.quit()
            return sorted(refused)


def _safe_subject(subject: str) -> str:
    """Return a subject as one line of printable characters, with anything like an encoded word broken up.

    Python decodes an encoded word that it finds in a header, and a line break could hide in one.
    """
    printable = "".join(character if character.isprintable() else " " for character in subject)
    return " ".join(printable.replace("=?", "= ?").split())


def _explain_failure(error: Exception) -> str:
    """Say why a mail failed and what to check, without the server's words about a login, which may repeat it."""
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
