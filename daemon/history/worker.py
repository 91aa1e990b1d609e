"""The worker that keeps the summaries. Retention drops no row that it has not had."""

from collections.abc import Mapping

from ..archive.store import StoreError
from ..archive.store.reader import MEASURED, SUMMARIES
from ..context import Context
from ..estimating.live import Stopped, giving_way
from ..messages import Channel
from ..readings.readings import LEAN
from ..runtime.lean import give_back
from ..runtime.supervisor import Heartbeat
from ..runtime.turns import Turns
from .pending import summarised
from .summarising import steps

_SECONDS = 3600  # between two turns, to spare the card: a reader sums up the rest itself
_RECORDS = 900  # or this many, if that is sooner


class SummarisingWorker:
    """It goes on from where it was, so a store from an earlier release gets its summaries too."""

    name = "summaries"

    def __init__(self, context: Context, channels: Mapping[str, Channel]) -> None:
        self._context, self._channels = context, channels
        self._turns = Turns(context.latest.record, min(_SECONDS, _RECORDS * context.config.timing.record_seconds))
        for stream in MEASURED:
            context.store.follow(SUMMARIES, stream)

    def run(self, heartbeat: Heartbeat) -> None:
        context, wait = self._context, giving_way(self._context, heartbeat)
        for _ in self._turns.until_stopped(heartbeat):
            try:
                for _ in steps(context.store, context.config, self._channels, beat=wait, pieces=LEAN):
                    self._release()
                self._release()
            except (StoreError, Stopped):  # health says what is wrong with the store
                self._turns.retry()
            give_back()

    def _release(self) -> None:
        store = self._context.store
        with store.lock:
            for stream in MEASURED:
                store.move(SUMMARIES, stream, summarised(store, stream))
