"""Saved weather files, and the folder that they are dropped in."""

import gzip
import html
import re
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from heliolog.config.text import decode
from heliolog.estimator import Site

from .matrix import HOUR_ROW, parse_matrix
from .replies import parse_reply
from .service import MAX_REPLY_BYTES
from .table import Hints, parse_table
from .weather import Weather, WeatherError

_NEWEST_FILES = 8  # that are read, however many pile up
_UNFINISHED = (".part", ".partial", ".tmp", ".crdownload", "~")


def read_weather(path: Path, site: Site, hints: Hints | None = None, max_bytes: int = 200_000_000) -> list[Weather]:
    """Each issue in a file, oldest first, known by its contents."""
    try:
        with path.open("rb") as file:
            data = (gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file).read(max_bytes + 1)
        if len(data) > max_bytes:
            raise WeatherError(f"is over {max_bytes // 1_000_000} MB; keep only the newest forecasts in it")
        text = decode(data)
        if not text.strip():
            raise WeatherError("is empty")
        if re.match(r"\s*(\{|\[\s*[{\]])", text):
            return [parse_reply(text, site)]
        if HOUR_ROW.search(text):
            return [parse_matrix(html.unescape(text), site)]
        return parse_table(text, site, hints)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise WeatherError(f"{path}: the gzip data is damaged or cut short; copy the file again") from None
    except OSError as error:
        raise WeatherError(f"{path}: cannot be read: {error.strerror}; check its name and permissions") from None
    except WeatherError as error:
        raise WeatherError(f"{path}: {error}") from None


class Folder:
    """Reads a file when it is new or has changed, and never alters one."""

    def __init__(self, path: Path, site: Site) -> None:
        self._path, self._site = path, site
        self._seen: dict[tuple[float, int, Path, bool], list[Weather] | str] = {}
        self.problem: str | None = None  # with the folder, or its newest file

    def issues(self, now: float) -> list[Weather]:
        """Those of the newest files. A file that does not say when it was issued is dated by its last change."""
        try:
            newest = [(*each, each[0] > now) for each in sorted(self._files())[-_NEWEST_FILES:]]
        except OSError as error:
            self.problem = f"{self._path} cannot be read: {error.strerror}; make the folder, and let the daemon read it"
            return []
        # A file from the future is dated now, and read again if the clock catches up with it.
        self._seen = {each: self._seen.get(each) or self._read(each[2], min(each[0], now)) for each in newest}
        last = self._seen[newest[-1]] if newest else None
        self.problem = last if isinstance(last, str) else None
        found = [weather for each in self._seen.values() if not isinstance(each, str) for weather in each]
        return sorted(found, key=lambda weather: weather.issued or 0)

    def _files(self) -> Iterator[tuple[float, int, Path]]:
        for path in self._path.iterdir():
            if not path.name.startswith(".") and not path.name.endswith(_UNFINISHED) and path.is_file():
                status = path.stat()
                yield max(status.st_mtime, 0), status.st_size, path

    def _read(self, path: Path, changed: float) -> list[Weather] | str:
        try:
            found = read_weather(path, self._site, max_bytes=MAX_REPLY_BYTES)
        except WeatherError as error:
            return str(error)
        return [each if each.issued is not None else replace(each, issued=int(changed)) for each in found]
