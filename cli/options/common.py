"""Options and output handling that several commands share."""

import contextlib
import csv
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TextIO

import click

from heliolog.config.errors import UserError
from heliolog.config.text import as_text as as_text

from ..plotting import check_picture
from ..sudo import hand_over

PATH = click.Path(path_type=Path, readable=False)  # the code that opens it gives the better message

config_option = click.option("--config", "path", required=True, type=PATH, metavar="FILE", help="The station file.")
output_option = click.option("-o", "--output", type=PATH, metavar="FILE", help="Write here, not to standard output.")


def _picture(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    if path is not None:
        check_picture(path)
    return path


plot_option = click.option(
    "--plot", type=PATH, metavar="PICTURE", callback=_picture, help="Draw the result as a .png, .svg, .pdf or .jpg."
)


def refuse_overwriting(inputs: Iterable[Path | None], what: str = "the input") -> None:
    """Raise UserError if the running command's `--output` or `--plot` is one of `inputs`, under any name."""
    for path in inputs:
        for option in ("output", "plot"):
            if path and same_file(click.get_current_context().params.get(option), path):
                raise UserError(f"--{option} would overwrite {what} {path}; choose another name")


def same_file(output: Path | None, path: Path) -> bool:
    if output is None or str(output) == "-":
        return False
    try:
        return output.samefile(path) and output.is_file()
    except OSError:  # one is not there yet
        return os.path.realpath(output) == os.path.realpath(path)


@contextlib.contextmanager
def writing(path: Path | None) -> Iterator[TextIO]:
    """Standard output, or a file that replaces `path` only once it is whole."""
    if path is None or str(path) == "-":
        try:
            yield sys.stdout
            sys.stdout.flush()
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python fails again in its last flush
            if not isinstance(error, BrokenPipeError):  # `| head` is no mistake
                raise UserError(f"standard output cannot be written: {error.strerror}; check its free space") from None
        return
    in_place = path.exists() and not path.is_file()  # a device or a pipe
    draft = path if in_place else path.resolve().with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        if not in_place:
            hand_over(draft, path if path.exists() else None)
            draft.replace(path.resolve())
    except OSError as error:
        raise UserError(f"{path} cannot be written: {error.strerror}; check the folder and its free space") from None
    finally:
        if not in_place:
            with contextlib.suppress(OSError):
                draft.unlink()


def write_rows(path: Path | None, rows: Sequence[Mapping[str, object]]) -> None:
    """As CSV, under the first row's keys."""
    with writing(path) as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
