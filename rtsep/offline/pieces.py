"""Shares a drum stem out among the kit's pieces, by what the engine made of each band.

The last piece is whatever the others leave, so the four always add up to the stem.
"""

from functools import cache

import numpy as np

from rtsep.dsp.analysis.bands import BANDS, EDGES_HZ
from rtsep.dsp.constants import KEPT_SHARES, PIECES, SHARE_STEPS
from rtsep.dsp.core import Core
from rtsep.offline import stft

_PRIORS = np.array([2, 2, 1, 1], np.float32)[:, None]
_SHARPNESS = 1.4
"""The shares are trained as if all pieces were equally loud, and a kick and a snare are louder.
On held-out mixtures, these two add 0.2 dB to the pieces' mean SDR."""


@cache
def _to_bins(rate: float, size: int) -> np.ndarray:
    """(48 bands, bins): each band's triangle. The outer two run on to the ends."""
    hz = np.fft.rfftfreq(size, 1 / rate)
    return np.array([np.interp(hz, EDGES_HZ[1:-1], peak) for peak in np.eye(BANDS)], np.float32)


def of_frames(drums: np.ndarray, shares: np.ndarray, rate: float) -> np.ndarray:
    """(kick, snare and cymbals, channels, samples), from the first frame's centre to the last's.

    drums: (channels, samples), which reach one hop further each way. shares: (frames, 4, 48).
    """
    hop = drums.shape[1] // (len(shares) + 1)
    masks = shares / (shares.max(axis=1, keepdims=True) + np.float32(1e-37))
    masks = (masks * _PRIORS) ** np.float32(_SHARPNESS) + np.float32(1e-12)
    masks = (masks / masks.sum(axis=1, keepdims=True))[:, : PIECES - 1].swapaxes(0, 1)
    frames = np.lib.stride_tricks.sliding_window_view(drums, 2 * hop, axis=1)[:, ::hop]
    spectra = stft.spectra(frames) * (masks @ _to_bins(rate, 2 * hop))[:, None]
    return stft.overlap_add(spectra, 2 * hop, hop)[..., hop : len(shares) * hop]


class Splitter:
    """A stream from (channels, frames) to the four pieces and the rest, aligned with the input."""

    def __init__(self, core: Core) -> None:
        self._core, self._hop = core, SHARE_STEPS * core.step
        core.keep_shares()
        self._early = core.latency_samples
        self._frame = 0
        self._held = np.zeros((2, core.channels, self._hop), np.float32)
        """The stems, from one hop before the centre of the next frame."""

    def __call__(self, block: np.ndarray) -> np.ndarray:
        most = KEPT_SHARES // 2 * self._hop
        parts = np.split(block, range(most, block.shape[1], most), axis=1)
        return np.concatenate([self._split(part) for part in parts], axis=2)

    def _split(self, block: np.ndarray) -> np.ndarray:
        skipped, hop = min(self._early, block.shape[1]), self._hop
        self._early -= skipped
        held = self._held = np.concatenate([self._held, self._core.stems(block)[..., skipped:]], 2)
        hops = max(held.shape[2] // hop - 2, 0)
        out = np.empty((PIECES + 1, held.shape[1], hops * hop), np.float32)
        if hops:
            shares = self._core.shares(self._frame, self._frame + hops + 1)
            out[: PIECES - 1] = of_frames(
                held[0, :, : (hops + 2) * hop], shares, self._core.sample_rate
            )
            drums, out[PIECES] = held[..., hop : (hops + 1) * hop]
            out[PIECES - 1] = drums - out[: PIECES - 1].sum(axis=0)
            self._held, self._frame = held[..., hops * hop :], self._frame + hops
        return out
