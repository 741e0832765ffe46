"""Laroche's regularised NMF, the rival of SPNMF in its own paper: V ≈ W_H H_H + W_P H_P.

The harmonic part pays for roughness in time (TSM, eq. 3) and for dense spectra (SSP, eq. 4).
"""

from dataclasses import dataclass

import numpy as np

from rtsep.methods import bases, options, updates
from rtsep.methods.spnmf import drum_factors
from rtsep.methods.transform import Stft, size_at, wiener
from rtsep.methods.updates import BETAS, Gradient, Report, descend, plain, random, unit
from rtsep.store.storage import PathLike


@dataclass(frozen=True)
class Regnmf:
    dictionary: PathLike | None = "universal"
    divergence: str = options.choice("kl", *BETAS)
    harmonic_rank: int = options.number(150, 1, 500)
    drum_rank: int = options.number(12, 1, 500)
    """Used only without a dictionary."""
    smoothness: float = options.number(0.5, 0.0, 1000.0)
    sparseness: float = options.number(0.2, 0.0, 1000.0)
    iterations: int = options.number(100, 1, 5000)
    window: int = options.window(2048)

    def __post_init__(self) -> None:
        bases.load(self.dictionary)

    def drums(
        self, audio: np.ndarray, rate: float, rng: np.random.Generator, report: Report
    ) -> np.ndarray:
        stft = Stft(audio, rate, size_at(rate, self.window), overlap=2)
        v = stft.magnitudes()
        w_p, h_p, free = drum_factors(rng, v, stft.hz, self.dictionary, self.drum_rank)
        (bins, frames), rank = v.shape, self.harmonic_rank
        w_h, h_h = unit(random(rng, bins, rank)), unit(random(rng, rank, frames)) * bins / 2
        weights = self.smoothness * bins / rank, self.sparseness * frames / rank
        model = Model(v, w_h, h_h, w_p, h_p, BETAS[self.divergence], *weights)
        descend(model, plain([*free, "h_h", "w_h"]), self.iterations, report)
        return stft.masked(wiener(model.w_p @ model.h_p, model.w_h @ model.h_h, 2))


@dataclass
class Model:
    v: np.ndarray
    w_h: np.ndarray
    h_h: np.ndarray
    w_p: np.ndarray
    h_p: np.ndarray
    beta: int
    tsm: float
    ssp: float

    def estimate(self) -> np.ndarray:
        return np.asarray(np.hstack([self.w_h, self.w_p]) @ np.vstack([self.h_h, self.h_p]))

    def cost(self) -> float:
        penalties = self.tsm * updates.roughness(self.h_h) + self.ssp * updates.density(self.w_h.T)
        return updates.divergence(self.v, self.estimate(), self.beta) + penalties

    def gradient(self, factor: str) -> Gradient:
        fit = updates.slope(self.v, self.estimate(), self.beta)
        if factor == "h_h":
            return fit.through(lambda g: self.w_h.T @ g).plus(
                self.tsm, updates.roughness_gradient(self.h_h)
            )
        if factor == "w_h":
            sparse = updates.density_gradient(self.w_h.T).through(np.transpose)
            return fit.through(lambda g: g @ self.h_h.T).plus(self.ssp, sparse)
        return fit.through(lambda g: g @ self.h_p.T if factor == "w_p" else self.w_p.T @ g)
