"""Above 500 Hz: moves each band between the stems, by its level at the similar moments."""

from functools import cache
from typing import Any

import numpy as np

from rtsep.dsp.analysis.bands import EDGES_HZ
from rtsep.offline import blending, compiled, features, low_band, similarity, stft
from rtsep.offline.features import level
from rtsep.offline.kernels.neighbours import LEAST_POWER
from rtsep.offline.repeats import Repeats
from rtsep.offline.similarity import Matches

SIZE_STEPS, HOP_STEPS = 8, 4
"""23 ms every 12 ms."""
PEAKS_HZ = EDGES_HZ[15:-1]
"""Those of the engine's top 33 bands, after that of the band below them."""

_STEMS = ("drums", "rest", "mixture")
_DRUMS, _REST, _MIXTURE = range(3)
_PER_LOW_FRAME = low_band.BAND.hop // low_band.BAND.per_step // HOP_STEPS
_LOUDNESS_FRAMES = 128
"""To each side, so the music's level is that of 3 s."""
_MATCH_REACH = 4
"""Frames to each side, so two moments are compared over 0.1 s."""
_BEST = 4
_AT_ONCE = 128


@cache
def triangles(rate: float, size: int) -> np.ndarray:
    """(bands, bins). The last band runs on to the top."""
    hz = np.fft.rfftfreq(size, 1 / rate)
    return np.array([np.interp(hz, PEAKS_HZ, peak) for peak in np.eye(PEAKS_HZ.size)[1:]], "f")


def powers(mixture: np.ndarray, drums: np.ndarray, rate: float, step: int) -> np.ndarray:
    """(3, frames, bands): those of the drums and of the rest, and the product of the two."""
    transform, hop = compiled.Transform(SIZE_STEPS * step), HOP_STEPS * step
    is_heard = np.fft.rfftfreq(transform.size, 1 / rate) < EDGES_HZ[-1]
    to_bands = triangles(rate, transform.size).T[is_heard]
    frames, parts = range(-(-mixture.shape[1] // hop) + 1), []
    for batch in stft.batches(len(frames), _AT_ONCE):
        # Of a few samples at a time, so that the rest is never all in memory.
        first = max(batch.start - 1, 0)
        near = slice(first * hop, (batch.stop + 1) * hop)
        own = range(batch.start - first, frames[batch].stop - first)
        rest = mixture[:, near] - drums[:, near]
        by_bin = transform.powers(drums[:, near], rest, own, hop, len(to_bands))
        parts.append((by_bin.reshape(-1, len(to_bands)) @ to_bands).reshape(len(own), 3, -1))
    return np.ascontiguousarray(np.concatenate(parts).swapaxes(0, 1))


def search(powers: np.ndarray, frames: np.ndarray, repeats: Repeats) -> Matches:
    """The moments whose drums are like these `frames`', each band against its usual magnitude."""
    mixture, loudness = _mixture_and_loudness(powers)
    usual = np.sqrt(mixture).mean(axis=0) + np.sqrt(LEAST_POWER * loudness.mean())
    magnitudes = np.sqrt(powers[_DRUMS]) / usual
    return similarity.by_bands(magnitudes, frames, _MATCH_REACH, repeats.counted_in(HOP_STEPS))


def _mixture_and_loudness(powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    drums, rest, product = powers
    mixture = (drums + rest + 2 * product).clip(min=0)
    return mixture, features.loudness(mixture.mean(axis=1), _LOUDNESS_FRAMES)


def describe(
    powers: np.ndarray,
    frames: np.ndarray,
    own_matches: Matches,
    low_matches: Matches,
    low_features: np.ndarray,
    first_low_frame: int,
    repeats: Repeats,
) -> np.ndarray:
    """(frames, bands, 40): the features of these numbered `frames`, from all the `powers`."""
    drums, rest, product = powers
    mixture, loudness = _mixture_and_loudness(powers)
    magnitudes = np.sqrt(np.stack([drums, rest, mixture]))
    scale = (1 / loudness[frames])[:, None]
    levels = level(np.square(magnitudes[:, frames]) * scale)

    found = {f"level of the {stem}": own for stem, own in zip(_STEMS, levels, strict=True)}
    both = (drums[frames] + rest[frames]) * scale + LEAST_POWER
    found["coherence of the stems"] = product[frames] * scale / both * 4
    found["drums against the mixture"] = 2 * (levels[_DRUMS] - levels[_MIXTURE])

    # There are two sets of neighbours: the low band's, moved on to each frame here, and our own.
    nearest = np.round(frames / _PER_LOW_FRAME).astype(int) - first_low_frame
    nearest = nearest.clip(0, len(low_matches.places) - 1)
    places = low_matches.places[nearest] * _PER_LOW_FRAME / low_band.BAND.hop
    places += (frames - (nearest + first_low_frame) * _PER_LOW_FRAME)[:, None]
    places = np.round(places).astype(int).clip(0, len(drums) - 1)
    is_new = repeats.counted_in(HOP_STEPS).is_new(places, frames)
    for source, matches in {
        "low": similarity.best(places, low_matches.scores[nearest] * is_new, similarity.MATCHES),
        "high": own_matches,
    }.items():
        parts = [
            _of_neighbours(magnitudes, matches.of(batch), levels[:, batch], scale[batch])
            for batch in stft.batches(frames.size, _AT_ONCE)
        ]
        for name in parts[0]:
            found[f"{source} neighbours: {name}"] = np.concatenate([part[name] for part in parts])
        found[f"{source} neighbours: best score"] = 2 * matches.scores[:, :1]
        found[f"{source} neighbours: mean score"] = 2 * matches.scores.mean(axis=1, keepdims=True)

    for stem in (_DRUMS, _REST):
        usual_power = np.square(magnitudes[stem].mean(axis=0))
        found[f"usual level of the {_STEMS[stem]}"] = level(usual_power * scale)
    low_drums = low_features[nearest, :, blending.DRUM_LEVEL]
    for quarter, part in enumerate(np.array_split(low_drums, 4, axis=1)):
        found[f"level of the low drums, quarter {quarter}"] = part.mean(axis=1, keepdims=True)
    for name, offset in (("last", -1), ("next", 1)):
        beside = (frames + offset).clip(0, len(drums) - 1)
        found[f"{name} frame against this"] = 3 * (
            level(mixture[beside] * scale) - levels[_MIXTURE]
        )
    found["padding"] = np.zeros((1, 1))
    return features.stacked(found)


def _of_neighbours(
    magnitudes: np.ndarray, matches: Matches, levels: np.ndarray, scale: np.ndarray
) -> dict[str, np.ndarray]:
    """The neighbours' levels against some frames' own `levels`, (3 stems, frames, bands)."""
    neighbours = magnitudes.take(matches.places, axis=1)  # (3 stems, frames, matches, bands)
    neighbours *= np.sqrt(scale)[..., None]
    weights, powers = matches.weights(), np.square(neighbours)

    means = level(np.square(similarity.mean(weights, neighbours)))
    found = {f"mean {stem}": own for stem, own in zip(_STEMS, 3 * (means - levels), strict=True)}
    best = level(np.square(similarity.mean(matches.weights(_BEST), neighbours[_DRUMS])))
    found["best drums"] = 3 * (best - levels[_DRUMS])
    # The harmonic mean is nearest to the least, when little but the drums was playing.
    reciprocals = similarity.mean(weights, 1 / (powers[_MIXTURE] + LEAST_POWER))
    quiet = level(weights.sum(axis=1, keepdims=True) / (reciprocals + LEAST_POWER))
    found["quiet mixture"] = 3 * (quiet - levels[_MIXTURE])

    differences = level(powers)
    differences -= levels[:, :, None]
    signed = 3 * similarity.mean(weights, differences)
    unsigned = 4 * similarity.mean(weights, np.abs(differences))
    for stem, name in enumerate(_STEMS):
        found[f"mean difference of the {name}"] = signed[stem]
        found[f"mean distance of the {name}"] = unsigned[stem]
    return found


def gains(outputs: Any) -> Any:
    """(..., frames, bands, 2): how much of the drums and of the rest to add to the drums.

    It takes NumPy's or PyTorch's arrays.
    """
    return outputs[..., :2].clip(-1, 1)


def correction(
    mixture: np.ndarray, drums: np.ndarray, gains: np.ndarray, frames: slice, rate: float, step: int
) -> np.ndarray:
    """(channels, samples): what the `gains` of these `frames` add, from the first one's centre."""
    transform, hop = compiled.Transform(SIZE_STEPS * step), HOP_STEPS * step
    out = np.zeros((len(drums), (len(gains) + 2) * hop), np.float32)
    for batch in stft.batches(len(gains), _AT_ONCE):
        of_drums, of_rest = gains[batch, :, _DRUMS], gains[batch, :, _REST]
        by_band = np.stack([of_rest, of_drums - of_rest], axis=1)
        by_bin = np.tensordot(by_band, triangles(rate, transform.size), 1)
        first = frames.start + batch.start
        transform.add_filtered(mixture, drums, by_bin, first, hop, out[:, batch.start * hop :])
    return out[:, SIZE_STEPS * step // 2 :]
