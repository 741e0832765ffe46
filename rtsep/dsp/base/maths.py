"""Small float32 building blocks that vectorise, where a call to libm or BLAS would not."""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, kernel
from rtsep.dsp.base.lanes import LANES, Lanes, load, splat, store, total

ZERO, HALF, ONE = float32(0), float32(0.5), float32(1)
TINY = float32(1e-20)
"""Added to powers, so that no ratio is 0/0 and no decay ends in slow denormal numbers."""

_LN2, _PER_LN2 = float32(np.log(2)), float32(1 / np.log(2))


@kernel
def log(x: float32) -> float32:
    """The natural logarithm of a positive number, to 1e-6.

    The float's own bits give a power of two and a mantissa m between sqrt(1/2) and sqrt(2). Then
    log m = 2 atanh z, with z = (m - 1) / (m + 1). The series' last term also stands for the rest.
    """
    bits = np.int32(float32(x).view(np.int32) - 0x3F3504F3)  # The bits of sqrt(1/2).
    mantissa = np.int32((bits & 0x7FFFFF) + 0x3F3504F3).view(float32)
    z = (mantissa - ONE) / (mantissa + ONE)
    series = float32(2) + z * z * (float32(2 / 3) + z * z * float32(0.41))
    return float32(np.int32(bits >> 23)) * _LN2 + z * series


@kernel
def exp(x: float32) -> float32:
    """The exponential, to 1e-5 of its value. It levels off outside ±30.

    The nearest power of two is made from its bits, and a Taylor series gives the remainder `r`.
    """
    octaves = min(max(x, float32(-30)), float32(30)) * _PER_LN2
    whole = np.int32(octaves + float32(127.5))
    r = (octaves - float32(whole) + float32(127)) * _LN2
    series = float32(1 / 6) + r * (float32(1 / 24) + r * float32(1 / 120))
    return np.int32(whole << 23).view(float32) * (ONE + r * (ONE + r * (HALF + r * series)))


@kernel
def sigmoid(x: float32) -> float32:
    return ONE / (ONE + exp(-x))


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
    """Their number is a multiple of `LANES`."""
    sums = splat(ZERO)
    for n in range(0, values.size, LANES):
        sums = sums + load(values, n)
    return float32(total(sums))


@kernel
def follow(means: Floats, at: int, new: Lanes, rate: float32) -> Lanes:
    """Move the running means from `at` on towards `new`, by one pole, and return them."""
    mean = load(means, at) + splat(rate) * (new - load(means, at))
    store(means, at, mean)
    return mean
