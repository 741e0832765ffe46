"""Dense layers with 8-bit weights, for a matrix that meets only one vector at a time.

Such a layer uses each weight once, so its cost is that of fetching them, and a quarter of the bytes
is nearly a quarter of the time. Each output's weights have a scale of their own. The input is
rounded to 16 bits, and the sums are of integers, so they are the same on every processor.

A dictionary stores floats, and is packed as it is loaded. A packed matrix has a row of bytes for
each 16 outputs, in the order in which they are read:

    16 scales, as floats | for each pair of inputs: 16 outputs x 2 weights
"""

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from rtsep.dsp.base.jit import Bytes, Floats, kernel, stage
from rtsep.dsp.base.lanes import (
    LANES,
    add_pair_products,
    as_floats,
    integer_sum,
    integer_zeros,
    largest,
    load,
    maximum,
    prefetch,
    splat,
    store,
    store_rounded,
)
from rtsep.dsp.base.maths import TINY, ZERO
from rtsep.dsp.base.memory import floats_at
from rtsep.dsp.base.records import array_of

MAX_INPUTS = 512
"""So many of the largest products still fit in a sum of 32 bits."""
SCRATCH = array_of(np.int16, MAX_INPUTS)

_LARGEST_WEIGHT, _LARGEST_INPUT = 127, float32(32767)
_SCALE_BYTES = 4 * LANES
_AHEAD_BYTES = 2048
"""How far ahead the weights are fetched. The processor's own guess stops at each page."""


def field(shape: tuple[int, ...]) -> np.dtype:
    """A record's field for packed matrices of (..., inputs, outputs), both in whole lanes."""
    *leading, inputs, outputs = shape
    assert inputs <= MAX_INPUTS and inputs % LANES == outputs % LANES == 0
    return array_of(np.int8, *leading, outputs // LANES, _SCALE_BYTES + inputs * LANES)


def packed(matrices: Floats) -> Bytes:
    """From (..., inputs, outputs) to what `field` holds."""
    *leading, inputs, outputs = matrices.shape
    tiles = outputs // LANES
    codes, scales = _codes_and_scales(matrices)
    by_pair = codes.reshape(*leading, inputs // 2, 2, tiles, LANES)
    by_tile = np.einsum("...pmto->...tpom", by_pair).reshape(*leading, tiles, -1)
    return np.concatenate([scales.reshape(*leading, tiles, LANES).view(np.int8), by_tile], axis=-1)


def rounded(matrices: Floats) -> Floats:
    """The floats that packed matrices stand for."""
    codes, scales = _codes_and_scales(matrices)
    return np.asarray(codes * scales, float32)


def _codes_and_scales(matrices: Floats) -> tuple[Bytes, Floats]:
    scales = np.abs(matrices).max(axis=-2, keepdims=True) / float32(_LARGEST_WEIGHT) + TINY
    return np.rint(matrices / scales).astype(np.int8), scales.astype(float32)


@kernel
def add_dense(x: Floats, matrix: Bytes, scratch: NDArray[np.int16], out: Floats) -> None:
    """`out += x @ weights`. matrix: the weights, packed. scratch: a field of `SCRATCH`."""
    _add_dense(x, matrix, scratch, floats_at(out.ctypes.data, (out.size,)))


@stage
def _add_dense(x: Floats, matrix: Bytes, scratch: NDArray[np.int16], out: Floats) -> None:
    inputs = (matrix.shape[1] - _SCALE_BYTES) // LANES
    peaks = splat(float32(1e-10))
    for at in range(0, inputs, LANES):
        peaks = maximum(maximum(load(x, at), splat(ZERO) - load(x, at)), peaks)
    unit = largest(peaks) / _LARGEST_INPUT
    for at in range(0, inputs, LANES):
        store_rounded(scratch, at, load(x, at) / splat(unit))

    floats = floats_at(matrix.ctypes.data, (matrix.size // 4,))
    for tile in range(len(matrix)):
        row = matrix[tile]
        a = b = c = d = integer_zeros()  # Four sums hide the latency of each.
        for first in range(0, inputs, 8):
            at = _SCALE_BYTES + first * LANES
            a = add_pair_products(a, row, at, scratch, first)
            b = add_pair_products(b, row, at + 2 * LANES, scratch, first + 2)
            c = add_pair_products(c, row, at + 4 * LANES, scratch, first + 4)
            d = add_pair_products(d, row, at + 6 * LANES, scratch, first + 6)
            prefetch(floats, (tile * len(row) + at + _AHEAD_BYTES) // 4)
            prefetch(floats, (tile * len(row) + at + _AHEAD_BYTES) // 4 + LANES)
        sums = integer_sum(integer_sum(a, b), integer_sum(c, d))
        scales = load(floats_at(row.ctypes.data, (LANES,)), 0) * splat(unit)
        store(out, tile * LANES, load(out, tile * LANES) + as_floats(sums) * scales)
