"""Simulates what other pyranometers and loggers would have made of the same minutes.

The archives keep only each minute's mean and extremes. So sixty samples that have those are made up, and
read again by a simulated instrument.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

NAMES = ("ghi", "ghi_min", "ghi_max")
_EDGE_SECONDS = 4.0  # how quickly the made-up light wanders


@dataclass(frozen=True)
class Sensor:
    """How an instrument differs from those of the archives, which are quick thermopiles read every second."""

    lag: float = 0.0  # s, a further time constant. Below 0 it takes that much away, as for a photodiode
    every: int = 1  # s between samples
    noise: float = 0.0  # of each sample, as a share of it
    stretch: float = 1.0  # of the extremes about the mean, which assumes nothing of the samples

    def read(self, columns: Mapping[str, np.ndarray], random: np.random.Generator) -> dict[str, np.ndarray]:
        """Return each minute's mean, lowest and highest GHI as this instrument would have recorded them."""
        table = np.array([columns[name] for name in NAMES])
        known = np.isfinite(table).all(0)
        if known.any() and (self.lag or self.noise or self.every > 1):
            true_samples = _invent_samples(*table[:, known], random)
            samples = self._sample(true_samples, random)
            table[0, known] = table[0, known] + samples.mean(1) - true_samples.mean(1)
            table[1, known] = samples.min(1)
            table[2, known] = samples.max(1)
        mean = table[0]
        table[1:3] = mean + self.stretch * (table[1:3] - mean)
        table[1] = np.maximum(table[1], np.minimum(0.5 * columns["ghi_min"], mean))  # keep the lowest plausible
        return dict(zip(NAMES, table, strict=True))

    def _sample(self, samples: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Apply this instrument's lag, sampling interval and noise to rows of sixty one-second samples."""
        if self.lag > 0:
            samples = _low_pass(samples, self.lag)
        elif self.lag < 0:
            samples = samples - self.lag * np.gradient(samples, axis=1)
        samples = samples[:, self.every - 1 :: self.every]
        if self.noise:
            samples = samples * (1 + self.noise * random.standard_normal(samples.shape, np.float32))
        return samples


def _invent_samples(mean: np.ndarray, low: np.ndarray, high: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Make up a row of sixty samples for each minute, with that minute's extremes and about its mean.

    They follow the trend of the means, with as much random wander as the minute's range asks for.
    """
    minutes = (np.arange(60 * len(mean)) + 0.5) / 60 - 0.5
    trend = np.interp(minutes, np.arange(len(mean)), mean).reshape(-1, 60).astype(np.float32)
    noise = random.standard_normal(trend.shape, np.float32)
    wander = _low_pass(_low_pass(noise, _EDGE_SECONDS), _EDGE_SECONDS)
    unexplained_range = np.maximum(high - low - np.ptp(trend, axis=1), 0.01)
    path = trend + wander * (unexplained_range / np.ptp(wander, axis=1))[:, None]
    # From here on, a sample is a share of the way from the minute's lowest to its highest.
    shares = ((path - path.min(1, keepdims=True)) / (np.ptp(path, axis=1, keepdims=True) + 1e-9)).astype(np.float32)
    target_mean = np.clip((mean - low) / np.maximum(high - low, 1e-9), 0.03, 0.97)
    for _ in range(3):  # bend the path, with its extremes held, until it has the mean
        present_mean = np.clip(shares.mean(1), 0.01, 0.99)
        odds = (target_mean / (1 - target_mean) * (1 - present_mean) / present_mean).astype(np.float32)[:, None]
        shares = shares * odds / (1 + shares * (odds - 1))
    return low[:, None] + shares * (high - low)[:, None]


def _low_pass(samples: np.ndarray, seconds: float) -> np.ndarray:
    """Smooth one-second samples with a time constant of `seconds`, running on from each row into the next."""
    decay = np.exp(-1 / seconds)
    return lfilter([1 - decay], [1, -decay], samples.ravel()).reshape(samples.shape)
