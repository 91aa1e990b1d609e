"""Writes a command's output file so that a failure leaves the old file as it was."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from heliolog.config.errors import UserError

from .sudo import hand_over


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield the name of a draft to write, which replaces `path` if the block ends well and is deleted otherwise.

    A device or a pipe cannot be replaced, so its own name is yielded. A pipe whose reader has left raises
    BrokenPipeError. Any other failure to write, such as a full disk, is a UserError.
    """
    try:
        if path.exists() and not path.is_file():
            yield path
        else:
            with _draft_of(path) as draft:
                yield draft
    except BrokenPipeError:
        raise
    except OSError as error:
        raise UserError(f"{path} cannot be written: {error.strerror}; check the folder and its free space") from None


@contextlib.contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """Yield a hidden name beside the file that `path` leads to, and move it over that file when the block ends well."""
    target = path.resolve()
    draft = target.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield draft
        hand_over(draft, path if path.exists() else None)
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
