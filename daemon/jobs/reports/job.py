"""Mails last month's report, once."""

import contextlib

import structlog

from heliolog.config.times import HOUR, local_date

from ...archive.documents import MAILED_REPORT, MailedReport
from ...archive.store import StoreError
from ...context import Context
from ...runtime.jobs import Job
from ...runtime.mail import Mailer, MailError
from .document import as_html
from .period import Period
from .report import gather
from .text import as_plain

SETTLE_SECONDS = HOUR  # after midnight, for the last estimates and for what a logger still holds
_RETRY_SECONDS = 900

log = structlog.get_logger()


def build(context: Context) -> Job:
    """Return the job for `[report]`."""
    return Job("report", _RETRY_SECONDS, MonthlyMail(context).run)


class MonthlyMail:
    """Sends each month's report. A failure is a warning, and is tried again until the next month's is due."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._sent_month: str | None = None  # remembered here too, in case the store cannot note it

    def run(self) -> None:
        """Send last month's report, unless it has been sent or the clock cannot be trusted."""
        context = self._context
        if not context.clock.trusted(context.config.timing):
            return
        today = local_date(context.clock.now() - SETTLE_SECONDS, context.config.station.zone)
        month = Period.around("month", today).previous
        with contextlib.suppress(StoreError):  # health says why
            noted = MAILED_REPORT.get(context.store, month.name)
            if noted and noted.sent:
                return
            if self._sent_month == month.name or self._send(month):
                self._sent_month = month.name
                MAILED_REPORT.put(context.store, month.name, MailedReport(sent=True))

    def _send(self, month: Period) -> bool:
        """Mail a month's report, and return whether the server took it. A station younger than that has none."""
        context = self._context
        config = context.config
        assert config.email is not None and config.report is not None
        archive = context.archive()
        extent = archive.extent()
        if extent is None or extent.start >= month.span(config.station.zone)[1]:
            return False

        # Write first: if the disk is full, that fails here, and there is no mail at every start.
        MAILED_REPORT.put(context.store, month.name, MailedReport(sent=False))
        report = gather(archive, month, context.clock.now())
        subject = f"[{config.station.id}] Solar resource report for {month.title}"
        attachment = (month.filename(config.station.id, "html"), as_html(report, archive))
        try:
            mailer = Mailer(config.email, context.path)
            refused = mailer.send(config.report.email, subject, as_plain(report), attachment)
        except MailError as error:
            context.health.warn("report", f"the report for {month.title} has not been mailed yet: {error}")
            return False

        log.info("report mailed", month=month.name)
        if refused:
            cause = f"the mail server refused the report for {month.title} for {', '.join(refused)}"
            context.health.warn("report", f"{cause}; check report.email")
        else:
            context.health.clear("report")
        return True
