"""The worker that diagnoses the station each night, and turns what is still wrong into warnings."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Callable, Iterator

import structlog

from heliolog.config.times import DAY, HOUR, round_down
from heliolog.estimator.diagnosis.digest import Digest
from heliolog.estimator.diagnosis.findings import Finding
from heliolog.estimator.diagnosis.survey import Diagnosis, diagnose

from ...archive.archive import Archive
from ...archive.documents.diagnosis import (
    DIAGNOSIS,
    DIAGNOSIS_DAY,
    DIAGNOSIS_KEY,
    WINDOW_DAYS,
    DiagnosisBasis,
    DiagnosisResult,
    day_key,
)
from ...archive.store import Store, StoreError
from ...context import Context
from ...runtime.supervisor import Heartbeat, Stopped
from ...runtime.turns import Turns
from .days import DigestedDays, cleaning_times

_LOOK_SECONDS = 600  # between two looks at whether anything has changed
_REST_SECONDS = 0.001  # after each piece of work, which leaves the interpreter to the pollers
_FEWEST_DAYS = 3  # fewer show nothing that the alarms do not
_OUT_OF_SEASON = 30 * DAY  # a shadow not seen for this long needs no warning, though it will be back
_ALARMED_LIVE = ("dead", "stuck", "swapped")  # these have alarms of their own within minutes

log = structlog.get_logger()


class DiagnosisWorker:
    """Runs when a day has ended, and after an import, a correction, a noted cleaning or a new station file."""

    name = "diagnosis"

    def __init__(self, context: Context) -> None:
        self._context = context
        self._turns = Turns(context.latest.record, _LOOK_SECONDS)
        self._warned: set[str] = set()

    def run(self, heartbeat: Heartbeat) -> None:
        """Look at each turn whether a diagnosis is due, until the daemon stops."""
        for _ in self._turns.until_stopped(heartbeat):
            try:
                with contextlib.suppress(StoreError, Stopped):  # health says what is wrong with the store
                    self._diagnose_if_due(heartbeat)
                self._context.health.clear("job.diagnosis")
            except Exception as error:  # advice is not worth a restart of the station
                message = f"failed and will be tried again: {error!r}"
                self._context.health.fault("job.diagnosis", message, exc_info=True)

    def _diagnose_if_due(self, heartbeat: Heartbeat) -> None:
        """Announce the stored result, and make a new one if anything that it rests on has changed."""
        context = self._context

        def pause() -> None:
            """Give way to the estimator's replay and to the pollers. At a stop, the digests made so far are kept."""
            heartbeat.wait_while(lambda: context.latest.replaying.value)
            time.sleep(_REST_SECONDS)

        archive = context.archive(pause)
        basis = self._present_basis(archive)
        result = DIAGNOSIS.get(context.store, DIAGNOSIS_KEY)
        if result and result.basis and result.basis.place == basis.place:
            self._announce(result)
        has_enough_days = archive.extent_of_rows(basis.before - (_FEWEST_DAYS - 1) * DAY) is not None
        if (result and result.basis == basis) or not has_enough_days:
            return

        diagnosis = diagnose_stored_days(archive, context.store, basis.before, pause)
        end = diagnosis.end or basis.before
        result = DiagnosisResult(end, diagnosis.days, diagnosis.findings, diagnosis.undecided, basis)
        DIAGNOSIS.put(context.store, DIAGNOSIS_KEY, result)
        self._announce(result)
        log.info("diagnosed", days=result.days, findings=len(result.findings), undecided=len(result.undecided))

    def _present_basis(self, archive: Archive) -> DiagnosisBasis:
        """Return all that a diagnosis made now would depend on."""
        station = self._context.config.station
        solar_midnight = -round(station.longitude / 15) * HOUR  # in UTC, to the hour, as a digest's day has it
        return DiagnosisBasis(
            before=round_down(self._context.clock.now() - solar_midnight, DAY) + solar_midnight,
            place=(station.latitude, station.longitude),
            revision=self._context.store.revision,
            amendment=archive.amendment,
            cleanings=len(archive.cleanings()),
        )

    def _announce(self, result: DiagnosisResult) -> None:
        """Give the quality checks a result's findings, and warn of each that still stands."""
        context = self._context
        findings = tuple(finding for finding in result.findings if finding.channel in context.catalogue)
        context.latest.findings.post(findings)
        standing: defaultdict[str, list[Finding]] = defaultdict(list)
        for finding in findings:
            if finding.ongoing and finding.kind not in _ALARMED_LIVE and result.time - finding.end < _OUT_OF_SEASON:
                standing[f"{finding.kind}.{finding.channel}"].append(finding)
        for key, alike in standing.items():
            context.health.warn(key, ". Also, ".join(finding.message for finding in alike), channel=alike[0].channel)
        for key in self._warned - standing.keys():
            context.health.clear(key)
        self._warned = set(standing)


def diagnose_stored_days(archive: Archive, store: Store, before: int, pause: Callable[[], None]) -> Diagnosis:
    """Bring the stored digests up to date, and diagnose the days that had ended by the time `before`.

    `pause` is called now and then, and may raise to end the run.
    """
    days = DigestedDays(archive)
    numbers = []
    if extent := days.extent(before):
        first, last = extent
        for day in days.between(max(first, last - WINDOW_DAYS + 1), last):
            pause()
            if day.is_new:
                DIAGNOSIS_DAY.put(store, day_key(day.number), day.document)
            numbers.append(day.number)
    # By count and not by date, so that a day with the clock far ahead costs one digest and not all of them.
    keys = DIAGNOSIS_DAY.keys(store)
    if len(keys) > WINDOW_DAYS:
        DIAGNOSIS_DAY.discard(store, before=keys[-WINDOW_DAYS - 1])
    digests = _StoredDigests(store, numbers, pause)
    return diagnose(digests, days.site, days.sensors, cleaning_times(archive, days.sensors))


class _StoredDigests:
    """Some days' digests, read from the store one at a time on each pass over them."""

    def __init__(self, store: Store, days: list[int], pause: Callable[[], None]) -> None:
        self._store = store
        self._days = days
        self._pause = pause

    def __iter__(self) -> Iterator[Digest]:
        for day in self._days:
            self._pause()
            document = DIAGNOSIS_DAY.get(self._store, day_key(day))
            if document and document.digest:
                yield document.digest
