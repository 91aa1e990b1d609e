"""Pictures for the offline commands. Matplotlib is an extra, so it is imported only when one is drawn."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from heliolog.config.errors import UserError

from .replacing import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_STYLE = {
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "font.size": 9,
    "text.parse_math": False,  # a $ in a user's name for an array is just a dollar sign
}


def check_picture(path: Path) -> None:
    """Raise UserError if `path` could not be drawn, so that a command can refuse before its long work."""
    if path.suffix[1:].lower() not in _FORMATS:
        raise UserError(f"--plot {path}: that is not a picture's name; end it in .png, .svg, .pdf or .jpg")
    if not path.parent.is_dir():
        raise UserError(f"--plot {path}: the folder {path.parent} does not exist; make it, or name another")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise UserError("--plot needs matplotlib; install heliolog with its `plot` extra, heliolog[plot]") from None


@contextlib.contextmanager
def figure(path: Path, size: tuple[float, float] = (10, 6)) -> Iterator["Figure"]:
    """Yield an empty figure of `size` inches, and save it to `path` if the block ends well. It needs no display."""
    check_picture(path)
    import matplotlib.style
    from matplotlib.figure import Figure

    picture = io.BytesIO()
    with matplotlib.style.context(_STYLE):
        drawing = Figure(figsize=size, layout="constrained")
        yield drawing
        drawing.savefig(picture, format=path.suffix[1:].lower(), dpi=120)
    with contextlib.suppress(BrokenPipeError), replacing(path) as draft:  # a reader that leaves early is no mistake
        draft.write_bytes(picture.getvalue())


def legend_below(drawing: "Figure | SubFigure", **options: Any) -> None:
    """Put a legend of one line below a figure's axes. The `options` are those of matplotlib's `legend`."""
    # Matplotlib 3.6 makes no room for a legend outside the axes, but it does for a blank label.
    drawing.supxlabel(" ", size=16)
    drawing.legend(loc="lower center", **options)
