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
    """Estimates each interval in order, including any that a stop, a slow start or a failure has missed."""

    name = "estimator"

    def __init__(self, context: Context) -> None:
        self._context = context
        self._seconds = context.config.timing.estimate_seconds
        self._records = Follower(context.store, ESTIMATOR, Record)
        self._estimator = LiveEstimator(context)
        self._totals = DayTotals(context)
        self._open: list[tuple[Place, Record]] = []  # of the interval that is not closed yet
        self._newest: Estimate | None = None  # that has not been posted yet
        self._estimate_count = 0
        self._failures = 0  # at the open interval
        self._signal = context.clock.signal()
        context.latest.record.listen(self._signal.set)
        context.latest.stored.listen(self._signal.set)  # backfilled records

    def run(self, heartbeat: Heartbeat) -> None:
        """Take a turn whenever there are new records, until the daemon stops."""
        heartbeat.wake = self._signal.set
        with contextlib.suppress(Stopped):
            self._turn(heartbeat)
            while self._signal.wait(heartbeat):
                self._turn(heartbeat)

    def _turn(self, heartbeat: Heartbeat) -> None:
        """Estimate all that is waiting. After an unexpected failure, the next turn starts afresh."""
        try:
            while self._read_on(heartbeat) and heartbeat.beat():
                pass
            if not self._estimator.is_warm and not self._failures:
                self._warm_up(heartbeat)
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

    def _warm_up(self, heartbeat: Heartbeat) -> None:
        """Replay the model's memory before the first interval ends, so that its estimate is not late."""
        if self._open:
            _, first = self._open[0]
            self._estimator.warm_up(first.time, first.seq, heartbeat)
        else:
            self._estimator.warm_up(int(self._context.clock.now()) + 1, 0, heartbeat)

    def _rewind(self) -> None:
        """Go back to the record after the last closed interval."""
        self._open = []
        self._records.rewind()

    def _read_on(self, heartbeat: Heartbeat) -> bool:
        """Estimate the intervals that the next records complete. Return whether there may be more."""
        if self._records.is_lost():
            self._rewind()
        batch = self._records.read(_BATCH)
        count_before = self._estimate_count
        try:
            for place, record in batch:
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
            if self._estimate_count != count_before:
                self._publish()
        return bool(batch) or self._records.is_lost()

    def _interrupts(self, record: Record) -> bool:
        """Tell whether a record fills an earlier gap, while the open interval is still being recorded."""
        last = self._open[-1][1]
        return "backfilled" in record.flags and "backfilled" not in last.flags and record.time <= last.time

    def _continues(self, record: Record) -> bool:
        """Tell whether a record comes later in the open interval."""
        last = self._open[-1][1]
        end = interval_end(last, self._seconds)
        return last.time < record.time and interval_end(record, self._seconds) == end

    def _close(self, heartbeat: Heartbeat) -> None:
        """Estimate the open interval, and have the next commit store that with the day's totals and the cursor."""
        place, _ = self._open[-1]
        records = [record for _, record in self._open]
        estimate = self._estimator.estimate(records, heartbeat) if self._failures < _TRIES else None
        if estimate:
            self._totals.fill(estimate, heartbeat.stop_check)
            self._context.health.clear("estimator")
            self._estimate_count += 1
            if "backfilled" not in estimate.flags:
                self._newest = estimate
        with self._context.store.lock:
            self._totals.hold()
            if estimate and not (isinstance(place, int) and self._records.is_lost()):  # a new store has them again
                self._context.store.hold(estimate)
            self._records.done(place)
        self._open = []
        self._failures = 0

    def _publish(self) -> None:
        """Commit the new estimates, and post the newest to the outputs."""
        self._context.store.commit()
        self._context.latest.stored.post(None)
        if self._newest:
            self._context.latest.estimate.post(self._newest)
            self._newest = None
