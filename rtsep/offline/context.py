"""What the searches need of all that lies around a segment: far less than its audio."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import soxr

from rtsep.offline import high_bands, low_band, mid_band
from rtsep.offline.blending import Band

Read = Callable[[int, int], np.ndarray]
"""From a first frame and an end to (mixture and drums, channels, samples)."""

_PART_STEPS = 1024
_MARGIN_STEPS = high_bands.HOP_STEPS
"""The high bands' frames reach so far, and the resampler less far."""


class Context(NamedTuple):
    low: np.ndarray
    mid: np.ndarray
    """Both are (mixture and drums, channels, samples), at their bands' rates."""
    powers: np.ndarray
    """As `high_bands.powers`."""


class _Part(NamedTuple):
    mid: np.ndarray
    powers: np.ndarray


class Contexts:
    """Those of one song. They overlap by half, so each is joined from parts, which are kept.

    Any thread may ask. Two that need one part at once both work it out, with the same result.
    """

    def __init__(self, read: Read, rate: float, step: int) -> None:
        self.read = read
        self.rate = rate
        self.step = step
        self._parts: dict[tuple[int, int], _Part] = {}

    def of(self, first: int, end: int) -> Context:
        """All outside these frames counts as silent. Both are on hops of the high bands."""
        size, margin = _PART_STEPS * self.step, _MARGIN_STEPS * self.step
        hop = high_bands.HOP_STEPS * self.step
        mids, powers = [], []
        for start, stop in pairwise([first, *range(first // size * size + size, end, size), end]):
            read_from = max(start - margin, first)
            part = self._part(read_from, min(stop + margin, end))
            own = slice(start - read_from, stop - read_from)
            mids.append(part.mid[..., self._at_mid_rate(own)])
            powers.append(part.powers[:, own.start // hop : own.stop // hop + (stop == end)])
        mid = np.concatenate(mids, axis=2)
        low = decimated(mid, mid_band.BAND.per_step, low_band.BAND)
        return Context(low, mid, np.concatenate(powers, axis=1))

    def forget(self, before: int) -> None:
        for first, end in list(self._parts):
            if end <= before:
                del self._parts[first, end]

    def _part(self, first: int, end: int) -> _Part:
        if not (part := self._parts.get((first, end))):
            mixture, drums = tracks = self.read(first, end)
            powers = high_bands.powers(mixture, drums, self.rate, self.step)
            part = _Part(decimated(tracks, self.step, mid_band.BAND), powers)
            self._parts[first, end] = part
        return part

    def _at_mid_rate(self, frames: slice) -> slice:
        per_step = mid_band.BAND.per_step
        return slice(frames.start // self.step * per_step, frames.stop // self.step * per_step)


def decimated(audio: np.ndarray, step: int, band: Band) -> np.ndarray:
    """audio: (..., samples), with so many in each `step`."""
    rows = audio.reshape(-1, audio.shape[-1])
    out = np.stack([soxr.resample(row, step, band.per_step, "LQ") for row in rows])
    return out.reshape(*audio.shape[:-1], -1)
