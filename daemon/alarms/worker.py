"""The worker that raises and clears alarms.

It gathers two sorts of evidence: the sensors are judged at each record, and the daemon's own conditions are read from
health whenever that changes or a delay is running. `Standing` decides when evidence has lasted long enough to raise or
clear an alarm. The worker stores each such change, from where the outputs and the senders deliver it.
"""

import contextlib
from collections import deque
from collections.abc import Mapping

from msgspec.structs import replace

from heliolog.config.times import HOUR

from ..acquisition.poller import DeviceReport
from ..archive.log import stored_alarms
from ..archive.store import StoreError
from ..context import Context
from ..messages import Alarm, Record, iso
from ..runtime.supervisor import Heartbeat
from . import conditions
from .sensors import PREFIX, SensorWatch
from .standing import Evidence, Standing

START_SECONDS = 30  # for each part to find its fault again after a restart, before an alarm may clear
SYNC_SECONDS = 900  # that a time service may take after a boot
_EARLIEST = 978_307_200  # 2001: a clock that has lost its battery starts in 1970 or 2000
_CLOCK_SLACK = 2 * HOUR  # how far an unset clock may be behind the newest record before it is plainly wrong
_MAX_WAITING_RECORDS = 1000
_LOOKS_PER_DELAY = 10  # while a delay is running
_MAX_SECONDS_BETWEEN_LOOKS = 10


class AlarmWorker:
    """Raises and clears the station's alarms. `devices` gives the name of each channel's device."""

    name = "alarms"

    def __init__(self, context: Context, devices: Mapping[str, str]) -> None:
        self._context = context
        self._devices = devices
        self._standing = Standing(context.config.alarms.delay_seconds)
        self._sensors = SensorWatch(context.config, context.catalogue)
        self._waiting_records: deque[Record] = deque(maxlen=_MAX_WAITING_RECORDS)

        self._started_at = context.clock.monotonic()
        self._conditions_weighed_at = self._started_at
        self._delay_is_running = False
        self._seen_fault_changes = -1
        self._announced_seq = 0  # of the last alarm that the outputs have been woken for
        self._may_have_test_alarm = False

        self._is_restored = False
        self._unconfirmed: set[str] = set()  # restored, and not yet looked at by the part that would find the fault
        self._earliest_plausible_time = _EARLIEST

        self._signal = context.clock.signal()
        context.latest.record.listen(self._on_record)
        context.latest.live.listen(self._on_sample)

    def run(self, heartbeat: Heartbeat) -> None:
        """Weigh the evidence each time that there is some, until the daemon stops."""
        heartbeat.wake = self._signal.set
        while True:
            try:
                self._take_turn()
                self._context.health.clear("alarms")
            except Exception as error:  # dying would hold up a simulated clock, and nothing here needs a fresh start
                self._context.health.fault("alarms", f"could not be judged: {error!r}", exc_info=True)
            if not self._signal.wait(heartbeat):
                return

    def look_for_tests(self) -> None:
        """Have the worker look whether a command has added a test alarm to the store."""
        self._may_have_test_alarm = True
        self._signal.set()

    def _on_record(self) -> None:
        """Queue a new record to be judged. This runs in the recorder's thread."""
        if record := self._context.latest.record.value:
            self._waiting_records.append(record)
            self._signal.set()

    def _on_sample(self) -> None:
        """Wake the worker if health has changed, or a running delay is due for a look. Samples serve as its timer."""
        context = self._context
        look_seconds = min(context.config.alarms.delay_seconds / _LOOKS_PER_DELAY, _MAX_SECONDS_BETWEEN_LOOKS)
        look_is_due = context.clock.monotonic() - self._conditions_weighed_at >= look_seconds
        health_has_changed = self._seen_fault_changes != context.health.fault_changes
        if health_has_changed or (self._delay_is_running and look_is_due):
            self._signal.set()

    def _take_turn(self) -> None:
        """Weigh all the evidence that is waiting, and store the raises and clears that follow from it."""
        if not self._is_restored:
            with contextlib.suppress(StoreError):
                self._restore()
        clock_is_wrong = self._check_clock()

        changes: list[Alarm] = []
        while self._waiting_records:
            record = self._waiting_records.popleft()
            if not clock_is_wrong:
                changes += self._weigh_sensors(record)
        self._seen_fault_changes = self._context.health.fault_changes
        changes += self._weigh_conditions()
        self._publish(changes)

    def _publish(self, changes: list[Alarm]) -> None:
        """Store raises and clears, and wake the outputs for them or for a test alarm that a command has stored."""
        store = self._context.store
        for alarm in changes:
            store.hold(alarm)
        may_have_test_alarm = self._may_have_test_alarm
        self._may_have_test_alarm = False
        if changes or may_have_test_alarm:
            store.commit()  # which also notices what a command has added
        if changes:
            self._show_standing()
        if changes or self._announced_seq != store.last_seq["alarm"]:
            self._announced_seq = store.last_seq["alarm"]
            self._context.latest.stored.post(None)

    def _restore(self) -> None:
        """Take up the alarms that stood when the daemon last stopped. Raises StoreError."""
        store = self._context.store
        raised_meanwhile = list(self._standing.alarms.values())
        newest = store.newest(Record)
        if newest and "clock_unsynchronised" not in newest.flags:
            self._earliest_plausible_time = max(_EARLIEST, newest.time - _CLOCK_SLACK)
        self._standing.restore(stored_alarms(store))
        self._unconfirmed = set(self._standing.covering())
        self._standing.restore(raised_meanwhile)
        self._is_restored = True
        self._show_standing()

    def _check_clock(self) -> bool:
        """Tell health of the clock. Return whether it is so wrong that no sensor can be judged against the sun."""
        clock = self._context.clock
        health = self._context.health
        if clock.trusted(self._context.config.timing):
            health.clear("clock")
            return False

        fix = "check the time service, or set timing.trust_clock where a real-time clock keeps the time"
        if clock.now() < self._earliest_plausible_time:
            earliest = iso(self._earliest_plausible_time)
            health.fault("clock", f"the clock has not been set, and is before {earliest}; {fix}")
            return True
        if clock.monotonic() - self._started_at > SYNC_SECONDS or "clock" in self._standing.alarms:
            health.warn("clock", f"no time service has set the clock, so records are flagged; {fix}")
        else:
            health.clear("clock")
        return False

    def _weigh_sensors(self, record: Record) -> list[Alarm]:
        """Judge the sensors by a record, and return the raises and clears that follow."""
        context = self._context
        excused = self._channels_of_faulty_devices()
        evidence = self._sensors.judge(record, self._standing.covering(), excused, context.store.revision)
        for key in self._standing.alarms:
            if key.startswith(PREFIX) and key.removeprefix(PREFIX) not in context.channels:
                evidence[key] = None  # the channel has been taken out of the station file
        seconds = dict.fromkeys(evidence, record.seconds)
        return self._standing.weigh(evidence, seconds, int(context.clock.now()))

    def _channels_of_faulty_devices(self) -> set[str]:
        """Return the channels that need no alarm of their own, since their device is down or set up wrongly."""
        faults = self._context.health.conditions()
        return {
            channel
            for channel, device in self._devices.items()
            if f"device.{device}" in faults or f"setup.{device}" in faults
        }

    def _weigh_conditions(self) -> list[Alarm]:
        """Weigh the daemon's own faults and warnings, and return the raises and clears that follow."""
        clock = self._context.clock
        standing = self._standing
        now = clock.monotonic()
        elapsed = now - self._conditions_weighed_at
        self._conditions_weighed_at = now

        evidence: Evidence = conditions.evidence(self._context, standing.watched())
        self._delay_is_running = any(standing.is_news(key, cause) for key, cause in evidence.items())
        if now - self._started_at < START_SECONDS:
            evidence = self._without_unconfirmed(evidence)

        # The time since the last look counts only for a condition that was the same then.
        seconds = dict.fromkeys(evidence, 0.0)
        for key, cause in evidence.items():
            if standing.is_timing(key, present=cause is not None):
                seconds[key] = elapsed
        return standing.weigh(evidence, seconds, int(clock.now()))

    def _without_unconfirmed(self, evidence: Evidence) -> Evidence:
        """Leave out the restored alarms whose faults are absent only because nothing has looked for them yet."""
        devices = self._context.health.reports(DeviceReport)
        self._unconfirmed -= {f"device.{name}" for name, device in devices.items() if device.state == "ok"}
        self._unconfirmed -= {key for key, cause in evidence.items() if cause}
        return {key: cause for key, cause in evidence.items() if key not in self._unconfirmed}

    def _show_standing(self) -> None:
        """Show the standing alarms in health, and post them for the outputs."""
        alarms = self._standing.alarms
        for key, alarm in alarms.items():
            alarms[key] = replace(alarm, revision=alarm.revision or self._context.store.revision)
        self._show_sensor_alarms()
        standing = tuple(alarms.values())
        self._context.health.show_alarms(standing)
        self._context.latest.alarms.post(standing)

    def _show_sensor_alarms(self) -> None:
        """Make each sensor's alarm a condition in health too, like those that the other alarms come from."""
        health = self._context.health
        alarms = {key: alarm for key, alarm in self._standing.alarms.items() if key.startswith(PREFIX)}
        for key in health.conditions().keys() - alarms.keys():
            if key.startswith(PREFIX):
                health.clear(key)
        for key, alarm in alarms.items():
            if alarm.severity == "fault":
                health.fault(key, alarm.message, channel=alarm.channel)
            else:
                health.warn(key, alarm.message, channel=alarm.channel)
