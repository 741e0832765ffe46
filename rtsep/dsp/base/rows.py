"""Arithmetic on rows of a spectrum, vectorised as `layers.py` is.

A complex row is (real and imaginary, bins). Every row here is a whole number of lanes.
"""

from numpy import float32

from rtsep.dsp.base.jit import Floats, kernel, stage
from rtsep.dsp.base.lanes import LANES, backwards, load, splat, store

REAL, IMAGINARY = range(2)


@stage
def add_scaled(gain: float32, x: Floats, out: Floats, count: int) -> None:
    """`out += gain * x`, for their first `count` floats."""
    for at in range(0, count, LANES):
        store(out, at, load(out, at) + splat(gain) * load(x, at))


@stage
def add_product(a: Floats, b: Floats, out: Floats, count: int) -> None:
    """`out += a * b`, likewise."""
    for at in range(0, count, LANES):
        store(out, at, load(out, at) + load(a, at) * load(b, at))


@kernel
def sum_of_rows(x: Floats, rows: int, stride: int, out: Floats, count: int) -> None:
    """Of so many rows of `count` floats, which start `stride` apart in `x`."""
    for at in range(0, count, LANES):
        sums = load(x, at)
        for row in range(1, rows):
            sums = sums + load(x, row * stride + at)
        store(out, at, sums)


@stage
def multiply(a: Floats, b: Floats, out: Floats, bins: int, adds: bool) -> None:
    """`out = a * b` of complex rows, or `out += a * b`. `out` may be either of the others."""
    for at in range(0, bins, LANES):
        a_re, a_im = load(a, at), load(a, a.shape[1] + at)
        b_re, b_im = load(b, at), load(b, b.shape[1] + at)
        re, im = a_re * b_re - a_im * b_im, a_re * b_im + a_im * b_re
        if adds:
            re, im = re + load(out, at), im + load(out, out.shape[1] + at)
        store(out, at, re)
        store(out, out.shape[1] + at, im)


@kernel
def untangle(pair: Floats, size: int, first: int, bins: int, one: Floats, other: Floats) -> None:
    """From the FFT of `one + i * other` to twice the spectrum of each, from bin `first` on.

    A real signal's spectrum is symmetric, which tells the two apart. `pair` has room for one point
    past its `size`.
    """
    re, im = pair[REAL], pair[IMAGINARY]
    re[size], im[size] = re[0], im[0]  # The first bin is its own mirror image.
    for at in range(0, bins, LANES):
        own_re, own_im = load(re, first + at), load(im, first + at)
        mirror = size - first - at - (LANES - 1)
        mirror_re, mirror_im = load(re, mirror), load(im, mirror)
        mirror_re, mirror_im = backwards(mirror_re, mirror_re), backwards(mirror_im, mirror_im)
        store(one[REAL], at, own_re + mirror_re)
        store(one[IMAGINARY], at, own_im - mirror_im)
        store(other[REAL], at, own_im + mirror_im)
        store(other[IMAGINARY], at, mirror_re - own_re)
