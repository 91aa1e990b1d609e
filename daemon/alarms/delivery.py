"""Sends the stored alarms to a webhook or by e-mail, each from its own cursor."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import msgspec

from heliolog.config import StationFile

from ..archive.store import StoreError
from ..archive.store.follower import Follower
from ..context import Context
from ..messages import Alarm
from ..runtime.supervisor import Heartbeat

RETRY_SECONDS = (1.0, 300.0)  # the first wait, which doubles, and the longest
HOUR = 3600.0


class Sender(Protocol):
    """A way to reach someone."""

    name: str
    batch: int  # alarms to a message

    def send(self, alarms: Sequence[Alarm]) -> str | None:
        """Raises OSError, with a text that is fit for a log, unless they were taken. May return a warning."""


def senders(config: StationFile, path: Path) -> list[Sender]:
    """Those that the station file asks for. Raises ConfigError if a secret cannot be read."""
    found: list[Sender] = []
    if config.alarms.has_webhook:
        from .webhook import Webhook  # only now: each costs a megabyte

        found.append(Webhook(config, path))
    if config.alarms.email and config.email:
        from .email import AlarmMail

        found.append(AlarmMail(config, path))
    return found


class _Start(msgspec.Struct):
    """The alarms as they were when a recipient was added, by `seq`."""

    newest: int = 0
    standing: list[int] = []
    version: int = 1


class Delivery:
    """In order, at least once. Beyond `max_per_hour` messages the rest wait, and none is dropped."""

    def __init__(self, sender: Sender, context: Context) -> None:
        self.name = sender.name
        self._sender, self._context = sender, context
        self._alarms = Follower(context.store, self.name, Alarm)
        self._sent: deque[float] = deque(maxlen=context.config.alarms.max_per_hour)
        self._news = threading.Event()
        context.latest.stored.listen(self._news.set)
        self._start, self._store_id = _Start(), context.store.store_id
        with contextlib.suppress(StoreError):
            self._skip_the_past()

    def _skip_the_past(self) -> None:
        """A new recipient is told of the alarms that stand, and not of the years before."""
        store = self._context.store
        if (start := store.get("alarms", self.name, _Start)) is None:
            newest = {alarm.id: alarm for alarm in store.each_after(Alarm)}.values()
            standing = [alarm.seq for alarm in newest if alarm.state == "raised"]
            start = _Start(max((alarm.seq for alarm in newest), default=0), standing)
            store.move(self.name, "alarm", min(standing, default=start.newest + 1) - 1)
            store.commit()
            store.put("alarms", self.name, start)
        self._start = start

    def _is_past(self, alarm: Alarm) -> bool:
        """One alarm may have stood for years, and all the others since lie after the cursor too."""
        start = self._start
        return alarm.store_id == self._store_id and alarm.seq <= start.newest and alarm.seq not in start.standing

    def run(self, heartbeat: Heartbeat) -> None:
        heartbeat.wake, retry, health = self._news.set, RETRY_SECONDS[0], self._context.health
        while heartbeat.beat():
            self._news.clear()
            try:
                sent = self._send_next(heartbeat)
            except StoreError:  # health says why
                sent = False
            except OSError as error:
                health.warn(self.name, str(error))
                heartbeat.sleep(retry)
                retry = min(2 * retry, RETRY_SECONDS[1])
                continue
            retry = RETRY_SECONDS[0]
            if not sent:
                self._news.wait(20)

    def _send_next(self, heartbeat: Heartbeat) -> bool:
        if len(self._sent) == self._sent.maxlen and not heartbeat.sleep(self._sent[0] + HOUR - time.monotonic()):
            return False
        self._alarms.rewind()
        if not (found := self._alarms.read(self._sender.batch)):
            return False
        if not (alarms := [alarm for _, alarm in found if not self._is_past(alarm)]):
            self._alarms.done(found[-1][0])
            return True
        remark = self._sender.send(alarms)
        self._sent.append(time.monotonic())
        self._alarms.done(found[-1][0])
        self._context.store.commit()  # now, or a power cut would wake someone twice
        if remark:
            self._context.health.warn(self.name, remark)
        else:
            self._context.health.clear(self.name)
        return True
