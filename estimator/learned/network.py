"""The networks, in numpy: a layer, an LSTM that starts afresh each day, residual layers, and three outputs."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from ..arrays import Floats, Ints

FORMAT = 1
SHIPPED = Path(__file__).with_name("weights.npz")
OVERSHOOT = 0.02  # the outputs' curve passes 0 and 1 by this much, so that it can reach both

Weights = Mapping[str, Floats]  # the first axis of every array runs over the ensemble's members


@cache
def load(path: Path = SHIPPED) -> Weights:
    """Weights as training wrote them. They are widened, since single precision would let batch size show."""
    with np.load(path, allow_pickle=False) as file:
        if file["format"] != FORMAT:
            raise ValueError(f"{path} has format {file['format']}, not {FORMAT}; train it again")
        return {name: file[name].astype(np.float64) for name in file.files if name != "format"}


class Ensemble:
    """Gives each step's DNI and its 10 % and 90 % quantiles, as shares of the step's ceiling."""

    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self._day: int | None = None
        members, size, _ = weights["recur"].shape
        self._state = np.zeros((2, members, size))  # the LSTM's output and cell after the last step

    def __call__(self, inputs: Floats, day: Ints) -> Floats:
        weights = self._weights
        hidden = _silu(self._layer("enter", inputs))
        hidden += self._remember(self._layer("gates", hidden), day) @ weights["recall"]
        for name in ("first", "second"):
            hidden += _silu(self._layer(name, hidden))
        shares = 0.5 + (0.5 + OVERSHOOT) * np.tanh(self._layer("leave", hidden) / 2)
        return np.asarray(np.clip(shares.mean(0), 0, 1).T)

    def _layer(self, name: str, values: Floats) -> Floats:
        found = values @ self._weights[name]
        found += self._weights[f"{name}_bias"]
        return found

    def _remember(self, gates: Floats, day: Ints) -> Floats:
        """The LSTM's output at each step. Days are independent, so they advance side by side."""
        recur = self._weights["recur"]
        members, size, _ = recur.shape
        starts = np.flatnonzero(np.diff(day, prepend=day[0] - 1))
        lengths = np.diff(starts, append=len(day))
        output, cell = np.zeros((2, members, len(starts), size))
        if day[0] == self._day:
            output[:, 0], cell[:, 0] = self._state
        found = np.empty((members, len(day) + 1, size))  # days that have ended write to the spare row
        positions = np.arange(lengths.max())[:, None]
        for position, rows in enumerate(np.where(positions < lengths, starts + positions, -1)):
            squashed = np.tanh(gates[:, rows] + output @ recur)  # the three gates' weights are stored halved
            opened = squashed[..., : 3 * size] * 0.5 + 0.5
            cell = opened[..., :size] * squashed[..., 3 * size :] + opened[..., size : 2 * size] * cell
            found[:, rows] = output = opened[..., 2 * size :] * np.tanh(cell)
            if position == lengths[-1] - 1:
                self._day, self._state = int(day[-1]), np.array([output[:, -1], cell[:, -1]])
        return found[:, :-1]


def _silu(values: Floats) -> Floats:
    """x / (1 + exp(-x)), in a form that cannot overflow. It overwrites `values`."""
    values *= 0.5
    curve = np.tanh(values)
    curve += 1
    values *= curve
    return values
