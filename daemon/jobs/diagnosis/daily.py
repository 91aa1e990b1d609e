"""One run of the daemon's diagnosis. It is imported only once there are days enough to look at."""

from collections.abc import Callable, Iterator

from heliolog.estimator.diagnosis.digest import Digest
from heliolog.estimator.diagnosis.survey import Diagnosis, diagnose

from ...context import Context
from ...readings import Readings
from .days import KIND, StoredDay, StoredDays, cleanings_of, key_of
from .result import WINDOW_DAYS


class _Stored:
    """The digests, read one at a time on each pass."""

    def __init__(self, context: Context, days: list[int], pause: Callable[[], None]) -> None:
        self._store, self._days, self._pause = context.store, days, pause

    def __iter__(self) -> Iterator[Digest]:
        for day in self._days:
            self._pause()
            if (stored := self._store.get(KIND, key_of(day), StoredDay)) and stored.digest:
                yield stored.digest


def run(context: Context, before: int, pause: Callable[[], None]) -> Diagnosis:
    """Of the days that ended by `before`. `pause` is called now and then, and may raise to end the run."""
    store = context.store
    days = StoredDays(Readings(store, context.config, context.description.meta.channels, pause))
    numbers = []
    if extent := days.extent(before):
        for day, stored, is_new in days.each(max(extent[0], extent[1] - WINDOW_DAYS + 1), extent[1]):
            pause()
            if is_new:
                store.put(KIND, key_of(day), stored)
            numbers.append(day)
    # By count and not by date, so that a day with the clock far ahead costs one digest and not all of them.
    query = "SELECT key FROM document WHERE kind = ? ORDER BY key DESC LIMIT 1 OFFSET ?"
    for (oldest,) in store.query(query, KIND, WINDOW_DAYS):
        store.discard(KIND, oldest)
    return diagnose(_Stored(context, numbers, pause), days.site, days.sensors, cleanings_of(store, days.sensors))
