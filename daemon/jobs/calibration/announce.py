"""Telling the running station which constants to use."""

import contextlib

from ...archive.store import StoreError
from ...context import Context
from .in_use import InUse, after, configured, newest_run


def post(context: Context, in_use: InUse) -> None:
    """Hand constants to the live estimator, and name them in `meta`."""
    context.latest.constants.post(in_use.constants)
    context.description.use_constants(in_use.constants, in_use.source, in_use.adopted)


def announce(context: Context) -> None:
    """Post the constants to start with, before the first estimate."""
    in_use = configured(context.config)
    if context.config.calibration.enabled:
        with contextlib.suppress(StoreError):  # the job looks again
            in_use = after(newest_run(context.store, context.config, in_use)[1], in_use)
    post(context, in_use)
