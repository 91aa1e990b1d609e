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

_REMEMBERED_FIELDS = ("model", "serial_number", "calibration_date")
_JOB_SECONDS = 5
_DAYS_PER_YEAR = 365.25
_LATEST_CALIBRATION = date(9000, 1, 1)  # a later date could overflow when the years are added

log = structlog.get_logger()


class CalibrationDue(HealthReport, frozen=True):
    """Says in health when an instrument is next to be calibrated."""

    section = "instruments"
    calibration_due: str | None
    calibration_overdue: bool


def stated(device: Device, identity: Mapping[str, str]) -> dict[str, str]:
    """Return a device's entry in `meta`: its profile, and the identity that the instrument gave.

    The station file fills in a serial number that the instrument cannot tell. Of two calibration dates, the later wins.
    """
    entry = {"profile": device.profile, **identity}
    if device.serial_number:
        entry.setdefault("serial_number", device.serial_number)
    if device.calibration_date:
        entry["calibration_date"] = max(entry.get("calibration_date", ""), device.calibration_date.isoformat())
    return entry


def calibration_due(device: Device, identity: Mapping[str, str]) -> str | None:
    """Return the ISO date on which the next calibration is due, or None if that of the last is not known."""
    if "calibration_date" not in identity:
        return None
    calibrated = min(date.fromisoformat(identity["calibration_date"]), _LATEST_CALIBRATION)
    return (calibrated + timedelta(days=round(_DAYS_PER_YEAR * device.calibration_years))).isoformat()


def build(context: Context) -> Job:
    """Return the job that watches the identities. It works from `meta`, so that the pollers never touch the disk."""
    return Job("identities", _JOB_SECONDS, _IdentityWatch(context).run)


class _IdentityWatch:
    """Compares each instrument's identity with the one in the store, and warns when its calibration is overdue."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._identities: dict[str, dict[str, str]] = {}  # by device
        self._unsaved: set[str] = set()
        self._last_checked: tuple[object, str] | None = None  # the instruments in `meta`, and the date

    def run(self) -> None:
        """Check every device if `meta` or the date has changed, and store the identities that are new."""
        context = self._context
        instruments = context.description.meta.instruments
        today, _, _ = iso(context.clock.now()).partition("T")
        if self._last_checked != (instruments, today):
            self._last_checked = (instruments, today)
            for device in context.config.device:
                entry = stated(device, instruments.get(device.name, {}))
                self._update_identity(device.name, {key: entry[key] for key in _REMEMBERED_FIELDS if key in entry})
                self._check_calibration(device, today)
        with contextlib.suppress(StoreError):
            for name in list(self._unsaved):
                context.store.commit()  # the log's line first, or a power cut could lose the swap
                IDENTITY.put(context.store, name, Identity(self._identities[name]))
                self._unsaved.remove(name)

    def _update_identity(self, name: str, identity: dict[str, str]) -> None:
        """Remember a device's identity, and log a swap or a new calibration if it contradicts the one before."""
        before = self._known_identity(name)
        changed = {key for key in identity.keys() & before.keys() if identity[key] != before[key]}
        is_swapped = bool(changed - {"calibration_date"})
        if is_swapped:
            log.warning("instrument swapped", device=name, was=before, now=identity)
            self._hold_event("swap", f"{name} was swapped", before, identity)
        elif changed:
            self._hold_event("calibration", f"{name} has a new calibration", before, identity)
            log.info("instrument has a new calibration date", device=name, was=before, now=identity)
        self._identities[name] = identity if is_swapped else before | identity
        if self._identities[name] != before:
            self._unsaved.add(name)

    def _known_identity(self, name: str) -> dict[str, str]:
        """Return what is remembered of a device, from the store the first time. It is empty if nothing is."""
        if name not in self._identities:
            with contextlib.suppress(StoreError):
                stored = IDENTITY.get(self._context.store, name)
                self._identities[name] = stored.identity if stored else {}
        return self._identities.setdefault(name, {})

    def _hold_event(self, kind: str, headline: str, before: dict[str, str], after: dict[str, str]) -> None:
        """Hold a line for the station's log that gives both identities, without any unprintable characters."""
        text = f"{headline}: from {_describe(before)} to {_describe(after)}"
        printable = "".join(filter(str.isprintable, text))
        self._context.store.hold(Event(time=int(self._context.clock.now()), kind=kind, text=printable))

    def _check_calibration(self, device: Device, today: str) -> None:
        """Report to health when a device's calibration is due, with a warning if that was before `today`."""
        health = self._context.health
        due = calibration_due(device, self._identities[device.name])
        if due is None and device.name not in health.reports(CalibrationDue):
            return
        is_overdue = due is not None and due < today
        key = f"calibration.{device.name}"
        if is_overdue:
            fix = "recalibrate it, and give the device its new calibration_date"
            health.warn(key, f"{device.name} was due to be calibrated on {due}; {fix}")
        else:
            health.clear(key)
        health.report(CalibrationDue(due, is_overdue), device.name)


def _describe(identity: Mapping[str, str]) -> str:
    """Write an identity in words, such as `model SMP10, serial number 123`."""
    return ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in identity.items())
