"""The command line of `install.sh`."""

import argparse
import fcntl
import os
import sys
from pathlib import Path

from . import actions, bundle
from .shell import Failure

SOURCE = Path(__file__).resolve().parents[2]  # the clone or the bundle that holds this script

_EXIT_NOT_UP = 1
_EXIT_STOPPED = 2


def main() -> None:
    """Do what the command line asks, and exit with a status that says how it went."""
    parser = _make_parser()
    options = parser.parse_args()
    if (options.machine or options.python) and not options.bundle:
        parser.error("--machine and --python go with --bundle")
    os.umask(0o022)
    os.environ.pop("PYTHONPATH", None)
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    try:
        succeeded = _perform_action(options)
    except (Failure, OSError) as error:
        parser.exit(_EXIT_STOPPED, f"install.sh: {error}\n")
    except KeyboardInterrupt:
        parser.exit(_EXIT_STOPPED, "install.sh: interrupted\n")
    sys.exit(0 if succeeded else _EXIT_NOT_UP)


def _make_parser() -> argparse.ArgumentParser:
    """Return the parser of the script's options."""
    parser = argparse.ArgumentParser(
        prog="install.sh",
        description="Install or upgrade heliolog, from the clone or the bundle that holds this script.",
        epilog="Exits 1 if the service did not come up, and 2 if something stopped the script.",
        allow_abbrev=False,
    )
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--backup", type=Path, metavar="FILE", help="where an upgrade puts its backup")
    action.add_argument("--rollback", action="store_true", help="go back to the version before the last upgrade")
    action.add_argument("--uninstall", action="store_true", help="remove the program; keep the settings and the data")
    action.add_argument("--bundle", type=Path, metavar="FOLDER", help="write an archive for a station with no internet")
    parser.add_argument("--machine", choices=bundle.MACHINES, help="the bundle's processor (default: this one's)")
    parser.add_argument("--python", metavar="3.N", help="the bundle's Python: 3.11 on Bookworm, 3.13 on Trixie")
    return parser


def _perform_action(options: argparse.Namespace) -> bool:
    """Write a bundle, uninstall, go back or install. Return False if the service did not come up."""
    if options.bundle:
        bundle.write(SOURCE, options.bundle, options.machine, options.python)
        return True
    if os.geteuid() != 0:
        raise Failure("this needs root; run it with sudo")
    _lock_out_other_installers()
    if options.uninstall:
        actions.uninstall()
        return True
    if options.rollback:
        return actions.roll_back()
    return actions.install(SOURCE, options.backup)


def _lock_out_other_installers() -> None:
    """Take a lock that is held until this process ends. Raises Failure if another installer has it."""
    try:
        fcntl.flock(os.open("/opt", os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise Failure("another install.sh is running; wait for it") from None


main()
