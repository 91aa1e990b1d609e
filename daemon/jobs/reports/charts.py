"""The geometry of charts: axes, the outlines of curves and bars, and the pixels of a heat map.

Nothing here knows about reports or writes markup; templates/charts.html turns the results into SVG. Outlines are drawn
on a square of `SIDE` units, which the browser stretches to fit any screen. Everything else is placed by a fraction of
the chart's width, from the left, or of its height, from the top.
"""

import base64
import math
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolog.estimator.arrays import Floats

SIDE = 1000

_MAX_AXIS_STEPS = 6
_ROUNDING_SLACK = 1e-9  # of a step, so that a value on a level does not add another level

_BAR_MARGIN = 0.12  # of a bar's slot, on each side
_CROWDED_BARS = 100  # this many bars or more are drawn without margins
_GAP_STUB_HEIGHT = 25  # in units of the square

_COLOUR_RAMP = np.array([(20, 24, 56), (92, 40, 112), (190, 66, 88), (243, 140, 40), (252, 236, 150)])  # dark to bright
_GAP_COLOUR = (170, 176, 182)
_SHADES = 32  # the palette's entries for values. The gap's colour follows them
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PNG_BIT_DEPTH = 8
_PNG_INDEXED_COLOUR = 3


class Tick(NamedTuple):
    """A label on an axis, at a fraction of the axis's length."""

    position: float
    label: str


class Curve(NamedTuple):
    """Values over equal steps, in which NaN is a gap. `style` holds CSS classes."""

    label: str
    style: str
    values: Floats


class Bar(NamedTuple):
    """One bar of a chart. Its `value` is NaN for a gap."""

    value: float
    is_whole: bool
    readout: str
    link: str | None


class Shape(NamedTuple):
    """An SVG path. `style` holds CSS classes, and `outline` the path's data."""

    style: str
    outline: str


class Readout(NamedTuple):
    """A vertical strip of a chart, which shows `text` when it is pointed at or touched."""

    left: float
    width: float
    text: str
    link: str | None = None


@dataclass(frozen=True)
class Plot:
    """Everything that is drawn in a chart of curves or bars. `description` is for screen readers."""

    description: str
    levels: Sequence[Tick]
    times: Sequence[Tick]
    shapes: Sequence[Shape]
    readouts: Sequence[Readout]
    side: int = SIDE


class Scale:
    """A vertical axis with a few round levels, which takes in all the finite `values`."""

    def __init__(self, values: Floats, *, from_zero: bool) -> None:
        finite = values[np.isfinite(values)]
        if from_zero:
            finite = np.append(finite, 0)
        if not finite.size:
            finite = np.array([0, 1])
        low = float(finite.min())
        high = float(finite.max())
        self._step = _round_step(low, high)
        self._steps_to_bottom = math.floor(low / self._step + _ROUNDING_SLACK)
        steps_to_top = math.ceil(high / self._step - _ROUNDING_SLACK)
        self._step_count = max(steps_to_top - self._steps_to_bottom, 1)

    def depth(self, value: float) -> float:
        """Return where a value lies, from 0 at the top to 1 at the bottom. One beyond the axis lies at its end."""
        height = (value / self._step - self._steps_to_bottom) / self._step_count
        return min(max(1 - height, 0), 1)

    def ticks(self) -> list[Tick]:
        """Return the levels, from the bottom up."""
        ticks = []
        for index in range(self._step_count + 1):
            level = (self._steps_to_bottom + index) * self._step
            label = f"{level:.7g}".replace("-", "\N{MINUS SIGN}")
            ticks.append(Tick(self.depth(level), label))
        return ticks


def _round_step(low: float, high: float) -> float:
    """Return the smallest step of 1, 2 or 5 times a power of ten that gets from `low` to `high` in a few steps."""
    span = max(high - low, abs(high) * 1e-3, 1e-6)  # any narrower, and the labels would not differ
    if high == low:
        span = max(abs(high) * 0.01, 1)
    power_of_ten = 10.0 ** math.floor(math.log10(span / _MAX_AXIS_STEPS))
    most_steps = _MAX_AXIS_STEPS + 1e-4  # allows for rounding
    return next(power_of_ten * size for size in (1, 2, 5, 10) if span <= most_steps * power_of_ten * size)


def line_plot(
    description: str, curves: Sequence[Curve], times: Sequence[Tick], readouts: Sequence[str], *, from_zero: bool
) -> Plot:
    """Lay out curves, the first on top, with one of `readouts` for each step.

    With `from_zero` the axis starts at 0, and negative values are drawn there.
    """
    values = np.concatenate([curve.values for curve in curves])
    if from_zero:
        values = np.maximum(values, 0)
    scale = Scale(values, from_zero=from_zero)
    shapes = [Shape(curve.style, _curve_outline(curve.values, scale)) for curve in reversed(curves)]
    strips = [Readout(index / len(readouts), 1 / len(readouts), text) for index, text in enumerate(readouts)]
    return Plot(description, scale.ticks(), times, shapes, strips)


def _curve_outline(values: Floats, scale: Scale) -> str:
    """Return the path data of a curve, which breaks off at each gap. A value alone between two gaps becomes a dot."""
    commands = []
    pen_is_down = False
    for index, value in enumerate(values.tolist()):
        if math.isnan(value):
            pen_is_down = False
            continue
        point = f"{SIDE * (index + 0.5) / len(values):.1f} {SIDE * scale.depth(value):.0f}"
        if pen_is_down:
            commands.append(f"L{point}")
        else:
            commands.append(f"M{point}h0")  # a line of no length, whose round cap is the dot
        pen_is_down = True
    return "".join(commands)


def bar_plot(description: str, bars: Sequence[Bar | None], times: Sequence[Tick]) -> Plot:
    """Lay out bars. One that is not whole is pale, a gap is a grey stub, and None leaves its slot empty."""
    scale = Scale(np.array([bar.value for bar in bars if bar is not None]), from_zero=True)
    baseline = scale.depth(0) * SIDE
    slot_width = SIDE / len(bars)
    margin = _BAR_MARGIN * slot_width if len(bars) < _CROWDED_BARS else 0

    outlines = {"bar": "", "bar part": "", "bar gap": ""}
    readouts = []
    for index, bar in enumerate(bars):
        if bar is None:
            continue
        if math.isnan(bar.value):
            style = "bar gap"
            top = baseline - _GAP_STUB_HEIGHT
        else:
            style = "bar" if bar.is_whole else "bar part"
            top = scale.depth(bar.value) * SIDE
        left = index * slot_width + margin
        right = (index + 1) * slot_width - margin
        outlines[style] += f"M{left:.1f} {baseline:.0f}V{top:.0f}H{right:.1f}V{baseline:.0f}Z"
        readouts.append(Readout(index / len(bars), 1 / len(bars), bar.readout, bar.link))

    shapes = [Shape(style, outline) for style, outline in outlines.items() if outline]
    return Plot(description, scale.ticks(), times, shapes, readouts)


def heat_map(values: Floats, low: float, high: float) -> str:
    """Return the `data:` address of a picture with a pixel for each of `values`, whose first row is the top one.

    `low` is the darkest colour, `high` is the brightest, and NaN is grey. A year is a few kilobytes as a picture, where
    shapes would take half a megabyte.
    """
    shades = np.round((values - low) / (high - low) * (_SHADES - 1))
    shades[np.isnan(values)] = _SHADES
    return _png_address(shades.astype(np.uint8))


def colour_bar() -> str:
    """Return the `data:` address of a picture of a heat map's colours, from the lowest value to the highest."""
    return _png_address(np.arange(_SHADES, dtype=np.uint8).reshape(1, _SHADES))


def _png_address(pixels: NDArray[np.uint8]) -> str:
    """Encode rows of indices into the palette as a PNG, and return it as a `data:` address."""
    height, width = pixels.shape
    header = struct.pack(">IIBBBBB", width, height, _PNG_BIT_DEPTH, _PNG_INDEXED_COLOUR, 0, 0, 0)
    rows = np.pad(pixels, ((0, 0), (1, 0)))  # each row starts with its filter type, and 0 is none
    chunks = [
        _png_chunk(b"IHDR", header),
        _png_chunk(b"PLTE", _palette()),
        _png_chunk(b"IDAT", zlib.compress(rows.tobytes())),
        _png_chunk(b"IEND", b""),
    ]
    png = _PNG_SIGNATURE + b"".join(chunks)
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _palette() -> bytes:
    """Return the red, green and blue of each shade along the ramp, and then those of a gap."""
    stops = np.linspace(0, _SHADES - 1, len(_COLOUR_RAMP))
    components = [np.interp(np.arange(_SHADES), stops, component) for component in _COLOUR_RAMP.T]
    return np.column_stack(components).astype(np.uint8).tobytes() + bytes(_GAP_COLOUR)


def _png_chunk(kind: bytes, data: bytes) -> bytes:
    """Frame one chunk of a PNG with its length and checksum."""
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
