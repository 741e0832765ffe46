"""The offline kernels as functions of NumPy's arrays. They hold no GIL, and any thread may call."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from rtsep.dsp.base import layers, native, records
from rtsep.dsp.base.lanes import LANES
from rtsep.dsp.core import address_of
from rtsep.offline import stft
from rtsep.offline.kernels import entries, frames, neighbours
from rtsep.offline.kernels.frames import THIRD

KERNELS = "rtsep.offline.kernels.entries"
"""As `native` wants it named."""


class Transform:
    """Frames with a sine window, scaled as `stft.spectra` has them. It is for one thread."""

    def __init__(self, length: int) -> None:
        self.state = records.allocate(frames.TRANSFORM)
        self.state[()] = _planned(length)
        self._sums = records.allocate(neighbours.SUMS)
        self.size = int(self.state["size"])
        """That of the FFT, up to which a frame is padded."""

    def powers(
        self, one: np.ndarray, other: np.ndarray, at: range, hop: int, bins: int
    ) -> np.ndarray:
        """(frames, 3, bins): each signal's power and the product of the two, over all channels.

        Both are (channels, samples). at: the frames' numbers.
        """
        out = zeros(len(at), 3, bins + -bins % LANES)
        for pair in zip(one, other, strict=True):
            where = one.shape[1], at.start * hop, hop
            _call("powers", self.state, *pair, *where, out, len(at), out.shape[2])
        return out[..., :bins]

    def add_filtered(
        self,
        one: np.ndarray,
        other: np.ndarray,
        gains: np.ndarray,
        first: int,
        hop: int,
        out: np.ndarray,
    ) -> None:
        """Overlap and add both signals' frames, from the `first` on, with a gain for each bin.

        gains: (frames, 2 signals, size // 2 + 1). out: (channels, samples), from the first's start.
        """
        assert out.shape[1] >= (len(gains) - 1) * hop + self.state["length"]
        whole = np.concatenate([gains, gains[..., -2:0:-1]], axis=2)
        whole *= np.float32(8 * hop / int(self.state["length"]))
        for *pair, own in zip(one, other, out, strict=True):
            where = one.shape[1], first * hop, hop
            _call("filtered", self.state, *pair, *where, whole, len(whole), own)

    def sums_of_neighbours(
        self,
        stems: np.ndarray,
        first_bin: int,
        places: np.ndarray,
        weights: np.ndarray,
        scales: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `kernels/neighbours.py` has them, and with the frames' own stems first.

        stems: (drums and rest, channels, samples). places: (frames, 1 + matches), the frame's own
        centre first. weights: (frames, matches, for the mean and for the best). scales: (frames,).
        Returns the spectra, (7, channels, frames, bins), and the powers, (3, frames, bins).
        """
        matches = np.zeros((*places.shape, 4), np.float32)
        matches[..., 0] = whole = np.rint(places)
        matches[..., 1] = places - whole
        matches[:, 1:, 2:] = weights
        shape = len(places), neighbours.BINS
        spectra = np.empty((2 + neighbours.SPECTRA, stems.shape[1], *shape), np.complex64)
        powers = np.empty((neighbours.POWERS, *shape), np.float32)
        own = self._sums, self.state
        audio = stems, *stems.shape[1:], first_bin
        given = matches, *weights.shape[:2], scales
        _call("sums_of_neighbours", *own, *audio, *given, spectra, powers)
        return spectra, powers


def inner(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`(one * other.conj()).sum(axis=0)` of complex64, as (real and imaginary, ...)."""
    assert one.shape == other.shape and one.dtype == other.dtype == np.complex64
    out = np.empty((2, *one.shape[1:]), np.float32)
    _call("inner", one, other, len(one), out.size // 2, out)
    return out


def scaled_log(x: np.ndarray, floor: float, scale: float, offset: float) -> np.ndarray:
    """`scale * log(x + floor) + offset`, as float32."""
    x = np.ascontiguousarray(x, np.float32)
    out = np.empty_like(x)
    _call("scaled_log", x, x.size, floor, scale, offset, out)
    return out


Peaks = tuple[np.ndarray, np.ndarray]
"""(frames, blocks): the place of each block's best score, and that score. It is 0 where the next
block has a better peak of the same hit. A score is a product over the sum of two energies."""


def waveform_peaks(
    audio: np.ndarray, size: int, energies: np.ndarray, block: int
) -> Callable[[np.ndarray, np.ndarray], Peaks]:
    """From queries, (frames, size), and their energies, to their peaks among the audio's frames.

    energies: of the frame that is centred on each sample, in whole blocks.
    """
    transform, hop = Transform(8 * size), 7 * size
    padded = stft.padded(np.pad(audio, (0, size + transform.size)), size)
    spans = np.lib.stride_tricks.sliding_window_view(padded, transform.size)[::hop]
    spans = _as_rows(np.fft.fft(spans, norm="ortho").conj())
    scratch = zeros(2, 2 * len(spans) * hop)

    def peaks(queries: np.ndarray, own_energies: np.ndarray) -> Peaks:
        count = len(queries)
        even = np.arange(count + count % 2) % count
        pairs = queries[even[::2]] + 1j * queries[even[1::2]]
        pairs = _as_rows(np.fft.fft(pairs, transform.size, norm="ortho"))
        out = np.empty((2, even.size, energies.size // block), np.float32)
        given = pairs, len(pairs), spans, len(spans), hop, energies, energies.size
        own = own_energies[even]
        _call("peaks_by_waveform", transform.state, *given, own, scratch, out, out.shape[2])
        return out[0, :count], out[1, :count]

    return peaks


def diagonal_peaks(
    products: np.ndarray, energies: np.ndarray, own_energies: np.ndarray, block: int
) -> Peaks:
    """Of sums along the diagonals of `products`, which has more rows than there are frames.

    energies: (places,), a whole number of blocks and of lanes. own_energies: (frames,).
    """
    count, length = own_energies.size, len(products) - own_energies.size + 1
    assert products.shape[1] >= energies.size + length - 1 and not energies.size % LANES
    out = np.empty((2, count, energies.size // block), np.float32)
    scratch = zeros(2 * energies.size)
    given = products, count, length, products.shape[1], energies, energies.size, own_energies
    _call("peaks_along_diagonals", *given, scratch, out, out.shape[2])
    return out[0], out[1]


def input_layer(
    features: np.ndarray, weights: np.ndarray, bias: np.ndarray, out: np.ndarray
) -> None:
    """`relu(features @ weights + bias)`, from (frames, bins, features) to a `cnn.Image`'s cells."""
    x = np.ascontiguousarray(np.moveaxis(features, -1, 0), np.float32)
    assert out.shape[2] == entries.WIDTH and len(bias) >= x.shape[2] >= layers.TILE
    _call("input_layer", x, *x.shape, out.shape[1], _aligned(weights), _aligned(bias), out)


def residual_convolution(
    x: np.ndarray, bins: int, dilation: int, weights: tuple[np.ndarray, ...], out: np.ndarray
) -> None:
    """x, out: (frames, bins and their padding, width), as a `cnn.Image` lays them out.

    weights: those of the taps, those of a frame's mean, and the bias.
    """
    count, pitch, width = x.shape
    assert width == entries.WIDTH
    own = map(_aligned, weights)
    _call("residual_convolution", x, count, bins, pitch, dilation, *own, zeros(2, width), out)


def zeros(*shape: int) -> np.ndarray:
    """Floats from the start of a cache line, so that no vector of them lies across two."""
    count = math.prod(shape)
    room = np.zeros(count + LANES, np.float32)
    return room[-address_of(room) % records.CACHE_LINE // 4 :][:count].reshape(shape)


def _call(name: str, *arguments: Any) -> None:
    """An array goes as its address."""
    words = [_address(each) if isinstance(each, np.ndarray) else each for each in arguments]
    getattr(native.library(KERNELS), name)(*words)


def _address(array: np.ndarray) -> int:
    assert array.flags.c_contiguous and array.dtype.char in "fFV"
    return address_of(array) if array.flags.writeable and array.size else array.ctypes.data


def _aligned(array: np.ndarray) -> np.ndarray:
    out = zeros(*array.shape)
    out[...] = array
    return out


def _as_rows(spectra: np.ndarray) -> np.ndarray:
    """From complex (..., bins) to (..., real and imaginary, bins)."""
    return _aligned(np.stack([spectra.real, spectra.imag], axis=-2))


@cache
def _planned(length: int) -> np.ndarray:
    plan = records.allocate(frames.TRANSFORM)
    in_thirds = length == 3 * THIRD
    plan["length"] = length
    plan["size"] = size = length if in_thirds else 1 << (length - 1).bit_length()
    plan["window"][:length] = stft.window(length) / (2 * np.sqrt(size))
    points = THIRD if in_thirds else size
    angles = -2 * np.pi * np.outer(np.arange(1, 4), np.arange(points // 4)) / points
    twiddles = _as_rows(np.exp(1j * angles))  # `fft.plan` does the same, but slowly in Python.
    plan["twiddles"][:, : points // 4] = twiddles.reshape(6, -1)
    turns = np.outer(np.arange(3), np.arange(3 * THIRD)).reshape(3, 3, THIRD) / (3 * THIRD)
    plan["radix_3"] = _as_rows(np.exp(-2j * np.pi * turns))
    return plan
