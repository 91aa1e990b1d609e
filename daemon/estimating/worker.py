"""The worker that estimates. It reads on from the stored records, so recording never waits for it."""

import contextlib

from msgspec.structs import replace

from ..archive.store import StoreError
from ..archive.store.follower import Follower, Place
from ..archive.store.writer import ESTIMATOR
from ..context import Context
from ..messages import Estimate, Record
from ..runtime.supervisor import Heartbeat, Stopped
from .energy import DayTotals
from .inputs import interval_end
from .live import LiveEstimator

_BATCH = 100  # records to a commit, while it catches up
_TRIES = 3  # at an interval that fails, before it is passed over


class EstimatingWorker:
    """Whatever a stop, a slow start or a failure has missed is made up, in order."""

    name = "estimator"

    def __init__(self, context: Context) -> None:
        self._context, self._seconds = context, context.config.timing.estimate_seconds
        self._records = Follower(context.store, ESTIMATOR, Record)
        self._estimator = LiveEstimator(context)
        self._totals = DayTotals(context)
        self._open: list[tuple[Place, Record]] = []  # of the interval that is not closed yet
        self._newest: Estimate | None = None
        self._made = self._failures = 0
        self._signal = context.clock.signal()
        context.latest.record.listen(self._signal.set)
        context.latest.stored.listen(self._signal.set)  # backfilled records

    def run(self, heartbeat: Heartbeat) -> None:
        heartbeat.wake = self._signal.set
        with contextlib.suppress(Stopped):
            self._turn(heartbeat)
            while self._signal.wait(heartbeat):
                self._turn(heartbeat)

    def _turn(self, heartbeat: Heartbeat) -> None:
        try:
            while self._read_on(heartbeat) and heartbeat.beat():
                pass
            if not self._estimator.is_warm and not self._failures:  # now, so that the first estimate is not late
                first = self._open[0][1].time if self._open else int(self._context.clock.now()) + 1
                self._estimator.warm_up(first, self._open[0][1].seq if self._open else 0, heartbeat)
        except StoreError:  # health says why, and the next record tries again
            pass
        except Stopped:
            raise
        except Exception as error:
            self._context.health.fault("estimator", f"failed and starts afresh: {error!r}", exc_info=True)
            self._failures += 1
            self._estimator = LiveEstimator(self._context)
            self._totals = DayTotals(self._context)
            self._rewind()

    def _rewind(self) -> None:
        self._open = []
        self._records.rewind()

    def _read_on(self, heartbeat: Heartbeat) -> bool:
        """Estimate the intervals that the next records complete. False if there are no more."""
        if self._records.is_lost():
            self._rewind()
        found, made = self._records.read(_BATCH), self._made
        try:
            for place, record in found:
                if self._open and self._interrupts(record):
                    self._open = []  # when their interval ends, they are read again with the model's memory
                elif self._open and not self._continues(record):
                    self._close(heartbeat)
                self._open.append((place, record if isinstance(place, int) else replace(record, seq=0)))
                if record.time == interval_end(record, self._seconds):
                    self._close(heartbeat)
        except StoreError:
            self._rewind()
            raise
        finally:
            if made != self._made:
                self._publish()
        return bool(found) or self._records.is_lost()

    def _interrupts(self, record: Record) -> bool:
        """Whether it fills an earlier gap, while the open interval is still being recorded."""
        last = self._open[-1][1]
        return "backfilled" in record.flags and "backfilled" not in last.flags and record.time <= last.time

    def _continues(self, record: Record) -> bool:
        last = self._open[-1][1]
        end = interval_end(last, self._seconds)
        return last.time < record.time and interval_end(record, self._seconds) == end

    def _close(self, heartbeat: Heartbeat) -> None:
        place, records = self._open[-1][0], [record for _, record in self._open]
        estimate = self._estimator.estimate(records, heartbeat) if self._failures < _TRIES else None
        if estimate:
            self._totals.fill(estimate, heartbeat.stop_check)
            self._context.health.clear("estimator")
            self._made += 1
            self._newest = self._newest if "backfilled" in estimate.flags else estimate
        with self._context.store.lock:
            self._totals.hold()
            if estimate and not (isinstance(place, int) and self._records.is_lost()):  # a new store has them again
                self._context.store.hold(estimate)
            self._records.done(place)
        self._open, self._failures = [], 0

    def _publish(self) -> None:
        self._context.store.commit()
        self._context.latest.stored.post(None)
        if self._newest:
            self._context.latest.estimate.post(self._newest)
            self._newest = None
