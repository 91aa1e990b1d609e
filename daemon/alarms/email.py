"""Alarms by e-mail."""

from collections.abc import Sequence
from pathlib import Path

from heliolog.config import StationFile
from heliolog.config.times import to_datetime

from ..messages import Alarm
from ..runtime.mail import Mailer


class AlarmMail:
    """All the alarms that are waiting go in one mail, as plain text. `path` is the station file's."""

    name = "email"
    batch = 200

    def __init__(self, config: StationFile, path: Path) -> None:
        assert config.email is not None
        self._mailer, self._station, self._to = Mailer(config.email, path), config.station, config.alarms.email

    def send(self, alarms: Sequence[Alarm]) -> str | None:
        """Raises OSError unless the server takes it for someone. Returns a remark if it refused the others."""
        newest = list({alarm.id: alarm for alarm in alarms}.values())
        lead = min(newest, key=lambda alarm: (alarm.state != "raised", alarm.severity != "fault"))
        more = f" and {len(newest) - 1} more" if len(newest) > 1 else ""
        subject = f"[{self._station.id}] {_label(lead)}: {lead.kind}{f' {lead.channel}' if lead.channel else ''}{more}"
        text = "\n".join([f"Alarms of the station {self._station.id}:\n", *map(self._paragraph, alarms)])
        refused = self._mailer.send(self._to, subject, text)
        return f"the mail server refused {', '.join(refused)}; check alarms.email" if refused else None

    def _paragraph(self, alarm: Alarm) -> str:
        when = to_datetime(alarm.time, self._station.zone).strftime("%Y-%m-%d %H:%M %Z")
        return f"{when}  {_label(alarm)}  (number {alarm.seq})\n{alarm.message.removeprefix('cleared: ')}\n"


def _label(alarm: Alarm) -> str:
    return alarm.severity.upper() if alarm.state == "raised" else "cleared"
