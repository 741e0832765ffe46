"""The masks that share a drum stem out among the kit's pieces, in 48 bands and frames of 23 ms.

The engine's shares are a first guess, made with little or no look-ahead. For stems, a CNN corrects
them from the 0.4 s to either side. It takes two frames at a time, which halves its cost.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from rtsep.dsp.analysis.bands import BANDS, EDGES_HZ
from rtsep.dsp.constants import PIECES
from rtsep.offline import cnn, features, stft

PAIR = 2
REACH = PAIR * (cnn.REACH + 1)
"""In frames."""
_PRIORS = np.array([2, 2, 1, 1], np.float32)[:, None]
_SHARPNESS = 1.4
"""The shares are trained as if all pieces were equally loud, and a kick and a snare are louder.
On held-out mixtures, these two add 0.2 dB to the pieces' mean SDR."""
_LEAST_SHARE = np.float32(1e-3)
_LOUDNESS_FRAMES = 256
"""To each side, so the drums' level is that of 6 s."""


@cache
def to_bins(rate: float, size: int) -> np.ndarray:
    """(48 bands, bins): each band's triangle. The outer two run on to the ends."""
    hz = np.fft.rfftfreq(size, 1 / rate)
    return np.array([np.interp(hz, EDGES_HZ[1:-1], peak) for peak in np.eye(BANDS)], np.float32)


def first_guess(shares: np.ndarray) -> np.ndarray:
    """From `Core.shares` to masks, both (frames, 4 pieces, 48)."""
    masks = shares / (shares.max(axis=1, keepdims=True) + np.float32(1e-37))
    masks = ((masks + _LEAST_SHARE) * _PRIORS) ** np.float32(_SHARPNESS)
    return np.asarray(masks / masks.sum(axis=1, keepdims=True))


def band_powers(spectra: np.ndarray, rate: float) -> np.ndarray:
    """From (channels, frames, bins) to (frames, 48)."""
    triangles = to_bins(rate, 2 * (spectra.shape[-1] - 1))
    return np.asarray(stft.power(spectra).sum(axis=0) @ triangles.T)


def describe(powers: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """(pairs of frames, 48, 24): the features. powers: the drums', of an even number of frames."""
    powers = powers / features.loudness(powers.mean(axis=1), _LOUDNESS_FRAMES)[:, None]
    by_piece = guess * powers[:, None]
    found = {"level": features.level(powers)}
    for piece in range(PIECES):
        found[f"share of piece {piece}"] = np.log(guess[:, piece]) / 3 + 0.5
        found[f"level of piece {piece}"] = features.level(by_piece[:, piece].mean(axis=1))[:, None]
    paired = {
        f"{name}, frame {frame}": values[frame::PAIR]
        for frame in range(PAIR)
        for name, values in found.items()
    }
    paired["second frame against the first"] = 4 * (found["level"][1::2] - found["level"][::2])
    paired["usual level"] = features.level(powers.mean(axis=0))
    for piece in range(PIECES):
        paired[f"usual level of piece {piece}"] = features.level(by_piece[:, piece].mean(axis=0))
    return features.stacked(paired)


def corrected(
    weights: Mapping[str, np.ndarray], powers: np.ndarray, guess: np.ndarray
) -> np.ndarray:
    """(frames, 4 pieces, 48), which add up to 1. weights: a dictionary's."""
    outputs = cnn.run(weights, cnn.KIT, describe(powers, guess))  # (pairs, 48, 2 frames x 4 pieces)
    residuals = outputs.mT.reshape(guess.shape)
    masks = guess * np.exp(residuals - residuals.max(axis=1, keepdims=True))
    return np.asarray(masks / masks.sum(axis=1, keepdims=True))
