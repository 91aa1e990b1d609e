"""Draw a line that shows how far long work has come."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_QUIET_SECONDS = 0.5
_REDRAW_SECONDS = 0.1
_BAR_WIDTH = 30
_ERASE = "\r\x1b[K"  # back to the start of the line, and clear it


@contextlib.contextmanager
def progress(label: str, *, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the share of the work that is done, from 0 to 1.

    It draws a bar on standard error, but only on a terminal and after half a second. The bar is erased at the end.
    """
    shown = shown and sys.stderr.isatty()
    next_drawing = time.monotonic() + _QUIET_SECONDS
    drawn = False

    def advance(share: float) -> None:
        """Redraw the bar for this share of the work, if a drawing is due."""
        nonlocal next_drawing, drawn
        if shown and time.monotonic() >= next_drawing:
            next_drawing = time.monotonic() + _REDRAW_SECONDS
            drawn = True
            bar = "#" * round(_BAR_WIDTH * share)
            print(f"{_ERASE}{label} [{bar:<{_BAR_WIDTH}}] {share:4.0%}", end="", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if drawn:
            print(_ERASE, end="", file=sys.stderr, flush=True)
