"""A complex radix-4 Stockham FFT on split real and imaginary parts, from 64 points up.

The engine sends two channels through it at once, one as the real part and one as the imaginary.
It works on half lanes, since a butterfly of whole ones overflows the registers of AVX2 and NEON.
"""

import numpy as np

from rtsep.dsp.base.jit import Floats, kernel, stage
from rtsep.dsp.base.lanes import (
    HALF_LANES,
    LANES,
    Lanes,
    element,
    load_half,
    shuffle,
    splat_half,
    store,
)
from rtsep.dsp.constants import MAX_STEP

SMALLEST, LARGEST = 64, 16 * MAX_STEP
# Rows have one length for every size, so that one address serves all the rows of an array.
_ROW, _TWIDDLE_ROW = LARGEST + 5 * LANES, LARGEST // 4 + LANES
"""The padding keeps the rows off each other's cache sets. `rows.untangle` uses one point of it."""
WORK = (2, 2, _ROW)
"""Two sides, each real and imaginary. Each pass goes from one side to the other."""
TWIDDLES = (6, _TWIDDLE_ROW)
"""The cosines and sines of w, w² and w³."""

Complex = tuple[Lanes, Lanes]
Four = tuple[Complex, Complex, Complex, Complex]

# Each takes two values to one. The first four stay within runs of four lanes, which is cheapest.
_LOW_ONES, _HIGH_ONES = shuffle([0, 8, 1, 9, 4, 12, 5, 13]), shuffle([2, 10, 3, 11, 6, 14, 7, 15])
_LOW_TWOS, _HIGH_TWOS = shuffle([0, 1, 8, 9, 4, 5, 12, 13]), shuffle([2, 3, 10, 11, 6, 7, 14, 15])
_LOW_FOURS, _HIGH_FOURS = shuffle([0, 1, 2, 3, 8, 9, 10, 11]), shuffle([4, 5, 6, 7, 12, 13, 14, 15])
_EVERY_FOURTH = shuffle([0, 0, 0, 0, 4, 4, 4, 4])


@kernel
def plan(size: int, twiddles: Floats) -> None:
    for power in range(3):
        for n in range(size // 4):
            angle = -2 * np.pi * (power + 1) * n / size
            twiddles[2 * power, n], twiddles[2 * power + 1, n] = np.cos(angle), np.sin(angle)


@stage
def transform(work: Floats, side: int, size: int, twiddles: Floats) -> int:
    """Transform `work[side]`, and return the side that has the result.

    A pass's stride is the number of butterflies in a row that share their twiddles.
    """
    quarter = size // 4
    _stride_of_1(work[side], work[1 - side], quarter, twiddles)
    _stride_of_4(work[1 - side], work[side], quarter, twiddles)
    stride = 16
    while stride < quarter:
        _wide_stride(work[side], work[1 - side], quarter, stride, twiddles)
        side, stride = 1 - side, 4 * stride
    x = work[side]
    if stride == quarter:  # The last pass has no twiddles, and can work in place.
        for n in range(0, quarter, HALF_LANES):
            _put_four(x, n, quarter, _butterfly(x, n, quarter))
    else:  # An odd power of two ends in a pass of radix 2.
        for n in range(0, stride, HALF_LANES):
            a, b = _get(x, n), _get(x, n + stride)
            _put(x, n, _sum(a, b))
            _put(x, n + stride, _difference(a, b))
    return side


@kernel
def _stride_of_1(x: Floats, y: Floats, quarter: int, twiddles: Floats) -> None:
    """One pass, from `x` to `y`. Both are (real and imaginary, points)."""
    for n in range(0, quarter, HALF_LANES):
        a, b, c, d = _butterfly(x, n, quarter)
        b = _product(b, _twiddle(twiddles, 0, n))
        c = _product(c, _twiddle(twiddles, 1, n))
        d = _product(d, _twiddle(twiddles, 2, n))
        _interleave_ones(y, 4 * n, a[0], b[0], c[0], d[0])
        _interleave_ones(y, _ROW + 4 * n, a[1], b[1], c[1], d[1])


@kernel
def _stride_of_4(x: Floats, y: Floats, quarter: int, twiddles: Floats) -> None:
    for n in range(0, quarter, HALF_LANES):
        a, b, c, d = _butterfly(x, n, quarter)
        b = _product(b, _every_fourth(_twiddle(twiddles, 0, n)))
        c = _product(c, _every_fourth(_twiddle(twiddles, 1, n)))
        d = _product(d, _every_fourth(_twiddle(twiddles, 2, n)))
        _interleave_fours(y, 4 * n, a[0], b[0], c[0], d[0])
        _interleave_fours(y, _ROW + 4 * n, a[1], b[1], c[1], d[1])


@kernel
def _wide_stride(x: Floats, y: Floats, quarter: int, stride: int, twiddles: Floats) -> None:
    for n in range(0, quarter, HALF_LANES):
        group = n & -stride
        a, b, c, d = _butterfly(x, n, quarter)
        b = _product(b, _repeated(twiddles, 0, group))
        c = _product(c, _repeated(twiddles, 1, group))
        d = _product(d, _repeated(twiddles, 2, group))
        _put_four(y, n + 3 * group, stride, (a, b, c, d))


@kernel
def _butterfly(x: Floats, n: int, quarter: int) -> Four:
    """The 4-point DFT of the points that lie a `quarter` apart, from `n` on."""
    a, c = _get(x, n), _get(x, n + 2 * quarter)
    b, d = _get(x, n + quarter), _get(x, n + 3 * quarter)
    even, odd = _sum(a, c), _sum(b, d)
    across = _difference(a, c)
    turned = b[1] - d[1], d[0] - b[0]  # -i (b - d)
    return (
        _sum(even, odd),
        _sum(across, turned),
        _difference(even, odd),
        _difference(across, turned),
    )


@kernel
def _interleave_ones(y: Floats, at: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    """Store one float from each of the four in turn."""
    a, b, c, d = _LOW_ONES(a, b), _HIGH_ONES(a, b), _LOW_ONES(c, d), _HIGH_ONES(c, d)
    _interleave_fours(y, at, _LOW_TWOS(a, c), _HIGH_TWOS(a, c), _LOW_TWOS(b, d), _HIGH_TWOS(b, d))


@kernel
def _interleave_fours(y: Floats, at: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    store(y, at, _LOW_FOURS(a, b))
    store(y, at + HALF_LANES, _LOW_FOURS(c, d))
    store(y, at + 2 * HALF_LANES, _HIGH_FOURS(a, b))
    store(y, at + 3 * HALF_LANES, _HIGH_FOURS(c, d))


@kernel
def _get(x: Floats, at: int) -> Complex:
    return load_half(x, at), load_half(x, at + _ROW)


@kernel
def _twiddle(twiddles: Floats, power: int, n: int) -> Complex:
    at = 2 * power * _TWIDDLE_ROW + n
    return load_half(twiddles, at), load_half(twiddles, at + _TWIDDLE_ROW)


@kernel
def _repeated(twiddles: Floats, power: int, n: int) -> Complex:
    """One twiddle in every lane."""
    at = 2 * power * _TWIDDLE_ROW + n
    return splat_half(element(twiddles, at)), splat_half(element(twiddles, at + _TWIDDLE_ROW))


@kernel
def _every_fourth(z: Complex) -> Complex:
    return _EVERY_FOURTH(z[0], z[0]), _EVERY_FOURTH(z[1], z[1])


@kernel
def _put(x: Floats, at: int, z: Complex) -> None:
    store(x, at, z[0])
    store(x, at + _ROW, z[1])


@kernel
def _put_four(x: Floats, at: int, apart: int, four: Four) -> None:
    _put(x, at, four[0])
    _put(x, at + apart, four[1])
    _put(x, at + 2 * apart, four[2])
    _put(x, at + 3 * apart, four[3])


@kernel
def _sum(a: Complex, b: Complex) -> Complex:
    return a[0] + b[0], a[1] + b[1]


@kernel
def _difference(a: Complex, b: Complex) -> Complex:
    return a[0] - b[0], a[1] - b[1]


@kernel
def _product(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]
