"""The nowcast's network: three small layers, run in numpy."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from ..arrays import Floats
from .features import NetworkInputs

SHIPPED = Path(__file__).with_name("weights.npz")
LAYERS = ("enter", "first", "second", "leave")
BAND_UNIT = 0.02  # a quantile is learnt as the arcsinh of the index's change in these

Weights = Mapping[str, np.ndarray]


@cache
def shipped() -> Weights:
    """Return the shipped weights, which `python -m training.nowcast.train` wrote. A layer's last row is its bias."""
    with np.load(SHIPPED) as file:
        return {name: file[name] for name in LAYERS}


def indices(inputs: NetworkInputs, weights: Weights) -> Floats:
    """Run the network, and return the expected clear-sky index and its 10 % and 90 % quantiles.

    The result is indexed by those three, then by time, then by horizon.
    """
    enter, *middle, leave = (weights[name] for name in LAYERS)
    hidden = _silu(inputs.values @ enter[:-1] + enter[-1])
    for layer in middle:
        hidden += _silu(hidden @ layer[:-1] + layer[-1])
    mean, low, high = np.split(hidden @ leave[:-1] + leave[-1], 3, axis=1)
    changes = np.array([mean / 4, BAND_UNIT * np.sinh(low), BAND_UNIT * np.sinh(high)])
    return np.asarray(np.maximum(inputs.latest[:, None] + changes, 0))


def _silu(values: Floats) -> Floats:
    """Return the activation x / (1 + exp(-x)), in a form that cannot overflow."""
    return np.asarray(values * (1 + np.tanh(values / 2)) / 2)
