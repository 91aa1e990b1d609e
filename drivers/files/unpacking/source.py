"""Turn a file into chunks of whole lines in UTF-8, whatever its compression, encoding and line ends.

`unpacked` gives a file's text in pieces of any length, and `chunks` cuts those at line ends and tidies them. Both work
on about a megabyte at a time, so the text is never held whole. A `Budget` limits what one command reads in all.
"""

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

ZIP_MAGIC = b"PK\x03\x04"
_GZIP_MAGIC = b"\x1f\x8b"
# How the files that cannot be read start, with what each is and the remedy.
_FOREIGN = {
    ZIP_MAGIC: "a workbook or a zip inside another archive; unpack it first",
    b"\xd0\xcf\x11\xe0": "an old or protected Excel workbook; save the sheet as CSV or xlsx",
    b"SQLite format 3": "a database; write a station's records to CSV with `heliolog export`",
    b'"TOB': "a binary Campbell table; convert it to TOA5",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"BZh9": "compressed with bzip2; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    _GZIP_MAGIC: "gzipped twice; unpack it once",
}
_CONTROLS = bytes([*range(1, 9), *range(14, 26)])  # control characters that text has no use for
_LEAST_TEXT_SHARE = 0.98  # of the first bytes, which must be other than those


class NoReadings(UserError):
    """A text has no table of irradiance, which is no mistake in one of the files of an archive."""


class Chunk(NamedTuple):
    """Whole lines, each ending in a line feed."""

    first_line: int
    text: bytes


class Budget:
    """What all the files of one command have used of the limits."""

    def __init__(self) -> None:
        """Start with nothing used."""
        self.bytes = 0
        self.lines = 0

    def check(self, path: str, more_bytes: float = 0, more_lines: float = 0) -> None:
        """Raise UserError if what was used, with what is still expected, is beyond the limit of bytes or lines."""
        for used, limit, words in (
            (self.bytes + more_bytes, MAX_BYTES, f"{MAX_BYTES / 2**30:g} GiB of text"),
            (self.lines + more_lines, MAX_LINES, f"{MAX_LINES:,} lines"),
        ):
            if used > limit:
                raise UserError(f"{path}: the input is over the limit of {words}; give it a few years at a time")


def ignore_progress(share: float) -> None:
    """Do nothing with the share that has been read, for a caller that shows no progress."""


def plain(text: str) -> str:
    """Return text with typographic and full-width forms made ordinary, and without byte order marks."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\ufeff", "")


def chunks(
    path: str,
    pieces: Iterator[bytes],
    budget: Budget,
    share_read: Callable[[], float] | None = None,
    advance: Callable[[float], object] = ignore_progress,
) -> Iterator[Chunk]:
    """Yield a text that comes in pieces as tidy chunks of whole lines, and charge them to the budget.

    `share_read` tells how much of the file has been read, or 0 if that is not known. It is passed on to `advance`, and
    lets a file that is far too large be refused early.
    """
    line = 1
    bytes_read = 0
    for text in _whole_lines(pieces):
        _check_line_length(path, Chunk(line, text))
        line_count = int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
        bytes_read += len(text)
        budget.bytes += len(text)
        budget.lines += line_count
        share = min(share_read(), 1) if share_read else 0
        still_expected = 0.0  # as a multiple of what has been read
        if share and bytes_read > _FAIR_SAMPLE:
            still_expected = (1 / share - 1) / 2  # only half, so that an uneven file is not refused wrongly
        budget.check(path, still_expected * bytes_read, still_expected * line)
        advance(share)
        yield Chunk(line, _tidy(text))
        line += line_count


def unpacked(path: str, file: "io.BufferedReader[Any]") -> Iterator[bytes]:
    """Yield a file's text in pieces, unpacking it if it is gzipped. Raises UserError if it is damaged or unreadable."""
    try:
        is_gzip = file.peek(2).startswith(_GZIP_MAGIC)
        yield from _text_pieces(path, gzip.GzipFile(fileobj=file) if is_gzip else file)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise UserError(f"{path}: the packed data is damaged or cut short; copy the file again") from None
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}; check its disk") from None


def _text_pieces(path: str, stream: io.BufferedIOBase) -> Iterator[bytes]:
    """Yield a stream's bytes in pieces, ending with a line end. Raises UserError if they are not text.

    UTF-16 and UTF-32 are recoded to UTF-8. Other encodings are left to `_tidy`.
    """
    data = stream.read(CHUNK_BYTES)
    for magic, what in _FOREIGN.items():
        if data.startswith(magic):
            raise UserError(f"{path} is {what}")
    encoding = _wide_encoding(data)
    start = data[:4096]
    if not encoding and len(start.translate(None, _CONTROLS)) < _LEAST_TEXT_SHARE * len(start):
        raise NoReadings(f"{path} is not a text file; give a table as text, xlsx, gzip or zip")
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    data = data.removeprefix(codecs.BOM_UTF8)
    while data:
        following = stream.read(CHUNK_BYTES)
        text = decoder.decode(data).encode() if decoder else data
        if not following and not text.endswith(b"\n"):
            text += b"\n"
        yield text
        data = following


def _wide_encoding(data: bytes) -> str | None:
    """Return the name of the UTF-16 or UTF-32 encoding that a text's first bytes are in, or None for any other."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a byte order mark, UTF-16 shows by the zero high byte of each ASCII character.
    even = data[:200:2]
    odd = data[1:200:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _whole_lines(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Yield the pieces cut at line ends, with every kind of line end made a line feed."""
    rest = b""
    ended_in_return = False
    for piece in pieces:
        # A CR LF may be split between two pieces, and its CR has already become a line end.
        text = rest + (piece.removeprefix(b"\n") if ended_in_return else piece)
        ended_in_return = piece.endswith(b"\r")
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        cut = text.rfind(b"\n") + 1
        if len(text) - cut > MAX_LINE_BYTES:
            cut = len(text)  # pass on a line that is too long, to be refused before it fills the memory
        rest = text[cut:]
        if cut:
            yield text[:cut]


def _check_line_length(path: str, chunk: Chunk) -> None:
    """Raise UserError if a line is too long. In the first chunk it is NoReadings, as the text is no table at all."""
    start = 0
    while start < len(chunk.text):
        end = chunk.text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            line = chunk.first_line + chunk.text.count(b"\n", 0, start)
            error_type = UserError if chunk.first_line > 1 else NoReadings
            raise error_type(
                f"{path}: line {line} is over the limit of {MAX_LINE_BYTES >> 10} KiB; "
                "give a text file with one row of readings a line"
            )
        start = end + 1


def _tidy(text: bytes) -> bytes:
    """Return text as plain UTF-8 without null bytes. Text that is not valid UTF-8 is taken to be Windows-1252."""
    if b"\0" in text or b"\x1a" in text:  # what a power cut leaves on a card, and the end mark of DOS
        text = text.translate(None, b"\0\x1a")
    if text.isascii():
        return text
    try:
        return plain(text.decode()).encode()
    except UnicodeDecodeError:
        return plain(text.decode("cp1252", errors="replace")).encode()
