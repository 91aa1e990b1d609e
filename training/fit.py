"""Trains the networks of `learned`: teachers from the measurements, a student from them, and then the corrector.

In the losses, errors of DNI are in hundreds of W/m2. `examples.Day` describes the columns of `answers`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
import torch
from torch.nn.functional import huber_loss

from .examples import DNI_COLUMN, Day
from .network import Corrector, Draws, Network, Student, Teacher

# Learning rates, and decays of the weights
_RATE = 0.02
_CORRECTOR_RATE = 0.01
_TEACHER_DECAY = 0.1
_STUDENT_DECAY = 0.02

_CORRECTOR_BATCH = 1024  # steps
_INPUT_NOISE = 0.015
_TEACHERS_A_STEP = 2  # drawn afresh each time, so the student still learns the mean of them all
_PART_HEADROOM = 1.3  # a part's DNI can pass the ceiling of the whole interval
_BATCH_DAYS = 8
_COARSE_MINUTES = 10  # days of intervals this long are short, so they are batched apart
_FINE_DAY_STEPS = 160  # the length to which a batch's days are cut or padded
_COARSE_DAY_STEPS = 48
_COARSE_SHARE = 0.4  # of the loss
_FULL_PLACE_DAYS = 1000  # a place with fewer examples than this is drawn less often than the others
_QUANTILES = torch.tensor([0.1, 0.9])

Kind = TypeVar("Kind", Teacher, Student)
Loss = Callable[[Network, torch.Tensor, torch.Tensor], torch.Tensor]  # of a network, its inputs and their answers


@dataclass(frozen=True)
class Pool:
    """Days to draw batches from, with every place equally likely."""

    days: Sequence[Day]
    length: int  # of a batch, in steps

    def draws(self, steps: int, random: np.random.Generator) -> np.ndarray:
        """Draw the indices of the days in each batch, with a row for each of the training `steps`."""
        _, place, counts = np.unique([day.place for day in self.days], return_inverse=True, return_counts=True)
        chance = 1 / np.maximum(counts, _FULL_PLACE_DAYS)[place]
        return random.choice(len(self.days), (steps, _BATCH_DAYS), p=chance / chance.sum())

    def batch(self, chosen: np.ndarray, random: np.random.Generator) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the inputs and answers of the `chosen` days, each cut at random or padded to the pool's length."""
        inputs = np.zeros((len(chosen), self.length, self.days[0].inputs.shape[1]), np.float16)
        answers = np.zeros((len(chosen), self.length, self.days[0].answers.shape[1]), np.float32)
        answers[..., DNI_COLUMN] = np.nan
        for row, index in enumerate(chosen):
            day = self.days[index]
            size = min(len(day.inputs), self.length)
            start = random.integers(len(day.inputs) - size + 1)
            inputs[row, :size] = day.inputs[start : start + size]
            answers[row, :size] = day.answers[start : start + size]
        return torch.from_numpy(inputs).float(), torch.from_numpy(answers)


def teach(days: Sequence[Day], seed: int, steps: int) -> Teacher:
    """Train a teacher on the measurements. The same days give the same weights on the same kind of processor."""
    noise = Draws(lambda size: _INPUT_NOISE * torch.randn(size, generator=torch.Generator().manual_seed(seed)))
    return _train(Teacher, days, partial(_against_measurements, noise), _TEACHER_DECAY, seed, steps)


def distil(days: Sequence[Day], teachers: Sequence[Teacher], steps: int) -> Student:
    """Train the student, which the product runs, to answer as the teachers do on average."""
    return _train(Student, days, partial(_against_teachers, teachers), _STUDENT_DECAY, 0, steps)


def correct(days: Sequence[Day], steps: int) -> Corrector:
    """Train the corrector, which is the second network, on the examples of `within.within_examples`."""
    _make_repeatable(0)
    inputs = np.concatenate([day.inputs for day in days])
    answers = np.concatenate([day.answers for day in days])
    known = torch.from_numpy(np.flatnonzero(np.isfinite(answers[:, DNI_COLUMN])))
    network = Corrector(inputs.shape[1])
    optimiser = torch.optim.AdamW(network.parameters(), betas=(0.9, 0.98), weight_decay=0.1, fused=True)
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = _CORRECTOR_RATE * min((step + 1) / 20, 1 - step / steps)
        chosen = known[torch.randint(len(known), (_CORRECTOR_BATCH,))].numpy()
        optimiser.zero_grad()
        shares = network(torch.from_numpy(inputs[chosen]).float())
        loss, _ = _step_losses(shares, torch.from_numpy(answers[chosen]))
        loss.backward()
        optimiser.step()
    return network.eval()


def _make_repeatable(seed: int) -> None:
    """Seed PyTorch and keep it to one thread, so that training repeats exactly, and flush denormal numbers to 0."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)


def _train(kind: type[Kind], days: Sequence[Day], loss: Loss, decay: float, seed: int, steps: int) -> Kind:
    """Train a new network of one `kind` to minimise `loss`, with a batch each of fine and coarse days per step."""
    _make_repeatable(seed)
    random = np.random.default_rng(seed)
    fine = Pool([day for day in days if day.minutes < _COARSE_MINUTES], _FINE_DAY_STEPS)
    coarse = Pool([day for day in days if day.minutes >= _COARSE_MINUTES], _COARSE_DAY_STEPS)
    shares = ((fine, 1 - _COARSE_SHARE), (coarse, _COARSE_SHARE))
    plans = [(pool, share, pool.draws(steps, random)) for pool, share in shares if pool.days]
    network = kind(days[0].inputs.shape[1])
    optimisers = _optimisers(network, decay)

    def rate_factor(step: int) -> float:
        """Return the share of the learning rate, which rises for 30 steps and falls to 0 over the last 70 %."""
        return min((step + 1) / 30, 1, (steps - step) / (0.7 * steps))

    schedules = [torch.optim.lr_scheduler.LambdaLR(optimiser, rate_factor) for optimiser in optimisers]
    for step in range(steps):
        network.zero_grad()
        for pool, share, draws in plans:
            (share * loss(network, *pool.batch(draws[step], random))).backward()
        for optimiser in optimisers:
            optimiser.step()
        for schedule in schedules:
            schedule.step()
    return network.eval()


def _optimisers(network: Network, decay: float) -> list[torch.optim.Optimizer]:
    """Return Muon for the inner matrices, since it needs far fewer steps than Adam, and Adam for the rest."""
    inner = {name: tensor for name, tensor in network.named_parameters() if tensor.ndim == 2 and "leave" not in name}
    rest = [tensor for name, tensor in network.named_parameters() if name not in inner]
    return [
        torch.optim.Muon(inner.values(), _RATE, weight_decay=decay),
        torch.optim.Adam(rest, 0.3 * _RATE, betas=(0.9, 0.98), fused=True),
    ]


def _against_measurements(noise: Draws, network: Network, inputs: torch.Tensor, answers: torch.Tensor) -> torch.Tensor:
    """Return a teacher's loss on noisy inputs: that of its steps, plus each day's relative error in panel energy."""
    loss, error = _step_losses(network(inputs + noise.like(inputs)), answers)
    poa_global, sensitivity = answers[..., 3:5].split(1, -1)
    return loss + ((100 * error * sensitivity).mean(1).abs() / (poa_global.mean(1) + 10)).mean()


def _step_losses(shares: torch.Tensor, answers: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the mean loss for DNI, its band and its parts, and each step's error in DNI in hundreds of W/m2."""
    ceiling, dni, cos_zenith = answers[..., :3].split(1, -1)
    part_dni = answers[..., 5:]
    estimated = shares * ceiling
    error = (dni.nan_to_num() - estimated[..., :3]) / 100
    dni_error = error[..., :1]
    band_error = error[..., 1:]
    parts = _huber(part_dni.isfinite() * (part_dni.nan_to_num() - _PART_HEADROOM * estimated[..., 3:]) / 100)
    pinball = torch.maximum(_QUANTILES * band_error, (_QUANTILES - 1) * band_error).sum(-1, keepdim=True)
    loss = _huber(dni_error) + 0.3 * pinball + parts.mean(-1, keepdim=True)
    return (dni.isfinite() * _importance(cos_zenith) * loss).mean(), dni_error


def _huber(error: torch.Tensor) -> torch.Tensor:
    """Return the Huber loss of each error, which is quadratic up to 1.5 and linear beyond."""
    return huber_loss(error, torch.zeros_like(error), reduction="none", delta=1.5)


def _against_teachers(
    teachers: Sequence[Teacher], network: Network, inputs: torch.Tensor, answers: torch.Tensor
) -> torch.Tensor:
    """Return the student's mean squared error in DNI and its band, against the mean of a few random teachers."""
    with torch.no_grad():
        asked = torch.randperm(len(teachers))[:_TEACHERS_A_STEP]
        target = torch.stack([teachers[index](inputs)[..., :3] for index in asked]).mean(0)
    ceiling = answers[..., :1]
    cos_zenith = answers[..., 2:3]
    error = (network(inputs) - target) * ceiling / 100
    return (_importance(cos_zenith) * error.square() * torch.tensor([1, 0.2, 0.2])).mean()


def _importance(cos_zenith: torch.Tensor) -> torch.Tensor:
    """Return each step's weight in a loss: 1, or 0.3 with the sun in the lowest 10 degrees.

    There, a site's horizon and its sensors' faults outweigh the sky.
    """
    return torch.where(cos_zenith > 0.17, 1, 0.3)
