"""Telling the running station which constants to use."""

import contextlib
import dataclasses

from ..context import Context
from ..store import StoreError
from .in_use import InUse, after, configured, newest_run


def post(context: Context, in_use: InUse) -> None:
    """Hand constants to the live estimator, and name them in `meta`."""
    context.board.post("constants", in_use.constants)
    described = {**dataclasses.asdict(in_use.constants), "source": in_use.source, "adopted": in_use.adopted}
    context.board.describe("constants", described)


def announce(context: Context) -> None:
    """Post the constants to start with, before the first estimate."""
    in_use = configured(context.config)
    if context.config.calibration.enabled:
        with contextlib.suppress(StoreError):  # the job looks again
            in_use = after(newest_run(context.store, context.config, in_use)[1], in_use)
    post(context, in_use)
