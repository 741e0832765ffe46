"""Marks the functions that are compiled. They may not allocate, raise or take the GIL.

Marking needs no Numba, which is slow to import: `lowering.py` brings that in when there is
something to compile. Called from Python, a marked function runs as plain Python, for debugging.
"""

import inspect
from collections.abc import Callable
from functools import update_wrapper
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float32]
Bytes: TypeAlias = NDArray[np.int8]
Record: TypeAlias = Any
"""One element of a dtype that `records.record` made. Its fields are attributes."""

F = TypeVar("F", bound=Callable[..., Any])


class Marked:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.function(*arguments, **named)


class Kernel(Marked):
    """A function that Numba compiles."""

    def __init__(self, function: Callable[..., Any], *, inline: bool, fuse: bool) -> None:
        super().__init__(function)
        self.inline = inline
        self.fuse = fuse


class Apart(Marked):
    """A stage that is compiled by itself, and called as a C function."""

    def __init__(self, function: Callable[..., Any], record: np.dtype) -> None:
        super().__init__(function)
        self.record = record
        self.symbol = f"{function.__module__}.{function.__name__}".replace(".", "_")


class Primitive(Marked):
    """A function that compiled code replaces with the LLVM of its namesake in `intrinsics.py`."""

    def __init__(self, function: Callable[..., Any], *constants: Any) -> None:
        super().__init__(function)
        self.constants = constants


def kernel(function: F) -> F:
    """A small function, which is copied into each caller.

    Where one expression adds to a product, the two are fused and rounded once. So moving a product
    into another function changes the last bit.
    """
    return cast(F, Kernel(function, inline=True, fuse=True))


def stage(function: F) -> F:
    """A kernel too large to copy into each caller."""
    return cast(F, Kernel(function, inline=False, fuse=True))


def apart(record: np.dtype) -> Callable[[F], F]:
    """A stage of one such `record` and an int, which a second process compiles meanwhile."""

    def mark(function: F) -> F:
        return cast(F, Apart(function, record))

    return mark


def exact(function: F) -> F:
    """A kernel that rounds as written, with no fused multiply-add."""
    return cast(F, Kernel(function, inline=True, fuse=False))


def primitive(function: F, *constants: Any) -> F:
    """An operation that Numba lacks. Its body says what it does, and serves for debugging."""
    return cast(F, Primitive(function, *constants))


def export(function: F) -> F:
    """A function of ints and floats that `native.library` offers to C and Python."""
    kinds = inspect.get_annotations(function).values()
    vars(function)["c_signature"] = [kind.__name__ if kind else "None" for kind in kinds]
    return function
