"""Mailing last month's report, once."""

import contextlib

import msgspec
import structlog

from heliolog.config.times import to_datetime

from ...archive.store import StoreError
from ...context import Context
from ...history import History
from ...runtime.jobs import Job
from ...runtime.lean import give_back
from .period import Period

KIND = "report"  # of the store's documents, whose key is the month
SETTLE_SECONDS = 3600  # after midnight, for the last estimates and for what a logger still holds

log = structlog.get_logger()


class _Mailing(msgspec.Struct):
    sent: bool
    version: int = 1


def build(context: Context) -> Job:
    """The job for `[report]`."""
    return Job("report", 900, MonthlyMail(context).run)


class MonthlyMail:
    """A failure is a warning, and is tried again until the next month's report is due."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._sent: str | None = None  # holds even if the store cannot note it

    def run(self) -> None:
        context, config = self._context, self._context.config
        if not (config.timing.trust_clock or context.clock.synchronised()):
            return
        today = to_datetime(context.clock.now() - SETTLE_SECONDS, config.station.zone).date()
        month = Period.around("month", today).previous
        with contextlib.suppress(StoreError):  # health says why
            noted = context.store.get(KIND, month.name, _Mailing)
            if not (noted and noted.sent) and (self._sent == month.name or self._send(month)):
                self._sent = month.name
                context.store.put(KIND, month.name, _Mailing(sent=True))
        give_back()

    def _send(self, month: Period) -> bool:
        context, config, now = self._context, self._context.config, self._context.clock.now()
        assert config.email is not None and config.report is not None
        history = History(context.store, config, context.description.meta.channels, now)
        extent = history.extent()
        if extent is None or extent[0] >= month.span(config.station.zone)[1]:
            return False  # the station is younger than that

        # Imported only when a report is due, since they take megabytes.
        from ...runtime.mail import Mailer, MailError
        from .document import as_html
        from .report import gather
        from .text import as_plain

        context.store.put(KIND, month.name, _Mailing(sent=False))  # or a full disk would mean a mail at every start
        report = gather(history, month, now)
        subject = f"[{config.station.id}] Solar resource report for {month.title}"
        attachment = month.filename(config.station.id, "html"), as_html(report, history)
        try:
            refused = Mailer(config.email, context.path).send(
                config.report.email, subject, as_plain(report), attachment
            )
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
