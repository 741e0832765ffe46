"""Between FFT bins and 48 triangular bands that lie at the same frequencies at every rate."""

import numpy as np

from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, backwards, load, splat, store, total
from rtsep.dsp.base.maths import TINY, ZERO, fill
from rtsep.dsp.layout import BANDS, TOP_HZ

_KNEE_HZ = 180.0
EDGES_HZ = _KNEE_HZ * np.expm1(np.linspace(0, np.log1p(TOP_HZ / _KNEE_HZ), BANDS + 2))
"""Band b rises from edge b to edge b + 1, and falls to edge b + 2."""


@stage
def plan(frame: Record, rate: float, whole: bool) -> None:
    """Integrate each triangle against the bins, so that a band narrower than a bin still works.

    With `whole`, the outer bands run on to 0 Hz and to Nyquist, as a mask must.
    """
    bin_hz, nyquist = rate / frame.size, frame.size // 2
    frame.bins = nyquist + 1 if whole else min(nyquist, int(TOP_HZ / bin_hz) + 2)
    fill(frame.weights, ZERO)
    for b in range(BANDS):
        low, peak, high = EDGES_HZ[b] / bin_hz, EDGES_HZ[b + 1] / bin_hz, EDGES_HZ[b + 2] / bin_hz
        flat_below, flat_above = whole and b == 0, whole and b == BANDS - 1
        end = min(nyquist if flat_above else high, frame.bins - 1)
        frame.first[b] = int(min(low, end)) // LANES * LANES
        width = (int(end) + 1 - frame.first[b]) // LANES * LANES + LANES
        frame.offset[b + 1] = frame.offset[b] + width
        points = 16 + 4 * int(max(end - low, 0))
        for point in range(points if end > low else 0):
            x = low + (point + 0.5) * (end - low) / points
            rising = 1.0 if flat_below else (x - low) / (peak - low)
            falling = 1.0 if flat_above else (high - x) / (high - peak)
            area = min(rising, falling) * (end - low) / points
            at = frame.offset[b] + int(x) - frame.first[b]
            frame.weights[at] += area * (1 - x % 1)
            frame.weights[at + 1] += area * (x % 1)
    for k in range(frame.bins if whole else 0):
        _share_out(frame, k)


@kernel
def _share_out(frame: Record, k: int) -> None:
    """Make one bin's weights add up to one, so that a flat mask is a flat gain."""
    weight = 0.0
    for dividing in (False, True):
        for b in range(BANDS):
            at = frame.offset[b] + k - frame.first[b]
            if frame.offset[b] <= at < frame.offset[b + 1]:
                if dividing:
                    frame.weights[at] /= weight
                else:
                    weight += frame.weights[at]


@stage
def pool(frame: Record, power: Floats, magnitudes: Floats) -> None:
    """The magnitude in each band, from the power in each bin."""
    for b in range(BANDS):
        sums, shift = splat(ZERO), frame.first[b] - frame.offset[b]
        for at in range(frame.offset[b], frame.offset[b + 1], LANES):
            sums = sums + load(frame.weights, at) * load(power, at + shift)
        magnitudes[b] = total(sums)
    for b in range(BANDS):
        magnitudes[b] = np.sqrt(magnitudes[b] + TINY)


@kernel
def spread(frame: Record, mask: Floats, gains: Floats) -> None:
    """The gain of each bin, negative frequencies too, from the gain of each band."""
    half = frame.size // 2
    fill(gains[: half + 2 * LANES], ZERO)
    for b in range(BANDS):
        gain, shift = splat(mask[b]), frame.first[b] - frame.offset[b]
        for at in range(frame.offset[b], frame.offset[b + 1], LANES):
            store(gains, at + shift, load(gains, at + shift) + gain * load(frame.weights, at))
    for k in range(1, half, LANES):
        ascending = load(gains, k)
        store(gains, frame.size - k - (LANES - 1), backwards(ascending, ascending))
