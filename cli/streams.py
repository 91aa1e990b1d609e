"""What every command does when its standard output or standard error cannot be written.

A reader that leaves early, as `head` does, is no mistake. What is written from then on is dropped in silence, and the
command finishes its work and keeps its own exit code: a warning that nobody reads must not cut an import short, nor
turn the verdict of `status --check` into another. Only in the middle of a table is there no point in going on, and
`options.common.writing` uses `raising_on_closed_pipe` to notice that.

Any other failure of standard output, such as a full disk, loses results and so is a UserError. A failure of standard
error cannot be reported anywhere, so only that one write is dropped: the daemon's log resumes when there is room again.

The rules sit below `sys.stdout` and `sys.stderr`, so they hold for `print`, click, the log and the last flush at exit.
"""

import contextlib
import errno
import io
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO

from heliolog.config.errors import UserError


class _StandardOutput(io.FileIO):
    """The file under `sys.stdout`. After its first failure it drops whatever it is given."""

    has_failed = False
    raises_on_closed_pipe = False

    def write(self, data: Any, /) -> int:
        """Write the bytes, and return how many were taken. Raises UserError unless the reader has merely left."""
        if not self.has_failed:
            try:
                return super().write(data)
            except ConnectionError as error:  # a broken pipe, or the reset of a socket that some shells use as one
                self.has_failed = True
                if self.raises_on_closed_pipe:
                    raise BrokenPipeError(errno.EPIPE, error.strerror) from None
            except OSError as error:
                self.has_failed = True
                raise UserError(_explain(error)) from None
        return len(data)


class _StandardError(io.FileIO):
    """The file under `sys.stderr`. It drops what it cannot write."""

    def write(self, data: Any, /) -> int:
        """Write the bytes, and return how many were taken or dropped."""
        try:
            return super().write(data)
        except OSError:
            return len(data)


def guard_standard_streams() -> None:
    """Replace `sys.stdout` and `sys.stderr` with streams that follow this module's rules."""
    sys.stdout = _reopen(sys.stdout, _StandardOutput)
    sys.stderr = _reopen(sys.stderr, _StandardError)


def output_has_failed() -> bool:
    """Return whether standard output is now being dropped. A command that prints until it is stopped should ask."""
    output = _guarded_output()
    return output is not None and output.has_failed


@contextlib.contextmanager
def raising_on_closed_pipe() -> Iterator[None]:
    """Within the block, make the guarded standard output raise BrokenPipeError when its reader has gone.

    A stream that is not guarded raises anyway, and is left alone.
    """
    output = _guarded_output()
    if output is None:  # an ordinary stream raises anyway
        yield
        return
    output.raises_on_closed_pipe = True
    try:
        yield
    finally:
        output.raises_on_closed_pipe = False


def _explain(error: OSError) -> str:
    """Return the message for a failure of standard output, with the fix that suits its cause."""
    fix = "check where it is redirected"
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        fix = "check its free space"
    return f"standard output cannot be written: {error.strerror}; {fix}"


def _guarded_output() -> _StandardOutput | None:
    """Return the file under `sys.stdout`, or None if another program runs the commands with streams of its own."""
    buffer = getattr(sys.stdout, "buffer", None)
    file = getattr(buffer, "raw", None)
    return file if isinstance(file, _StandardOutput) else None


def _reopen(stream: TextIO | None, file_type: type[io.FileIO]) -> TextIO:
    """Return a stream like `stream` that writes through a `file_type`."""
    if stream is None:  # the command was started with it closed, as by `>&-`
        return open(os.devnull, "w", encoding="utf-8", errors="replace")
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    stream.flush()
    file = file_type(stream.fileno(), "w", closefd=False)
    is_prompt = stream.line_buffering or stream.write_through  # a terminal, standard error, or PYTHONUNBUFFERED
    return io.TextIOWrapper(io.BufferedWriter(file), stream.encoding, stream.errors, line_buffering=is_prompt)
