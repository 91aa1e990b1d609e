"""Sending the stored alarms to a webhook or by e-mail, each from its own cursor."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from heliolog.config import StationFile
from heliolog.config.times import HOUR

from ..archive.documents import ALARM_DELIVERY_START, AlarmDeliveryStart
from ..archive.store import StoreError
from ..archive.store.follower import Follower
from ..context import Context
from ..messages import Alarm
from ..runtime.backoff import Backoff
from ..runtime.supervisor import Heartbeat
from .email import AlarmMail
from .webhook import Webhook

RETRY_SECONDS = (1.0, 300.0)  # the first wait after a failure, and the longest
_IDLE_SECONDS = 20  # between heartbeats, while there is nothing to send


class Sender(Protocol):
    """A way to reach someone."""

    name: str
    batch: int  # the most alarms that one message holds

    def send(self, alarms: Sequence[Alarm]) -> str | None:
        """Send one message, and return a warning if there is one. Raise OSError, with no secret in it, on failure."""


def senders(config: StationFile, path: Path) -> list[Sender]:
    """Build the senders that the station file at `path` asks for. Raise ConfigError if a secret cannot be read."""
    wanted: list[Sender] = []
    if config.alarms.has_webhook:
        wanted.append(Webhook(config, path))
    if config.alarms.email and config.email:
        wanted.append(AlarmMail(config, path))
    return wanted


class Delivery:
    """The worker that gives one sender every alarm, in order and at least once.

    Beyond `alarms.max_per_hour` messages the rest wait, and none is dropped.
    """

    def __init__(self, sender: Sender, context: Context) -> None:
        self.name = sender.name
        self._sender = sender
        self._context = context
        self._alarms = Follower(context.store, self.name, Alarm)
        self._send_times: deque[float] = deque(maxlen=context.config.alarms.max_per_hour)  # on the monotonic clock
        self._news = threading.Event()
        context.latest.stored.listen(self._news.set)

        self._start = AlarmDeliveryStart()
        self._start_store_id = context.store.store_id  # of the store whose `seq` numbers `_start` speaks of
        with contextlib.suppress(StoreError):
            self._start = ALARM_DELIVERY_START.get(context.store, self.name) or self._skip_the_past()

    def run(self, heartbeat: Heartbeat) -> None:
        """Send alarms as they come until the daemon stops, trying again at growing intervals after a failure."""
        heartbeat.wake = self._news.set
        backoff = Backoff(*RETRY_SECONDS)
        while heartbeat.beat():
            self._news.clear()
            try:
                made_progress = self._send_next(heartbeat)
            except StoreError:  # health says why
                made_progress = False
            except OSError as error:
                self._context.health.warn(self.name, str(error))
                heartbeat.sleep(backoff.next_delay())
                continue
            backoff.reset()
            if not made_progress:
                self._news.wait(_IDLE_SECONDS)

    def _skip_the_past(self) -> AlarmDeliveryStart:
        """Start a new recipient at the oldest alarm that still stands, and store which of the old ones it is to get."""
        store = self._context.store
        last_by_id = {alarm.id: alarm for alarm in store.each_after(Alarm)}
        start = AlarmDeliveryStart(
            newest=max((alarm.seq for alarm in last_by_id.values()), default=0),
            standing=[alarm.seq for alarm in last_by_id.values() if alarm.state == "raised"],
        )
        first_to_send = min(start.standing, default=start.newest + 1)
        store.move(self.name, "alarm", first_to_send - 1)
        store.commit()
        ALARM_DELIVERY_START.put(store, self.name, start)
        return start

    def _is_past(self, alarm: Alarm) -> bool:
        """Tell whether an alarm was over before this recipient was added.

        The cursor alone cannot skip those: one alarm may have stood for years, and all the others lie after it.
        """
        if alarm.store_id != self._start_store_id:
            return False
        return alarm.seq <= self._start.newest and alarm.seq not in self._start.standing

    def _wait_for_rate_limit(self, heartbeat: Heartbeat) -> bool:
        """Wait until another message may be sent. Return False if the daemon stops first."""
        if len(self._send_times) < self._context.config.alarms.max_per_hour:
            return True
        return heartbeat.sleep(self._send_times[0] + HOUR - time.monotonic())

    def _send_next(self, heartbeat: Heartbeat) -> bool:
        """Send the next message, and return whether the cursor moved. Raises OSError or StoreError."""
        if not self._wait_for_rate_limit(heartbeat):
            return False
        self._alarms.rewind()
        batch = self._alarms.read(self._sender.batch)
        if not batch:
            return False
        last_place, _ = batch[-1]
        alarms = [alarm for _, alarm in batch if not self._is_past(alarm)]
        if not alarms:
            self._alarms.done(last_place)
            return True

        warning = self._sender.send(alarms)
        self._send_times.append(time.monotonic())
        self._alarms.done(last_place)
        self._context.store.commit()  # at once, or a power cut would wake someone twice
        if warning:
            self._context.health.warn(self.name, warning)
        else:
            self._context.health.clear(self.name)
        return True
