"""Sixteen floats as one value, for the loops that the compiler cannot vectorise unaided.

They compile to LLVM's portable vectors: one register with AVX-512, two with AVX2, four with NEON.
Besides these functions they have + - * and /. Nothing checks a bound. Where an array is not a whole
number of lanes, the lanes past its end hold whatever follows it, and their results are not used.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from rtsep.dsp.base.jit import Bytes, Floats, primitive
from rtsep.dsp.base.memory import floats_at

LANES = 16
HALF_LANES = 8
"""For a loop with too many values to hold as whole lanes. These have +, -, *, store and shuffle."""
TAGS = 1 << 13
"""`tagged` has room for so many different tags."""
Lanes: TypeAlias = Any
Integers: TypeAlias = Any
"""Sixteen of 32 bits. Only the functions that name them take them."""


@primitive
def load(array: Floats, index: int) -> Lanes:
    """The floats from `index` on, counted from the array's start whatever its shape."""
    return floats_at(array.ctypes.data + 4 * index, (LANES,)).copy()


@primitive
def store(array: Floats, index: int, lanes: Lanes) -> None:
    """Write where `load` reads."""
    floats_at(array.ctypes.data + 4 * index, (len(lanes),))[:] = lanes


@primitive
def load_half(array: Floats, index: int) -> Lanes:
    return floats_at(array.ctypes.data + 4 * index, (HALF_LANES,)).copy()


@primitive
def prefetch(array: Floats, index: int) -> None:
    """Start to bring what `load` would read into the cache."""


@primitive
def element(array: Floats, index: int) -> float32:
    """The one float that `load` would put in its first lane."""
    return load(array, index)[0]


@primitive
def splat(value: float32) -> Lanes:
    """`value` in every lane."""
    return np.full(LANES, value, float32)


@primitive
def splat_half(value: float32) -> Lanes:
    return np.full(HALF_LANES, value, float32)


@primitive
def total(lanes: Lanes) -> float32:
    return lanes.sum()


@primitive
def store_totals(array: Floats, index: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    """Write four totals in a row, which is quicker than each by itself."""
    floats_at(array.ctypes.data + 4 * index, (4,))[:] = a.sum(), b.sum(), c.sum(), d.sum()


@primitive
def largest(lanes: Lanes) -> float32:
    return lanes.max()


@primitive
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a > b, a, b)


@primitive
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a < b, a, b)


@primitive
def positive_part(lanes: Lanes) -> Lanes:
    """The maximum with zero, of the floats' bits as integers. LLVM makes a slow masked store of the
    same in floats."""
    return np.maximum(lanes.view(np.int32), 0).view(float32)


@primitive
def root(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


@primitive
def octaves(lanes: Lanes) -> Lanes:
    """log2, in straight lines between the powers of two, as a float's own bits give it."""
    return (lanes.view(np.int32) - (127 << 23)).astype(float32) * float32(2**-23)


@primitive
def tagged(lanes: Lanes, first: int) -> Lanes:
    """The lanes with `first`, `first + 1` and so on in place of their last bits.

    Positive floats keep nearly their order, so the largest of many then tells its own index.
    """
    tags = np.arange(first, first + LANES, dtype=np.int32)
    return (lanes.view(np.int32) & -TAGS | tags).view(float32)


@primitive
def store_rounded(array: NDArray[np.int16], index: int, lanes: Lanes) -> None:
    """Write the nearest integers, which must fit."""
    array[index : index + LANES] = np.rint(lanes)


@primitive
def integer_zeros() -> Integers:
    return np.zeros(LANES, np.int32)


@primitive
def add_pair_products(
    sums: Integers, weights: Bytes, at: int, inputs: NDArray[np.int16], first: int
) -> Integers:
    """To each sum, add two weights times two inputs. On x86 that is one instruction, `pmaddwd`."""
    pairs = weights[at : at + 2 * LANES].reshape(LANES, 2).astype(np.int32)
    return sums + pairs @ inputs[first : first + 2]


@primitive
def integer_sum(a: Integers, b: Integers) -> Integers:
    return a + b


@primitive
def as_floats(sums: Integers) -> Lanes:
    return sums.astype(float32)


def shuffle(order: list[int]) -> Callable[[Lanes, Lanes], Lanes]:
    """Make the function that picks these lanes of `a` and `b`, counted on from one to the other."""

    def shuffled(a: Lanes, b: Lanes) -> Lanes:
        return np.concatenate([a, b])[order]

    return primitive(shuffled, order)


backwards = shuffle([*reversed(range(LANES))])
