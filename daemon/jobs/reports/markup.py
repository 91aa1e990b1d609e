"""What every HTML page shares: the settings of Jinja2, the icon, the base style sheet and the hashes of a policy.

Templates escape every value, so a name or a note can only ever become text. Only our own style sheets and scripts, and
JSON that has been made safe, are marked `safe`. A variable that a template uses but was not given is an error.
"""

import base64
import hashlib
import re
from collections.abc import Iterator
from pathlib import Path

import jinja2
from jinja2.ext import Extension
from jinja2.lexer import TOKEN_DATA, Token, TokenStream

ASSETS = Path(__file__).with_name("assets")
REPORT_TEMPLATES = Path(__file__).with_name("templates")
ICON = (
    "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 2 2'%3E"
    "%3Ccircle cx='1' cy='1' r='.9' fill='%23e8890c'/%3E%3C/svg%3E"
)

_LINE_BREAK_AND_INDENT = re.compile(r"\n *")


class _JoinLines(Extension):
    """Removes a template's own line breaks and indentation. The values that are filled in keep theirs."""

    def filter_stream(self, stream: TokenStream) -> Iterator[Token]:
        """Yield the template's tokens, with the lines of its literal text joined."""
        for token in stream:
            if token.type == TOKEN_DATA:
                yield token._replace(value=_LINE_BREAK_AND_INDENT.sub("", token.value))
            else:
                yield token


def template_environment(*folders: Path) -> jinja2.Environment:
    """Return an environment that loads its templates from `folders`."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        auto_reload=False,
    )
    environment.globals["icon"] = ICON
    return environment


def report_environment(*more_folders: Path) -> jinja2.Environment:
    """Return an environment for the report's templates, and for those in `more_folders` that extend them.

    These templates are indented for their reader, but a browser would show a line break between two inline elements as
    a space. So their lines are joined with nothing between them. A space that is meant must stand within a line, and a
    tag must not be split over lines.
    """
    environment = template_environment(REPORT_TEMPLATES, *more_folders)
    environment.add_extension(_JoinLines)
    environment.filters["css_percent"] = _css_percent
    return environment


def base_style() -> str:
    """Return the style sheet that the live page and a report have in common."""
    return (ASSETS / "base.css").read_text(encoding="utf-8")


def policy_hash(source: str) -> str:
    """Return the term by which a Content-Security-Policy allows this inline script or style sheet, and no other."""
    digest = hashlib.sha256(source.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"


def _css_percent(fraction: float) -> str:
    """Format a fraction of a chart's width or height as a length, such as "12.50%"."""
    return f"{100 * fraction:.2f}%"
