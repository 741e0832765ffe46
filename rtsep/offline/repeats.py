"""Finds where the band repeats sample for sample, as it does in a looped mix.

The mean of similar moments helps because the band differs between them, and cancels. A copy of a
moment tells nothing more, but looks like perfect agreement. So the searches are offered each part
of a loop only once, and never the part that they are matching.
"""

from typing import NamedTuple

import numpy as np

_BLOCK_STEPS = 32
"""93 ms, for each of which it is decided whether it is a repeat."""
_COMPARED_BLOCKS = 11
"""Two moments are compared over a second, so that a single sampled note is no loop."""
_SHORTEST_LAG_BLOCKS = 4
_LAGS = 8
"""So many of the autocorrelation's peaks are tried as a loop's length."""
_LEAST_PEAK = 0.03
_LEAST_CORRELATION = 0.5
"""From here on, more of the band repeats than does not."""
_SAME_MOMENT_STEPS = 48


class Repeats(NamedTuple):
    lags: np.ndarray
    """(blocks,): the steps from where each block was first heard to the block. 0 if it is new."""
    steps_per_place: float = 1

    def counted_in(self, steps_per_place: float) -> "Repeats":
        """For a search whose places are samples or frames."""
        return Repeats(self.lags, steps_per_place)

    def is_new(self, places: np.ndarray, own_places: np.ndarray) -> np.ndarray:
        """(frames, matches): whether a match is no copy of an earlier one, nor of its own frame.

        places: (frames, matches). own_places: (frames,).
        """
        if not self.lags.any():
            return np.ones((1, 1), bool)
        steps, own_steps = places * self.steps_per_place, own_places * self.steps_per_place
        own_lags = self._lags_at(own_steps)
        is_own_original = np.abs(steps - (own_steps - own_lags)[:, None]) < _SAME_MOMENT_STEPS
        is_own_original &= own_lags[:, None] > 0
        return np.asarray((self._lags_at(steps) == 0) & ~is_own_original)

    def _lags_at(self, steps: np.ndarray) -> np.ndarray:
        return self.lags.take((steps / _BLOCK_STEPS).astype(int), mode="clip")


def find(band: np.ndarray, per_step: int) -> Repeats:
    """band: (samples,), the mixture less the drums, with so many samples for each step."""
    block = _BLOCK_STEPS * per_step
    count = -(-band.size // block)
    band = np.pad(band, (0, count * block - band.size))
    best, lags = np.full(count, _LEAST_CORRELATION), np.zeros(count)
    for lag in _likely_lags(band, block):
        correlation = _correlation(band, np.pad(band[:-lag], (lag, 0)), block)
        correlation[: -(-lag // block)] = 0  # Not all of those blocks has anything so far back.
        lags[correlation > best] = lag / per_step
        best = np.maximum(best, correlation)
    for index in np.flatnonzero(lags):  # A copy of a copy leads back to the original.
        lags[index] += lags[int(index + 0.5 - lags[index] / _BLOCK_STEPS)]
    return Repeats(lags)


def _likely_lags(band: np.ndarray, block: int) -> list[int]:
    """In samples: the highest peaks of the autocorrelation, one at most in a block."""
    size = 1 << (3 * band.size // 2).bit_length()
    spectrum = np.fft.rfft(band, size, norm="ortho")  # Unscaled, NumPy would work in doubles.
    # Past this lag, the circular correlation would wrap around.
    longest = min(size - band.size, band.size) // block * block
    products = np.fft.irfft(spectrum * spectrum.conj())[:longest]
    by_block = products.reshape(-1, block)
    peaks = by_block.max(axis=1)
    peaks[:_SHORTEST_LAG_BLOCKS] = 0
    chosen = np.argsort(-peaks)[:_LAGS]
    chosen = chosen[peaks[chosen] > _LEAST_PEAK * products[0]]
    return [int(index * block + by_block[index].argmax()) for index in chosen]


def _correlation(one: np.ndarray, other: np.ndarray, block: int) -> np.ndarray:
    """(blocks,): around each block. It is 1 only where the two are alike in level too."""

    def sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        by_block = np.vecdot(first.reshape(-1, block), second.reshape(-1, block))
        reach = _COMPARED_BLOCKS // 2
        return np.convolve(by_block, np.ones(_COMPARED_BLOCKS))[reach:-reach]

    return np.asarray(2 * sums(one, other) / (sums(one, one) + sums(other, other) + 1e-20))
