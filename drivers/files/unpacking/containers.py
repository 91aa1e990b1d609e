"""Find the texts that a path holds: the file itself, the files of a zip, or the sheets of a workbook."""

import contextlib
import fnmatch
import io
import os
import sys
import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

from heliolog.config.errors import UserError

from .source import ZIP_MAGIC, Budget, Chunk, chunks, unpacked

if TYPE_CHECKING:
    from zipfile import ZipFile

MAX_MEMBERS = 10_000
MOST_MEMBERS_LISTED = 40  # in one message
MAX_PIPED_ZIP = 256 << 20  # a zip's index is at its end, so one from a pipe is held whole
_ENCRYPTED_FLAG = 1
_STREAMED_METHODS = (0, 8)  # stored and deflated; the other methods cannot be unpacked bit by bit
# Documents, and what comes with an EPW. Some have dates and talk of radiation, but none is a table of readings.
_NO_TABLES = (".html", ".htm", ".xml", ".json", ".md", ".pdf", ".stat", ".ddy", ".clm", ".wea", ".rain", ".pvsyst")


class Part(NamedTuple):
    """One text, whose chunks can be read once."""

    name: str  # for messages
    member: str | None  # its name within a zip or a workbook
    chunks: Iterator[Chunk]


class _Pipe(io.RawIOBase):
    """Standard input, whose start can be read twice: for the site, and then for the readings."""

    def __init__(self, stream: IO[bytes], kept: bytearray, *, keep: bool) -> None:
        """Read the bytes that were `kept` earlier, and then the stream. With `keep`, its bytes are added to those."""
        self._stream = stream
        self._kept = kept
        self._keep = keep
        self._position = 0

    def readable(self) -> bool:
        """Tell `io` that the pipe can be read."""
        return True

    def readinto(self, buffer: Any) -> int:
        """Put the next bytes into `buffer`, and return how many they are."""
        data = bytes(self._kept[self._position : self._position + len(buffer)])
        if not data:
            data = self._stream.read(len(buffer))
            if self._keep:
                self._kept += data
        self._position += len(data)
        buffer[: len(data)] = data
        return len(data)


@lru_cache(maxsize=1)
def _kept_start_of(stream: IO[bytes]) -> bytearray:
    """Return the buffer for a stream's first bytes, which is the same one for each reading of that stream."""
    return bytearray()


def _open(path: Path, *, again: bool) -> "io.BufferedReader[Any]":
    """Open a file, or standard input for `-`. With `again`, what is read of standard input is kept for next time."""
    if str(path) != "-":
        return path.open("rb")
    stream = sys.stdin.buffer
    return io.BufferedReader(_Pipe(stream, _kept_start_of(stream), keep=again))


def parts(
    path: Path, budget: Budget, advance: Callable[[float], object], member: str | None = None, *, again: bool = False
) -> Generator[Part, None, None]:
    """Yield each text at `path`, or those of a zip or a workbook whose names match the pattern `member`.

    The path `-` is standard input, which with `again` is kept for another reading. `advance` is told the share that
    has been read. A part must be read before the next is asked for.
    """
    name = str(path)
    try:
        with _open(path, again=again) as file:
            size = 0 if name == "-" else os.fstat(file.fileno()).st_size
            budget.check(name, size)

            def share_read() -> float:
                """Return the share of the file that has been read, or 0 if its size is not known."""
                return file.tell() / size if size else 0

            if file.peek(4).startswith(ZIP_MAGIC):
                yield from _zip_parts(name, _seekable(path, file), budget, advance, member)
            else:
                yield Part(name, None, chunks(name, unpacked(name, file), budget, share_read, advance))
    except IsADirectoryError:
        raise UserError(f"{path} is a folder; name the files in it, as in {path / '*.csv'}") from None
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}; check its name and permissions") from None


def _seekable(path: Path, file: IO[bytes]) -> IO[bytes]:
    """Return the file itself if it can seek, and otherwise a copy in memory. Raises UserError if that is too large."""
    if file.seekable():
        return file
    data = file.read(MAX_PIPED_ZIP + 1)
    if len(data) > MAX_PIPED_ZIP:
        raise UserError(f"{path}: a zip from a pipe is over the limit of {MAX_PIPED_ZIP >> 20} MiB; give it as a file")
    return io.BytesIO(data)


def _zip_parts(
    name: str, file: IO[bytes], budget: Budget, advance: Callable[[float], object], pattern: str | None
) -> Iterator[Part]:
    """Yield the files of a zip, or its sheets if it is a workbook, whose names match `pattern` if there is one."""
    import zipfile  # only now, as few commands need it

    with _reporting_damage(name), zipfile.ZipFile(file) as archive:
        _check_archive(name, archive, budget)
        if "xl/workbook.xml" in archive.namelist():
            from .workbook import sheets

            with sheets(name, file, archive) as texts:
                for title in _matching(name, list(texts), pattern):
                    yield Part(f"{name}[{title}]", title, chunks(name, texts[title], budget))
            return
        members = _members_to_read(name, archive, pattern)
        for number, member in enumerate(members):
            advance(number / len(members))
            printable = member if member.isprintable() else repr(member)
            title = f"{name}[{printable}]"
            yield Part(title, member, chunks(title, _member_text(title, archive, member), budget))


def _members_to_read(name: str, archive: "ZipFile", pattern: str | None) -> Sequence[str]:
    """Return the sorted names of a zip's files that match `pattern`, or without one, those that may be tables."""
    # A Mac adds a hidden file for each real one.
    visible = {entry for entry in archive.namelist() if not os.path.basename(entry).startswith(".")}
    members = _matching(name, sorted(entry for entry in visible if not entry.endswith("/")), pattern)
    if pattern:
        return members
    return [member for member in members if not member.lower().endswith(_NO_TABLES)] or members


def _member_text(name: str, archive: "ZipFile", member: str) -> Iterator[bytes]:
    """Yield the text of one of a zip's files in pieces."""
    with _reporting_damage(name), archive.open(member) as file:
        yield from unpacked(name, io.BufferedReader(file))


def _check_archive(name: str, archive: "ZipFile", budget: Budget) -> None:
    """Raise UserError if a zip is too large, needs a password, or has a file that is neither stored nor deflated.

    The sizes that it declares can be trusted, because `zipfile` unpacks nothing beyond them.
    """
    entries = archive.infolist()
    if len(entries) > MAX_MEMBERS:
        raise UserError(f"{name} holds over {MAX_MEMBERS:,} files, which is the limit; give it a few years at a time")
    budget.check(name, sum(entry.file_size for entry in entries))
    if any(entry.flag_bits & _ENCRYPTED_FLAG for entry in entries):
        raise UserError(f"{name} needs a password; unpack it first")
    if any(entry.compress_type not in _STREAMED_METHODS for entry in entries):
        raise UserError(f"{name} is packed by another method than deflate; unpack it first")


def _matching(name: str, members: Sequence[str], pattern: str | None) -> Sequence[str]:
    """Return the member called `pattern`, else those that match it, or all for None. Raises UserError if none is."""
    if not members:
        raise UserError(f"{name} is empty; give a file with a time and an irradiance on each line")
    if pattern is None:
        return members
    if pattern in members:
        return [pattern]
    matches = fnmatch.filter(members, pattern)
    if not matches:
        names = ", ".join(map(repr, members[:MOST_MEMBERS_LISTED]))
        raise UserError(f"{name} has no {pattern!r} for --member; choose from {names}")
    return matches


@contextlib.contextmanager
def _reporting_damage(name: str) -> Iterator[None]:
    """Turn the errors that reading a damaged zip raises into one UserError."""
    from zipfile import BadZipFile

    try:
        yield
    except (BadZipFile, EOFError, zlib.error, NotImplementedError, OSError, ValueError):
        raise UserError(f"{name}: the zip data is damaged or cut short; copy the file again") from None
