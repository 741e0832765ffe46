"""The whole-file STFT that all methods share. Complex spectra only ever exist a piece at a time."""

from collections.abc import Iterator

import numpy as np

_PIECE = 256


def size_at(rate: float, size_at_44100: int) -> int:
    """The power of two that lasts about as long at this rate."""
    return int(2 ** round(np.log2(size_at_44100 * rate / 44100)))


class Stft:
    """Centred Hann frames of (channels, frames) audio, padded with zeros, as librosa's are."""

    def __init__(self, audio: np.ndarray, rate: float, size: int, overlap: int) -> None:
        self.audio, self.rate, self.size, self.hop = audio, rate, size, size // overlap
        self.window = np.hanning(size + 1)[:-1].astype(np.float32)
        self.hz = np.fft.rfftfreq(size, 1 / rate)
        self.count = (
            1 + -(-audio.shape[1] // self.hop) if overlap == 2 else 1 + audio.shape[1] // self.hop
        )

    @property
    def times_s(self) -> np.ndarray:
        return np.arange(self.count) * self.hop / self.rate

    def spectra(self, window: np.ndarray | None = None) -> Iterator[tuple[slice, np.ndarray]]:
        """Runs of frames, each as (channels, frames, bins)."""
        for first in range(0, self.count, _PIECE):
            count = min(_PIECE, self.count - first)
            start, length = first * self.hop - self.size // 2, (count - 1) * self.hop + self.size
            piece, before = self.audio[:, max(start, 0) : start + length], max(-start, 0)
            piece = np.pad(piece, [(0, 0), (before, length - before - piece.shape[1])])
            frames = np.lib.stride_tricks.sliding_window_view(piece, self.size, 1)[:, :: self.hop]
            yield (
                slice(first, first + count),
                np.fft.rfft(frames * (self.window if window is None else window), norm="ortho"),
            )

    def magnitudes(
        self, *, each_channel: bool = False, power: int = 1, floor: float = 1e-5
    ) -> np.ndarray:
        """(bins, frames) over all channels, or one for each. The mean is 1, whatever the level."""
        out = np.empty(
            (len(self.audio) if each_channel else 1, self.hz.size, self.count), np.float32
        )
        for frames, spectra in self.spectra():
            levels = (
                np.abs(spectra) if each_channel else np.linalg.norm(spectra, axis=0, keepdims=True)
            )
            out[:, :, frames] = levels.mT
        out /= out.max() + 1e-30
        out **= power
        out /= np.float32(out.mean(dtype=float) + 1e-30)
        out += floor**power
        return out if each_channel else out[0]

    def masked(self, mask: np.ndarray) -> np.ndarray:
        """The audio under a mask of (bins, frames), or of (channels, bins, frames)."""
        overlap = self.size // self.hop
        hops = np.zeros((len(self.audio), self.count + overlap, self.hop), np.float32)
        for frames, spectra in self.spectra():
            pieces = np.fft.irfft(spectra * mask[..., frames].mT, norm="ortho") * self.window
            for n, part in enumerate(np.split(pieces, overlap, axis=-1)):
                hops[:, frames.start + n : frames.stop + n] += part
        weight = np.zeros(hops.shape[1:], np.float32)
        for n, squares in enumerate(np.split(self.window**2, overlap)):
            weight[n : n + self.count] += squares
        hops /= np.maximum(weight, 1e-8)
        return hops.reshape(len(hops), -1)[:, self.size // 2 :][:, : self.audio.shape[1]]


def wiener(wanted: np.ndarray, other: np.ndarray, exponent: float) -> np.ndarray:
    """The generalised Wiener mask, wanted^a / (wanted^a + other^a). It uses up `other`."""
    with np.errstate(over="ignore"):
        other += 1e-30
        other /= wanted + 1e-30
        other **= exponent
    other += 1
    return np.reciprocal(other, out=other)
