"""The worker that raises and clears alarms."""

import contextlib
from collections import deque
from collections.abc import Mapping

from msgspec.structs import replace

from ..acquisition.poller import DeviceReport
from ..archive.store import StoreError
from ..context import Context
from ..messages import Alarm, Record, iso
from ..runtime.supervisor import Heartbeat
from . import conditions
from .sensors import PREFIX, SensorWatch
from .standing import Standing
from .stored import stored_alarms

START_SECONDS = 30  # for each part to find its fault again after a restart, before an alarm may clear
SYNC_SECONDS = 900  # that a time service may take after a boot
_EARLIEST = 978_307_200  # 2001: a clock that has lost its battery starts in 1970 or 2000


class AlarmWorker:
    """Sensors are judged at each record, and everything else whenever health changes or a delay is running."""

    name = "alarms"

    def __init__(self, context: Context, devices: Mapping[str, str]) -> None:
        """`devices` has the device of each channel."""
        self._context, self._devices = context, devices
        self._standing = Standing(context.config.alarms.delay_seconds)
        self._sensors = SensorWatch(context.config, context.catalogue)
        self._records: deque[Record] = deque(maxlen=1000)
        self._started = self._weighed = context.clock.monotonic()
        self._restored = self._timing = self._asked = False
        self._changes, self._not_before, self._last_alarm = -1, _EARLIEST, 0
        self._unconfirmed: set[str] = set()  # restored, and not yet looked at by the part that would find the fault
        self._signal = context.clock.signal()
        context.latest.record.listen(self._recorded)
        context.latest.live.listen(self._sampled)

    def run(self, heartbeat: Heartbeat) -> None:
        heartbeat.wake = self._signal.set
        while True:
            try:
                self._turn()
                self._context.health.clear("alarms")
            except Exception as error:  # dying would hold up a simulated clock, and nothing here needs a fresh start
                self._context.health.fault("alarms", f"could not be judged: {error!r}", exc_info=True)
            if not self._signal.wait(heartbeat):
                return

    def look_for_tests(self) -> None:
        """A command may have added a test alarm to the store."""
        self._asked = True
        self._signal.set()

    def _recorded(self) -> None:
        if record := self._context.latest.record.value:
            self._records.append(record)
            self._signal.set()

    def _sampled(self) -> None:
        due = self._context.clock.monotonic() - self._weighed >= min(self._context.config.alarms.delay_seconds / 10, 10)
        if self._changes != self._context.health.fault_changes or (self._timing and due):
            self._signal.set()

    def _turn(self) -> None:
        context = self._context
        if not self._restored:
            with contextlib.suppress(StoreError):
                self._restore()
        clock_is_wrong = self._check_clock()
        changes: list[Alarm] = []
        while self._records:
            record = self._records.popleft()
            changes += [] if clock_is_wrong else self._judge(record)
        self._changes = context.health.fault_changes
        changes += self._weigh_conditions()
        for alarm in changes:
            context.store.hold(alarm)
        asked, self._asked = self._asked, False
        if changes or asked:
            context.store.commit()
        if changes:
            self._show()
        if changes or self._last_alarm != context.store.last_seq["alarm"]:
            self._last_alarm = context.store.last_seq["alarm"]
            context.latest.stored.post(None)

    def _restore(self) -> None:
        store, raised_meanwhile = self._context.store, list(self._standing.alarms.values())
        if newest := store.newest(Record):
            self._not_before = max(_EARLIEST, 0 if "clock_unsynchronised" in newest.flags else newest.time - 7200)
        self._standing.restore(stored_alarms(store))
        self._unconfirmed = set(self._standing.covering())
        self._standing.restore(raised_meanwhile)
        self._restored = True
        self._show()

    def _check_clock(self) -> bool:
        """Whether it is plainly wrong, so that no sensor can be judged against the sun."""
        clock, health = self._context.clock, self._context.health
        unset = not clock.trusted(self._context.config.timing)
        fix = "check the time service, or set timing.trust_clock where a real-time clock keeps the time"
        if wrong := unset and clock.now() < self._not_before:
            health.fault("clock", f"the clock has not been set, and is before {iso(self._not_before)}; {fix}")
        elif unset and (clock.monotonic() - self._started > SYNC_SECONDS or "clock" in self._standing.alarms):
            health.warn("clock", f"no time service has set the clock, so records are flagged; {fix}")
        else:
            health.clear("clock")
        return wrong

    def _judge(self, record: Record) -> list[Alarm]:
        context, standing = self._context, self._standing
        faults = context.health.conditions()
        excused = {
            name for name, device in self._devices.items() if faults.keys() & {f"device.{device}", f"setup.{device}"}
        }
        evidence = self._sensors.judge(record, standing.covering(), excused, context.store.revision)
        gone = [key for key in standing.alarms if key.startswith(PREFIX) and key[len(PREFIX) :] not in context.channels]
        evidence |= dict.fromkeys(gone)
        return standing.weigh(evidence, dict.fromkeys(evidence, record.seconds), int(context.clock.now()))

    def _weigh_conditions(self) -> list[Alarm]:
        clock, standing = self._context.clock, self._standing
        now = clock.monotonic()
        elapsed, self._weighed = now - self._weighed, now
        evidence = conditions.evidence(self._context, standing.watched())
        self._timing = any(standing.is_news(key, cause) for key, cause in evidence.items())
        if now - self._started < START_SECONDS:
            devices = self._context.health.reports(DeviceReport)
            self._unconfirmed -= {f"device.{name}" for name, device in devices.items() if device.state == "ok"}
            self._unconfirmed -= {key for key, cause in evidence.items() if cause}
            evidence = {key: cause for key, cause in evidence.items() if key not in self._unconfirmed}
        seconds = {key: elapsed * standing.is_timing(key, present=cause is not None) for key, cause in evidence.items()}
        return standing.weigh(evidence, seconds, int(clock.now()))

    def _show(self) -> None:
        """A sensor's alarm is also a fault in health, like those that the other alarms come from."""
        health, alarms = self._context.health, self._standing.alarms
        for key in health.conditions().keys() - alarms.keys():
            if key.startswith(PREFIX):
                health.clear(key)
        for key, alarm in alarms.items():
            alarms[key] = alarm = replace(alarm, revision=alarm.revision or self._context.store.revision)
            if key.startswith(PREFIX):
                (health.fault if alarm.severity == "fault" else health.warn)(key, alarm.message, channel=alarm.channel)
        health.show_alarms(standing := tuple(alarms.values()))
        self._context.latest.alarms.post(standing)
