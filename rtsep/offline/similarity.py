"""The similarity search over a whole segment of a song: which other moments are like each one."""

from typing import NamedTuple

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from rtsep.dsp.analysis.lowband import PER_STEP
from rtsep.dsp.base.lanes import LANES
from rtsep.dsp.model.similarity.history import COARSE, EMPHASIS
from rtsep.offline import compiled, stft
from rtsep.offline.repeats import Repeats

MATCHES = 16
_CANDIDATES = 24
"""From the coarse search, of which the fine one keeps the best."""
_SHIFTS = 2 * COARSE - 1
"""The fine search tries every sample that lies between a candidate's two coarse neighbours."""
_NO_MATCH = 0.01
"""The weight of silence among the matches, which is that of one with a score of 0.22."""
_BAND_BLOCK = 8
"""In frames, 93 ms. Each block gives one candidate, so that the matches are different hits."""
_AT_ONCE = 64


class Matches(NamedTuple):
    """Both are (frames, matches), best first. A score is from 0 to 1."""

    places: np.ndarray
    scores: np.ndarray

    def of(self, frames: slice) -> "Matches":
        return Matches(self.places[frames], self.scores[frames])

    def weights(self, count: int = MATCHES) -> np.ndarray:
        """Those of the best `count`. They add up to far under one where none is good."""
        weights = np.square(self.scores) * self.scores
        weights[:, count:] = 0
        return np.asarray(weights / (weights.sum(axis=1, keepdims=True) + _NO_MATCH), np.float32)


def mean(weights: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Weigh (..., frames, matches, bins), real or complex, by (frames, matches)."""
    sums = np.asarray(weights[:, None] @ neighbours.view(np.float32))
    return sums[..., 0, :].view(neighbours.dtype)


def by_waveform(
    drums: np.ndarray, centres: np.ndarray, size: int, quiet: np.ndarray, repeats: Repeats
) -> Matches:
    """Match frames of a mono low band to the sample: coarsely, and then finely.

    drums: (samples,). centres: (frames,), in samples, as the places are. quiet: (frames,), the mean
    power under which a frame's likeness to another counts for little.
    """
    fine = np.append(drums[:1], drums[1:] - EMPHASIS * drums[:-1])
    fine_frames, fine_energies = _on_every_sample(fine, size)
    widened = sliding_window_view(stft.padded(np.pad(fine, (0, size)), size), size + _SHIFTS - 1)

    coarse, coarse_size = soxr.resample(fine, COARSE, 1, "LQ"), size // COARSE
    coarse_frames, coarse_energies = _on_every_sample(coarse, coarse_size)
    block = coarse_size // 2
    coarse_energies = coarse_energies[: len(coarse_frames) // block * block]
    peaks_of = compiled.waveform_peaks(coarse, coarse_size, coarse_energies, block)
    repeats = repeats.counted_in(COARSE / PER_STEP)

    found = []
    for batch in np.array_split(np.arange(centres.size), -(-centres.size // _AT_ONCE)):
        here = centres[batch]
        least_energy = quiet[batch, None] * np.float32(size / 2)

        query = coarse_frames[here // COARSE] * stft.window(coarse_size) ** 2
        peaks = peaks_of(query, coarse_energies[here // COARSE] + least_energy[:, 0] / COARSE)
        candidates, _ = _best_peaks(peaks, here // COARSE, block, _CANDIDATES, repeats)

        first_tried = (candidates * COARSE - _SHIFTS // 2).clip(0, len(widened) - 1)
        tried = first_tried[..., None] + np.arange(_SHIFTS)  # (frames, candidates, shifts)
        query = fine_frames[here] * stft.window(size) ** 2
        products = _shifted_products(widened[first_tried], query)
        now = fine_energies[here, None, None] + least_energy[..., None]
        then = fine_energies[tried]
        # One measure wants the same level as well as the same shape, and the other forgives it.
        norms = np.sqrt(now) * np.sqrt(then + least_energy[..., None])
        scores = products / (now + then) + 0.5 * products / norms
        shift = scores.argmax(axis=-1)[..., None]
        places, scores = (np.take_along_axis(a, shift, -1)[..., 0] for a in (tried, scores))
        found.append(best(places, scores * (candidates >= 0), MATCHES))
    return Matches(*map(np.concatenate, zip(*found, strict=True)))


def by_bands(magnitudes: np.ndarray, frames: np.ndarray, reach: int, repeats: Repeats) -> Matches:
    """Match some `frames` of (frames, bands), each with `reach` frames to either side of it."""
    count = len(magnitudes) + -len(magnitudes) % LANES
    padded = np.pad(magnitudes, [(reach, reach + count - len(magnitudes)), (0, 0)])
    energies = np.convolve(np.square(padded).sum(axis=1), np.ones(2 * reach + 1, "f"), "valid")
    found, by_band = [], padded.T.copy()
    for here in np.array_split(frames, -(-frames.size // _AT_ONCE)):
        products = padded[here[0] : here[-1] + 2 * reach + 1] @ by_band
        own_energies = energies[here] + np.float32(1e-24)
        peaks = compiled.diagonal_peaks(products, energies, own_energies, _BAND_BLOCK)
        places, half_scores = _best_peaks(peaks, here, _BAND_BLOCK, MATCHES, repeats)
        # Magnitudes are all rather alike, so a fourth power spreads the scores out.
        scores = (2 * half_scores).clip(0, 1) ** 4
        found.append(best(places.clip(0, len(magnitudes) - 1), scores, MATCHES))
    return Matches(*map(np.concatenate, zip(*found, strict=True)))


def _on_every_sample(audio: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The frame centred on each sample, and its energy under the window."""
    padded = stft.padded(np.pad(audio, (0, size)), size)
    energies = np.convolve(np.square(padded), stft.window(size) ** 2, "valid")
    return sliding_window_view(padded, size), energies


def _shifted_products(candidates: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """(frames, candidates, shifts). candidates: (frames, candidates, size + shifts - 1)."""
    padded = np.pad(queries, [(0, 0), (_SHIFTS - 1, _SHIFTS - 1)])
    shifted = sliding_window_view(padded, candidates.shape[-1], axis=1)[:, ::-1].copy()
    return np.asarray(candidates @ shifted.mT)


def _best_peaks(
    found: compiled.Peaks, own_places: np.ndarray, block: int, count: int, repeats: Repeats
) -> Matches:
    """(frames, count), in no order. Where there are too few, the places are -1."""
    places, peaks = found
    is_itself = np.abs(places - own_places[:, None].astype(np.float32)) < 3 * block // 2
    peaks[is_itself | ~repeats.is_new(places, own_places)] = 0
    if peaks.shape[1] <= count:
        places, peaks = (np.pad(array, [(0, 0), (0, count)]) for array in (places, peaks))
    chosen = np.argpartition(-peaks, count)[:, :count]
    places, peaks = (np.take_along_axis(array, chosen, 1) for array in (places, peaks))
    return Matches(np.where(peaks > 0, places.astype(int), -1), peaks)


def best(places: np.ndarray, scores: np.ndarray, count: int) -> Matches:
    order = np.argsort(-scores, stable=True)[:, :count]
    scores = np.take_along_axis(scores, order, 1).clip(0, 1).astype(np.float32)
    return Matches(np.take_along_axis(places, order, 1), scores)
