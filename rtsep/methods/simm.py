"""Durrieu's source-filter model with a part for drums (Marxer and Janer 2013).

V ≈ (W_F H_F) ⊙ (W_Γ H_Γ H_Φ) + W_m H_m + W_d H_d: a lead voice, the accompaniment and the drums,
on the power spectrogram with the IS divergence. Either penalties or onsets tell the last two apart.
"""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rtsep.errors import InputError
from rtsep.methods import bases, lead, onsets, options, transients, updates
from rtsep.methods.onsets import Onsets
from rtsep.methods.transform import Stft, size_at, wiener
from rtsep.methods.updates import Gradient, Memo, Report, descend, part_of, plain, random, unit

_FILTERS, _UNLABELLED_DRUMS, _MOST_DRUMS = 4, 3, 48


@dataclass(frozen=True)
class Simm:
    """The paper tries penalties and onsets apart. So with onsets, the next four are off."""

    continuity: float | None = options.number(None, 0.0, 1e4)
    sparseness: float | None = options.number(None, 0.0, 1e4)
    smoothness: float | None = options.number(None, 0.0, 1e4)
    pretrained: bool | None = None
    onsets: Any = None
    """None, "detect", a file, a sequence of seconds, or such a sequence for each drum in a dict."""
    per_drum: bool = False
    event_s: float = options.number(0.25, 0.01, 10.0)
    after: float = options.number(0.9, 0.0, 1.0)
    lead: bool = True
    drum_rank: int = options.number(6, 1, 50)
    rank: int = options.number(40, 1, 500)
    iterations: int = options.number(30, 1, 5000)
    window: int = options.window(2048)

    def __post_init__(self) -> None:
        object.__setattr__(self, "onsets", _resolved(self.onsets))
        labels = len(self.onsets) if isinstance(self.onsets, dict) else 0
        if self.per_drum and not 0 < labels <= _MOST_DRUMS:
            raise InputError(
                f"per_drum needs onsets with 1 to {_MOST_DRUMS} different labels, not {labels}."
            )

    def drums(
        self, audio: np.ndarray, rate: float, rng: np.random.Generator, report: Report
    ) -> np.ndarray:
        stft = Stft(audio, rate, size_at(rate, self.window), overlap=4)
        v, blind = stft.magnitudes(power=2, floor=1e-4), self.onsets is None
        allowed = self._allowed(stft)
        fixed = [bases.shipped(name).at(stft.hz, 2) for name in ("snare", "cymbals")]
        w_t = np.hstack(fixed)[
            :, : None if (blind if self.pretrained is None else self.pretrained) else 0
        ]
        allowed = np.vstack([np.tile(allowed.any(axis=0), (w_t.shape[1], 1)), allowed])
        given = (self.continuity, self.sparseness, self.smoothness)
        alphas = [
            blind * usual if alpha is None else alpha
            for alpha, usual in zip(given, (25, 10, 1), strict=True)
        ]
        w_f, w_gamma = lead.sources(stft)[:, : None if self.lead else 0], lead.filters(stft)
        pitches = np.ones((w_f.shape[1], stft.count), bool)

        # With a lead voice, a first round finds its melody, and a second keeps the voice to that.
        for turn in range(1 + self.lead):
            third = v.sum(axis=0) / 3
            model = Model(
                v=v,
                w_f=w_f,
                h_f=random(rng, *pitches.shape)
                * pitches
                * third
                / np.float32(pitches.sum(axis=0).clip(1)),
                w_gamma=w_gamma,
                h_gamma=random(rng, w_gamma.shape[1], _FILTERS),
                h_phi=unit(random(rng, _FILTERS, stft.count)),
                w_m=unit(random(rng, len(v), self.rank)),
                h_m=unit(random(rng, self.rank, stft.count)) * third,
                w_t=w_t,
                w_d=unit(random(rng, len(v), len(allowed) - w_t.shape[1])),
                h_d=unit(random(rng, *allowed.shape)) * allowed * third,
                alphas=alphas,
            )
            factors = ["h_f", "h_phi", "h_gamma"] * self.lead + ["h_m", "h_d", "w_m", "w_d"]
            progress = part_of(report, turn / (1 + self.lead), (turn + 1) / (1 + self.lead))
            descend(model, plain(factors), self.iterations, progress)
            if self.lead and not turn:
                pitches = lead.melody(model.h_f)
        drums = model.drum_bases() @ model.h_d
        return stft.masked(
            wiener(drums, model.source() * model.filter() + model.w_m @ model.h_m, 1)
        )

    def _allowed(self, stft: Stft) -> np.ndarray:
        """Where each free drum basis may sound: from (1 - α) τ before an onset to α τ after it."""
        if self.onsets is None:
            return np.ones((self.drum_rank * _UNLABELLED_DRUMS, stft.count), bool)
        detected = self.onsets == "detect"
        drums = (
            [transients.detect(stft.audio, stft.rate)] if detected else list(self.onsets.values())
        )
        seconds = stft.audio.shape[1] / stft.rate
        if not detected and 2 * sum(np.sum(times > 20 * seconds + 60) for times in drums) > sum(
            map(len, drums)
        ):
            raise InputError(
                f"most onsets lie far past the audio's {seconds:.1f} s. They must be in seconds."
            )
        starts, ends = (
            stft.times_s - self.after * self.event_s,
            stft.times_s + (1 - self.after) * self.event_s,
        )
        each = np.array(
            [np.searchsorted(times, ends) > np.searchsorted(times, starts) for times in drums]
        )
        if not self.per_drum:
            count = len(drums) if 1 < len(drums) <= _MOST_DRUMS else _UNLABELLED_DRUMS
            each = np.tile(each.any(axis=0), (count, 1))
        return np.repeat(each, self.drum_rank, axis=0)


def _resolved(given: Any) -> Onsets | str | None:
    if given is None or (isinstance(given, str) and given == "detect"):
        return given
    if isinstance(given, str | os.PathLike):
        return onsets.read(Path(given))
    try:
        drums = given if isinstance(given, dict) else {"": given}
        found = {str(label): np.unique(np.array(times, float)) for label, times in drums.items()}
        if found and all(np.isfinite(times).all() for times in found.values()):
            return found
    except (TypeError, ValueError):
        pass
    raise InputError('onsets must be "detect", a file, or times in seconds.')


@dataclass
class Model:
    v: np.ndarray
    w_f: np.ndarray
    h_f: np.ndarray
    w_gamma: np.ndarray
    h_gamma: np.ndarray
    h_phi: np.ndarray
    w_m: np.ndarray
    h_m: np.ndarray
    w_t: np.ndarray
    """The pre-trained drum bases, which stay as they are."""
    w_d: np.ndarray
    h_d: np.ndarray
    alphas: list[float]
    """The weights of continuity in H_m, of sparseness in H_d, and of smoothness in W_d."""
    _source: Memo = field(default_factory=Memo)
    _filter: Memo = field(default_factory=Memo)

    def source(self) -> np.ndarray:
        return self._source(np.matmul, self.w_f, self.h_f)

    def filter(self) -> np.ndarray:
        return self._filter(lambda a, b, c: a @ b @ c, self.w_gamma, self.h_gamma, self.h_phi)

    def drum_bases(self) -> np.ndarray:
        return np.hstack([self.w_t, self.w_d])

    def estimate(self) -> np.ndarray:
        estimate = np.hstack([self.w_m, self.drum_bases()]) @ np.vstack([self.h_m, self.h_d])
        if self.h_f.size:
            estimate += self.source() * self.filter()
        return np.asarray(estimate)

    def cost(self) -> float:
        penalties = (
            updates.roughness(self.h_m),
            updates.density(self.h_d.T),
            updates.roughness(self.w_d.T),
        )
        fit = updates.divergence(self.v, self.estimate(), 0)
        return fit + float(np.dot(self.alphas, penalties))

    def gradient(self, factor: str) -> Gradient:
        """Equations 6 to 9, and Durrieu's updates for the voice."""
        (continuity, sparseness, smoothness), source = self.alphas, self.source()
        fit = updates.slope(self.v, self.estimate(), 0)
        if factor == "h_f":
            return fit.through(lambda g: self.w_f.T @ (g * self.filter()))
        if factor == "h_phi":
            return fit.through(lambda g: (self.w_gamma @ self.h_gamma).T @ (g * source))
        if factor == "h_gamma":
            return fit.through(lambda g: self.w_gamma.T @ ((g * source) @ self.h_phi.T))
        if factor == "w_m":
            return fit.through(lambda g: g @ self.h_m.T)
        if factor == "h_m":
            return fit.through(lambda g: self.w_m.T @ g).plus(
                continuity, updates.roughness_gradient(self.h_m)
            )
        if factor == "h_d":
            sparse = updates.density_gradient(self.h_d.T).through(np.transpose)
            return fit.through(lambda g: self.drum_bases().T @ g).plus(sparseness, sparse)
        smooth = updates.roughness_gradient(self.w_d.T).through(np.transpose)
        return fit.through(lambda g: g @ self.h_d[self.w_t.shape[1] :].T).plus(smoothness, smooth)
