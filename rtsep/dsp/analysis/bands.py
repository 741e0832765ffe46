"""Between FFT bins and 48 triangular bands that lie at the same frequencies at every rate."""

import numpy as np
from numpy import float32

from rtsep.dsp.base import fft
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, Lanes, backwards, load, root, splat, store, store_totals
from rtsep.dsp.base.maths import TINY, ZERO, fill
from rtsep.dsp.base.records import array_of, record

BANDS = 48
TOP_HZ = 16000.0
_KNEE_HZ = 180.0
"""Bands are evenly spaced in log(1 + f / knee). The mel scale's 700 Hz would give a kick few."""
EDGES_HZ = _KNEE_HZ * np.expm1(np.linspace(0, np.log1p(TOP_HZ / _KNEE_HZ), BANDS + 2))
"""Band b rises from edge b to edge b + 1, and falls to edge b + 2."""

MAX_BINS = 1536
"""Under `TOP_HZ`. An FFT spans less than 93 ms, which gives at most 1,488."""

# Band b weighs the bins from first_bin[b] on by weights[offset[b] : offset[b + 1]].
FILTERBANK = record(
    size=np.int64,  # Of the FFT.
    bins=np.int64,  # That any band covers.
    first_bin=array_of(np.int64, BANDS),
    offset=array_of(np.int64, BANDS + 1),
    # Each bin lies in two bands, each band is padded to whole lanes, and one may run to Nyquist.
    weights=(2 * MAX_BINS + 3 * LANES * BANDS + fft.LARGEST // 2,),
)


@stage
def plan(filterbank: Record, size: int, rate: float, for_mask: bool) -> None:
    """Integrate each triangle against the bins, so that a band narrower than a bin still works.

    With `for_mask`, the outer bands run on to 0 Hz and to Nyquist, and each bin's weights add up
    to one, so that a flat mask is a flat gain.
    """
    bin_hz = rate / size
    nyquist = size // 2
    filterbank.size = size
    filterbank.bins = nyquist + 1 if for_mask else min(nyquist, int(TOP_HZ / bin_hz) + 2)
    fill(filterbank.weights, ZERO)
    for band in range(BANDS):
        # All of these places are in bins.
        low = EDGES_HZ[band] / bin_hz
        peak = EDGES_HZ[band + 1] / bin_hz
        high = EDGES_HZ[band + 2] / bin_hz
        flat_below = for_mask and band == 0
        flat_above = for_mask and band == BANDS - 1
        end = min(nyquist if flat_above else high, filterbank.bins - 1)
        first_bin = filterbank.first_bin[band] = int(min(low, end)) // LANES * LANES
        width = (int(end) + 1 - first_bin) // LANES * LANES + LANES
        filterbank.offset[band + 1] = filterbank.offset[band] + width

        # The midpoint rule, with each point's area shared between the two bins around it.
        points = 16 + 4 * int(max(end - low, 0))
        for point in range(points if end > low else 0):
            place = low + (point + 0.5) * (end - low) / points
            rising = 1.0 if flat_below else (place - low) / (peak - low)
            falling = 1.0 if flat_above else (high - place) / (high - peak)
            area = min(rising, falling) * (end - low) / points
            at = filterbank.offset[band] + int(place) - first_bin
            filterbank.weights[at] += area * (1 - place % 1)
            filterbank.weights[at + 1] += area * (place % 1)
    for bin in range(filterbank.bins if for_mask else 0):
        _normalise(filterbank, bin)


@kernel
def _normalise(filterbank: Record, bin: int) -> None:
    """Go through the bands twice: to sum one bin's weights, and to divide them by the sum."""
    whole = 0.0
    for dividing in (False, True):
        for band in range(BANDS):
            at = filterbank.offset[band] + bin - filterbank.first_bin[band]
            if filterbank.offset[band] <= at < filterbank.offset[band + 1]:
                if dividing:
                    filterbank.weights[at] /= whole
                else:
                    whole += filterbank.weights[at]


@stage
def pool(filterbank: Record, power: Floats, magnitudes: Floats) -> None:
    """From the power in each bin to the magnitude in each band. magnitudes: (48,), overwritten."""
    for band in range(0, BANDS, 4):
        a, b = _weighed(filterbank, band, power), _weighed(filterbank, band + 1, power)
        c, d = _weighed(filterbank, band + 2, power), _weighed(filterbank, band + 3, power)
        store_totals(magnitudes, band, a, b, c, d)
    for band in range(0, BANDS, LANES):
        store(magnitudes, band, root(load(magnitudes, band) + splat(TINY)))


@kernel
def _weighed(filterbank: Record, band: int, power: Floats) -> Lanes:
    """The lanes add up to one band's power."""
    to_bin = filterbank.first_bin[band] - filterbank.offset[band]
    sums = splat(ZERO)
    for at in range(filterbank.offset[band], filterbank.offset[band + 1], LANES):
        sums = sums + load(filterbank.weights, at) * load(power, at + to_bin)
    return sums


@stage
def pool_four(
    filterbank: Record, powers: tuple[Floats, Floats, Floats, Floats], magnitudes: Floats
) -> None:
    """The same for four spectra at once. magnitudes: (48, 4), overwritten."""
    for band in range(BANDS):
        to_bin = filterbank.first_bin[band] - filterbank.offset[band]
        a = b = c = d = splat(TINY / float32(LANES))
        for at in range(filterbank.offset[band], filterbank.offset[band + 1], LANES):
            weights = load(filterbank.weights, at)
            a = a + weights * load(powers[0], at + to_bin)
            b = b + weights * load(powers[1], at + to_bin)
            c = c + weights * load(powers[2], at + to_bin)
            d = d + weights * load(powers[3], at + to_bin)
        store_totals(magnitudes, 4 * band, a, b, c, d)
    for at in range(0, magnitudes.size, LANES):
        store(magnitudes, at, root(load(magnitudes, at)))


@kernel
def spread(filterbank: Record, mask: Floats, gains: Floats) -> None:
    """From the gain of each band to that of each bin, the negative frequencies too.

    mask: (48,). gains: (FFT size + 32,), overwritten.
    """
    half = filterbank.size // 2
    fill(gains[: half + 2 * LANES], ZERO)
    for band in range(BANDS):
        to_bin = filterbank.first_bin[band] - filterbank.offset[band]
        gain = splat(mask[band])
        for at in range(filterbank.offset[band], filterbank.offset[band + 1], LANES):
            bin = at + to_bin
            store(gains, bin, load(gains, bin) + gain * load(filterbank.weights, at))
    for bin in range(1, half, LANES):
        ascending = load(gains, bin)
        store(gains, filterbank.size - bin - (LANES - 1), backwards(ascending, ascending))
