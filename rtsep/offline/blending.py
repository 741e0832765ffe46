"""Blends each bin of a frame with the same bin of its similar moments, as waveforms.

The low and the mid band both do this, each at its own rate and with its own network.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtsep.offline import features, similarity, stft
from rtsep.offline.features import LEAST_POWER, level
from rtsep.offline.similarity import Matches
from rtsep.offline.stft import power

DRUM_LEVEL = 0
"""The first of the features."""

_BEST = 4
"""The matches that make a second mean, which is sharper where few hits are alike."""
_HEADROOM = 4
"""Nothing is taken from elsewhere that is 6 dB louder than the mixture is here."""
_WEIGHT_LIMIT = 2
_CANDIDATES = 7
_AT_ONCE = 32


class Band(NamedTuple):
    per_step: int
    """Its rate, in samples for each of the engine's steps."""
    size: int
    hop: int
    bins: slice
    taper: np.ndarray
    """(bins,): it fades out where another band takes over."""


class Analysis(NamedTuple):
    features: np.ndarray
    """(frames, bins, 40)."""
    candidates: np.ndarray
    """(channels, frames, bins, 7): the complex spectra that the network may add to the drums."""


def loudness(band: Band, mixture: np.ndarray) -> np.ndarray:
    """(frames,): the mean power of the 3 s around each."""
    powers = np.square(stft.framed(mixture, band.hop, band.hop)).mean(axis=-1).sum(axis=0)
    return features.loudness(powers, 512 * band.per_step // band.hop)


def mix_down(mixture: np.ndarray) -> np.ndarray:
    """(channels,): the first principal component. A plain sum would lose what is in anti-phase."""
    return np.linalg.eigh(mixture.astype(float) @ mixture.T)[1][:, -1].astype(np.float32)


def analyse(
    band: Band,
    mixture: np.ndarray,
    drums: np.ndarray,
    frames: slice,
    matches: Matches,
) -> Analysis:
    """mixture, drums: (channels, samples). The matches have a row for each of the `frames`."""
    centres, levels = (
        np.arange(frames.start, frames.stop) * band.hop,
        loudness(band, mixture)[frames],
    )
    stems = np.pad(np.stack([drums, mixture - drums]), [(0, 0), (0, 0), (0, 2 * band.size)])
    on_every_sample = sliding_window_view(stft.padded(stems, band.size), band.size, axis=-1)
    shape = (centres.size, band.taper.size)
    # In memory, each feature and each candidate is in one piece, which is far quicker to write.
    described = np.moveaxis(np.empty((features.COUNT, *shape), np.float32), 0, -1)
    candidates = np.moveaxis(np.empty((_CANDIDATES, len(drums), *shape), np.complex64), 0, -1)
    for batch in stft.batches(centres.size, _AT_ONCE):
        described[batch], candidates[:, batch] = _describe(
            band, on_every_sample, centres[batch], matches.of(batch), levels[batch]
        )
    return Analysis(described, candidates)


def correction(candidates: Any, outputs: Any) -> Any:
    """(..., frames, bins): what to add to the drums' spectra. NumPy's arrays or PyTorch's."""
    weights = outputs[..., : candidates.shape[-1]].clip(-_WEIGHT_LIMIT, _WEIGHT_LIMIT)
    return (candidates * weights).sum(-1)


def _describe(
    band: Band,
    on_every_sample: np.ndarray,
    centres: np.ndarray,
    matches: Matches,
    loudness: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Some frames' features and candidates. on_every_sample: (2 stems, channels, samples, size)."""
    scale = (0.5 / np.sqrt(loudness))[:, None]
    drums, rest = _spectra(band, on_every_sample, centres, scale)  # Each (channels, frames, bins).
    mixture = drums + rest
    # (2 stems, channels, frames, matches, bins)
    neighbours = _spectra(band, on_every_sample, matches.places, scale[..., None])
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
    return features.stacked(found), np.moveaxis(np.array(candidates) * (band.taper / scale), 0, -1)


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


def _spectra(
    band: Band, on_every_sample: np.ndarray, centres: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """A centre may lie between two samples."""
    nearest = np.rint(centres).astype(int)
    frames = on_every_sample[:, :, nearest]
    frames *= stft.window(band.size)
    if centres.dtype.kind == "f":
        bins = np.arange(band.bins.start, band.bins.stop, dtype=np.float32)
        turns = (2 * np.pi / band.size * (centres - nearest)).astype(np.float32)[..., None] * bins
        scale = scale * (np.cos(turns) + 1j * np.sin(turns))
    return np.multiply(np.fft.rfft(frames, norm="ortho")[..., band.bins], scale, order="C")


def synthesise(band: Band, spectra: np.ndarray) -> np.ndarray:
    """From (channels, frames, bins) to audio at the band's rate, from the first frame's centre."""
    whole = np.pad(spectra, [(0, 0), (0, 0), (band.bins.start, 0)])
    return stft.overlap_add(whole, band.size, band.hop)[:, band.size // 2 :]
