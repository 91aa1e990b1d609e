"""A file as runs of whole lines in UTF-8, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from heliolog.config.errors import UserError

MAX_BYTES = 8 << 30
MAX_LINES = 30_000_000
MAX_LINE_BYTES = 64 << 10
CHUNK_BYTES = 1 << 20
_FAIR_SAMPLE = 16 << 20  # text enough to foretell a file's size from

_FOREIGN = {
    b"PK\x03\x04": "a workbook or a zip inside another archive; unpack it first",
    b"\xd0\xcf\x11\xe0": "an old or protected Excel workbook; save the sheet as CSV or xlsx",
    b"SQLite format 3": "a database; write a station's records to CSV with `heliolog export`",
    b'"TOB': "a binary Campbell table; convert it to TOA5",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"BZh9": "compressed with bzip2; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"\x1f\x8b": "gzipped twice; unpack it once",
}
_CONTROLS = bytes([*range(1, 9), *range(14, 26)])


class NoReadings(UserError):
    """A text has no table of irradiance, which is no mistake in one of the files of an archive."""


class Chunk(NamedTuple):
    """Whole lines, each ending in a line feed."""

    first_line: int
    text: bytes


class Budget:
    """What all the files of one command have used of the limits."""

    def __init__(self) -> None:
        self.bytes = self.lines = 0

    def check(self, path: str, more_bytes: float = 0, more_lines: float = 0) -> None:
        """Refuse input that is, or is about to be, beyond the limits."""
        for used, limit, words in (
            (self.bytes + more_bytes, MAX_BYTES, f"{MAX_BYTES / 2**30:g} GiB of text"),
            (self.lines + more_lines, MAX_LINES, f"{MAX_LINES:,} lines"),
        ):
            if used > limit:
                raise UserError(f"{path}: the input is over the limit of {words}; give it a few years at a time")


def ignore_progress(share: float) -> None:
    """Do nothing with the share that has been read, for a caller that shows no progress."""


def plain(text: str) -> str:
    """Text with typographic and full-width forms made ordinary."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\ufeff", "")


def chunks(
    path: str,
    pieces: Iterator[bytes],
    budget: Budget,
    share: Callable[[], float] = float,
    advance: Callable[[float], object] = float,
) -> Iterator[Chunk]:
    """A text that comes in pieces. `share` tells how much of it is read, or 0, and that is passed to `advance`."""
    line, total = 1, 0
    for text in _whole_lines(pieces):
        _check_line_length(path, Chunk(line, text))
        count = int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
        total, budget.bytes, budget.lines = total + len(text), budget.bytes + len(text), budget.lines + count
        done = min(share(), 1)
        # Half of what the part read so far foretells, so that an uneven file is not refused wrongly.
        ahead = (1 / done - 1) / 2 if done and total > _FAIR_SAMPLE else 0
        budget.check(path, ahead * total, ahead * line)
        advance(done)
        yield Chunk(line, _tidy(text))
        line += count


def unpacked(path: str, file: "io.BufferedReader[Any]") -> Iterator[bytes]:
    """A file's text in pieces, gzipped or not."""
    try:
        yield from _utf8(path, gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise UserError(f"{path}: the packed data is damaged or cut short; copy the file again") from None
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}; check its disk") from None


def _utf8(path: str, stream: io.BufferedIOBase) -> Iterator[bytes]:
    """The bytes, with UTF-16 and UTF-32 recoded. Other encodings are left to `_tidy`."""
    data = stream.read(CHUNK_BYTES)
    for magic, what in _FOREIGN.items():
        if data.startswith(magic):
            raise UserError(f"{path} is {what}")
    encoding, head = _wide_encoding(data), data[:4096]
    if not encoding and len(head.translate(None, _CONTROLS)) < 0.98 * len(head):
        raise NoReadings(f"{path} is not a text file; give a table as text, xlsx, gzip or zip")
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    data = data.removeprefix(codecs.BOM_UTF8)
    while data:
        following = stream.read(CHUNK_BYTES)
        text = decoder.decode(data).encode() if decoder else data
        yield text if following or text.endswith(b"\n") else text + b"\n"
        data = following


def _wide_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = data[:200:2], data[1:200:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _whole_lines(pieces: Iterator[bytes]) -> Iterator[bytes]:
    rest, after_return = b"", False
    for piece in pieces:
        text = rest + (piece.removeprefix(b"\n") if after_return else piece)
        after_return = piece.endswith(b"\r")
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        cut = len(text) if len(text) - text.rfind(b"\n") > MAX_LINE_BYTES + 1 else text.rfind(b"\n") + 1
        rest = text[cut:]
        if cut:
            yield text[:cut]


def _check_line_length(path: str, chunk: Chunk) -> None:
    start = 0
    while start < len(chunk.text):
        end = chunk.text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            line = chunk.first_line + chunk.text.count(b"\n", 0, start)
            raise (UserError if chunk.first_line > 1 else NoReadings)(
                f"{path}: line {line} is over the limit of {MAX_LINE_BYTES >> 10} KiB; "
                "give a text file with one row of readings a line"
            )
        start = end + 1


def _tidy(text: bytes) -> bytes:
    if b"\0" in text or b"\x1a" in text:  # what a power cut leaves on a card, and the end mark of DOS
        text = text.translate(None, b"\0\x1a")
    if text.isascii():
        return text
    try:
        return plain(text.decode()).encode()
    except UnicodeDecodeError:
        return plain(text.decode("cp1252", errors="replace")).encode()
