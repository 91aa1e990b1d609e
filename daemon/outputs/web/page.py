"""The page as one document: markup, style, script and the first data, so a slow link needs a single request."""

from pathlib import Path

from ...jobs.reports.markup import ICON, base_style, digest, escaped

_ASSETS = Path(__file__).with_name("assets")
# Each uses those before it.
_SCRIPTS = ("dom.js", "format.js", "chart.js", "now.js", "days.js", "station.js", "journal.js", "main.js")


class Page:
    """Its `policy` lets the browser run this script and style and no other, and fetch only from the daemon."""

    def __init__(self, station: str) -> None:
        style, script = base_style() + _read("page.css"), "\n".join(map(_read, _SCRIPTS))
        self.policy = (
            f"default-src 'none'; script-src {digest(script)}; style-src {digest(style)}; "
            "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'"
        )
        before, after = _read("page.html").split("{data}")
        self._before = before.format(station=escaped(station), style=style, icon=ICON).encode()
        self._after = after.format(script=script).encode()

    def around(self, status: bytes) -> bytes:
        """The page, showing this JSON. With no `<` left in it, no name can end the element that holds it."""
        return self._before + status.replace(b"<", b"\\u003c") + self._after


def _read(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")
