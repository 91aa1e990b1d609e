"""Telling the running station which constants to use."""

import contextlib

from ...archive.calibrations import InUse, configured_constants, current_constants
from ...archive.store import StoreError
from ...context import Context


def post(context: Context, in_use: InUse) -> None:
    """Hand constants to the live estimator, and name them in `meta`."""
    context.latest.constants.post(in_use.constants)
    context.description.use_constants(in_use.constants, in_use.source, in_use.adopted)


def announce(context: Context) -> None:
    """Post the constants to start with, before the first estimate."""
    in_use = configured_constants(context.config)
    with contextlib.suppress(StoreError):  # the calibration job looks again
        in_use = current_constants(context.store, context.config, in_use)
    post(context, in_use)
