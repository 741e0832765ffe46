"""Kernel additive modelling: Algorithm 1 of Dittmar, López-Serrano and Müller (2018)."""

from dataclasses import dataclass

import numba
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
    kernel = np.hanning(width).astype(np.float32)  # The authors' own has its zero ends too.
    now, new = np.stack([a, a]), np.empty((2, *a.shape), np.float32)
    for iteration in range(iterations):
        _iterate(a, now[0], now[1], kernel / kernel.sum(), new[0], new[1])
        now, new = new, now
        report((iteration + 1) / iterations)
    return now


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _iterate(
    a: np.ndarray,
    a_p: np.ndarray,
    a_h: np.ndarray,
    kernel: np.ndarray,
    new_p: np.ndarray,
    new_h: np.ndarray,
) -> None:
    """B_p = A_p * I_p down the bins, B_h = A_h * I_h along time, and then Wiener filtering."""
    (bins, frames), reach = a.shape, kernel.size // 2
    b_p, b_h = np.empty(frames, np.float32), np.empty(frames, np.float32)
    padded = np.zeros(frames + kernel.size, np.float32)
    for k in range(bins):
        b_p[:] = b_h[:] = 1e-20
        inner = padded[reach:]
        for m in range(frames):
            inner[m] = a_h[k, m]
        for tap, weight in enumerate(kernel):
            if weight == 0:
                continue
            shifted = padded[tap:]
            for m in range(frames):
                b_h[m] += weight * shifted[m]
            if 0 <= k + tap - reach < bins:
                neighbour = a_p[k + tap - reach]
                for m in range(frames):
                    b_p[m] += weight * neighbour[m]
        for m in range(frames):
            share = a[k, m] / (b_p[m] + b_h[m])
            new_p[k, m], new_h[k, m] = share * b_p[m], share * b_h[m]
