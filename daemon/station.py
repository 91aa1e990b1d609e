"""The whole station, wired in the order that data flows.

instruments -> pollers -> buffer -> recorder (quality) -> store -> outputs
                             |                              `-> estimator, whose estimates go back into the store
                             `-> live publisher -> latest (live, health) -> outputs
"""

import math
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path

import msgspec
import structlog

from heliolog.config import StationFile
from heliolog.config.devices import Device
from heliolog.config.station import Timing
from heliolog.config.version import VERSION
from heliolog.drivers.instrument import Instrument, memory_of
from heliolog.drivers.wiring import WiredBus, wire

from .acquisition.buffer import Buffer
from .acquisition.derived import with_derived
from .acquisition.live_publisher import LivePublisher
from .acquisition.poller import MAX_LINES_A_SECOND, Poller
from .acquisition.recorder import Recorder
from .alarms.delivery import Delivery, senders
from .alarms.worker import AlarmWorker
from .archive.store import Store, StoreError
from .archive.store.renamed import renamed_backlog
from .archive.store.retention import Retention
from .archive.store.revisions import revision_of
from .catalogue import catalogue_of, recorded_channels
from .context import Context
from .estimating.worker import EstimatingWorker
from .jobs.calibration.announce import announce
from .jobs.diagnosis.worker import DiagnosisWorker
from .jobs.summaries import SummarisingWorker
from .messages import payload
from .outputs.credentials import password_for, tls_for
from .run_events import note_start, note_stop
from .runtime.clock import Clock
from .runtime.description import Description
from .runtime.health import Health
from .runtime.instance_lock import InstanceLock
from .runtime.jobs import Job, Jobs
from .runtime.latest import Latest
from .runtime.notify import notify
from .runtime.supervisor import Supervisor, Worker

# By the station file's table. A module is imported only if its table is there, so what is off costs no memory.
OUTPUTS = {  # each has build(context) -> Worker
    "mqtt": ".outputs.mqtt",
    "sparkplug": ".outputs.sparkplug",
    "sunspec": ".outputs.sunspec",
    "homeassistant": ".outputs.homeassistant",
    "web": ".outputs.web",
}
JOBS = {  # each has build(context) -> Job
    "device": ".acquisition.identities",
    "calibration": ".jobs.calibration.job",
    "forecast": ".jobs.forecast.job",
    "report": ".jobs.reports.job",
}
BUFFER_SECONDS = 600  # beyond one record: how long the recorder may be held up before a sample is lost
_RETENTION_JOB_SECONDS = 600
_WATCH_SECONDS = 1.0  # between two looks at the workers

log = structlog.get_logger()


class Daemon:
    """Builds a station's workers, and runs them.

    The station file must have passed `validation.load`. Building opens the store, and raises UserError if that is not
    ours to use. The secrets of the broker and of the alarms' senders are read first, so that one which cannot be read
    raises ConfigError before the store is touched.
    """

    def __init__(self, path: Path, config: StationFile, clock: Clock) -> None:
        buses = _wire_buses(config, clock)
        instruments = [pair for bus in buses for pair in bus.instruments]
        context = _build_context(path, config, clock, instruments)
        self.context = context
        devices = {name: device.name for device, instrument in instruments for name in instrument.channels}

        buffer = Buffer(_buffer_size(instruments, config.timing), config.timing.sample_seconds, clock)
        pollers = [Poller(bus, buffer, context) for bus in buses]
        self._live_publisher = LivePublisher(buffer, context)
        recorder = Recorder(buffer, _expected_counts(instruments, config.timing), devices, context)
        estimator = EstimatingWorker(context)
        self._alarms = AlarmWorker(context, devices)
        alarm_senders = senders(config, path)
        _check_broker_credentials(config, path)

        with ExitStack() as stack:  # which closes the store again if a later step fails
            self._instance_lock = _lock_and_open_store(context, stack)
            announce(context)
            outputs = _build_outputs(context)
            deliveries = [Delivery(sender, context) for sender in alarm_senders]
            backfills = _build_backfills(buses, pollers, context)
            jobs = _build_jobs(context)
            summaries = SummarisingWorker(context)
            context.store.all_follow()
            _warn_of_renamed_backlog(context)
            self._open_resources = stack.pop_all()

        diagnosis = DiagnosisWorker(context)
        scheduler = Jobs(jobs, clock, context.health)
        self._supervisor = Supervisor(
            vital=[*pollers, self._live_publisher, recorder],
            others=[estimator, self._alarms, summaries, diagnosis, *outputs, *deliveries, *backfills, scheduler],
            health=context.health,
        )

    def run(self, stop: threading.Event) -> int:
        """Run until `stop` is set or a worker is beyond repair. Return the exit status: 1 asks for a new process."""
        config = self.context.config
        log.info("starting", station=config.station.id, version=VERSION, store=str(config.storage.path))
        with self._open_resources:
            note_start(self.context)
            self._supervisor.start()
            notify("READY=1")
            failure = self._watch_workers(stop)
            notify("STOPPING=1")
            if failure:
                log.critical("giving up", cause=failure)
            self._supervisor.stop()
            note_stop(self.context, failure)
        log.info("stopped")
        return 1 if failure else 0

    def _watch_workers(self, stop: threading.Event) -> str | None:
        """Feed systemd's watchdog and answer `heliolog status`. Return why to give up, or None at a stop."""
        while not stop.is_set():
            if failure := self._supervisor.beyond_repair():
                return failure
            if self._supervisor.progressing():
                notify("WATCHDOG=1")
            self._instance_lock.answer(self._answer_status, _WATCH_SECONDS)
        return None

    def _answer_status(self) -> bytes:
        """Return the `health` message as JSON. The caller may have stored a test alarm, so have that looked for too."""
        self._alarms.look_for_tests()
        return msgspec.json.encode(payload(self.context.config.station.id, self._live_publisher.health()))


def _wire_buses(config: StationFile, clock: Clock) -> list[WiredBus]:
    """Return each bus with its instruments, whose readings include any derived channels. No port is opened yet."""
    buses = []
    for bus in wire(config):
        instruments = [(device, with_derived(device, driver, config, clock)) for device, driver in bus.instruments]
        buses.append(WiredBus(bus.link, instruments))
    return buses


def _build_context(
    path: Path, config: StationFile, clock: Clock, instruments: Sequence[tuple[Device, Instrument]]
) -> Context:
    """Return the parts that all workers share. The store is not open yet."""
    health = Health()
    units = {name: unit for _, instrument in instruments for name, unit in instrument.channels.items()}
    store = Store(config.storage.path, clock, health)
    catalogue = catalogue_of(config)
    description = Description(config, recorded_channels(catalogue))
    return Context(path, config, units, clock, store, Latest(), health, description, catalogue)


def _buffer_size(instruments: Sequence[tuple[Device, Instrument]], timing: Timing) -> int:
    """Return how many samples the instruments can give during one record and the longest allowed hold-up."""
    samples_per_second = sum(
        MAX_LINES_A_SECOND if instrument.pushes else 1 / timing.sample_seconds for _, instrument in instruments
    )
    return math.ceil(samples_per_second * (timing.record_seconds + BUFFER_SECONDS + timing.sample_seconds))


def _expected_counts(instruments: Sequence[tuple[Device, Instrument]], timing: Timing) -> dict[str, int]:
    """Return how many samples a full record has of each channel, or 0 where the device sends at its own pace."""
    counts: dict[str, int] = {}
    for device, instrument in instruments:
        period = max(device.poll_seconds or 0, timing.sample_seconds)
        count = 0 if instrument.pushes else timing.record_seconds // period
        counts.update(dict.fromkeys(instrument.channels, count))
    return counts


def _check_broker_credentials(config: StationFile, path: Path) -> None:
    """Read the broker's password and certificates, so that a wrong one is refused before the store is touched."""
    if config.mqtt:
        password_for(config.mqtt, path)
        tls_for(config.mqtt, path)


def _lock_and_open_store(context: Context, stack: ExitStack) -> InstanceLock:
    """Take the lock that keeps other daemons out, open the store, and return the lock. `stack` will close both."""
    instance_lock = InstanceLock(context.config.storage.path)
    stack.callback(instance_lock.close)
    context.store.open(revision_of(context.config, recorded_channels(context.catalogue), context.clock.now()))
    stack.callback(context.store.close)
    return instance_lock


def _build_outputs(context: Context) -> list[Worker]:
    """Import and build the outputs that the station file turns on."""
    return [import_module(name, __package__).build(context) for name in _enabled_modules(OUTPUTS, context.config)]


def _build_backfills(buses: Sequence[WiredBus], pollers: Sequence[Poller], context: Context) -> list[Worker]:
    """Return a backfill worker for each logger. Their module is imported only if there is a logger."""
    if not any(memory_of(instrument) for bus in buses for _, instrument in bus.instruments):
        return []
    from .acquisition import backfill

    return list(backfill.build(buses, pollers, context))


def _build_jobs(context: Context) -> list[Job]:
    """Import and build the jobs that the station file turns on, and add retention, which always runs."""
    jobs = [import_module(name, __package__).build(context) for name in _enabled_modules(JOBS, context.config)]
    retention = Retention(context.config, context.store, context.clock, context.health)
    return [*jobs, Job("retention", _RETENTION_JOB_SECONDS, retention.run)]


def _warn_of_renamed_backlog(context: Context) -> None:
    """Warn in health if the station was renamed while entries were waiting to be delivered.

    The warning stands until the next start, since the backlog may drain in seconds.
    """
    with suppress(StoreError):
        if warning := renamed_backlog(context.store, context.config):
            context.health.warn("station", warning)


def _enabled_modules(modules: dict[str, str], config: StationFile) -> list[str]:
    """Return those of `modules` whose table is in the station file, and does not say `enabled = false`."""
    enabled = []
    for table_name, module in modules.items():
        table = getattr(config, table_name)
        if table is not None and getattr(table, "enabled", True):
            enabled.append(module)
    return enabled
