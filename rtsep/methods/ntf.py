"""Non-negative tensor factorisation with gamma priors (FitzGerald, Coyle and Cranitch 2009).

Equation 1: X ≈ Σ G ∘ (F H W S) + Σ M ∘ B ∘ C, for pitched sources and then drums. The letters here
are the paper's. Indices: c channel, n bin, m frame, k source, z note, h harmonic and l drum.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rtsep.methods import bases, options, partials
from rtsep.methods.transform import Stft, size_at, wiener
from rtsep.methods.updates import (
    SMALLEST,
    Gradient,
    Memo,
    Report,
    descend,
    divergence,
    plain,
    random,
    unit,
)

_KICK_HZ, _CYMBALS_HZ = 150, 4000


@dataclass(frozen=True)
class Ntf:
    continuity: float = options.number(100.0, 0.0, 1e5)
    kick_prior: bool = False
    pitched_sources: int = options.number(3, 1, 8)
    drum_sources: int = options.number(3, 1, 50)
    notes: int = options.number(24, 1, 96)
    harmonics: int = options.number(15, 1, 40)
    lowest_hz: float = options.number(55.0, 20.0, 2000.0)
    iterations: int = options.number(50, 1, 5000)
    window: int = options.window(4096)
    start: str = options.choice("rises", "rises", "random")

    def drums(
        self, audio: np.ndarray, rate: float, rng: np.random.Generator, report: Report
    ) -> np.ndarray:
        stft = Stft(audio, rate, size_at(rate, self.window), overlap=4)
        x = stft.magnitudes(each_channel=True)
        (channels, bins, frames), pitched, drums = x.shape, self.pitched_sources, self.drum_sources
        notes_hz = self.lowest_hz * 2 ** (np.arange(pitched * self.notes).reshape(pitched, -1) / 12)
        b, rate_of_b = unit(random(rng, bins, drums)), np.zeros((bins, drums), np.float32)
        if self.start == "rises":
            b = unit(b * _rises(x, stft.hz, drums))
        if self.kick_prior:
            b[:, :1] = bases.shipped("kick").at(stft.hz)
            rate_of_b[:, 0] = 1 / b[:, 0]
        model = Model(
            x=x,
            h=partials.spectra(stft, notes_hz[..., None] * np.arange(1, self.harmonics + 1)),
            g=np.ones((channels, pitched), np.float32),
            f=np.ones((bins, pitched), np.float32),
            w=random(rng, pitched, self.harmonics),
            s=random(rng, pitched * self.notes, frames),
            m=np.ones((channels, drums), np.float32),
            b=b,
            c=random(rng, drums, frames) * bins / drums,
            a=self.continuity,
            rate_of_b=rate_of_b,
        )
        # One channel needs no gains.
        descend(model, plain("gfwsmbc" if channels > 1 else "fwsbc"), self.iterations, report)
        for mask, notes, hits in zip(x, model.note_spectra(), model.drum_spectra(), strict=True):
            mask[:] = wiener(hits @ model.c, notes @ model.s, 1)
        return stft.masked(x)


def _rises(x: np.ndarray, hz: np.ndarray, drums: int) -> np.ndarray:
    """How much each bin rises from frame to frame, with each drum leaning to a range of its own.

    The notes start as sharp peaks. Against flat drum spectra they win the kick in the first few
    updates, and never give it back.
    """
    rises = (
        np.array([np.diff(row, prepend=row[0]).clip(min=0).mean() for row in x.mean(axis=0)]) + 1e-6
    )
    ranges = np.searchsorted(np.geomspace(_KICK_HZ, _CYMBALS_HZ, drums - 1), hz, "right")
    return np.asarray(rises[:, None] * (np.eye(drums)[ranges] + 0.01), np.float32)


@dataclass
class Model:
    x: np.ndarray
    h: np.ndarray
    g: np.ndarray
    f: np.ndarray
    w: np.ndarray
    s: np.ndarray
    m: np.ndarray
    b: np.ndarray
    c: np.ndarray
    a: float
    """The gamma chain's coupling of neighbouring frames of S."""
    rate_of_b: np.ndarray
    """The gamma prior's β for each entry of B, whose shape is 1. Zero is no prior."""
    _memo: Memo = field(default_factory=Memo)

    def _notes(self) -> np.ndarray:
        return self._memo(partial(np.einsum, "nkzh,kh->nkz"), self.h, self.w)

    def note_spectra(self) -> np.ndarray:
        spectra = self.g[:, None, :, None] * (self.f[:, :, None] * self._notes())
        return np.asarray(spectra.reshape(*spectra.shape[:2], -1))

    def drum_spectra(self) -> np.ndarray:
        return np.asarray(self.m[:, None] * self.b)

    def estimate(self) -> np.ndarray:
        spectra = np.concatenate([self.note_spectra(), self.drum_spectra()], axis=2)
        return np.asarray(spectra @ np.vstack([self.s, self.c]))

    def _z(self) -> np.ndarray:
        """Equation 12: the chain's links, each at its best for the S on its two sides."""
        edged = np.pad(self.s, [(0, 0), (1, 1)], "edge")
        return np.asarray(2 / (edged[:, 1:] + edged[:, :-1]))

    def cost(self) -> float:
        links = np.log(self._z())
        chain = links[:, [0, -1]].sum() - 2 * links.sum() - 2 * np.log(self.s).sum()
        priors = self.a * chain + np.sum(self.rate_of_b * self.b)
        return divergence(self.x, self.estimate(), 1) + float(priors)

    def gradient(self, factor: str) -> Gradient:
        """Equations 7 to 15. D is X / X̂. The all-ones tensor O just makes a sum."""
        d = self.estimate()
        d += SMALLEST
        np.divide(self.x, d, out=d)
        if factor in "sc":
            spectra = self.note_spectra() if factor == "s" else self.drum_spectra()
            fit = Gradient((spectra.mT @ d).sum(axis=0), spectra.sum(axis=(0, 1))[:, None])
            z = self._z()
            return (
                fit.plus(self.a, Gradient(2 / self.s, z[:, 1:] + z[:, :-1]))
                if factor == "s"
                else fit
            )
        gains = self.c if factor in "mb" else self.s
        over_time = d @ gains.T
        fit = Gradient(over_time, np.broadcast_to(gains.sum(axis=1), over_time.shape))
        if factor == "m":
            return fit.through(lambda t: np.einsum("cnl,nl->cl", t, self.b))
        if factor == "b":
            prior = Gradient(0 * self.b, self.rate_of_b)
            return fit.through(lambda t: np.einsum("cnl,cl->nl", t, self.m)).plus(1, prior)
        notes = self._notes()
        return fit.through(lambda t: t.reshape(len(t), *notes.shape)).through(
            {
                "g": lambda t: np.einsum("cnkz,nkz->ck", t, self.f[:, :, None] * notes),
                "f": lambda t: np.einsum("cnkz,ck,nkz->nk", t, self.g, notes),
                "w": lambda t: np.einsum(
                    "nkz,nkzh->kh", np.einsum("cnkz,ck,nk->nkz", t, self.g, self.f), self.h
                ),
            }[factor]
        )
