"""Scores every place in a segment against one frame, and keeps the peak of each block of places."""

import numpy as np
from numpy import float32

from rtsep.dsp.base import fft, rows
from rtsep.dsp.base.jit import Floats, Record, stage
from rtsep.dsp.base.maths import ZERO, copy


@stage
def correlate(transform: Record, queries: Floats, spans: Floats, hop: int, out: Floats) -> None:
    """Two queries' products with the audio at every place, by overlap-save.

    queries: the FFT of `one + i * other`. spans: (spans, 2, size), the audio's conjugate spectra.
    out: (2 queries, places).
    """
    for span in range(len(spans)):
        rows.multiply(queries, spans[span], transform.work[0], transform.size, False)
        side = fft.transform(transform.work, 0, transform.size, transform.twiddles)
        for query in range(2):
            copy(transform.work[side, query, :hop], out[query, span * hop :])


@stage
def of_blocks(
    products: Floats, energies: Floats, own_energy: float32, places: Floats, peaks: Floats
) -> None:
    """A score is a product over the sum of two energies.

    products: (2 * places,), of which the second half is scratch. The first is overwritten too.
    energies: (places,), in whole blocks of a power of two. places, peaks: (blocks,).
    """
    count, block = energies.size, energies.size // peaks.size
    # Positive floats sort as their bits do, and the last bits can say where the largest lay.
    for place in range(count):
        bits = float32(products[place] / (energies[place] + own_energy)).view(np.int32)
        products[place] = np.int32(bits & -block | place & block - 1).view(float32)
    while count > peaks.size:
        count //= 2
        _larger_of_pairs(products, products[2 * count :], count)
        products = products[2 * count :]
    for index in range(peaks.size):
        bits = float32(products[index]).view(np.int32)
        places[index] = index * block + (bits & block - 1)
        peaks[index] = np.int32(bits & -block).view(float32)
    _keep_one_of_each_hit(places, peaks, float32(block // 2))


@stage
def _larger_of_pairs(x: Floats, out: Floats, count: int) -> None:
    for pair in range(count):
        one, other = x[2 * pair], x[2 * pair + 1]
        out[pair] = one if one > other else other


@stage
def _keep_one_of_each_hit(places: Floats, peaks: Floats, nearest: float32) -> None:
    """Two peaks that are closer than `nearest` are one hit."""
    before = peaks[0]
    for index in range(1, peaks.size):
        own = peaks[index]
        if places[index] - places[index - 1] < nearest:
            peaks[index - 1 if own > before else index] = ZERO
        before = own
