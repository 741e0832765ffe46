"""What weights are chosen by: the drums' SDR, whole and in three ranges, and on the worst songs."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import butter, sosfiltfilt

from rtsep.metrics import ratio_db

RANGES = {
    "under 500 Hz": (500, "lowpass"),
    "500 Hz to 2 kHz": ((500, 2000), "bandpass"),
    "above 2 kHz": (2000, "highpass"),
}
"""Two thirds of the error is the kick's, so plain SDR hides the snare and the cymbals."""


def by_range(drums: np.ndarray, estimate: np.ndarray, rate: float) -> list[float]:
    """The SDR in dB, and then in each range, by 4th-order Butterworth filters run both ways."""
    pair = np.stack([drums, drums - estimate])
    filters = [butter(4, hz, kind, fs=rate, output="sos") for hz, kind in RANGES.values()]
    return [ratio_db(*pair), *(ratio_db(*sosfiltfilt(sections, pair)) for sections in filters)]


def summary(scores: Sequence[Sequence[float]]) -> list[float]:
    """From each song's `by_range` to their means, and then the mean SDR of the worst tenth."""
    worst = sorted(score[0] for score in scores)[: -(-len(scores) // 10)]
    return [*np.mean(scores, axis=0).tolist(), float(np.mean(worst))]
