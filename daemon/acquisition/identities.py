"""Remembers which instrument stands at each place, so that a swap is noticed, and watches calibration dates."""

import contextlib
from collections.abc import Mapping
from datetime import date, timedelta

import structlog

from heliolog.config.devices import Device

from ..archive.documents import IDENTITY, Identity
from ..archive.store import StoreError
from ..context import Context
from ..messages import Event, iso
from ..runtime.health import HealthReport
from ..runtime.jobs import Job

_KEPT = ("model", "serial_number", "calibration_date")

log = structlog.get_logger()


class CalibrationDue(HealthReport, frozen=True):
    """When an instrument is next to be calibrated."""

    section = "instruments"
    calibration_due: str | None
    calibration_overdue: bool


def stated(device: Device, identity: Mapping[str, str]) -> dict[str, str]:
    """A device's entry in `meta`. The station file fills in what the instrument cannot tell, or a later calibration."""
    entry = {"profile": device.profile, **identity}
    if device.serial_number:
        entry.setdefault("serial_number", device.serial_number)
    if device.calibration_date:
        entry["calibration_date"] = max(entry.get("calibration_date", ""), device.calibration_date.isoformat())
    return entry


def calibration_due(device: Device, identity: Mapping[str, str]) -> str | None:
    """The day on which the next calibration is due, if that of the last is known."""
    if "calibration_date" not in identity:
        return None
    calibrated = min(date.fromisoformat(identity["calibration_date"]), date(9000, 1, 1))
    return (calibrated + timedelta(days=round(365.25 * device.calibration_years))).isoformat()


def build(context: Context) -> Job:
    """The job. It works from `meta`, so that the pollers never touch the disk."""
    return Job("identities", 5, _Watch(context).run)


class _Watch:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._known: dict[str, dict[str, str]] = {}
        self._unsaved: set[str] = set()
        self._seen: tuple[object, str] | None = None

    def run(self) -> None:
        context = self._context
        instruments, today = context.description.meta.instruments, iso(context.clock.now())[:10]
        if self._seen != (instruments, today):
            self._seen = (instruments, today)
            for device in context.config.device:
                entry = stated(device, instruments.get(device.name, {}))
                self._compare(device.name, {key: entry[key] for key in _KEPT if key in entry})
                self._check_calibration(device, today)
        with contextlib.suppress(StoreError):
            for name in list(self._unsaved):
                context.store.commit()  # the log's line first, or a power cut could lose the swap
                IDENTITY.put(context.store, name, Identity(self._known[name]))
                self._unsaved.remove(name)

    def _compare(self, name: str, now: dict[str, str]) -> None:
        if name not in self._known:
            with contextlib.suppress(StoreError):
                remembered = IDENTITY.get(self._context.store, name)
                self._known[name] = remembered.identity if remembered else {}
        before = self._known.setdefault(name, {})
        changed = {key for key in now.keys() & before.keys() if now[key] != before[key]}
        if swapped := bool(changed - {"calibration_date"}):
            log.warning("instrument swapped", device=name, was=before, now=now)
            self._note("swap", f"{name} was swapped", before, now)
        elif changed:
            self._note("calibration", f"{name} has a new calibration", before, now)
            log.info("instrument has a new calibration date", device=name, was=before, now=now)
        self._known[name] = now if swapped else before | now
        if self._known[name] != before:
            self._unsaved.add(name)

    def _note(self, kind: str, what: str, before: dict[str, str], now: dict[str, str]) -> None:
        was, becomes = (", ".join(f"{k.replace('_', ' ')} {v}" for k, v in each.items()) for each in (before, now))
        text = "".join(filter(str.isprintable, f"{what}: from {was} to {becomes}"))
        self._context.store.hold(Event(time=int(self._context.clock.now()), kind=kind, text=text))

    def _check_calibration(self, device: Device, today: str) -> None:
        identity = self._known[device.name]
        due = calibration_due(device, identity)
        if due is None and device.name not in self._context.health.reports(CalibrationDue):
            return
        overdue = due is not None and due < today
        if overdue:
            fix = "recalibrate it, and give the device its new calibration_date"
            self._context.health.warn(
                f"calibration.{device.name}", f"{device.name} was due to be calibrated on {due}; {fix}"
            )
        else:
            self._context.health.clear(f"calibration.{device.name}")
        self._context.health.report(CalibrationDue(due, overdue), device.name)
