"""Options and output handling that several commands share."""

import contextlib
import csv
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import click

from heliolog.config.errors import UserError
from heliolog.config.text import as_text as as_text

from ..plotting import check_picture
from ..replacing import replacing
from ..streams import raising_on_closed_pipe

PATH = click.Path(path_type=Path, readable=False)  # the code that opens it gives the better message

config_option = click.option("--config", "path", required=True, type=PATH, metavar="FILE", help="The station file.")
output_option = click.option("-o", "--output", type=PATH, metavar="FILE", help="Write here, not to standard output.")


def _check_plot(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    """Refuse a `--plot` that could not be drawn, before the command does its long work."""
    if path is not None:
        check_picture(path)
    return path


plot_option = click.option(
    "--plot", type=PATH, metavar="PICTURE", callback=_check_plot, help="Draw the result as a .png, .svg, .pdf or .jpg."
)


def pop_given(options: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Remove the named options from a command's arguments, and return those of them that the user gave."""
    values = {name: options.pop(name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def refuse_overwriting(inputs: Iterable[Path | None], what: str = "the input") -> None:
    """Raise UserError if the running command's `--output` or `--plot` is one of `inputs`, under any name."""
    for path in inputs:
        for option in ("output", "plot"):
            if path and same_file(click.get_current_context().params.get(option), path):
                raise UserError(f"--{option} would overwrite {what} {path}; choose another name")


def same_file(output: Path | None, path: Path) -> bool:
    """Return whether writing to `output` would overwrite the file `path`, even through a link."""
    if output is None or str(output) == "-":
        return False
    try:
        return output.samefile(path) and output.is_file()
    except OSError:  # one is not there yet
        return os.path.realpath(output) == os.path.realpath(path)


@contextlib.contextmanager
def writing(path: Path | None) -> Iterator[TextIO]:
    """Yield standard output if `path` is None or `-`, and otherwise a file that replaces `path` once it is whole.

    If the output is a pipe and its reader leaves in the middle of the block, as `head` does, the command exits 0 in
    silence. Only a command that still has a `--plot` to draw goes on, after the block.
    """
    try:
        if path is None or str(path) == "-":
            with raising_on_closed_pipe():
                yield sys.stdout
            sys.stdout.flush()
        else:
            with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
                yield file
    except BrokenPipeError:
        if not click.get_current_context().params.get("plot"):
            sys.exit(0)


def write_rows(path: Path | None, rows: Sequence[Mapping[str, object]]) -> None:
    """Write rows as CSV to `path` or to standard output, with the first row's keys as the heading."""
    with writing(path) as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
