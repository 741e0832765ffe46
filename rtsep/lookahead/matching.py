"""The similarity kernel over a whole stretch of song: which other moments are like each one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from rtsep.lookahead import frames

MATCHES = 16
_CANDIDATES, _COARSE, _AT_ONCE = 24, 4, 16
_NUDGES = 7


class Matches(NamedTuple):
    """Both are (frames, MATCHES), best first. A score is from 0 to 1."""

    places: np.ndarray
    scores: np.ndarray

    def of(self, rows: slice) -> "Matches":
        return Matches(self.places[rows], self.scores[rows])

    def shares(self, count: int = MATCHES) -> np.ndarray:
        """The weights of the best `count`. They add up to less than one where none is good."""
        weights = self.scores**3 * (np.arange(MATCHES) < count)
        return np.asarray(weights / (weights.sum(axis=1, keepdims=True) + 0.01), np.float32)


def mean(shares: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Weigh (..., frames, MATCHES, bins), real or complex, by (frames, MATCHES)."""
    return np.asarray(shares[:, None] @ others.view(np.float32))[..., 0, :].view(others.dtype)


def by_waveform(drums: np.ndarray, centres: np.ndarray, size: int, quiet: np.ndarray) -> Matches:
    """Match the frames at `centres` of a mono low band to the sample: coarsely, and then finely.

    A likeness counts for little in a frame whose mean power is under its `quiet`.
    """
    guide = np.append(drums[:1], drums[1:] - np.float32(0.8) * drums[:-1])
    coarse = soxr.resample(guide, _COARSE, 1, "LQ")
    fine_frames, fine_energies = _everywhere(guide, size)
    coarse_frames, coarse_energies = _everywhere(coarse, size // _COARSE)
    around = sliding_window_view(frames.padded(np.pad(guide, (0, size)), size), size + _NUDGES - 1)
    block = size // _COARSE // 2
    correlate = _correlator(coarse, size // _COARSE)
    coarse_energies = coarse_energies[: len(coarse_frames) // block * block]
    found = []
    for part in np.array_split(np.arange(centres.size), -(-centres.size // _AT_ONCE)):
        own, floor = centres[part], quiet[part, None] * np.float32(size / 2)
        sought = coarse_frames[own // _COARSE] * frames.window(size // _COARSE) ** 2
        energy = coarse_energies[own // _COARSE, None] + floor / _COARSE
        scores = coarse_energies + energy
        np.divide(correlate(sought)[:, : coarse_energies.size], scores, out=scores)
        places = _peaks(scores, own // _COARSE, block, _CANDIDATES)

        tried = (places[..., None] * _COARSE - _NUDGES // 2).clip(0, len(around) - 1)
        tried = tried + np.arange(_NUDGES)
        sought = fine_frames[own] * frames.window(size) ** 2
        products = _nudged(around[tried[..., 0]], sought)
        now, then = fine_energies[own, None, None] + floor[..., None], fine_energies[tried]
        # One measure wants the same level as well as the same shape, and the other forgives it.
        scores = products / (now + then) + 0.5 * products / (
            np.sqrt(now) * np.sqrt(then + floor[..., None])
        )
        nudge = scores.argmax(axis=-1)[..., None]
        best, scores = (np.take_along_axis(a, nudge, -1)[..., 0] for a in (tried, scores))
        found.append(_best(best, scores * (places >= 0)))
    return Matches(*map(np.concatenate, zip(*found, strict=True)))


def _correlator(audio: np.ndarray, size: int) -> Callable[[np.ndarray], np.ndarray]:
    """From some frames to their products with the frame on every sample, by overlap-save."""
    span, hop = 8 * size, 7 * size
    padded = frames.padded(np.pad(audio, (0, size + span)), size)
    spectra = np.fft.rfft(sliding_window_view(padded, span)[::hop], norm="ortho")

    def correlate(sought: np.ndarray) -> np.ndarray:
        products = np.fft.rfft(sought, span).conj()[:, None] * spectra
        return np.fft.irfft(products, norm="ortho")[..., :hop].reshape(len(sought), -1)

    return correlate


def _nudged(around: np.ndarray, sought: np.ndarray) -> np.ndarray:
    """(frames, candidates, nudges): the products of each frame with what lies `around` each."""
    edged = np.pad(sought, [(0, 0), (_NUDGES - 1, _NUDGES - 1)])
    moved = sliding_window_view(edged, around.shape[-1], axis=1)[:, ::-1].copy()
    return np.asarray(around @ moved.mT)


def by_bands(magnitudes: np.ndarray, own: np.ndarray, reach: int) -> Matches:
    """Match frames `own` of (frames, bands), each with `reach` frames to either side of it."""
    block = 8
    edged = np.pad(magnitudes, [(reach, reach + block), (0, 0)])
    count = (len(magnitudes) + block) // block * block
    energies = np.convolve(np.square(edged).sum(axis=1), np.ones(2 * reach + 1, "f"), "valid")
    found = []
    for part in np.array_split(own, -(-own.size // 64)):
        products = edged[part[0] : part[-1] + 2 * reach + 1] @ edged.T
        scores = np.zeros((part.size, count), np.float32)
        for n in range(2 * reach + 1):
            scores += products[n : n + part.size, n : n + count]
        scores /= energies[:count] + (energies[part, None] + np.float32(1e-24))
        places = _peaks(scores, part, block, MATCHES)
        # Magnitudes are all rather alike, so the scores are spread out.
        scores = (2 * np.take_along_axis(scores, places, 1)).clip(0, 1) ** 4 * (places >= 0)
        found.append(_best(places.clip(0, len(magnitudes) - 1), scores))
    return Matches(*map(np.concatenate, zip(*found, strict=True)))


def _everywhere(audio: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The frame centred on each sample, and its energy under the window."""
    padded = frames.padded(np.pad(audio, (0, size)), size)
    energies = np.convolve(np.square(padded), frames.window(size) ** 2, "valid")
    return sliding_window_view(padded, size), energies


def _peaks(scores: np.ndarray, own: np.ndarray, block: int, count: int) -> np.ndarray:
    """The places of each row's best peaks, apart from each other and from its `own`, or else -1."""
    # Positive floats sort as their bits do, and the last bits can say where the largest lay.
    tagged = scores.view(np.int32) & -block
    tagged |= np.arange(scores.shape[1], dtype=np.int32) % block
    while tagged.shape[1] * block > scores.shape[1]:
        tagged = np.maximum(tagged[:, ::2], tagged[:, 1::2])
    places = (tagged & block - 1) + np.arange(0, scores.shape[1], block, dtype=np.int32)
    peaks = (tagged & -block).view(np.float32)
    close, rising = np.diff(places) < block // 2, np.diff(peaks) > 0
    peaks[:, :-1] *= ~(close & rising)
    peaks[:, 1:] *= rising | ~close
    peaks *= np.abs(places - own[:, None].astype(np.int32)) >= 3 * block // 2
    if peaks.shape[1] <= count:
        places, peaks = (np.pad(array, [(0, 0), (0, count)]) for array in (places, peaks))
    best = np.argpartition(-peaks, count)[:, :count]
    return np.where(np.take_along_axis(peaks, best, 1) > 0, np.take_along_axis(places, best, 1), -1)


def _best(places: np.ndarray, scores: np.ndarray) -> Matches:
    order = np.argsort(-scores)[:, :MATCHES]
    scores = np.take_along_axis(scores, order, 1).clip(0, 1).astype(np.float32)
    return Matches(np.take_along_axis(places, order, 1), scores)
