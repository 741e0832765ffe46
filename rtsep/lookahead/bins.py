"""Under 600 Hz: blends each bin of long frames with the same bin of the moments that match."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtsep.dsp.layout import AHEAD_BINS
from rtsep.lookahead import frames, matching
from rtsep.lookahead.frames import FLOOR, level, power

SIZE, HOP, BINS = 512, 128, AHEAD_BINS
"""In samples of the low band: 186 ms every 46 ms, in bins of 5.4 Hz."""
_LOUDNESS_FRAMES, _AT_ONCE = 32, 32
_EDGE = np.minimum(np.arange(BINS, 0, -1) / 12, 1).astype(np.float32)


class Evidence(NamedTuple):
    cues: np.ndarray
    """(frames, bins, cues)."""
    spectra: np.ndarray
    """(channels, frames, bins, 7): what the net may add to the drums."""
    matches: matching.Matches


def gather(mixture: np.ndarray, drums: np.ndarray, own: slice) -> Evidence:
    """For the frames `own` of two low bands, each (channels, samples)."""
    stems = np.stack([drums, mixture - drums])
    whole = np.square(frames.framed(mixture, HOP, HOP)).mean(axis=-1).sum(axis=0)
    loudness = frames.loudness(whole, _LOUDNESS_FRAMES)[own]
    centres = np.arange(whole.size)[own] * HOP
    centre = np.linalg.eigh(mixture.astype(float) @ mixture.T)[1][:, -1].astype(np.float32)
    matches = matching.by_waveform(centre @ drums, centres, SIZE, np.float32(3e-4) * loudness)
    everywhere = sliding_window_view(
        frames.padded(np.pad(stems, [(0, 0), (0, 0), (0, 2 * SIZE)]), SIZE), SIZE, axis=-1
    )
    parts = [
        _gather(everywhere, centres[at], matches.of(at), loudness[at])
        for first in range(0, centres.size, _AT_ONCE)
        for at in [slice(first, first + _AT_ONCE)]
    ]
    cues, spectra = zip(*parts, strict=True)
    return Evidence(np.concatenate(cues), np.concatenate(spectra, axis=1), matches)


def _gather(
    everywhere: np.ndarray, centres: np.ndarray, matches: matching.Matches, loudness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    scale = (0.5 / np.sqrt(loudness))[:, None]
    drums, rest = _spectra(everywhere, centres, scale)
    others = _spectra(everywhere, matches.places, scale[..., None])
    shares, powers = matches.shares(), power(others).sum(axis=1)
    # A match is worth most in the bins where its band happened to be quiet.
    drum_powers, band_powers = powers
    smoothed = band_powers + 0.03 * drum_powers + FLOOR
    smoothed[..., 1:] += 0.5 * band_powers[..., :-1]
    smoothed[..., :-1] += 0.5 * band_powers[..., 1:]
    worth = shares[..., None] / smoothed
    noise = shares.sum(axis=1, keepdims=True) / (worth.sum(axis=1) + np.float32(1e-12))
    worth *= noise[:, None]

    mean_drums, mean_rest = matching.mean(shares, others)
    near_drums, near_rest = matching.mean(matches.shares(4), others)
    clean = (worth * (others[0] + others[1])).sum(axis=-2)
    mixture = drums + rest
    # Nothing is taken from elsewhere that is much louder than the mixture is here.
    room = power(mixture)
    room[..., 1:-1] += room[..., :-2] + room[..., 2:]
    borrowed = [
        one * np.sqrt(np.minimum(4 * room / (power(one) + np.float32(1e-20)), 1))
        for one in (mean_drums, near_drums, clean, mean_rest, near_rest)
    ]
    mean_drums, near_drums, clean, mean_rest, near_rest = borrowed

    def size(spectrum: np.ndarray) -> np.ndarray:
        return np.asarray(power(spectrum).sum(axis=0))

    def against(one: np.ndarray, other: np.ndarray) -> list[np.ndarray]:
        product = 2 * (one * other.conj()).sum(axis=0) / (size(one) + size(other) + FLOOR)
        return [product.real, product.imag]

    spread = matching.mean(shares, powers)
    pairs = [(drums, rest), (drums, mixture), (mean_drums, drums), (near_drums, drums)]
    pairs += [(clean, drums), (clean, mixture), (clean, mean_drums), (mean_rest, rest)]
    pairs += [(near_rest, rest), (mean_rest, mean_drums), (mean_drums - drums, rest)]
    sized = [drums, rest, mixture, *borrowed, mean_drums - drums, clean - drums, mean_rest - rest]
    cues = [level(size(one)) for one in sized] + [level(one) for one in (*spread, noise)]
    cues += [cue for pair in pairs for cue in against(*pair)]
    scores = matches.scores
    for summary in (scores[:, 0], scores[:, 3], scores.mean(axis=1), np.square(shares).sum(axis=1)):
        cues.append(np.broadcast_to(2 * summary[:, None], noise.shape))
    spectra = [
        drums,
        rest,
        mean_drums - drums,
        near_drums - drums,
        clean - drums,
        mean_rest,
        near_rest,
    ]
    return frames.side_by_side(cues), np.moveaxis(np.array(spectra) * (_EDGE / scale), 0, -1)


def _spectra(everywhere: np.ndarray, centres: np.ndarray, scale: np.ndarray) -> np.ndarray:
    chosen = everywhere[:, :, centres]
    chosen *= frames.window(SIZE)
    return np.multiply(np.fft.rfft(chosen, norm="ortho")[..., :BINS], scale, order="C")


def correction(spectra, outputs):  # type: ignore[no-untyped-def]
    """Each bin's addition to the drums, on NumPy or PyTorch."""
    count = spectra.shape[-1]
    return (spectra * outputs[..., :count].clip(-2, 2)).sum(-1)
