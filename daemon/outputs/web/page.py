"""The page of the present as one document, with its style, script and first data, so a slow link needs one request."""

from pathlib import Path

from ...jobs.reports.markup import base_style, policy_hash, template_environment

TEMPLATES = Path(__file__).with_name("templates")
_ASSETS = Path(__file__).with_name("assets")
# They are joined into one script, in which each uses those before it.
_SCRIPTS = ("dom.js", "format.js", "chart.js", "now.js", "days.js", "station.js", "journal.js", "main.js")


class Page:
    """The page of one station.

    Its `policy` lets the browser run this script and style sheet and no other, and fetch only from the daemon.
    """

    def __init__(self, station: str) -> None:
        self._station = station
        self._style = base_style() + _read_asset("page.css")
        self._script = "\n".join(_read_asset(name) for name in _SCRIPTS)
        self._template = template_environment(TEMPLATES).get_template("now.html")
        self.policy = (
            f"default-src 'none'; script-src {policy_hash(self._script)}; style-src {policy_hash(self._style)}; "
            "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'"
        )

    def render(self, status_json: bytes) -> bytes:
        """Return the page, showing the body of /status.json until its script has fetched a newer one."""
        # HTML's entities mean nothing in a <script>. With no "<" left in the JSON, no name can end that element.
        status = status_json.decode().replace("<", "\\u003c")
        html = self._template.render(station=self._station, style=self._style, script=self._script, status=status)
        return html.encode()


def _read_asset(name: str) -> str:
    """Return the text of one of the page's scripts or style sheets."""
    return (_ASSETS / name).read_text(encoding="utf-8")
