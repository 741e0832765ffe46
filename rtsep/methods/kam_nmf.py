"""KAM, then NMF with soft constraints: Algorithm 2 of Dittmar, López-Serrano and Müller (2018)."""

from dataclasses import dataclass

import numpy as np

from rtsep.methods import kam, options
from rtsep.methods.median import running_median
from rtsep.methods.transform import Stft, size_at, wiener
from rtsep.methods.updates import SMALLEST, Report, part_of, random, unit

_FRAMES = 96


@dataclass(frozen=True)
class KamNmf:
    iterations: int = options.number(60, 1, 1000)
    rank: int = options.number(30, 2, 500)
    threshold: float = options.number(0.25, 0.0, 1.0)
    binarise: bool = False
    decay: float = options.number(0.75, 0.0, 1.0)
    median_reach: int = options.number(4, 0, 100)
    kam_iterations: int = options.number(30, 1, 1000)
    kernel: int = options.number(9, 3, 255)
    window: int = options.window(2048)

    def drums(
        self, audio: np.ndarray, rate: float, rng: np.random.Generator, report: Report
    ) -> np.ndarray:
        from rtsep.methods.loops import nema  # It imports Numba.

        stft = Stft(audio, rate, size_at(rate, self.window), overlap=4)
        stacked = kam.estimates(
            stft.magnitudes(), self.kam_iterations, self.kernel, part_of(report, 0, 0.2)
        )
        v = np.ascontiguousarray(stacked.reshape(-1, stft.count).T).T
        del stacked
        v += SMALLEST
        w, h = unit(random(rng, len(v), self.rank)), random(rng, self.rank, stft.count)
        for iteration in range(self.iterations):
            p = percussive_weight(w)[:, None]
            b = p * nema(h, self.decay) + (1 - p) * running_median(h, 2 * self.median_reach + 1)
            w, h = kl_updates(v, w, b)
            report(0.2 + 0.8 * (iteration + 1) / self.iterations)
        # The paper rounds a weight above the threshold up to 1. That gives the drums all of a
        # component that is only a third percussive, and more error than silence would.
        p = percussive_weight(w)
        p = (p > self.threshold) * (np.float32(1) if self.binarise else p)
        folded = np.add(*np.split(w, 2))
        return stft.masked(wiener(folded * p @ h, folded * (1 - p) @ h, 1))


def percussive_weight(w: np.ndarray) -> np.ndarray:
    """Equation 4: the share of each template that lies in KAM's percussive estimate."""
    return np.asarray(w[: len(w) // 2].sum(axis=0) / w.sum(axis=0))


def kl_updates(v: np.ndarray, w: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """H = B ⊙ W'Q ⊘ W'J and W = W ⊙ QB' ⊘ JB', with Q = V ⊘ WB and unit-sum templates.

    Q is made a few frames at a time, so that it never leaves the processor's cache.
    """
    h, rising = np.empty_like(b), np.zeros_like(w.T)
    for first in range(0, b.shape[1], _FRAMES):
        frames = slice(first, first + _FRAMES)
        q = b[:, frames].T @ w.T
        np.divide(v.T[frames], q, out=q)
        h[:, frames] = b[:, frames] * (q @ w).T
        rising += b[:, frames] @ q
    return unit(np.maximum(w * rising.T / b.sum(axis=1), SMALLEST)), np.maximum(h, SMALLEST)
