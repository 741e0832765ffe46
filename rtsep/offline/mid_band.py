"""From 500 Hz to 3 kHz, where a snare is heard: frames of 46 ms, matched as waveforms.

A search of the whole waveform would be too slow at this rate. So the matches of the low band and
the high bands say which hits to try, and each of those is aligned to a fraction of a sample. A
sampled snare adds up in phase. A played one does so in part or not at all, which the network can
tell from the scores and the coherences, and then it has only the bins' own levels to go by.
"""

import numpy as np

from rtsep.offline import blending, cnn, repeats, similarity, stft
from rtsep.offline.repeats import Repeats
from rtsep.offline.similarity import Matches

_FIRST_BIN = 22
_EDGES = np.minimum(np.arange(1, cnn.MOST_BINS + 1) / 4, np.arange(cnn.MOST_BINS, 0, -1) / 12)
BAND = blending.Band(
    per_step=24,
    size=384,
    hop=192,
    bins=slice(_FIRST_BIN, _FIRST_BIN + cnn.MOST_BINS),
    taper=np.minimum(_EDGES, 1).astype(np.float32),
)
"""46 ms every 23 ms, in bins of 22 Hz."""

MATCHES = 8
_GRID = BAND.hop // 2
"""A proposal is moved to a multiple of this, 12 ms, where the spectra are at hand."""
_OVERSAMPLING = 2
_REACH = _GRID * _OVERSAMPLING
"""How far to each side a proposal is aligned, in oversampled lags."""
_QUIET = np.float32(1e-3)
"""A frame that is 30 dB under the music around it matches nothing."""
_AT_ONCE = 64


def repeats_in(mixture: np.ndarray, drums: np.ndarray) -> Repeats:
    """Those of this band and above, which need not be the low band's: a singer seldom loops."""
    band = blending.mix_down(mixture) @ (mixture - drums)
    return repeats.find(np.diff(band, 2), BAND.per_step)  # That takes the bass out.


def search(
    mixture: np.ndarray, drums: np.ndarray, frames: slice, proposals: np.ndarray, repeats: Repeats
) -> Matches:
    """mixture, drums: (channels, samples). proposals: (frames, any number), places in samples."""
    centres, mix_down = np.arange(frames.start, frames.stop) * BAND.hop, blending.mix_down(mixture)
    return _aligned(mix_down @ mixture, mix_down @ drums, centres, proposals, repeats)


def _aligned(
    mixture: np.ndarray,
    drums: np.ndarray,
    centres: np.ndarray,
    proposals: np.ndarray,
    repeats: Repeats,
) -> Matches:
    """The best of the proposals, by the drums' normalised correlation. The audio is mono."""
    spectra, whole = (
        stft.spectra(stft.framed(audio, BAND.size, hop))[:, BAND.bins]
        for audio, hop in ((drums, _GRID), (mixture, BAND.size))
    )
    # Whitened, or the lowest bins would decide, and they place a hit least well.
    usual = stft.power(whole).mean(axis=0) + stft.power(spectra).mean(axis=0) + np.float32(1e-20)
    spectra = spectra / np.sqrt(usual)
    norms = np.sqrt(stft.power(spectra).sum(axis=1) + _QUIET * usual.size)
    on_grid = np.rint(proposals / _GRID).astype(int).clip(0, len(spectra) - 1)
    own = centres // _GRID

    # The correlation at lag n is a sum of cosines, which lag -n shares, less a sum of sines.
    lags = np.arange(_REACH + 1) / _OVERSAMPLING
    angles = 2 * np.pi / BAND.size * np.arange(BAND.bins.start, BAND.bins.stop)[:, None] * lags
    overlap = 1 - lags / BAND.size  # Of two windows, roughly, when one is shifted.
    cosines, sines = np.array([np.cos(angles), np.sin(angles)] / np.sqrt(overlap), np.float32)

    found = []
    for batch in stft.batches(centres.size, _AT_ONCE):
        tried = on_grid[batch]
        products = (spectra[tried] * spectra[own[batch], None].conj()).reshape(tried.size, -1)
        peak, offset = _peak(products.real.copy() @ cosines, products.imag.copy() @ sines)
        scores = peak.reshape(tried.shape) / (norms[tried] * norms[own[batch], None])
        places = tried * _GRID + offset.reshape(tried.shape) / _OVERSAMPLING
        scores *= np.abs(places - centres[batch, None]) > 2 * BAND.size
        scores *= repeats.counted_in(1 / BAND.per_step).is_new(places, centres[batch])
        found.append(_distinct(places.clip(0, drums.size - 1), scores))
    return Matches(*map(np.concatenate, zip(*found, strict=True)))


def _peak(even: np.ndarray, odd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The height and the lag of each row's peak, by a parabola through three points.

    even, odd: (rows, lags from 0 on). A row is their difference, and their sum at negative lags.
    """
    rows, at = np.arange(len(even)), (even + np.abs(odd)).argmax(axis=1)
    at = np.where(odd[rows, at] > 0, -at, at).clip(1 - _REACH, _REACH - 1)
    before, top, after = (
        even[rows, abs(lag)] - np.sign(lag, dtype=np.float32) * odd[rows, abs(lag)]
        for lag in (at - 1, at, at + 1)
    )
    offset = (0.5 * (after - before) / np.maximum(2 * top - before - after, 1e-20)).clip(-0.5, 0.5)
    return top + 0.25 * (after - before) * offset, at + offset


def _distinct(places: np.ndarray, scores: np.ndarray) -> Matches:
    """Two proposals often lead to one hit, which must count once."""
    ranked = similarity.best(places, scores, scores.shape[1])
    is_near = np.abs(ranked.places[:, :, None] - ranked.places[:, None]) < BAND.size
    has_a_better = np.tril(is_near, -1).any(axis=2)
    return similarity.best(ranked.places, ranked.scores * ~has_a_better, MATCHES)
