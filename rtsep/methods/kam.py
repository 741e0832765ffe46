"""Kernel additive modelling: Algorithm 1 of Dittmar, López-Serrano and Müller (2018)."""

from dataclasses import dataclass

import numpy as np

from rtsep.methods import options
from rtsep.methods.transform import Stft, size_at
from rtsep.methods.updates import Report


@dataclass(frozen=True)
class Kam:
    iterations: int = options.number(30, 1, 1000)
    kernel: int = options.number(9, 3, 255)
    window: int = options.window(2048)

    def drums(
        self, audio: np.ndarray, rate: float, _rng: np.random.Generator, report: Report
    ) -> np.ndarray:
        stft = Stft(audio, rate, size_at(rate, self.window), overlap=4)
        a = stft.magnitudes()
        return stft.masked(estimates(a, self.iterations, self.kernel, report)[0] / a)


def estimates(a: np.ndarray, iterations: int, width: int, report: Report) -> np.ndarray:
    """A_p and A_h, stacked."""
    from rtsep.methods import loops  # It imports Numba.

    kernel = np.hanning(width).astype(np.float32)  # The authors' own has its zero ends too.
    now, new = np.stack([a, a]), np.empty((2, *a.shape), np.float32)
    for iteration in range(iterations):
        loops.kam_iteration(a, now[0], now[1], kernel / kernel.sum(), new[0], new[1])
        now, new = new, now
        report((iteration + 1) / iterations)
    return now
