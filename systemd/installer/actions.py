"""Installing, upgrading, going back and removing, each as its steps in order.

An upgrade has two halves. In the first, the version in use runs on while the new one is built beside it, checks the
station file and makes a backup. A failure there removes the new version and changes nothing else. In the second, the
service is stopped, the link is switched, and the new version is watched until it has stored a record. A failure there
takes the station back to the old version, just as `--rollback` does.
"""

import shutil
import signal
from collections.abc import Collection
from pathlib import Path

from . import bundle, releases, service, store
from .releases import STATION_FILE, Release
from .shell import Failure, attempt, run, say

_MEGABYTE = 10**6
_SPARE_BYTES = 50 * _MEGABYTE  # that must stay free, for the daemon to record on with
_LEFT_OFF = "The service was stopped and disabled, and stays so. To start it: sudo systemctl enable --now heliolog"


def install(source: Path, backup: Path | None) -> bool:
    """Install or upgrade from the clone or bundle in `source`. Return False if the service did not come up.

    An upgrade backs the store up to `backup`, or else to the installer's own folder of backups.
    """
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    bundle.check(source)
    service.check_station_file()
    old = releases.in_use()
    say("Installing the packages. On a Raspberry Pi this takes some minutes ...")
    new = releases.build(source)
    try:
        service.make_user()
        instruments = _prepare_upgrade(old, new, backup) if STATION_FILE.exists() else set()
        is_first_install = old is None or not STATION_FILE.exists()
        is_wanted = is_first_install or service.is_wanted()
        if old:
            releases.keep_as_way_back(old, new)
    except BaseException:
        releases.remove(new)
        say("Nothing that is in use was changed.")
        raise

    should_start = is_wanted and STATION_FILE.exists() and service.booted()
    previous = new.previous
    failure = _put_into_use(new, instruments, should_enable=is_first_install, should_start=should_start)
    if failure:
        say(f"heliolog {new.version} has not come up: {failure}")
        if previous and previous.runs():
            _go_back(new, previous, should_start, trusted=False)
        else:
            say("There is no working version to go back to, so it stays installed. See: journalctl -u heliolog")
        return False

    if previous and previous.version == new.version and previous.previous:
        releases.inherit_way_back(previous, new)
    releases.prune(new)
    _tell_of_success(new, has_started=should_start, is_wanted=is_wanted)
    return True


def roll_back() -> bool:
    """Go back to the version before the last upgrade. Return False if that version did not come up."""
    release = releases.in_use()
    if release is None or release.previous is None:
        raise Failure("no earlier version is kept here")
    if not release.previous.runs():
        raise Failure(f"heliolog {release.previous.version} no longer runs, as after an upgrade of Python")
    service.check_station_file()
    service.check_nothing_is_held(service.health(release))
    should_start = service.is_wanted() and STATION_FILE.exists() and service.booted()
    return _go_back(release, release.previous, should_start)


def uninstall() -> None:
    """Stop the service and remove the program. The settings and the data stay, and so does the user who owns them."""
    service.stop()
    attempt("systemctl", "disable", service.UNIT)
    if releases.IN_USE.is_dir() and not releases.IN_USE.is_symlink():
        shutil.rmtree(releases.IN_USE)
    for path in (*releases.SYSTEM_FILES, releases.COMMAND, releases.IN_USE):
        path.unlink(missing_ok=True)
    if releases.RELEASES.exists():
        shutil.rmtree(releases.RELEASES)
    service.reload()
    kept = [str(path) for path in (STATION_FILE.parent, service.DATA, releases.BACKUPS) if path.exists()]
    message = "Removed heliolog."
    if kept:
        message += f" The settings and the data are kept: {', '.join(kept)}."
    say(message)


def _prepare_upgrade(old: Release | None, new: Release, backup: Path | None) -> set[str]:
    """Have the new version check the station file and back up the store. Return the instruments that answer now."""
    say(run(*new.command("check"), failure=f"heliolog {new.version} does not accept the station file"))
    shutil.copyfile(STATION_FILE, new.earlier_station_file)
    store_path = Path(releases.setting("storage.path", new))
    if store_path.exists():
        _back_up(store_path, old, new, backup)
    health = service.health(new)  # its `status` reaches a daemon of any version
    service.check_nothing_is_held(health)
    return service.instruments_in_state(health, "ok")


def _back_up(store_path: Path, old: Release | None, new: Release, backup: Path | None) -> None:
    """Back up the store before an upgrade, if there is room for that and for going back. Raises Failure if not."""
    if backup is None:
        releases.BACKUPS.mkdir(0o700, parents=True, exist_ok=True)
        backup = releases.BACKUPS / f"before-upgrade-{new.folder.name}.backup"
    backup = backup.resolve()
    copies = [backup]
    if old and store.format_of(store_path) != new.store_format:
        copies.append(store_path.resolve())  # going back would make a copy beside the store, in the old format
    _check_room(store.size_of(store_path), copies)
    # This is the new version's command, since 0.1.0 has none. It leaves the store's format as it is.
    say(run(*new.command("backup", backup), failure="the backup failed"))
    new.backup.symlink_to(backup)
    others = [old] if old else []
    releases.prune_backups(new, *others)  # or each failed try would leave a backup behind


def _check_room(store_bytes: int, copies: list[Path]) -> None:
    """Raise Failure unless a copy of the store fits at each of these paths, since a full disk would cost records."""
    disks = [copy.parent.stat().st_dev for copy in copies]
    for copy, disk in zip(copies, disks, strict=True):
        needed = store_bytes * disks.count(disk) + _SPARE_BYTES
        free = shutil.disk_usage(copy.parent).free
        if free < needed:
            raise Failure(
                f"the disk under {copy.parent} has {free // _MEGABYTE} MB free, and the backup and the way back need "
                f"{needed // _MEGABYTE} MB there; free some, or put the backup on another disk with --backup FILE"
            )


def _put_into_use(new: Release, instruments: Collection[str], *, should_enable: bool, should_start: bool) -> str | None:
    """Stop the service, switch to a release and start it. Return what went wrong, or None if nothing did.

    It raises nothing, even if the script is interrupted, so that the caller never leaves the station stopped.
    """
    try:
        service.stop()
        releases.switch_to(new)
        if should_enable:
            run("systemctl", "enable", service.UNIT)
        service.reload()
        if not should_start:
            return None
        say(f"Starting {new.version}, and waiting for its first record ...")
        return service.start(new, instruments)
    except (Exception, KeyboardInterrupt) as error:
        return str(error) or "the script was interrupted"


def _tell_of_success(new: Release, *, has_started: bool, is_wanted: bool) -> None:
    """Print what was installed, and what the user should do next."""
    message = f"Installed heliolog {new.version}."
    if new.previous:
        message += f" --rollback returns to {new.previous.version}."
    say(message)
    if not STATION_FILE.exists():
        say(f"Next:\n  sudo heliolog scan\n  sudo heliolog init --config {STATION_FILE}")
        say("  sudo systemctl start heliolog")
    elif has_started:
        say(f"It is running. See: sudo heliolog status --config {STATION_FILE}")
    elif not is_wanted:
        say(_LEFT_OFF)


def _go_back(new: Release, old: Release, should_start: bool, *, trusted: bool = True) -> bool:
    """Put `old` into use again, and start it if `should_start`.

    If it does not come up, this keeps `new` and returns False. Otherwise it removes `new` and returns True. Signals to
    stop are ignored from here on. `trusted` says whether `new` ever ran properly, so that a store which it began is
    worth keeping.
    """
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):  # half way back, nothing would be recording
        signal.signal(number, signal.SIG_IGN)
    say(f"Going back to {old.version} ...")
    draft = STATION_FILE.with_name(f".{STATION_FILE.name}.part")
    try:
        _switch_back(new, old, draft, trusted)
    except Exception:
        if should_start:
            attempt("systemctl", "start", "--no-block", service.UNIT)
        say(f"heliolog {(releases.in_use() or new).version} stays in use.")
        raise
    finally:
        draft.unlink(missing_ok=True)
    service.reload()
    if should_start and (failure := service.start(old)):
        say(f"heliolog {old.version} is back, but has not come up: {failure}")
        return False
    releases.remove(new)
    ending = ", and running." if should_start else "."
    say(f"heliolog {old.version} is back{ending}")
    return True


def _switch_back(new: Release, old: Release, draft: Path, trusted: bool) -> None:
    """Stop the service, make the store and the station file such as `old` can read, and switch the links to `old`."""
    store_path = None
    refusal = None
    if STATION_FILE.exists():
        store_path = Path(releases.setting("storage.path", old, new))
        refusal = _draft_station_file_if_refused(new, old, store_path, draft)
    service.stop()
    if store_path and old.store_format == 1:
        _revert_store(new, old, store_path, trusted)
    if refusal:
        _replace_station_file(draft, refusal)
    releases.switch_to(old)


def _draft_station_file_if_refused(new: Release, old: Release, store_path: Path, draft: Path) -> str | None:
    """Return why `old` refuses the station file, or None if it accepts it.

    After a refusal, the station file from before the upgrade is written to `draft`. Raises Failure if that will not do
    either.
    """
    reason = old.refusal(STATION_FILE)
    if reason is None:
        return None
    refusal = f"{old.version} does not accept the station file:\n{reason}"
    if new.earlier_station_file.exists():
        run("cp", "--preserve", STATION_FILE, draft)  # for its owner and mode
        shutil.copyfile(new.earlier_station_file, draft)
        # With another store, the records since the upgrade would be left behind, and their `seq` used again.
        if old.refusal(draft) is None and Path(releases.setting("storage.path", old, file=draft)) == store_path:
            return refusal
    raise Failure(f"{refusal}\nFix that, and run: sudo {releases.IN_USE}/systemd/install.sh --rollback")


def _replace_station_file(draft: Path, refusal: str) -> None:
    """Put `draft` in the place of the station file, keep a copy of the one that was refused, and tell the user."""
    kept = f"{STATION_FILE}.rolled-back-{releases.stamp()}"
    run("cp", "--preserve", STATION_FILE, kept)
    run("sync", draft, kept)
    draft.replace(STATION_FILE)
    say(f"{refusal}\nSo the file from before the upgrade is back, without any of your changes since.")
    say(f"Yours is kept as {kept}.")


def _revert_store(new: Release, old: Release, store_path: Path, trusted: bool) -> None:
    """Put the store back into format 1 unless it has that still, and tell the user what became of it."""
    store_format = store.format_of(store_path)
    if store_format == 1:
        return
    if not store_format and not new.backup.exists():
        return  # there is nothing to make it from
    aside = Path(f"{store_path.resolve()}.rolled-back-{releases.stamp()}")
    reverted = store.revert(store_path, new.backup, aside, trusted=trusted)
    say(f"The store is in {old.version}'s format again, with {reverted.records} records.")
    if reverted.whole:
        say("Notes, corrections, imports and alarms stay in it unused, until the next upgrade.")
        say(f"{reverted.aside} is a copy in the later format, which you may delete.")
    else:
        say("It was damaged or replaced after the upgrade, so SOME OF WHAT CAME AFTER THE BACKUP MAY BE MISSING.")
        if reverted.aside:
            say(f"Keep {reverted.aside}, which `heliolog export --store` of {new.version} reads as far as it can.")
