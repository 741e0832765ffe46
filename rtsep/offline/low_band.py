"""Under 600 Hz: blends each bin of long frames with the same bin of the similar moments.

Audio here is at the low band's rate, of 8 samples a step.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtsep.offline import cnn, features, similarity, stft
from rtsep.offline.features import LEAST_POWER, level
from rtsep.offline.similarity import Matches
from rtsep.offline.stft import power

SIZE, HOP, BINS = 512, 128, cnn.MOST_BINS
"""186 ms every 46 ms, in bins of 5.4 Hz."""
DRUM_LEVEL = 0
"""The first of the features."""

_LOUDNESS_FRAMES = 32
"""To each side, so the music's level is that of 3 s."""
_QUIET = np.float32(3e-4)
"""A frame that is 35 dB under that matches nothing."""
_BEST = 4
"""The matches that make a second mean, which is sharper where few hits are alike."""
_HEADROOM = 4
"""Nothing is taken from elsewhere that is 6 dB louder than the mixture is here."""
_WEIGHT_LIMIT = 2
_TAPER = np.minimum(np.arange(BINS, 0, -1) / 12, 1).astype(np.float32)
"""The top 12 bins fade out, where the high bands take over."""
_AT_ONCE = 32


class Analysis(NamedTuple):
    features: np.ndarray
    """(frames, bins, 40)."""
    candidates: np.ndarray
    """(channels, frames, bins, 7): the complex spectra that the network may add to the drums."""
    matches: Matches


def analyse(mixture: np.ndarray, drums: np.ndarray, frames: slice) -> Analysis:
    """mixture, drums: (channels, samples). Matches for these `frames` are sought in all of it."""
    powers = np.square(stft.framed(mixture, HOP, HOP)).mean(axis=-1).sum(axis=0)
    loudness = features.loudness(powers, _LOUDNESS_FRAMES)[frames]
    centres = np.arange(powers.size)[frames] * HOP
    # The first principal component, as a plain sum would lose a kick that is in anti-phase.
    mix_down = np.linalg.eigh(mixture.astype(float) @ mixture.T)[1][:, -1].astype(np.float32)
    matches = similarity.by_waveform(mix_down @ drums, centres, SIZE, _QUIET * loudness)

    stems = np.pad(np.stack([drums, mixture - drums]), [(0, 0), (0, 0), (0, 2 * SIZE)])
    on_every_sample = sliding_window_view(stft.padded(stems, SIZE), SIZE, axis=-1)
    parts = [
        _describe(on_every_sample, centres[batch], matches.of(batch), loudness[batch])
        for batch in stft.batches(centres.size, _AT_ONCE)
    ]
    described, candidates = zip(*parts, strict=True)
    return Analysis(np.concatenate(described), np.concatenate(candidates, axis=1), matches)


def correction(candidates: Any, outputs: Any) -> Any:
    """(..., frames, bins): what to add to the drums' spectra. NumPy's arrays or PyTorch's."""
    weights = outputs[..., : candidates.shape[-1]].clip(-_WEIGHT_LIMIT, _WEIGHT_LIMIT)
    return (candidates * weights).sum(-1)


def _describe(
    on_every_sample: np.ndarray, centres: np.ndarray, matches: Matches, loudness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Some frames' features and candidates. on_every_sample: (2 stems, channels, samples, size)."""
    scale = (0.5 / np.sqrt(loudness))[:, None]
    drums, rest = _spectra(on_every_sample, centres, scale)  # Each (channels, frames, bins).
    mixture = drums + rest
    # (2 stems, channels, frames, matches, bins)
    neighbours = _spectra(on_every_sample, matches.places, scale[..., None])
    neighbour_powers = power(neighbours).sum(axis=1)
    weights = matches.weights()

    mean_drums, mean_rest = similarity.mean(weights, neighbours)
    best_drums, best_rest = similarity.mean(matches.weights(_BEST), neighbours)
    clean, noise = _cleanest_mixture(weights, neighbours, neighbour_powers)
    room = power(mixture)
    room[..., 1:-1] += room[..., :-2] + room[..., 2:]
    mean_drums, best_drums, clean, mean_rest, best_rest = (
        spectrum * np.sqrt(np.minimum(_HEADROOM * room / (power(spectrum) + np.float32(1e-20)), 1))
        for spectrum in (mean_drums, best_drums, clean, mean_rest, best_rest)
    )

    spectra = {
        "drums": drums,
        "rest": rest,
        "mixture": mixture,
        "mean drums": mean_drums,
        "best drums": best_drums,
        "clean": clean,
        "mean rest": mean_rest,
        "best rest": best_rest,
        "mean drums - drums": mean_drums - drums,
        "clean - drums": clean - drums,
        "mean rest - rest": mean_rest - rest,
    }
    powers = {name: power(spectrum).sum(axis=0) for name, spectrum in spectra.items()}
    found = {f"level of {name}": level(own) for name, own in powers.items()}
    # Where these stand over the means' own levels, the neighbours have cancelled each other.
    drum_powers, rest_powers = similarity.mean(weights, neighbour_powers)
    found["mean level of the neighbours' drums"] = level(drum_powers)
    found["mean level of the neighbours' rest"] = level(rest_powers)
    found["level of what is not clean"] = level(noise)
    for one, other in _COHERENCES:
        product = 2 * (spectra[one] * spectra[other].conj()).sum(axis=0)
        coherence = product / (powers[one] + powers[other] + LEAST_POWER)
        found[f"{one} against {other}, real"] = coherence.real
        found[f"{one} against {other}, imaginary"] = coherence.imag
    found["best score"] = 2 * matches.scores[:, :1]
    found["fourth score"] = 2 * matches.scores[:, _BEST - 1 : _BEST]
    found["mean score"] = 2 * matches.scores.mean(axis=1, keepdims=True)
    found["concentration of the weights"] = 2 * np.square(weights).sum(axis=1, keepdims=True)

    candidates = [drums, rest, spectra["mean drums - drums"], best_drums - drums]
    candidates += [spectra["clean - drums"], mean_rest, best_rest]
    return features.stacked(found), np.moveaxis(np.array(candidates) * (_TAPER / scale), 0, -1)


_COHERENCES = (
    ("drums", "rest"),
    ("drums", "mixture"),
    ("mean drums", "drums"),
    ("best drums", "drums"),
    ("clean", "drums"),
    ("clean", "mixture"),
    ("clean", "mean drums"),
    ("mean rest", "rest"),
    ("best rest", "rest"),
    ("mean rest", "mean drums"),
    ("mean drums - drums", "rest"),
)


def _cleanest_mixture(
    weights: np.ndarray, neighbours: np.ndarray, powers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The neighbours' mixture, each bin weighed by the inverse of the band's power in it.

    So a match counts most where its band happened to be quiet. Returns that mean, as (channels,
    frames, bins), and the band's power that is left. powers: (2 stems, frames, matches, bins).
    """
    drums, rest = powers
    noise = rest + 0.03 * drums + LEAST_POWER  # No match is trusted to better than 15 dB.
    noise[..., 1:] += 0.5 * rest[..., :-1]  # A partial spreads into the bins beside it.
    noise[..., :-1] += 0.5 * rest[..., 1:]
    shares = weights[..., None] / noise
    left = weights.sum(axis=1, keepdims=True) / (shares.sum(axis=1) + np.float32(1e-12))
    shares *= left[:, None]
    return (shares * (neighbours[0] + neighbours[1])).sum(axis=-2), left


def _spectra(on_every_sample: np.ndarray, centres: np.ndarray, scale: np.ndarray) -> np.ndarray:
    frames = on_every_sample[:, :, centres]
    frames *= stft.window(SIZE)
    return np.multiply(np.fft.rfft(frames, norm="ortho")[..., :BINS], scale, order="C")
