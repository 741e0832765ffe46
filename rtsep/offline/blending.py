"""Blends each bin of a frame with the same bin of its similar moments, as waveforms.

The low and the mid band both do this, each at its own rate and with its own network.
"""

from typing import Any, NamedTuple

import numpy as np

from rtsep.offline import compiled, features, stft
from rtsep.offline.features import level
from rtsep.offline.kernels.neighbours import LEAST_POWER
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
_AT_ONCE = 96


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
    exact = mixture.astype(float)
    return np.linalg.eigh(np.vecdot(exact[:, None], exact))[1][:, -1].astype(np.float32)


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
    stems, transform = np.stack([drums, mixture - drums]), compiled.Transform(band.size)
    shape = (centres.size, band.taper.size)
    described = features.empty(*shape)  # The candidates lie as these do.
    candidates = np.moveaxis(np.empty((_CANDIDATES, len(drums), *shape), np.complex64), 0, -1)
    for batch in stft.batches(centres.size, _AT_ONCE):
        own, scale = matches.of(batch), 0.5 / np.sqrt(levels[batch])
        heard = _Heard.of(band, transform, stems, centres[batch], own, scale)
        found, spectra = _describe(heard, own)
        features.stack(found, described[batch])
        for index, spectrum in enumerate(spectra):
            np.multiply(spectrum, band.taper / scale[:, None], candidates[:, batch, :, index])
    return Analysis(described, candidates)


def correction(candidates: Any, outputs: Any) -> Any:
    """(..., frames, bins): what to add to the drums' spectra. NumPy's arrays or PyTorch's."""
    weights = outputs[..., : candidates.shape[-1]].clip(-_WEIGHT_LIMIT, _WEIGHT_LIMIT)
    return sum(candidates[..., which] * weights[..., which] for which in range(_CANDIDATES))


class _Heard(NamedTuple):
    """Some frames, and sums over their similar moments. Spectra are (channels, frames, bins)."""

    drums: np.ndarray
    rest: np.ndarray
    mean_drums: np.ndarray
    mean_rest: np.ndarray
    best_drums: np.ndarray
    best_rest: np.ndarray
    clean: np.ndarray
    """The neighbours' mixture, in which each counts most where its band happened to be quiet."""
    drum_powers: np.ndarray
    rest_powers: np.ndarray
    """The means of the neighbours' own. These and the next are (frames, bins)."""
    noise: np.ndarray
    """The band's power that is left in `clean`."""

    @classmethod
    def of(
        cls,
        band: Band,
        transform: compiled.Transform,
        stems: np.ndarray,
        centres: np.ndarray,
        matches: Matches,
        scale: np.ndarray,
    ) -> "_Heard":
        """stems: (drums and rest, channels, samples). scale: (frames,), for all of the spectra."""
        places = np.column_stack([centres, matches.places])
        weights = np.stack([matches.weights(), matches.weights(_BEST)], axis=-1)
        spectra, (*powers, shares) = transform.sums_of_neighbours(
            stems, band.bins.start, places, weights, scale
        )
        noise = matches.weights().sum(axis=1, keepdims=True) / (shares + np.float32(1e-12))
        spectra[-1] *= noise
        return cls._make([*spectra, *powers, noise])


def _describe(heard: _Heard, matches: Matches) -> tuple[dict[str, np.ndarray], list[np.ndarray]]:
    """Some frames' features and candidates."""
    drums, rest, mixture = heard.drums, heard.rest, heard.drums + heard.rest
    room = power(mixture)
    room[..., 1:-1] += room[..., :-2] + room[..., 2:]
    room *= _HEADROOM
    mean_drums, best_drums, clean, mean_rest, best_rest = (
        _limited(spectrum, room)
        for spectrum in (
            heard.mean_drums,
            heard.best_drums,
            heard.clean,
            heard.mean_rest,
            heard.best_rest,
        )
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
    powers = {name: compiled.inner(spectrum, spectrum)[0] for name, spectrum in spectra.items()}
    found = {f"level of {name}": level(own) for name, own in powers.items()}
    # Where these stand over the means' own levels, the neighbours have cancelled each other.
    found["mean level of the neighbours' drums"] = level(heard.drum_powers)
    found["mean level of the neighbours' rest"] = level(heard.rest_powers)
    found["level of what is not clean"] = level(heard.noise)
    for one, other in _COHERENCES:
        coherence = compiled.inner(spectra[one], spectra[other])
        coherence *= 2 / (powers[one] + powers[other] + LEAST_POWER)
        found[f"{one} against {other}, real"] = coherence[0]
        found[f"{one} against {other}, imaginary"] = coherence[1]
    found["best score"] = 2 * matches.scores[:, :1]
    found["fourth score"] = 2 * matches.scores[:, _BEST - 1 : _BEST]
    found["mean score"] = 2 * matches.scores.mean(axis=1, keepdims=True)
    found["concentration of the weights"] = 2 * np.square(matches.weights()).sum(1, keepdims=True)

    candidates = [drums, rest, spectra["mean drums - drums"], best_drums - drums]
    candidates += [spectra["clean - drums"], mean_rest, best_rest]
    return found, candidates


def _limited(spectrum: np.ndarray, most_power: np.ndarray) -> np.ndarray:
    gains = np.sqrt(np.minimum(most_power / (power(spectrum) + np.float32(1e-20)), 1))
    return np.asarray(spectrum * gains)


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


def synthesise(band: Band, spectra: np.ndarray) -> np.ndarray:
    """From (channels, frames, bins) to audio at the band's rate, from the first frame's centre."""
    whole = np.pad(spectra, [(0, 0), (0, 0), (band.bins.start, 0)])
    return stft.overlap_add(whole, band.size, band.hop)[:, band.size // 2 :]
