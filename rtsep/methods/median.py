"""Median filtering (FitzGerald 2010), the papers' baseline, with librosa's settings."""

from dataclasses import dataclass

import numpy as np

from rtsep.methods import options
from rtsep.methods.transform import Stft, wiener
from rtsep.methods.updates import Report


@dataclass(frozen=True)
class Median:
    kernel: int = options.number(31, 1, 255)
    exponent: float = options.number(2.0, 0.1, 10.0)
    window: int = options.window(2048)
    """In samples at every rate, as in librosa."""

    def drums(
        self, audio: np.ndarray, rate: float, _rng: np.random.Generator, report: Report
    ) -> np.ndarray:
        stft = Stft(audio, rate, self.window, overlap=4)
        masks = stft.magnitudes(each_channel=True, floor=0)
        for channel, a in enumerate(masks):
            percussive = running_median(a.T, self.kernel).T
            report((channel + 0.5) / len(masks))
            a[:] = wiener(percussive, running_median(a, self.kernel), self.exponent)
            report((channel + 1) / len(masks))
        return stft.masked(masks)


def running_median(rows: np.ndarray, length: int) -> np.ndarray:
    """Along each row, with its ends mirrored."""
    out, step = np.empty(rows.shape, rows.dtype), 1 + (1 << 15) // rows.shape[1]
    for first in range(0, len(rows), step):
        padded = np.pad(
            rows[first : first + step], [(0, 0), (length // 2, (length - 1) // 2)], "symmetric"
        )
        windows = np.lib.stride_tricks.sliding_window_view(padded, length, axis=1).copy()
        windows.sort()  # NumPy sorts short rows with SIMD, faster than it selects.
        out[first : first + step] = windows[..., length // 2]
    return out
