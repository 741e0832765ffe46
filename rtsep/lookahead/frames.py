"""A plain STFT whose frames are centred on every hop, and the cues that are read from spectra."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

FLOOR = np.float32(1e-5)
"""The least power that is looked at, against the music's own."""


@cache
def window(size: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)


def padded(audio: np.ndarray, size: int) -> np.ndarray:
    """The frame that is centred on sample n of `audio` starts at sample n of this."""
    return np.pad(audio, [(0, 0)] * (audio.ndim - 1) + [(size // 2, size)])


def framed(audio: np.ndarray, size: int, hop: int) -> np.ndarray:
    return sliding_window_view(padded(audio, size), size, axis=-1)[
        ..., : audio.shape[-1] + hop : hop, :
    ]


def spectra(frames: np.ndarray) -> np.ndarray:
    return np.fft.rfft(frames * window(frames.shape[-1]), norm="ortho")


def overlapped(bins: np.ndarray, size: int, hop: int) -> np.ndarray:
    """The inverse of `spectra` of frames. It starts half a frame before the first one's centre."""
    frames = np.fft.irfft(bins, size, norm="ortho") * (window(size) * np.float32(2 * hop / size))
    *rows, count, _ = frames.shape
    audio = np.zeros((*rows, count + size // hop, hop), np.float32)
    for part in range(size // hop):
        audio[..., part : part + count, :] += frames[..., part * hop : (part + 1) * hop]
    return audio.reshape(*rows, -1)


def power(bins: np.ndarray) -> np.ndarray:
    return np.square(bins.real) + np.square(bins.imag)


def level(powers: np.ndarray) -> np.ndarray:
    out = powers + FLOOR
    np.log(out, out=out)
    out *= np.float32(0.2)
    out += np.float32(0.6)
    return out


def side_by_side(cues: list[np.ndarray]) -> np.ndarray:
    """Along a new last axis. They are stored one after another, which is far quicker to write."""
    stacked = np.array(cues, np.float32)
    return np.moveaxis(stacked.clip(-6, 6, out=stacked), 0, -1)


def loudness(powers: np.ndarray, reach: int) -> np.ndarray:
    """The mean of each frame's power and that of `reach` frames to each side."""
    sums = np.convolve(powers.astype(float), np.ones(2 * reach + 1))[reach:-reach]
    counts = np.convolve(np.ones(powers.size), np.ones(2 * reach + 1))[reach:-reach]
    return np.asarray(sums / counts + 1e-18, np.float32)
