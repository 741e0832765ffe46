"""Above 500 Hz: moves each band between the stems, by its level at the moments that match."""

from functools import cache

import numpy as np

from rtsep.dsp.bands import EDGES_HZ
from rtsep.lookahead import bins, frames, matching
from rtsep.lookahead.frames import FLOOR, level, power

HOP_STEPS, SIZE_STEPS = 4, 8
PEAKS_HZ = EDGES_HZ[15:-1]
"""Of the bands, after that of the one below them."""
_LOUDNESS_FRAMES, _AT_ONCE = 128, 64
_EACH = bins.HOP // 8 // HOP_STEPS
"""The frames here for each of the low band's."""


@cache
def spread(rate: float, size: int) -> np.ndarray:
    """(bands, bins): the engine's own bands. The last runs on to the top."""
    hz, rows = np.fft.rfftfreq(size, 1 / rate), np.eye(PEAKS_HZ.size)[1:]
    return np.array([np.interp(hz, PEAKS_HZ, row) for row in rows], np.float32)


def powers(mixture: np.ndarray, drums: np.ndarray, rate: float, step: int) -> np.ndarray:
    """(3, frames, bands): of the drums and of the rest, and the product of the two."""
    size, hop = SIZE_STEPS * step, HOP_STEPS * step
    framed = [frames.framed(stem, size, hop) for stem in (mixture, drums)]
    pooled, parts = (
        spread(rate, size).T * (np.fft.rfftfreq(size, 1 / rate) < EDGES_HZ[-1])[:, None],
        [],
    )
    for first in range(0, framed[0].shape[1], _AT_ONCE):
        rest, found = (frames.spectra(stem[:, first : first + _AT_ONCE]) for stem in framed)
        rest -= found
        products = [power(found), power(rest), (found * rest.conj()).real]
        parts.append(np.stack([product.sum(axis=0) @ pooled for product in products]))
    return np.concatenate(parts, axis=1)


def cues(found: np.ndarray, own: np.ndarray, low: bins.Evidence, first_low: int) -> np.ndarray:
    """(frames, bands, cues) for the frames `own`, from all `powers` and the low band's evidence."""
    drums, rest, product = found
    mixture = (drums + rest + 2 * product).clip(min=0)
    loudness = frames.loudness(mixture.mean(axis=1), _LOUDNESS_FRAMES)
    scale = (1 / loudness[own])[:, None]
    usual = np.sqrt(mixture).mean(axis=0) + np.sqrt(FLOOR * loudness.mean())
    stems = np.sqrt(np.stack([drums, rest, mixture]))

    # The low band's matches, moved on to each frame here.
    nearest = (np.round(own / _EACH).astype(int) - first_low).clip(0, len(low.cues) - 1)
    places = low.matches.places[nearest] * _EACH / bins.HOP
    places += (own - (nearest + first_low) * _EACH)[:, None]
    kernels = [
        matching.Matches(
            np.round(places).astype(int).clip(0, len(drums) - 1), low.matches.scores[nearest]
        ),
        matching.by_bands(stems[0] / usual, own, 4),
    ]
    levels = level(np.square(stems[:, own]) * scale)
    out = [*levels]
    out.append(product[own] * scale / ((drums[own] + rest[own]) * scale + FLOOR) * 4)
    out.append(2 * (out[0] - out[2]))
    for kernel in kernels:
        parts = [
            _of_matches(stems, kernel.of(at), levels[:, at], scale[at])
            for first in range(0, own.size, _AT_ONCE)
            for at in [slice(first, first + _AT_ONCE)]
        ]
        out += [*np.concatenate(parts, axis=1)]
        for summary in (kernel.scores[:, 0], kernel.scores.mean(axis=1)):
            out.append(np.broadcast_to(2 * summary[:, None], out[0].shape))
    for stem in stems[:2]:
        out.append(level(np.square(stem.mean(axis=0)) * scale))
    for part in np.array_split(low.cues[nearest, :, 0], 4, axis=1):
        out.append(np.broadcast_to(part.mean(axis=1, keepdims=True), out[0].shape))
    for beside in (-1, 1):
        there = (own + beside).clip(0, len(drums) - 1)
        out.append(3 * (level(mixture[there] * scale) - out[2]))
    out.append(np.zeros_like(out[0]))
    return frames.side_by_side(out)


def _of_matches(
    stems: np.ndarray, matches: matching.Matches, here: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """(cues, frames, bands): the levels at the matches, against those `here`."""
    others = stems.take(matches.places, axis=1)
    others *= np.sqrt(scale)[..., None]
    shares, powers = matches.shares(), np.square(others)
    means = level(np.square(matching.mean(shares, others)))
    near = level(np.square(matching.mean(matches.shares(4), others[0])))
    inverse = matching.mean(shares, 1 / (powers[2] + FLOOR))
    lowest = level(shares.sum(axis=1, keepdims=True) / (inverse + FLOOR))
    apart = level(powers)
    apart -= here[:, :, None]
    signed, unsigned = 3 * matching.mean(shares, apart), 4 * matching.mean(shares, np.abs(apart))
    spreads = [cue for pair in zip(signed, unsigned, strict=True) for cue in pair]
    return np.stack([*3 * (means - here), 3 * (near - here[0]), 3 * (lowest - here[2]), *spreads])


def gains(outputs):  # type: ignore[no-untyped-def]
    """How much more of the drums and of the rest each band's drums take, on NumPy or PyTorch."""
    return outputs[..., :2].clip(-1, 1)


def correction(
    mixture: np.ndarray, drums: np.ndarray, gains: np.ndarray, own: slice, rate: float, step: int
) -> np.ndarray:
    """What the `gains` of frames `own` add to the drums, from the first frame's centre on."""
    size, hop = SIZE_STEPS * step, HOP_STEPS * step
    framed = [frames.framed(stem, size, hop)[:, own] for stem in (mixture, drums)]
    out = np.zeros((len(drums), (len(gains) + 2) * hop), np.float32)
    for first in range(0, len(gains), _AT_ONCE):
        at = slice(first, first + _AT_ONCE)
        whole, found = (frames.spectra(stem[:, at]) for stem in framed)
        whole *= gains[at, :, 1] @ spread(rate, size)
        found *= (gains[at, :, 0] - gains[at, :, 1]) @ spread(rate, size)
        part = frames.overlapped(whole + found, size, hop)
        out[:, first * hop :][:, : part.shape[1]] += part
    return out[:, size // 2 :]
