"""The worker that keeps the stored summaries up to date. Retention drops no row that it has not had."""

from ..archive.store import StoreError
from ..archive.store.reader import MEASURED, SUMMARIES
from ..archive.summaries.pending import summarised_seq
from ..archive.summaries.updating import summarise_in_steps
from ..context import Context
from ..runtime.supervisor import Heartbeat, Stopped
from ..runtime.turns import Turns

_TURN_SECONDS = 3600  # between two updates, to spare the card: a reader sums up the rest itself
_TURN_RECORDS = 900  # or this many records, if that is sooner


class SummarisingWorker:
    """Goes on from where it was, so a store from an earlier release gets its summaries too."""

    name = "summaries"

    def __init__(self, context: Context) -> None:
        self._context = context
        seconds = min(_TURN_SECONDS, _TURN_RECORDS * context.config.timing.record_seconds)
        self._turns = Turns(context.latest.record, seconds)
        self._has_upgraded_old_days = False
        for stream in MEASURED:
            context.store.follow(SUMMARIES, stream)

    def run(self, heartbeat: Heartbeat) -> None:
        """Update the summaries at each turn, until the daemon stops."""
        for _ in self._turns.until_stopped(heartbeat):
            try:
                self._update(heartbeat)
            except (StoreError, Stopped):  # health says what is wrong with the store
                self._turns.retry()

    def _update(self, heartbeat: Heartbeat) -> None:
        """Store all that is pending. Only a restart changes what the old days lack, so they are looked at once."""
        context = self._context

        def let_replay_finish() -> None:
            """Wait while the estimator replays, since its next estimate is more urgent."""
            heartbeat.wait_while(lambda: context.latest.replaying.value)

        old_days = not self._has_upgraded_old_days
        for _ in summarise_in_steps(
            context.store, context.config, context.catalogue, old_days=old_days, stop_check=let_replay_finish
        ):
            self._release_to_retention()
            let_replay_finish()
        self._release_to_retention()
        self._has_upgraded_old_days = True

    def _release_to_retention(self) -> None:
        """Tell the store how far the summaries have got, so that it may drop the rows up to there."""
        store = self._context.store
        with store.lock:
            for stream in MEASURED:
                store.move(SUMMARIES, stream, summarised_seq(store, stream))
