"""Writes a command's output file so that a failure leaves the old file as it was."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from heliolog.config.errors import UserError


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
        _hand_over_under_sudo(draft, path if path.exists() else None)
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _hand_over_under_sudo(path: Path, like: Path | None) -> None:
    """Under sudo, give a new file the owner of `like`, or else of its folder, so that the user can still edit it."""
    if "SUDO_UID" in os.environ:
        from heliolog.daemon.archive.store import ownership  # only now, since the store is costly to import

        ownership.hand_over(path, like)
