"""The worker that diagnoses the station each night, and turns what is still wrong into warnings."""

import contextlib
import time
from collections import defaultdict

import structlog

from heliolog.estimator.diagnosis.findings import Finding

from ...archive.store import StoreError
from ...context import Context
from ...estimating.live import Stopped, giving_way
from ...runtime.lean import give_back
from ...runtime.supervisor import Heartbeat
from ...runtime.turns import Turns
from .result import KEY, KIND, VERSION, Basis, Result, newest_result

_LOOK_SECONDS = 600  # between two looks at whether anything has changed
_REST_SECONDS = 0.001  # after each piece of work, which leaves the interpreter to the pollers
_LEAST_DAYS = 3  # fewer show nothing that the alarms do not, and the code takes memory once it is loaded
_OUT_OF_SEASON = 30 * 86400  # a shadow not seen for this long needs no warning, though it will be back
_LIVE = ("dead", "stuck", "swapped")  # these have alarms of their own within minutes

log = structlog.get_logger()


class DiagnosisWorker:
    """It runs when a day has ended, and after an import, a correction, a noted cleaning or a new station file."""

    name = "diagnosis"

    def __init__(self, context: Context) -> None:
        self._context, self._turns = context, Turns(context.latest.record, _LOOK_SECONDS)
        self._warned: set[str] = set()

    def run(self, heartbeat: Heartbeat) -> None:
        for _ in self._turns.until_stopped(heartbeat):
            try:
                with contextlib.suppress(StoreError, Stopped):  # health says what is wrong with the store
                    self._turn(heartbeat)
                self._context.health.clear("job.diagnosis")
            except Exception as error:  # advice is not worth a restart of the station
                message = f"failed and will be tried again: {error!r}"
                self._context.health.fault("job.diagnosis", message, exc_info=True)

    def _turn(self, heartbeat: Heartbeat) -> None:
        context, store = self._context, self._context.store
        station = context.config.station
        midnight = round(station.longitude / 15) * -3600  # as a digest's day has it
        before = (int(context.clock.now()) - midnight) // 86400 * 86400 + midnight
        cleanings = "SELECT count(*) FROM event WHERE json_extract(body, '$.kind') = 'cleaning'"
        place = station.latitude, station.longitude
        basis = Basis(before, place, store.revision, store.amendment(), store.query(cleanings)[0][0])
        result = newest_result(store)
        if result and result.basis and result.basis.place == place:
            self._announce(result)
        rows = "SELECT 1 FROM record WHERE time <= ?1 UNION ALL SELECT 1 FROM imported WHERE start < ?1 LIMIT 1"
        if (result and result.basis == basis) or not store.query(rows, before - (_LEAST_DAYS - 1) * 86400):
            return

        wait = giving_way(context, heartbeat)

        def pause() -> None:
            wait()  # at a stop, the digests made so far are kept
            time.sleep(_REST_SECONDS)

        from .daily import run

        found = run(context, before, pause)
        result = Result(VERSION, found.end or before, found.days, found.findings, found.undecided, basis)
        store.put(KIND, KEY, result)
        self._announce(result)
        give_back()
        log.info("diagnosed", days=found.days, findings=len(found.findings), undecided=len(found.undecided))

    def _announce(self, result: Result) -> None:
        context = self._context
        findings = tuple(each for each in result.findings if each.channel in context.channels)
        context.latest.findings.post(findings)
        standing: defaultdict[str, list[Finding]] = defaultdict(list)
        for each in findings:
            if each.ongoing and each.kind not in _LIVE and result.time - each.end < _OUT_OF_SEASON:
                standing[f"{each.kind}.{each.channel}"].append(each)
        for key, same in standing.items():
            context.health.warn(key, ". Also, ".join(each.message for each in same), channel=same[0].channel)
        for key in self._warned - standing.keys():
            context.health.clear(key)
        self._warned = set(standing)
