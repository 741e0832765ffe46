"""A plain STFT whose frames are centred on every hop. Audio is (..., samples)."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


@cache
def window(size: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)


def padded(audio: np.ndarray, size: int) -> np.ndarray:
    """The frame that is centred on sample n of `audio` starts at sample n of this."""
    return np.pad(audio, [(0, 0)] * (audio.ndim - 1) + [(size // 2, size)])


def framed(audio: np.ndarray, size: int, hop: int) -> np.ndarray:
    """(..., frames, size), as a view."""
    on_every_sample = sliding_window_view(padded(audio, size), size, axis=-1)
    return on_every_sample[..., : audio.shape[-1] + hop : hop, :]


def spectra(frames: np.ndarray) -> np.ndarray:
    return np.fft.rfft(frames * window(frames.shape[-1]), norm="ortho")


def overlap_add(spectra: np.ndarray, size: int, hop: int) -> np.ndarray:
    """From (..., frames, bins) to audio, starting half a frame before the first one's centre."""
    frames = np.fft.irfft(spectra, size, norm="ortho") * (window(size) * np.float32(2 * hop / size))
    *rows, count, _ = frames.shape
    audio = np.zeros((*rows, count + size // hop, hop), np.float32)
    for part in range(size // hop):
        audio[..., part : part + count, :] += frames[..., part * hop : (part + 1) * hop]
    return audio.reshape(*rows, -1)


def power(spectra: np.ndarray) -> np.ndarray:
    return np.square(spectra.real) + np.square(spectra.imag)


def batches(count: int, at_once: int) -> list[slice]:
    """So many frames, a few at a time, so that the work on them stays in the processor's cache."""
    return [slice(first, first + at_once) for first in range(0, count, at_once)]
