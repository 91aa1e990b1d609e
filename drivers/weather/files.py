"""Reading saved weather files, and watching the folder that they are dropped in."""

import gzip
import html
import re
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from heliolog.config.text import decode
from heliolog.estimator import Site

from .matrix import HOUR_ROW, parse_matrix
from .replies import parse_reply
from .service import MAX_REPLY_BYTES
from .table import Hints, parse_table
from .weather import Weather, WeatherError

_NEWEST_FILES = 8  # that are read, however many pile up
_UNFINISHED_ENDINGS = (".part", ".partial", ".tmp", ".crdownload", "~")
_GZIP_MAGIC = b"\x1f\x8b"
_JSON_START = re.compile(r"\s*(\{|\[\s*[{\]])")  # an object, or a list that is empty or of objects


def read_weather(path: Path, site: Site, hints: Hints | None = None, max_bytes: int = 200_000_000) -> list[Weather]:
    """Return each issue of a forecast in a file, oldest first, or raise a WeatherError that names the file.

    The file may be JSON, a Point Forecast Matrix or CSV, and may be gzipped. Its contents tell which, not its name.
    `hints` apply only to CSV, and `max_bytes` limits the size after unpacking.
    """
    try:
        return _parse_any_format(_read_text(path, max_bytes), site, hints)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise WeatherError(f"{path}: the gzip data is damaged or cut short; copy the file again") from None
    except OSError as error:
        raise WeatherError(f"{path}: cannot be read: {error.strerror}; check its name and permissions") from None
    except WeatherError as error:
        raise WeatherError(f"{path}: {error}") from None


def _read_text(path: Path, max_bytes: int) -> str:
    """Return a file's text, unpacked if it is gzipped. Raise WeatherError if that is over `max_bytes`."""
    with path.open("rb") as file:
        if file.peek(len(_GZIP_MAGIC)).startswith(_GZIP_MAGIC):
            data = gzip.GzipFile(fileobj=file).read(max_bytes + 1)
        else:
            data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise WeatherError(f"is over {max_bytes // 1_000_000} MB; keep only the newest forecasts in it")
    return decode(data)


def _parse_any_format(text: str, site: Site, hints: Hints | None) -> list[Weather]:
    """Parse a text as JSON or as a Point Forecast Matrix if it looks like one, and otherwise as CSV."""
    if not text.strip():
        raise WeatherError("is empty")
    if _JSON_START.match(text):
        return [parse_reply(text, site)]
    if HOUR_ROW.search(text):
        return [parse_matrix(html.unescape(text), site)]  # it may have been saved from a web page
    return parse_table(text, site, hints)


class _FileVersion(NamedTuple):
    """One state of a file. The file is read again when any of these changes."""

    changed_at: float
    size: int
    path: Path
    is_from_future: bool  # such a file is dated now, so it must be read again if the clock catches up with it


class Folder:
    """A folder of weather files. It reads a file when that is new or has changed, and never alters one."""

    def __init__(self, path: Path, site: Site) -> None:
        """Prepare to watch the folder at `path`, without reading it yet."""
        self._path = path
        self._site = site
        self._contents: dict[_FileVersion, list[Weather] | str] = {}  # each file's issues, or why it has none
        self.problem: str | None = None  # with the folder, or with its newest file

    def issues(self, now: float) -> list[Weather]:
        """Return the forecasts in the folder's newest files, oldest issue first, and update `problem`.

        A file that does not say when it was issued is dated by its last change, or `now` if that is in the future.
        """
        try:
            newest = sorted(self._list_files(now))[-_NEWEST_FILES:]
        except OSError as error:
            self.problem = f"{self._path} cannot be read: {error.strerror}; make the folder, and let the daemon read it"
            return []
        self._contents = {
            file: self._contents.get(file) or self._read(file.path, min(file.changed_at, now)) for file in newest
        }

        issues: list[Weather] = []
        problem = None
        for file, content in self._contents.items():
            if not isinstance(content, str):
                issues += content
            elif file == newest[-1]:
                problem = content
        self.problem = problem
        return sorted(issues, key=lambda weather: weather.issued or 0)

    def _list_files(self, now: float) -> Iterator[_FileVersion]:
        """Yield the present state of each file in the folder, except hidden ones and unfinished downloads."""
        for path in self._path.iterdir():
            if not path.name.startswith(".") and not path.name.endswith(_UNFINISHED_ENDINGS) and path.is_file():
                status = path.stat()
                changed_at = max(status.st_mtime, 0)
                yield _FileVersion(changed_at, status.st_size, path, is_from_future=changed_at > now)

    def _read(self, path: Path, default_issued: float) -> list[Weather] | str:
        """Return a file's issues, dating any undated one `default_issued`, or else the text of the file's error."""
        try:
            issues = read_weather(path, self._site, max_bytes=MAX_REPLY_BYTES)
        except WeatherError as error:
            return str(error)
        return [replace(issue, issued=int(default_issued)) if issue.issued is None else issue for issue in issues]
