"""An HTML page as a tree of its elements, attributes and text, whatever way it was written out.

Left out are the white space between elements, the order and quoting of attributes, the spelling of entities, and the
text of style sheets, with the digests that name them in the page's policy.
"""

import base64
import re
import struct
import zlib
from html.parser import HTMLParser

VOID_ELEMENTS = {"area", "base", "br", "col", "embed", "hr", "img", "input", "link", "meta", "source", "track", "wbr"}
PNG_PREFIX = "data:image/png;base64,"


def outline(page):
    """Return a line for each element and each piece of text, indented by its depth."""
    parser = _Outliner()
    parser.feed(page)
    parser.close()
    return "".join(f"{line}\n" for line in parser.lines)


class _Outliner(HTMLParser):
    def __init__(self):
        super().__init__()
        self.lines = []
        self._open_elements = []

    def handle_starttag(self, tag, attributes):
        words = [f'{name}="{_normalised(value or "")}"' for name, value in sorted(attributes)]
        self._add(f"<{' '.join([tag, *words])}>")
        if tag not in VOID_ELEMENTS:
            self._open_elements.append(tag)

    def handle_endtag(self, tag):
        if tag not in VOID_ELEMENTS:
            assert self._open_elements.pop() == tag, f"</{tag}> closes another element"

    def handle_data(self, data):
        if data.strip() and self._open_elements[-1:] != ["style"]:
            self._add(_collapsed(data))

    def _add(self, line):
        self.lines.append(" " * len(self._open_elements) + line)


def _collapsed(text):
    """Return text with its white space as a browser shows it. A no-break space stays."""
    return re.sub(r"[ \t\r\n]+", " ", text).strip(" ")


def _normalised(value):
    """Return an attribute's value without what depends on the style sheet or on the version of zlib."""
    if value.startswith(PNG_PREFIX):
        return _described_picture(base64.b64decode(value.removeprefix(PNG_PREFIX)))
    return re.sub(r"sha256-[\w+/=]+", "sha256", _collapsed(value))


def _described_picture(png):
    """Return the size of a PNG with one IDAT chunk, and the mean of its pixels' bytes."""
    width, height = struct.unpack_from(">II", png, png.index(b"IHDR") + 4)
    pixels = zlib.decompressobj().decompress(png[png.index(b"IDAT") + 4 :])
    return f"a PNG of {width} by {height}, with a mean of {sum(pixels) / len(pixels):.3f}"
