"""Charts as SVG, with no script. Shapes stretch with the page while text keeps its size, so one fits every screen."""

import base64
import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from heliolog.estimator.arrays import Floats

from .markup import Child, filled, h, written

_SIDE = 1000
_RAMP = np.array([(20, 24, 56), (92, 40, 112), (190, 66, 88), (243, 140, 40), (252, 236, 150)])  # dark to bright
_GAP = (170, 176, 182)
_SHADES = 32
_READOUT = h("rect", x="{}", width="{}", height="100%"), h("text", "{}", y=-8)
_PICK = written(h("g.pick", _READOUT))
_LINKED_PICK = written(h("a.pick", _READOUT, href="{}", tabindex=-1))  # a table has the same links for the keyboard

Ticks = Sequence[tuple[float, str]]  # the share of an axis's length, and its label


class Curve(NamedTuple):
    """Values over equal steps. NaN is a gap."""

    label: str
    style: str
    values: Floats


class Bar(NamedTuple):
    """`value` is NaN for a gap."""

    value: float
    whole: bool
    text: str
    link: str | None


class Scale:
    """A vertical axis with round levels, which takes in all of `values`."""

    def __init__(self, values: Floats, *, from_zero: bool) -> None:
        known = np.append(values[np.isfinite(values)], [0] * from_zero)
        low, high = (float(known.min()), float(known.max())) if known.size else (0, 1)
        span = max(high - low, abs(high) * 1e-3, 1e-6) if high > low else max(abs(high) * 0.01, 1)
        power = 10.0 ** math.floor(math.log10(span / 6))
        self._rung = next(power * size for size in (1, 2, 5, 10) if span <= 6.0001 * power * size)
        self._first = math.floor(low / self._rung + 1e-9)
        self._count = max(math.ceil(high / self._rung - 1e-9) - self._first, 1)

    def depth(self, value: float) -> float:
        """From 0 at the top to 1 at the bottom."""
        return min(max(1 - (value / self._rung - self._first) / self._count, 0), 1)

    def ticks(self) -> Ticks:
        """From the bottom up."""
        levels = [(self._first + count) * self._rung for count in range(self._count + 1)]
        return [(self.depth(each), f"{each:.7g}".replace("-", "\N{MINUS SIGN}")) for each in levels]


def lines(name: str, curves: Sequence[Curve], ticks: Ticks, readouts: Sequence[str], *, from_zero: bool) -> Child:
    """Pointing at a step, or touching it, shows its readout."""
    values = np.concatenate([each.values for each in curves])
    scale = Scale(np.maximum(values, 0) if from_zero else values, from_zero=from_zero)
    paths = [h(f"path.{each.style}", d="".join(_outline(each.values, scale))) for each in reversed(curves)]
    picks = (_pick(at, len(readouts), text) for at, text in enumerate(readouts))
    return _plot(name, _levels(scale.ticks()), _times(ticks), _stretched(paths), picks)


def bars(name: str, found: Sequence[Bar | None], ticks: Ticks) -> Child:
    """One that is not whole is pale, and a gap is a grey stub. None is still to come."""
    scale, width = Scale(np.array([each.value for each in found if each]), from_zero=True), _SIDE / len(found)
    margin, zero = (0.12 * width if len(found) < 100 else 0), scale.depth(0) * _SIDE
    shapes = dict.fromkeys(("bar", "bar.part", "bar.gap"), "")
    drawn = [(at, bar) for at, bar in enumerate(found) if bar]
    for at, bar in drawn:
        gap = math.isnan(bar.value)
        top = zero - 25 if gap else scale.depth(bar.value) * _SIDE
        style = "bar.gap" if gap else "bar" if bar.whole else "bar.part"
        shapes[style] += f"M{at * width + margin:.1f} {zero:.0f}V{top:.0f}H{(at + 1) * width - margin:.1f}V{zero:.0f}Z"
    paths = [h(f"path.{style}", d=outline) for style, outline in shapes.items() if outline]
    picks = (_pick(at, len(found), bar.text, bar.link) for at, bar in drawn)
    return _plot(name, _levels(scale.ticks()), _times(ticks), _stretched(paths), picks)


def heat_map(name: str, values: Floats, low: float, high: float, ticks: Ticks, levels: Ticks, width: float) -> Child:
    """A cell for each of `values`, whose first row is the top one, over a share of the `width`. NaN is grey."""
    shades = np.empty(values.shape, np.uint8)
    for row, each in zip(shades, values, strict=True):
        row[:] = np.where(np.isnan(each), _SHADES, ((each - low) / (high - low) * (_SHADES - 1)).round())
    return _plot(name, _picture(shades, width), _labels(levels), _times(ticks), tall=True)


def colour_bar() -> Child:
    """The colours of a map, from its lowest value to its highest."""
    return h("svg.ramp", _picture(np.arange(_SHADES, dtype=np.uint8)[None]), aria_hidden="true")


def _plot(name: str, *children: Child, tall: bool = False) -> Child:
    return h("div.plot.drawn" + ".tall" * tall, h("svg", children, role="img", aria_label=name))


def _pick(at: int, count: int, text: str, link: str | None = None) -> Child:
    cell = _share(at / count), _share(1 / count), text
    return filled(_LINKED_PICK, link, *cell) if link else filled(_PICK, *cell)


def _share(fraction: float) -> str:
    return f"{100 * fraction:.2f}%"


def _stretched(paths: Child) -> Child:
    return h("svg", paths, viewBox=f"0 0 {_SIDE} {_SIDE}", preserveAspectRatio="none")


def _labels(ticks: Ticks) -> Child:
    return [h("text.level", label, x=-6, y=_share(at), dy="0.35em") for at, label in ticks]


def _levels(ticks: Ticks) -> Child:
    return [[h("line.grid", x2="100%", y1=_share(at), y2=_share(at)) for at, _ in ticks], _labels(ticks)]


def _times(ticks: Ticks) -> Child:
    return [h("text", label, x=_share(at), y="100%", dy="1.4em") for at, label in ticks]


def _outline(values: Floats, scale: Scale) -> Iterator[str]:
    """A gap in the values is a gap in the line. A value alone between two gaps becomes a dot."""
    drawing = False
    for at, value in enumerate(values.tolist()):
        if known := not math.isnan(value):
            point = f"{_SIDE * (at + 0.5) / len(values):.1f} {_SIDE * scale.depth(value):.0f}"
            yield f"L{point}" if drawing else f"M{point}h0"
        drawing = known


def _picture(shades: np.ndarray, width: float = 1) -> Child:
    """A PNG with a pixel for each cell: a year is a few kilobytes, where shapes would be half a megabyte."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    stops = np.linspace(0, _SHADES - 1, len(_RAMP))
    palette = np.column_stack([np.interp(np.arange(_SHADES), stops, colour) for colour in _RAMP.T])
    rows = np.pad(shades, ((0, 0), (1, 0)))  # each row starts with its filter, which is none
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        [
            chunk(b"IHDR", struct.pack(">IIBBBBB", shades.shape[1], shades.shape[0], 8, 3, 0, 0, 0)),
            chunk(b"PLTE", palette.astype(np.uint8).tobytes() + bytes(_GAP)),
            chunk(b"IDAT", zlib.compress(rows.tobytes())),
            chunk(b"IEND", b""),
        ]
    )
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return h("image", href=source, width=_share(width), height="100%", preserveAspectRatio="none")
