"""Turns mixtures with known stems into examples for NMF and the band GRU."""

from typing import NamedTuple

import numpy as np
import torch

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.analysis.spectra import SPECTRA
from rtsep.dsp.constants import LIVE, PIECES
from rtsep.dsp.core import Core
from rtsep.learn.model import synthesis
from rtsep.learn.model.synthesis import RATE, STEP

_HALF_PRECISION_GAIN = 1e4
"""Lifts the pieces' magnitudes clear of the smallest numbers that half precision has."""


class Examples(NamedTuple):
    """Clips of equal length, stacked along the first axis, in half precision to save memory."""

    spectra: np.ndarray
    """(steps, 6 * 48): what the engine's analysis makes of the mixture."""
    audio: np.ndarray
    """(2, frames): the mixture and its drums."""
    pieces: np.ndarray
    """(steps / 2, 5, 48): the magnitudes of the four kit pieces and the rest, or zeros."""
    bank: np.ndarray
    """(): the bank of drum templates that suits the clip."""


def band_spectra(audio: np.ndarray) -> np.ndarray:
    """From mono audio to (steps, 6 * 48)."""
    return Core(RATE, 1, "live", None, {}).analyse(audio[None]).reshape(-1, SPECTRA * BANDS)


def example(
    drums: np.ndarray, rest: np.ndarray, pieces: np.ndarray | None = None, bank: int = 0
) -> Examples:
    """One clip, without the leading axis.

    drums, rest: (frames,), a whole number of pairs of steps. pieces: (4, frames), if known.
    """
    scale = 0.1 / (np.std(drums + rest) + 1e-9)
    audio = np.stack([drums + rest, drums]) * scale
    magnitudes = np.zeros((rest.size // STEP // 2, PIECES + 1, BANDS), np.float32)
    if pieces is not None:
        stems = torch.tensor(np.vstack([pieces, rest]), dtype=torch.float32)
        size = len(synthesis.tables(LIVE).analysis_window)
        powers = synthesis.band_powers(stems, LIVE, 2 * STEP) / size
        magnitudes = powers.sqrt().numpy().swapaxes(0, 1) * (_HALF_PRECISION_GAIN * scale)
    return Examples(
        band_spectra(audio[0]).astype(np.float16),
        audio.astype(np.float16),
        magnitudes.astype(np.float16),
        np.array(bank),
    )


def stack(clips: list[Examples]) -> Examples:
    return Examples(*map(np.stack, zip(*clips, strict=True)))
