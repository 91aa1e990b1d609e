"""Defines the networks of `learned` in PyTorch, and exports their weights for the product.

Large teachers learn from the measurements, and a small student learns from the teachers. A corrector then refines the
student's answer from the extremes within each minute. `heliolog.estimator.separation.learned.network` runs the last
two with numpy. The layers' attribute names are keys in the files of weights.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn.functional import silu

from heliolog.estimator.separation.learned.features import PARTS
from heliolog.estimator.separation.learned.network import FORMAT, OVERSHOOT

_DROPOUT = 0.1
_POOL = 1 << 21  # random numbers


class Draws:
    """Cuts random numbers from a pool, since drawing them afresh takes a tenth of the training time."""

    def __init__(self, make: Callable[[int], torch.Tensor]) -> None:
        """Fill the pool by calling `make` with its size."""
        self._pool = make(_POOL)

    def like(self, other: torch.Tensor) -> torch.Tensor:
        """Return numbers from a random place in the pool, in the shape of `other`."""
        start = int(torch.randint(_POOL - other.numel(), ()))
        return self._pool[start : start + other.numel()].view(other.shape)


class Network(nn.Module):
    """A recurrent network that gives DNI, and its low and high quantiles, as shares of the ceiling."""

    def __init__(self, inputs: int, width: int, memory: int, branches: int, more_outputs: int = 0) -> None:
        """Make layers of `width` units around an LSTM of `memory` units.

        The two layers after the LSTM have `branches` outputs for each unit, which `residual` combines.
        """
        super().__init__()
        self.enter = nn.Linear(inputs, width)
        self.lstm = nn.LSTM(width, memory, batch_first=True)
        self.recall = nn.Linear(memory, width, bias=False)
        self.first = nn.Linear(width, branches * width)
        self.second = nn.Linear(width, branches * width)
        self.leave = nn.Linear(width, 3 + more_outputs)
        self.leave.weight.data *= 0.1
        self.leave.bias.data = torch.tensor([0.0, -1.0, 1.0] + [0.0] * more_outputs)

    def residual(self, layer: nn.Linear, hidden: torch.Tensor) -> torch.Tensor:
        """Return what a layer after the LSTM adds to the hidden state."""
        return silu(layer(hidden))

    def logits(self, inputs: torch.Tensor) -> torch.Tensor:
        """Return the outputs before they are squashed into shares, as the product's `Network` gives them."""
        with torch.autocast("cpu", torch.bfloat16):
            hidden = silu(self.enter(inputs))
            hidden = hidden + self.recall(self.lstm(hidden)[0])
            for layer in (self.first, self.second):
                hidden = hidden + self.residual(layer, hidden)
        return self.leave(hidden.float())

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        """Return the shares of the ceiling for a batch of inputs shaped as (day, step, input)."""
        return _shares(self.logits(inputs))


class Teacher(Network):
    """Learns from the measurements, with gated layers and dropout. It also answers for each part of the interval."""

    def __init__(self, inputs: int) -> None:
        """Make the layers for `inputs` features, and a pool of dropout masks."""
        super().__init__(inputs, width=96, memory=64, branches=2, more_outputs=PARTS)
        self._dropout_masks = Draws(lambda size: ((torch.rand(size) > _DROPOUT) / (1 - _DROPOUT)).bfloat16())

    def residual(self, layer: nn.Linear, hidden: torch.Tensor) -> torch.Tensor:
        """Return what a gated layer adds to the hidden state, with dropout on its input during training."""
        if self.training:
            hidden = hidden * self._dropout_masks.like(hidden)
        gate, value = layer(hidden).chunk(2, -1)
        return silu(gate) * value


class Student(Network):
    """Learns to answer as the teachers do together, at the cost of one network. This is what ships."""

    def __init__(self, inputs: int) -> None:
        """Make the layers for `inputs` features."""
        super().__init__(inputs, width=64, memory=32, branches=1)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the weights as the product lays them out, with the LSTM's four gates in one matrix."""
        lstm = self.lstm
        bias = (lstm.bias_ih_l0 + lstm.bias_hh_l0)[:, None]
        lstm_weights = torch.cat([lstm.weight_hh_l0, lstm.weight_ih_l0, bias], 1)
        input_gate, forget_gate, candidate, output_gate = lstm_weights.chunk(4)
        # A sigmoid is a tanh of half its argument, rescaled. So with these three halved, one tanh serves all four.
        gates = torch.cat([input_gate / 2, forget_gate / 2, output_gate / 2, candidate])
        tensors = {"gates": gates, "recall": self.recall.weight.T}
        for name in ("enter", "first", "second", "leave"):
            layer = getattr(self, name)
            tensors |= {name: layer.weight.T, f"{name}_bias": layer.bias}
        return {name: tensor.detach().contiguous().numpy() for name, tensor in tensors.items()}


class Corrector(nn.Module):
    """Adds to the student's logits, which are its first three inputs, as far as the fourth says. It has no memory."""

    def __init__(self, inputs: int, width: int = 48) -> None:
        """Make the layers for `inputs` features, with a small last layer so that it starts by changing little."""
        super().__init__()
        self.enter = nn.Linear(inputs, width)
        self.first = nn.Linear(width, width)
        self.leave = nn.Linear(width, 3 + PARTS)
        self.leave.weight.data *= 0.1

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        """Return the corrected shares of the ceiling, and those of the interval's parts, for a batch of steps."""
        hidden = silu(self.enter(inputs))
        uncorrected = torch.cat([inputs[:, :3], inputs[:, :1].expand(-1, PARTS) / 2], -1)
        return _shares(uncorrected + inputs[:, 3:4] * self.leave(hidden + silu(self.first(hidden))))

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the weights as the product lays them out, without the parts' outputs, which only help it to learn."""
        tensors = {}
        for name, outputs in (("enter", None), ("first", None), ("leave", 3)):
            layer = getattr(self, name)
            tensors |= {f"within_{name}": layer.weight[:outputs].T, f"within_{name}_bias": layer.bias[:outputs]}
        return {name: tensor.detach().contiguous().numpy() for name, tensor in tensors.items()}


def _shares(logits: torch.Tensor) -> torch.Tensor:
    """Squash logits into shares that run from a little below 0 to a little above 1."""
    return torch.sigmoid(logits) * (1 + 2 * OVERSHOOT) - OVERSHOOT


def save(path: Path, arrays: dict[str, np.ndarray]) -> None:
    """Write weights to an .npz file, with the number of their format."""
    with path.open("wb") as file:
        np.savez(file, **{"format": FORMAT} | arrays)
