"""Installing, upgrading, going back and removing, each as its steps in order."""

import shutil
import signal
from pathlib import Path

from . import bundle, releases, service, store
from .releases import STATION_FILE, Release
from .shell import Failure, attempt, run, say

_SPARE_BYTES = 50_000_000  # for the daemon to record on with
_LEFT_OFF = "The service was stopped and disabled, and stays so. To start it: sudo systemctl enable --now heliolog"


def install(source: Path, backup: Path | None) -> bool:
    """False if the service did not come up. What is in use runs on until the new version is ready."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    bundle.check(source)
    service.check_station_file()
    old = releases.in_use()
    say("Installing the packages. On a Raspberry Pi this takes some minutes ...")
    new = releases.build(source)
    try:
        service.make_user()
        instruments = _prepare(old, new, backup) if STATION_FILE.exists() else set()
        first = old is None or not STATION_FILE.exists()
        wanted = first or service.wanted()
        if old:
            releases.keep(old, new)
    except BaseException:
        releases.remove(new)
        say("Nothing that is in use was changed.")
        raise
    starts, previous = wanted and STATION_FILE.exists() and service.booted(), new.previous
    try:
        service.stop()
        releases.switch_to(new)
        if first:
            run("systemctl", "enable", service.UNIT)
        service.reload()
        if starts:
            say(f"Starting {new.version}, and waiting for its first record ...")
        failure = service.start(new, instruments) if starts else None
    except (Exception, KeyboardInterrupt) as error:  # whatever it is, the station must not be left stopped
        failure = str(error) or "the script was interrupted"
    if failure:
        say(f"heliolog {new.version} has not come up: {failure}")
        if previous and previous.runs():
            _go_back(new, previous, starts, trusted=False)
        else:
            say("There is no working version to go back to, so it stays installed. See: journalctl -u heliolog")
        return False
    if previous and previous.version == new.version and previous.previous:
        releases.pass_over(previous, new)
    releases.prune(new)
    say(
        f"Installed heliolog {new.version}."
        + (f" --rollback returns to {new.previous.version}." if new.previous else "")
    )
    if not STATION_FILE.exists():
        say(f"Next:\n  sudo heliolog scan\n  sudo heliolog init --config {STATION_FILE}")
        say("  sudo systemctl start heliolog")
    elif starts:
        say(f"It is running. See: sudo heliolog status --config {STATION_FILE}")
    elif not wanted:
        say(_LEFT_OFF)
    return True


def roll_back() -> bool:
    """False if the earlier version did not come up."""
    release = releases.in_use()
    if release is None or release.previous is None:
        raise Failure("no earlier version is kept here")
    if not release.previous.runs():
        raise Failure(f"heliolog {release.previous.version} no longer runs, as after an upgrade of Python")
    service.check_station_file()
    service.check_nothing_is_held(service.health(release))
    return _go_back(release, release.previous, service.wanted() and STATION_FILE.exists() and service.booted())


def uninstall() -> None:
    """The user stays as well, since it owns the data."""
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
    say("Removed heliolog." + (f" The settings and the data are kept: {', '.join(kept)}." if kept else ""))


def _prepare(old: Release | None, new: Release, backup: Path | None) -> set[str]:
    """Check the station file and back up. Returns the instruments that answer now."""
    say(run(*new.command("check"), failure=f"heliolog {new.version} does not accept the station file"))
    shutil.copyfile(STATION_FILE, new.earlier_station_file)
    if (path := Path(releases.setting("storage.path", new))).exists():
        if backup is None:
            releases.BACKUPS.mkdir(0o700, parents=True, exist_ok=True)
            backup = releases.BACKUPS / f"before-upgrade-{new.folder.name}.backup"
        backup = backup.resolve()
        way_back = [path.resolve()] if old and store.format_of(path) != new.store_format else []
        _check_room(store.size_of(path), [backup, *way_back])
        # The new version's command, since 0.1.0 has none. It leaves the store's format as it is.
        say(run(*new.command("backup", backup), failure="the backup failed"))
        new.backup.symlink_to(backup)
        releases.prune_backups(new, *filter(None, [old]))  # or each failed try would leave one
    service.check_nothing_is_held(now := service.health(new))  # which reaches a daemon of any version
    return service.answering(now)


def _check_room(size: int, copies: list[Path]) -> None:
    """A copy of the store that filled its disk would cost records."""
    disks = [each.parent.stat().st_dev for each in copies]
    for copy, disk in zip(copies, disks, strict=True):
        needed, free = size * disks.count(disk) + _SPARE_BYTES, shutil.disk_usage(copy.parent).free
        if free < needed:
            raise Failure(
                f"the disk under {copy.parent} has {free // 10**6} MB free, and the backup and the way back need "
                f"{needed // 10**6} MB there; free some, or put the backup on another disk with --backup FILE"
            )


def _go_back(new: Release, old: Release, starts: bool, *, trusted: bool = True) -> bool:
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):  # half way back, nothing would be recording
        signal.signal(number, signal.SIG_IGN)
    say(f"Going back to {old.version} ...")
    draft = STATION_FILE.with_name(f".{STATION_FILE.name}.part")
    try:
        path = Path(releases.setting("storage.path", old, new)) if STATION_FILE.exists() else None
        refusal = path and _refusal(new, old, path, draft)
        service.stop()
        if path and old.store_format == 1:
            _revert_store(new, old, path, trusted)
        if refusal:
            run("cp", "--preserve", STATION_FILE, kept := f"{STATION_FILE}.rolled-back-{releases.stamp()}")
            run("sync", draft, kept)
            draft.replace(STATION_FILE)
            say(f"{refusal}\nSo the file from before the upgrade is back, without any of your changes since.")
            say(f"Yours is kept as {kept}.")
        releases.switch_to(old)
    except Exception:
        if starts:
            attempt("systemctl", "start", "--no-block", service.UNIT)
        say(f"heliolog {(releases.in_use() or new).version} stays in use.")
        raise
    finally:
        draft.unlink(missing_ok=True)
    service.reload()
    if starts and (failure := service.start(old)):
        say(f"heliolog {old.version} is back, but has not come up: {failure}")
        return False
    releases.remove(new)
    say(f"heliolog {old.version} is back" + (", and running." if starts else "."))
    return True


def _refusal(new: Release, old: Release, path: Path, draft: Path) -> str | None:
    """Why `old` refuses the station file, if it does. `draft` is then the earlier file, which it accepts."""
    if (refusal := old.refusal(STATION_FILE)) is None:
        return None
    refusal = f"{old.version} does not accept the station file:\n{refusal}"
    if new.earlier_station_file.exists():
        run("cp", "--preserve", STATION_FILE, draft)  # for its owner and mode
        shutil.copyfile(new.earlier_station_file, draft)
        # With another store, the records since would be left behind, and their `seq` used again.
        if old.refusal(draft) is None and Path(releases.setting("storage.path", old, file=draft)) == path:
            return refusal
    raise Failure(f"{refusal}\nFix that, and run: sudo {releases.IN_USE}/systemd/install.sh --rollback")


def _revert_store(new: Release, old: Release, path: Path, trusted: bool) -> None:
    if (number := store.format_of(path)) == 1 or not (number or new.backup.exists()):
        return  # it was never changed, or there is nothing to make it from
    done = store.revert(path, new.backup, Path(f"{path.resolve()}.rolled-back-{releases.stamp()}"), trusted=trusted)
    say(f"The store is in {old.version}'s format again, with {done.records} records.")
    if done.whole:
        say("Notes, corrections, imports and alarms stay in it unused, until the next upgrade.")
        say(f"{done.aside} is a copy in the later format, which you may delete.")
    else:
        say("It was damaged or replaced after the upgrade, so SOME OF WHAT CAME AFTER THE BACKUP MAY BE MISSING.")
        if done.aside:
            say(f"Keep {done.aside}, which `heliolog export --store` of {new.version} reads as far as it can.")
