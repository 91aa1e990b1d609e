"""Sends alarms by e-mail."""

from collections.abc import Sequence
from pathlib import Path

from heliolog.config import StationFile
from heliolog.config.times import to_datetime

from ..messages import Alarm
from ..runtime.mail import Mailer


class AlarmMail:
    """Sends all the alarms that are waiting in one mail, as plain text. `path` is the station file's."""

    name = "email"
    batch = 200

    def __init__(self, config: StationFile, path: Path) -> None:
        assert config.email is not None
        self._mailer = Mailer(config.email, path)
        self._station = config.station
        self._recipients = config.alarms.email

    def send(self, alarms: Sequence[Alarm]) -> str | None:
        """Mail the alarms, and return a remark if the server refused some addresses. Raises OSError if it took none."""
        subject = self._subject(alarms)
        text = "\n".join([f"Alarms of the station {self._station.id}:\n", *map(self._paragraph, alarms)])
        refused = self._mailer.send(self._recipients, subject, text)
        return f"the mail server refused {', '.join(refused)}; check alarms.email" if refused else None

    def _subject(self, alarms: Sequence[Alarm]) -> str:
        """Return a subject that names the gravest alarm, by the last state of each, and counts the others."""
        newest = list({alarm.id: alarm for alarm in alarms}.values())
        lead = min(newest, key=lambda alarm: (alarm.state != "raised", alarm.severity != "fault"))
        subject = f"[{self._station.id}] {_label(lead)}: {lead.kind}"
        if lead.channel:
            subject += f" {lead.channel}"
        if len(newest) > 1:
            subject += f" and {len(newest) - 1} more"
        return subject

    def _paragraph(self, alarm: Alarm) -> str:
        """Return an alarm's lines in the mail: its local time, its label and its number, and then its message."""
        when = to_datetime(alarm.time, self._station.zone).strftime("%Y-%m-%d %H:%M %Z")
        return f"{when}  {_label(alarm)}  (number {alarm.seq})\n{alarm.message.removeprefix('cleared: ')}\n"


def _label(alarm: Alarm) -> str:
    """Return `FAULT` or `WARNING` for a raised alarm, and `cleared` for a cleared one."""
    return alarm.severity.upper() if alarm.state == "raised" else "cleared"
