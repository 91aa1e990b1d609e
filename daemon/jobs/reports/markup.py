"""Building HTML and SVG. A plain string only ever becomes text, so no name or note can become markup.

Elements are put together only as they are written out, so a document need never be in memory whole.
"""

import base64
import hashlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeAlias

ASSETS = Path(__file__).with_name("assets")
ICON = (
    "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 2 2'%3E"
    "%3Ccircle cx='1' cy='1' r='.9' fill='%23e8890c'/%3E%3C/svg%3E"
)


class Markup(str):
    """What is safe to put in a document as it is."""

    __slots__ = ()


Child: TypeAlias = "str | bool | Iterable[Child] | None"
_VOID = ("meta", "input", "link")


def base_style() -> str:
    """What the live page and a report have in common."""
    return (ASSETS / "base.css").read_text(encoding="utf-8")


def digest(source: str) -> str:
    """What lets a content security policy allow this script or style and no other."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def escaped(text: str) -> str:
    """Safe between tags and in double quotes. The module `html` would bring half a megabyte of entities with it."""
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace('"', "&quot;")


def h(selector: str, /, *children: Child, **attributes: object) -> Child:
    """h("p.note", "text", child, [children], aria_label="..."). None and booleans are left out."""
    tag, *classes = selector.split(".")
    attributes["class"] = " ".join(filter(None, classes)) or None
    given = "".join(
        f' {name.replace("_", "-")}="{escaped(str(value))}"' for name, value in attributes.items() if value is not None
    )
    return Markup(f"<{tag}{given}>"), tag not in _VOID and (*children, Markup(f"</{tag}>"))


def write(child: Child, out: Callable[[str], object]) -> None:
    """Give `out` each piece in turn."""
    if isinstance(child, str):
        out(child if isinstance(child, Markup) else escaped(child))
    elif child is not None and not isinstance(child, bool):
        for each in child:
            write(each, out)


def written(child: Child) -> Markup:
    """All at once."""
    pieces: list[str] = []
    write(child, pieces.append)
    return Markup("".join(pieces))


def filled(form: Markup, *texts: str) -> Markup:
    """`form` with a text in place of each {}: several times as fast as `h`, for what a year has thousands of."""
    return Markup(form.format(*map(escaped, texts)))


def named(name: str) -> Child:
    """Isolated, so that a name in a right-to-left script cannot reorder the words around it."""
    return h("bdi", name)


def badge(tone: str, text: str) -> Child:
    """The tone is "good", "warn", "bad" or "idle"."""
    return h(f"span.badge.{tone}", text)


def section(name: str, title: str, note: Child, *children: Child) -> Child:
    """A part of a document, with a remark beside its title."""
    return h("section", h("div.heading", h("h2", title), h("p", note) if note else None), *children, id=name)
