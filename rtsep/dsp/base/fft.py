"""A complex radix-4 Stockham FFT on split real and imaginary parts, from 64 points up.

The engine sends two channels through it at once, one as the real part and one as the imaginary.
"""

import numpy as np

from rtsep.dsp.base.jit import Floats, kernel, stage
from rtsep.dsp.base.lanes import LANES, Lanes, load, shuffle, store

SMALLEST = 4 * LANES


def _zip(run: int, half: int) -> Lanes:
    """Alternate runs of lanes from the lower or the upper halves of two values."""
    starts = range(8 * half, 8 * half + 8, run)
    return shuffle([start + side + n for start in starts for side in (0, 16) for n in range(run)])


_LOW_1, _HIGH_1, _LOW_4, _HIGH_4 = _zip(1, 0), _zip(1, 1), _zip(4, 0), _zip(4, 1)
_EVERY_FOURTH = shuffle([n - n % 4 for n in range(LANES)])
_FIRST = shuffle([0] * LANES)


@kernel
def plan(size: int, twiddles: Floats) -> None:
    """twiddles: (6, size / 4 + 16), for the cosines and sines of w, w² and w³."""
    for power in range(3):
        for n in range(size // 4):
            angle = -2 * np.pi * (power + 1) * n / size
            twiddles[2 * power, n], twiddles[2 * power + 1, n] = np.cos(angle), np.sin(angle)


@stage
def transform(work: Floats, side: int, size: int, twiddles: Floats) -> int:
    """Transform `work[side]`, and return the side that has the result.

    work: (2 sides, real and imaginary, points). Each pass goes from one side to the other.
    """
    stride = 1
    while 4 * stride <= size:
        _radix_4(work[side], work[1 - side], size // 4, stride, twiddles)
        side, stride = 1 - side, 4 * stride
    if stride < size:
        for part in range(2):
            x = work[side, part]
            for n in range(0, stride, LANES):
                a, b = load(x, n), load(x, n + stride)
                store(x, n, a + b)
                store(x, n + stride, a - b)
    return side


@kernel
def _radix_4(x: Floats, y: Floats, quarter: int, stride: int, twiddles: Floats) -> None:
    """One pass of butterflies, from `x` to `y`. Both are (real and imaginary, points)."""
    im = x.shape[1]  # From a real part to its imaginary one.
    row = twiddles.shape[1]
    for n in range(0, quarter, LANES):
        a_re, a_im = load(x, n), load(x, im + n)
        b_re, b_im = load(x, n + quarter), load(x, im + n + quarter)
        c_re, c_im = load(x, n + 2 * quarter), load(x, im + n + 2 * quarter)
        d_re, d_im = load(x, n + 3 * quarter), load(x, im + n + 3 * quarter)
        p_re, p_im = a_re + c_re, a_im + c_im  # a + c
        q_re, q_im = a_re - c_re, a_im - c_im  # a - c
        r_re, r_im = b_re + d_re, b_im + d_im  # b + d
        s_re, s_im = b_im - d_im, d_re - b_re  # -i (b - d)
        group = n & -stride
        b_re, b_im = _rotate(q_re + s_re, q_im + s_im, twiddles, group, stride)
        c_re, c_im = _rotate(p_re - r_re, p_im - r_im, twiddles, group + 2 * row, stride)
        d_re, d_im = _rotate(q_re - s_re, q_im - s_im, twiddles, group + 4 * row, stride)
        _interleave(y, n + 3 * group, stride, p_re + r_re, b_re, c_re, d_re)
        _interleave(y, im + n + 3 * group, stride, p_im + r_im, b_im, c_im, d_im)


@kernel
def _rotate(re: Lanes, im: Lanes, twiddles: Floats, at: int, stride: int) -> tuple[Lanes, Lanes]:
    """Multiply by the twiddles at `at`, each of which serves `stride` lanes."""
    cos, sin = load(twiddles, at), load(twiddles, at + twiddles.shape[1])
    if stride == 4:
        cos, sin = _EVERY_FOURTH(cos, cos), _EVERY_FOURTH(sin, sin)
    elif stride > 4:
        cos, sin = _FIRST(cos, cos), _FIRST(sin, sin)
    return re * cos - im * sin, re * sin + im * cos


@kernel
def _interleave(y: Floats, at: int, stride: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    """Store runs of `stride` floats from each of the four in turn."""
    if stride == 1:
        a, b, c, d = _LOW_1(a, c), _LOW_1(b, d), _HIGH_1(a, c), _HIGH_1(b, d)
        a, b, c, d = _LOW_1(a, b), _HIGH_1(a, b), _LOW_1(c, d), _HIGH_1(c, d)
    elif stride == 4:
        a, b, c, d = _LOW_4(a, c), _LOW_4(b, d), _HIGH_4(a, c), _HIGH_4(b, d)
        a, b, c, d = _LOW_4(a, b), _HIGH_4(a, b), _LOW_4(c, d), _HIGH_4(c, d)
    apart = max(stride, LANES)
    store(y, at, a)
    store(y, at + apart, b)
    store(y, at + 2 * apart, c)
    store(y, at + 3 * apart, d)
