"""Works out what to add to the drums of one segment of a song, from all that lies around it.

Audio is (channels, samples), and a whole number of `GRID_STEPS` long.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import soxr

from rtsep.dsp.analysis.lowband import PER_STEP
from rtsep.offline import cnn, high_bands, low_band, stft

GRID_STEPS = low_band.HOP // PER_STEP
"""A segment starts on a frame of the low band."""


class Analysis(NamedTuple):
    low_frames: slice
    low: low_band.Analysis
    high_frames: slice
    high_features: np.ndarray


def correction(
    weights: Mapping[str, np.ndarray],
    mixture: np.ndarray,
    drums: np.ndarray,
    rate: float,
    step: int,
    segment: slice,
) -> np.ndarray:
    """What to add to `drums[:, segment]`. step: the engine's, in samples."""
    analysis = analyse(mixture, drums, rate, step, segment)
    length = segment.stop - segment.start

    outputs = cnn.run(weights, cnn.LOW, analysis.low.features)
    spectra = low_band.correction(analysis.low.candidates, outputs)
    low = stft.overlap_add(spectra, low_band.SIZE, low_band.HOP)[:, low_band.SIZE // 2 :]
    first = segment.start - analysis.low_frames.start * GRID_STEPS * step
    out = np.stack(
        [soxr.resample(channel, PER_STEP, step, "LQ")[first:][:length] for channel in low]
    )

    gains = high_bands.gains(cnn.run(weights, cnn.HIGH, analysis.high_features))
    high = high_bands.correction(mixture, drums, gains, analysis.high_frames, rate, step)
    first = segment.start - analysis.high_frames.start * high_bands.HOP_STEPS * step
    out += high[:, first:][:, :length]
    return out


def analyse(
    mixture: np.ndarray, drums: np.ndarray, rate: float, step: int, segment: slice
) -> Analysis:
    """All that comes before the networks."""

    def frames_around(hop: int) -> slice:
        """Those that overlap the segment, and those that the network looks at from there."""
        reach = cnn.REACH + 2
        count = -(-mixture.shape[1] // hop) + 1
        return slice(
            max(segment.start // hop - reach, 0), min(segment.stop // hop + reach + 1, count)
        )

    low_frames = frames_around(GRID_STEPS * step)
    low = low_band.analyse(decimated(mixture, step), decimated(drums, step), low_frames)

    high_frames = frames_around(high_bands.HOP_STEPS * step)
    powers = high_bands.powers(mixture, drums, rate, step)
    numbers = np.arange(high_frames.start, high_frames.stop)
    high_features = high_bands.describe(powers, numbers, low, low_frames.start)
    return Analysis(low_frames, low, high_frames, high_features)


def decimated(audio: np.ndarray, step: int) -> np.ndarray:
    return np.stack([soxr.resample(channel, step, PER_STEP, "LQ") for channel in audio])
