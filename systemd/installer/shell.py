"""Running other programs, and printing to the terminal."""

import contextlib
import os
import subprocess
from collections.abc import Mapping

_STANDARD_OUTPUT = 1
_LINES_OF_FAILURE = 30  # of a failed program's output that are shown


class Failure(Exception):
    """An error that ends the script, with a message for its user."""


def say(text: str) -> None:
    """Print a line, ignoring any error, so that an upgrade goes on when the connection to its terminal drops."""
    with contextlib.suppress(OSError):
        os.write(_STANDARD_OUTPUT, f"{text}\n".encode(errors="replace"))


def attempt(*command: object, env: Mapping[str, str] | None = None) -> subprocess.CompletedProcess[str]:
    """Run a program with `env` added to its environment, and return its exit status and output even if it fails."""
    return subprocess.run(
        [str(word) for word in command],
        env={**os.environ, **(env or {})},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )


def run(*command: object, failure: str = "", env: Mapping[str, str] | None = None) -> str:
    """Run a program, and return its standard output.

    If it fails, raises Failure with the text `failure`, or else the command, and the last lines that it printed.
    """
    result = attempt(*command, env=env)
    if result.returncode != 0:
        headline = failure or " ".join(map(str, command)) + " failed"
        last_lines = (result.stdout + result.stderr).strip().splitlines()[-_LINES_OF_FAILURE:]
        raise Failure("\n  ".join([f"{headline}:", *last_lines]))
    return result.stdout.strip()
