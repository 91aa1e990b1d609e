"""The texts that a path holds: itself, or standard input, the files of a zip, or the sheets of a workbook."""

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

from .source import Budget, Chunk, chunks, unpacked

if TYPE_CHECKING:
    from zipfile import ZipFile

MAX_MEMBERS = 10_000
MOST_MEMBERS_LISTED = 40  # in one message
MAX_PIPED_ZIP = 256 << 20  # a zip's index is at its end, so one from a pipe is held whole
# Documents, and what comes with an EPW. Some have dates and talk of radiation, but none is a table of readings.
_NO_TABLES = (".html", ".htm", ".xml", ".json", ".md", ".pdf", ".stat", ".ddy", ".clm", ".wea", ".rain", ".pvsyst")


class Part(NamedTuple):
    """One text."""

    name: str  # for messages
    member: str | None  # its name within a zip or a workbook
    chunks: Iterator[Chunk]


class _Pipe(io.RawIOBase):
    """Standard input, whose start can be read twice: for the site, and then for the readings."""

    def __init__(self, stream: IO[bytes], seen: bytearray, *, keep: bool) -> None:
        self._stream, self._seen, self._keep, self._place = stream, seen, keep, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = bytes(self._seen[self._place : self._place + len(buffer)])
        if not data:
            data = self._stream.read(len(buffer))
            self._seen += data if self._keep else b""
        self._place += len(data)
        buffer[: len(data)] = data
        return len(data)


@lru_cache(maxsize=1)
def _seen_of(stream: IO[bytes]) -> bytearray:
    return bytearray()


def parts(
    path: Path, budget: Budget, advance: Callable[[float], object], member: str | None = None, *, again: bool = False
) -> Generator[Part, None, None]:
    """Each text in `path`, or in standard input for `-`, which with `again` is kept for another reading.

    `advance` is told the share that is read. A part must be read before the next is asked for.
    """
    piped, stdin = str(path) == "-", sys.stdin
    try:
        with (
            io.BufferedReader(_Pipe(stdin.buffer, _seen_of(stdin.buffer), keep=again))
            if piped
            else path.open("rb") as file
        ):
            size = 0 if piped else os.fstat(file.fileno()).st_size
            budget.check(str(path), size)
            if file.peek(4)[:4] == b"PK\x03\x04":
                yield from _zip(str(path), file if file.seekable() else _held(path, file), budget, advance, member)
            else:
                text = unpacked(str(path), file)
                yield Part(
                    str(path), None, chunks(str(path), text, budget, lambda: size and file.tell() / size, advance)
                )
    except IsADirectoryError:
        raise UserError(f"{path} is a folder; name the files in it, as in {path / '*.csv'}") from None
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}; check its name and permissions") from None


def _held(path: Path, file: IO[bytes]) -> IO[bytes]:
    if len(data := file.read(MAX_PIPED_ZIP + 1)) > MAX_PIPED_ZIP:
        raise UserError(f"{path}: a zip from a pipe is over the limit of {MAX_PIPED_ZIP >> 20} MiB; give it as a file")
    return io.BytesIO(data)


def _zip(
    name: str, file: IO[bytes], budget: Budget, advance: Callable[[float], object], pattern: str | None
) -> Iterator[Part]:
    import zipfile  # only now, as few commands need it

    with _undamaged(name), zipfile.ZipFile(file) as archive:
        _check(name, archive, budget)
        if "xl/workbook.xml" in archive.namelist():
            from .workbook import sheets

            with sheets(name, file, archive) as found:
                for title in _chosen(name, list(found), pattern):
                    yield Part(f"{name}[{title}]", title, chunks(name, found[title], budget))
            return
        # A Mac adds a hidden file for each real one.
        entries = [each for each in archive.namelist() if not os.path.basename(each).startswith(".")]
        members = _chosen(name, sorted(each for each in set(entries) if not each.endswith("/")), pattern)
        members = [each for each in members if pattern or not each.lower().endswith(_NO_TABLES)] or members
        for number, member in enumerate(members):
            advance(number / len(members))
            title = f"{name}[{member if member.isprintable() else repr(member)}]"
            yield Part(title, member, chunks(title, _member(title, archive, member), budget))


def _member(name: str, archive: "ZipFile", member: str) -> Iterator[bytes]:
    with _undamaged(name), archive.open(member) as file:
        yield from unpacked(name, io.BufferedReader(file))


def _check(name: str, archive: "ZipFile", budget: Budget) -> None:
    """By the sizes that the zip declares, beyond which `zipfile` unpacks nothing."""
    entries = archive.infolist()
    if len(entries) > MAX_MEMBERS:
        raise UserError(f"{name} holds over {MAX_MEMBERS:,} files, which is the limit; give it a few years at a time")
    budget.check(name, sum(each.file_size for each in entries))
    if any(each.flag_bits & 1 for each in entries):
        raise UserError(f"{name} needs a password; unpack it first")
    if any(each.compress_type not in (0, 8) for each in entries):  # the other methods cannot be unpacked bit by bit
        raise UserError(f"{name} is packed by another method than deflate; unpack it first")


def _chosen(name: str, members: Sequence[str], pattern: str | None) -> Sequence[str]:
    if not members:
        raise UserError(f"{name} is empty; give a file with a time and an irradiance on each line")
    if pattern is None:
        return members
    if not (found := [pattern] if pattern in members else fnmatch.filter(members, pattern)):
        raise UserError(f"{name} has no {pattern!r} for --member; choose from {', '.join(map(repr, members[:40]))}")
    return found


@contextlib.contextmanager
def _undamaged(name: str) -> Iterator[None]:
    from zipfile import BadZipFile

    try:
        yield
    except (BadZipFile, EOFError, zlib.error, NotImplementedError, OSError, ValueError):
        raise UserError(f"{name}: the zip data is damaged or cut short; copy the file again") from None
