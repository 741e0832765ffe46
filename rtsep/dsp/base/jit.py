"""How kernels are compiled: no allocation, no exceptions, no GIL, and a cache that stays true."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float32]
Record: TypeAlias = Any
"""One element of a structured dtype. Kernels reach its fields as attributes."""

F = TypeVar("F", bound=Callable[..., Any])

# Without Numba's runtime (`_nrt`), code that would allocate fails to compile. With NumPy's error
# model a division cannot raise, which would take the GIL. The fast-math flags leave out `nnan` and
# `ninf`, under which the compiler could drop the screening of the input.
OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


def source_digest(*more: Path) -> str:
    """Changes whenever a kernel does, or one of the `more` files."""
    paths = [*sorted(Path(__file__).parents[1].rglob("*.py")), *more]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


_INNER: dict[str, Any] = OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


_EXACT: dict[str, Any] = _INNER | {"fastmath": False}


def kernel(function: F) -> F:
    """Compile a function that only other kernels call."""
    return cast(F, numba.njit(**_INNER, forceinline=True)(function))


def stage(function: F) -> F:
    """A kernel too large to copy into each caller."""
    return cast(F, numba.njit(**_INNER)(function))


def exact(function: F) -> F:
    """A kernel that rounds as written, so that it cannot matter where a block is cut."""
    return cast(F, numba.njit(**_EXACT)(function))


def versioned(function: F, *more: Path) -> F:
    """Put the digest in the cache's file name, as Numba misses changes to callees elsewhere."""
    function.__qualname__ += "_" + source_digest(*more)
    return function


def entry(signature: Any, *more: Path) -> Callable[[F], F]:
    """Compile a function that Python calls, now, or load it from the cache."""
    compiler = numba.njit(signature, cache=True, nogil=True, **OPTIONS)
    return cast(Any, lambda function: compiler(versioned(function, *more)))


def record_at(dtype: np.dtype) -> Callable[[int], Record]:
    """Make the kernel that reads an address as a record of `dtype`."""
    record = numba.from_dtype(dtype)

    def typer(_context: Any, _address: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(record))

        return record(types.intp), emit

    return cast(Callable[[int], Record], intrinsic(typer))


def _clear(_context: Any, record: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        cgutils.memset(builder, args[0], context.get_constant(types.intp, record.size), 0)

    return types.void(record), emit


clear: Any = intrinsic(_clear)
"""`clear(record)` zeroes it."""


def _floats_at(_context: Any, _address: Any, shape: Any) -> Any:
    array_type = types.Array(types.float32, len(shape), "C")

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        array, sizes = (
            context.make_array(array_type)(context, builder),
            cgutils.unpack_tuple(builder, args[1]),
        )
        strides = [context.get_constant(types.intp, 4)]
        for size in sizes[:0:-1]:
            strides.insert(0, builder.mul(strides[0], size))
        data = builder.inttoptr(args[0], array.data.type)
        context.populate_array(
            array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()

    return array_type(types.intp, types.UniTuple(types.intp, len(shape))), emit


floats_at: Any = intrinsic(_floats_at)
"""`floats_at(address, shape)` is `numba.carray` for kernels, which lack the runtime that needs."""


def _fence(_context: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, _args: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), emit


fence: Any = intrinsic(_fence)
"""`fence()` makes other threads see what came before it first. It takes no lock."""
