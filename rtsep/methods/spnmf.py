"""Structured projective NMF (Laroche et al.): V ≈ W_H W_H' V + W_P H_P.

The papers' annexes give KL and IS gradients that do not follow from their costs. These do.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtsep.methods import bases, options
from rtsep.methods.transform import Stft, size_at, wiener
from rtsep.methods.updates import (
    BETAS,
    Gradient,
    Report,
    descend,
    divergence,
    plain,
    random,
    slope,
    unit,
)
from rtsep.store.storage import PathLike

_NOTE_S, _NOTE_SHARE = 0.4, 0.1
"""A bin holds notes if this share of its energy lasts this long."""


@dataclass(frozen=True)
class Spnmf:
    dictionary: PathLike | None = "universal"
    divergence: str = options.choice("is", *BETAS)
    harmonic_rank: int = options.number(100, 1, 500)
    drum_rank: int = options.number(12, 1, 500)
    """Used only without a dictionary."""
    start: str = options.choice("sustained", "sustained", "peaks", "random")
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
        w_h = random(rng, len(v), self.harmonic_rank)
        w_h /= np.sqrt(2 * np.mean(w_h @ w_h.sum(axis=0)))
        if self.start != "random":
            # W_H ends up sparse and orthogonal. Starting so, with a column on each of the loudest
            # bins, reaches in 100 iterations about the cost that the papers' start takes 400 for.
            levels = v.mean(axis=1)
            struck = np.zeros(len(v), bool)
            if self.start == "sustained":
                struck = _lasting_share(v, int(_NOTE_S * rate / stft.hop / 2)) < _NOTE_SHARE
            loudest = np.argsort(-levels * ~struck, kind="stable")[: self.harmonic_rank]
            w_h /= 4
            w_h[loudest, np.arange(loudest.size)] = 0.7
            # The projection is one filter for all time, and the cost is lowest when it takes every
            # loud bin whole, even the kick's. A zero stays, and keeps it out of those.
            w_h[struck & (levels > 1)] = 0
        model = Model(v, w_h, w_p, h_p, BETAS[self.divergence])
        # W_H is in the model twice, so a whole step would overshoot and swing for ever.
        descend(model, plain(free) | {"w_h": 0.5}, self.iterations, report)
        return stft.masked(wiener(model.percussive(), model.harmonic(), 2))


def _lasting_share(v: np.ndarray, reach: int) -> np.ndarray:
    """The share of each bin's energy left once peaks under `2 * reach` frames are cut off."""
    shares = []
    for row in v:
        floor = row
        for extreme in (np.min, np.max):
            floor = extreme(
                sliding_window_view(np.pad(floor, reach, "edge"), 2 * reach + 1), axis=1
            )
        shares.append((floor @ floor) / (row @ row))
    return np.array(shares)


def drum_factors(
    rng: np.random.Generator, v: np.ndarray, hz: np.ndarray, dictionary: PathLike | None, rank: int
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """W_P and H_P, starting with half of each frame, and the names of those that are fitted."""
    fixed = bases.load(dictionary)
    w_p = fixed.at(hz) if fixed else unit(random(rng, len(v), rank))
    h_p = unit(random(rng, w_p.shape[1], v.shape[1])) * v.sum(axis=0) / 2
    return w_p, h_p, ["h_p"] if fixed else ["h_p", "w_p"]


@dataclass
class Model:
    v: np.ndarray
    w_h: np.ndarray
    w_p: np.ndarray
    h_p: np.ndarray
    beta: int

    def harmonic(self) -> np.ndarray:
        return np.asarray(self.w_h @ (self.w_h.T @ self.v))

    def percussive(self) -> np.ndarray:
        return np.asarray(self.w_p @ self.h_p)

    def cost(self) -> float:
        return divergence(self.v, self.harmonic() + self.percussive(), self.beta)

    def gradient(self, factor: str) -> Gradient:
        v, w_h = self.v, self.w_h
        projected = w_h.T @ v
        return slope(v, w_h @ projected + self.percussive(), self.beta).through(
            {
                "w_h": lambda g: g @ projected.T + v @ (g.T @ w_h),
                "w_p": lambda g: g @ self.h_p.T,
                "h_p": lambda g: self.w_p.T @ g,
            }[factor]
        )
