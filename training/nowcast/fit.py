"""Defines the nowcast's network in PyTorch, trains it, and exports its weights."""

import numpy as np
import torch
from torch import nn
from torch.nn.functional import silu

from heliolog.estimator.nowcast.features import HORIZONS
from heliolog.estimator.nowcast.network import BAND_UNIT, LAYERS

from .examples import Examples

STEPS = 6000
_WIDTH = 64
_BATCH = 1024  # examples
_RATE = 4e-3  # the highest learning rate
_DECAY = 0.1  # of the weights
_MEAN_SCALE = 4  # the network's output for the mean is this many times the change
_QUANTILES = torch.tensor([0.1, 0.9])[:, None]
_BAND_WEIGHT = 0.5


class Network(nn.Module):
    """Predicts the change of the index at each horizon: its mean, then its two quantiles on a stretched scale."""

    def __init__(self, inputs: int) -> None:
        """Make the layers for `inputs` features, with a small last layer so that it starts near persistence."""
        super().__init__()
        sizes = (inputs, _WIDTH), (_WIDTH, _WIDTH), (_WIDTH, _WIDTH), (_WIDTH, 3 * len(HORIZONS))
        self.layers = nn.ModuleList(nn.Linear(*size) for size in sizes)
        self.layers[-1].weight.data *= 0.1

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        """Return the predictions for a batch, shaped as (example, mean or quantile, horizon)."""
        enter, *middle, leave = self.layers
        hidden = silu(enter(inputs))
        for layer in middle:
            hidden = hidden + silu(layer(hidden))
        return leave(hidden).unflatten(-1, (3, -1))

    def weights(self) -> dict[str, np.ndarray]:
        """Return the weights as the product lays them out, with each layer's bias as its last row."""
        tables = (torch.cat([layer.weight.T, layer.bias[None]]).detach().contiguous().numpy() for layer in self.layers)
        return dict(zip(LAYERS, tables, strict=True))


def fit(places: list[Examples], steps: int = STEPS, seed: int = 0) -> Network:
    """Train a network on each place's examples, by least squares for the mean and the pinball loss for the band.

    A place is drawn in proportion to the square root of its number of examples.
    """
    torch.set_num_threads(1)  # so that the sums, and hence the weights, come out the same each time
    torch.manual_seed(seed)
    random = np.random.default_rng(seed)
    examples = Examples.concatenate(places)
    chance = np.concatenate([np.full(len(place.latest), len(place.latest) ** -0.5) for place in places])
    batches = random.choice(len(chance), (steps, _BATCH), p=chance / chance.sum())
    inputs = torch.from_numpy(examples.inputs)
    latest = torch.from_numpy(examples.latest)
    change = torch.from_numpy(examples.index) - latest[:, None]
    weight = torch.from_numpy(np.concatenate([_error_weights(place) for place in places]))
    table = torch.stack([change.nan_to_num(), change.isfinite().float(), weight], 1)

    network = Network(inputs.shape[1])
    optimiser = torch.optim.AdamW(network.parameters(), _RATE, weight_decay=_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _RATE, total_steps=steps, pct_start=0.05)
    for batch in torch.from_numpy(batches):
        predicted = network(inputs.index_select(0, batch).float())
        change, known, weight = table.index_select(0, batch).unbind(1)
        # A quantile survives any rising change of scale. On this one a clear sky's narrow band counts as well.
        miss = torch.asinh(change / BAND_UNIT)[:, None] - predicted[:, 1:]
        band = (miss * (_QUANTILES - (miss < 0).float())).sum(1)
        loss = (weight * (predicted[:, 0] / _MEAN_SCALE - change) ** 2 + _BAND_WEIGHT * known * band).mean()
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return network


def _error_weights(place: Examples) -> np.ndarray:
    """Return the weight of each squared error of the index, which is 0 where the outcome is unknown.

    It turns the error into one of GHI, as a share of persistence's mean squared error at that place and horizon.
    """
    weight = np.where(np.isfinite(place.index), place.reference**2, 0)
    persistence_error = np.nan_to_num(place.index - place.latest[:, None])
    return (weight / np.mean(weight * persistence_error**2, axis=0)).astype("f4")
