"""Improves the drums of one stretch of a song, by all that lies around it."""

from typing import NamedTuple

import numpy as np
import soxr

from rtsep.dsp.layout import LOW
from rtsep.lookahead import bands, bins, frames, gate

GRID_STEPS = bins.HOP // LOW
"""A stretch starts on a multiple of this."""


class Evidence(NamedTuple):
    low_frames: slice
    low: bins.Evidence
    high_frames: slice
    high_cues: np.ndarray
    powers: np.ndarray


def low_band(audio: np.ndarray, step: int) -> np.ndarray:
    return np.stack([soxr.resample(channel, step, LOW, "LQ") for channel in audio])


def gather(mixture: np.ndarray, drums: np.ndarray, rate: float, step: int, own: slice) -> Evidence:
    def around(hop: int) -> slice:
        """The frames that overlap `own`, and those that the net looks at from there."""
        reach, count = gate.MARGIN + 2, -(-mixture.shape[1] // hop) + 1
        return slice(max(own.start // hop - reach, 0), min(own.stop // hop + reach + 1, count))

    low_frames, high_frames = around(GRID_STEPS * step), around(bands.HOP_STEPS * step)
    low = bins.gather(low_band(mixture, step), low_band(drums, step), low_frames)
    powers = bands.powers(mixture, drums, rate, step)
    numbers = np.arange(high_frames.start, high_frames.stop)
    return Evidence(
        low_frames, low, high_frames, bands.cues(powers, numbers, low, low_frames.start), powers
    )


def correction(
    weights: dict[str, np.ndarray],
    mixture: np.ndarray,
    drums: np.ndarray,
    rate: float,
    step: int,
    own: slice,
) -> np.ndarray:
    """What to add to `drums[:, own]`. Both are (channels, frames), of whole grid steps."""
    evidence = gather(mixture, drums, rate, step, own)
    count = own.stop - own.start

    outputs = gate.run(weights, gate.LOW, evidence.low.cues, gate.in_cache)
    low = frames.overlapped(bins.correction(evidence.low.spectra, outputs), bins.SIZE, bins.HOP)
    low = low[:, bins.SIZE // 2 :]
    first = own.start - evidence.low_frames.start * GRID_STEPS * step
    out = np.stack([soxr.resample(channel, LOW, step, "LQ")[first:][:count] for channel in low])

    gains = bands.gains(gate.run(weights, gate.HIGH, evidence.high_cues, gate.in_cache))
    high = bands.correction(mixture, drums, gains, evidence.high_frames, rate, step)
    out += high[:, own.start - evidence.high_frames.start * bands.HOP_STEPS * step :][:, :count]
    return out
