"""The whole station, wired in the order that data flows.

instruments -> pollers -> buffer -> recorder (quality) -> store -> outputs
                             |                              `-> estimator, whose estimates go back into the store
                             `-> live publisher -> latest (live, health) -> outputs
"""

import math
import threading
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path

import msgspec
import structlog

from heliolog.config import StationFile
from heliolog.config.version import VERSION
from heliolog.drivers.catalog import Wired, wire
from heliolog.drivers.instrument import memory_of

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
from .runs import note_start, note_stop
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

log = structlog.get_logger()


class Daemon:
    """Built from a station file that has passed `validation.load`. Raises UserError if the store is not ours to use."""

    def __init__(self, path: Path, config: StationFile, clock: Clock) -> None:
        timing, health = config.timing, Health()
        buses = [
            Wired(bus.link, [(device, with_derived(device, each, config, clock)) for device, each in bus.instruments])
            for bus in wire(config)
        ]
        instruments = [pair for bus in buses for pair in bus.instruments]
        channels = {name: unit for _, each in instruments for name, unit in each.channels.items()}
        expected = {
            name: 0 if each.pushes else timing.record_seconds // max(device.poll_seconds or 0, timing.sample_seconds)
            for device, each in instruments
            for name in each.channels
        }
        store = Store(config.storage.path, clock, health)
        catalogue = catalogue_of(config)
        described = recorded_channels(catalogue)
        description = Description(config, described)
        context = self.context = Context(path, config, channels, clock, store, Latest(), health, description, catalogue)

        rate = sum(MAX_LINES_A_SECOND if each.pushes else 1 / timing.sample_seconds for _, each in instruments)
        size = math.ceil(rate * (timing.record_seconds + BUFFER_SECONDS + timing.sample_seconds))
        buffer = Buffer(size, timing.sample_seconds, clock)
        pollers = [Poller(bus, buffer, context) for bus in buses]
        self._live_publisher = LivePublisher(buffer, context)
        devices = {name: device.name for device, instrument in instruments for name in instrument.channels}
        recorder = Recorder(buffer, expected, devices, context)
        estimator = EstimatingWorker(context)
        self._alarms = AlarmWorker(context, devices)
        recipients = senders(config, path)

        if config.mqtt:  # a wrong password file or certificate is refused before the store is touched
            password_for(config.mqtt, path)
            tls_for(config.mqtt, path)
        with ExitStack() as stack:
            self._instance_lock = InstanceLock(config.storage.path)
            stack.callback(self._instance_lock.close)
            store.open(revision_of(config, described, clock.now()))
            stack.callback(store.close)
            announce(context)
            outputs: list[Worker] = [import_module(name, __package__).build(context) for name in _on(OUTPUTS, config)]
            outputs += [Delivery(sender, context) for sender in recipients]
            if any(memory_of(each) for _, each in instruments):
                outputs += import_module(".acquisition.backfill", __package__).build(buses, pollers, context)
            jobs: list[Job] = [import_module(name, __package__).build(context) for name in _on(JOBS, config)]
            jobs.append(Job("retention", 600, Retention(config, store, clock, health).run))
            summaries = SummarisingWorker(context)
            store.all_follow()
            with suppress(StoreError):
                if warning := renamed_backlog(store, config):
                    health.warn("station", warning)  # until the next start, since the backlog may drain in seconds
            self._held = stack.pop_all()
        self._supervisor = Supervisor(
            [*pollers, self._live_publisher, recorder],
            [estimator, self._alarms, summaries, DiagnosisWorker(context), *outputs, Jobs(jobs, clock, health)],
            health,
        )

    def run(self, stop: threading.Event) -> int:
        """Run until `stop` is set, and return the exit status: 1 asks systemd for a new process."""
        config = self.context.config
        log.info("starting", station=config.station.id, version=VERSION, store=str(config.storage.path))
        failure = None
        with self._held:
            note_start(self.context)
            self._supervisor.start()
            notify("READY=1")
            while not stop.is_set() and not (failure := self._supervisor.beyond_repair()):
                if self._supervisor.progressing():
                    notify("WATCHDOG=1")
                self._instance_lock.answer(self._status, 1.0)
            notify("STOPPING=1")
            if failure:
                log.critical("giving up", cause=failure)
            self._supervisor.stop()
            note_stop(self.context, failure)
        log.info("stopped")
        return 1 if failure else 0

    def _status(self) -> bytes:
        self._alarms.look_for_tests()
        return msgspec.json.encode(payload(self.context.config.station.id, self._live_publisher.health()))


def _on(modules: dict[str, str], config: StationFile) -> list[str]:
    tables = {module: getattr(config, table) for table, module in modules.items()}
    return [module for module, table in tables.items() if table is not None and getattr(table, "enabled", True)]
