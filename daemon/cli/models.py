"""The options that choose models. They override the station file's `[estimator]`."""

import functools
from collections.abc import Callable
from typing import Any

import click
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.estimator.separation import MODELS


def model_options(command: Callable[..., None]) -> Callable[..., None]:
    """Fold the options into the `station` argument. Goes below `site_options`."""

    @click.option("--model", type=click.Choice([*MODELS, "reddy"]), help="The model that splits GHI.")
    @functools.wraps(command)
    def wrapper(station: StationFile, model: str | None, **options: Any) -> None:
        estimator = replace(station.estimator, model=model or station.estimator.model)
        command(station=replace(station, estimator=estimator), **options)

    return wrapper
