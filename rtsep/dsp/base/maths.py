"""Small float32 building blocks that vectorise, where a call to libm or BLAS would not."""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, kernel, stage
from rtsep.dsp.base.lanes import LANES, element, load, splat, store, total

ZERO, HALF, ONE = float32(0), float32(0.5), float32(1)
TINY = float32(1e-20)
"""Added to powers, so that no ratio is 0/0 and no decay ends in slow denormal numbers."""

_LN2, _PER_LN2 = float32(np.log(2)), float32(1 / np.log(2))


@kernel
def log(x: float32) -> float32:
    """The natural logarithm of a positive number, to 1e-6."""
    bits = np.int32(float32(x).view(np.int32) - 0x3F3504F3)  # The bits of sqrt(1/2).
    mantissa = np.int32((bits & 0x7FFFFF) + 0x3F3504F3).view(float32)
    z = (mantissa - ONE) / (mantissa + ONE)
    series = float32(2) + z * z * (float32(2 / 3) + z * z * float32(0.41))
    return float32(np.int32(bits >> 23)) * _LN2 + z * series


@kernel
def exp(x: float32) -> float32:
    """The exponential, to 1e-5 of its value. It levels off outside ±30."""
    octaves = min(max(x, float32(-30)), float32(30)) * _PER_LN2
    whole = np.int32(octaves + float32(127.5))
    r = (octaves - float32(whole) + float32(127)) * _LN2
    series = float32(1 / 6) + r * (float32(1 / 24) + r * float32(1 / 120))
    return np.int32(whole << 23).view(float32) * (ONE + r * (ONE + r * (HALF + r * series)))


@kernel
def sigmoid(x: float32) -> float32:
    return ONE / (ONE + exp(-x))


@kernel
def tanh(x: float32) -> float32:
    return float32(2) * sigmoid(x + x) - ONE


@kernel
def fill(out: Floats, value: float32) -> None:
    for n in range(out.size):
        out[n] = value


@kernel
def copy(source: Floats, out: Floats) -> None:
    for n in range(source.size):
        out[n] = source[n]


@kernel
def summed(values: Floats) -> float32:
    """They are a multiple of `LANES`."""
    sums = splat(ZERO)
    for n in range(0, values.size, LANES):
        sums = sums + load(values, n)
    return float32(total(sums))


@kernel
def add_product(vector: Floats, matrix: Floats, out: Floats) -> None:
    """`out += vector @ matrix`. The rows are a multiple of 4, and the columns of `LANES`."""
    rows, columns = matrix.shape
    wide = columns - columns % (4 * LANES)
    # Four sums at once hide the latency of each multiply-add: side by side while they fit ...
    for j in range(0, wide, 4 * LANES):
        a, b, c, d = load(out, j), load(out, j + 16), load(out, j + 32), load(out, j + 48)
        for i in range(rows):
            x, at = splat(vector[i]), i * columns + j
            a, b = a + x * load(matrix, at), b + x * load(matrix, at + 16)
            c, d = c + x * load(matrix, at + 32), d + x * load(matrix, at + 48)
        for offset, sums in ((0, a), (16, b), (32, c), (48, d)):
            store(out, j + offset, sums)
    # ... and one above the other for the columns that are left.
    for j in range(wide, columns, LANES):
        a, b, c, d = load(out, j), splat(ZERO), splat(ZERO), splat(ZERO)
        for i in range(0, rows, 4):
            at = i * columns + j
            a = a + splat(vector[i]) * load(matrix, at)
            b = b + splat(vector[i + 1]) * load(matrix, at + columns)
            c = c + splat(vector[i + 2]) * load(matrix, at + 2 * columns)
            d = d + splat(vector[i + 3]) * load(matrix, at + 3 * columns)
        store(out, j, (a + b) + (c + d))


@stage
def add_products(
    x: Floats, first: int, across: int, along: int, matrix: Floats, out: Floats
) -> None:
    """`out += vectors @ matrix`, where `vectors[r, i]` is `x.flat[first + r * across + i * along]`.

    The vectors are a multiple of 3, and the columns of 32. Six sums then fill AVX2's registers.
    """
    rows, columns = matrix.shape
    for r in range(0, len(out), 3):
        for j in range(0, columns, 2 * LANES):
            one, two, three = r * columns + j, (r + 1) * columns + j, (r + 2) * columns + j
            a, b, c = load(out, one), load(out, two), load(out, three)
            d, e, f = load(out, one + 16), load(out, two + 16), load(out, three + 16)
            for i in range(rows):
                at = first + r * across + i * along
                left, right = load(matrix, i * columns + j), load(matrix, i * columns + j + 16)
                u, v = splat(element(x, at)), splat(element(x, at + across))
                w = splat(element(x, at + 2 * across))
                a, b, c = a + u * left, b + v * left, c + w * left
                d, e, f = d + u * right, e + v * right, f + w * right
            for at, low, high in ((one, a, d), (two, b, e), (three, c, f)):
                store(out, at, low)
                store(out, at + 16, high)
