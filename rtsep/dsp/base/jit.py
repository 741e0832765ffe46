"""How kernels are compiled: no allocation, no exceptions and no GIL."""

import inspect
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from rtsep.dsp.base import lowering
from rtsep.dsp.base.native import source_digest

Floats: TypeAlias = NDArray[np.float32]
Record: TypeAlias = Any
"""One element of a structured dtype. Kernels reach its fields as attributes."""

F = TypeVar("F", bound=Callable[..., Any])

# Without Numba's runtime (`_nrt`), code that would allocate fails to compile. With NumPy's error
# model a division cannot raise, which would take the GIL. `contract` lets `lowering` fuse.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}


_NUMBA_TYPES = {"int": types.intp, "float": types.float64, "None": types.void}


def kernel(function: F) -> F:
    """A function that only other kernels call, and that is copied into each of them."""
    return cast(F, lowering.Kernel(function, OPTIONS | {"forceinline": True}, apart=False))


def stage(function: F) -> F:
    """A kernel too large to copy into each caller."""
    return cast(F, lowering.Kernel(function, OPTIONS, apart=True))


def exact(function: F) -> F:
    """A kernel that rounds as written, with no fused multiply-add."""
    return cast(F, lowering.Kernel(function, OPTIONS | {"fastmath": False}, apart=False))


def export(function: F) -> F:
    """Mark a function of ints and floats as one that `native.library` offers to C and Python."""
    kinds = inspect.get_annotations(function).values()
    vars(function)["c_signature"] = [kind.__name__ if kind else "None" for kind in kinds]
    return function


def exports(module: ModuleType) -> tuple[dict[str, list[str]], bytes]:
    """The signatures of a module's exports, and LLVM bitcode in which nothing else is visible."""
    marked = {name: item for name, item in vars(module).items() if hasattr(item, "c_signature")}
    parts = []
    for name, function in marked.items():
        *arguments, result = (_NUMBA_TYPES[kind] for kind in function.c_signature)
        parts.append(lowering.c_function(cast(Any, stage(function)), result(*arguments), name))
    whole, *others = parts
    for other in others:
        whole.link_in(other)
    for symbol in (*whole.functions, *whole.global_variables):
        if not symbol.is_declaration and symbol.name not in marked:
            symbol.linkage = "internal"
    return {name: function.c_signature for name, function in marked.items()}, whole.as_bitcode()


def entry(signature: Any, *more: Path) -> Callable[[F], F]:
    """Compile a function of arrays for Python to call, with its own copy of each kernel in it."""

    def compiled(function: F) -> F:
        # Numba's cache misses changes to a callee in another file, so the digest goes in its name.
        function.__qualname__ += "_" + source_digest(*more)
        options: dict[str, Any] = OPTIONS | {"fastmath": {"reassoc", "contract", "arcp", "nsz"}}
        return cast(F, numba.njit(signature, cache=True, nogil=True, **options)(function))

    return compiled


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


def _call(_context: Any, _address: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.intp_t] * len(arguments))
        builder.call(
            builder.inttoptr(args[0], kind.as_pointer()), cgutils.unpack_tuple(builder, args[1])
        )

    return types.void(types.intp, types.UniTuple(types.intp, len(arguments))), emit


call: Any = intrinsic(_call)
"""`call(address, (a, b, ...))` calls another library's export, of ints and with no result."""


def _atomic_add(_context: Any, _address: Any, _amount: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        word = builder.inttoptr(args[0], cgutils.intp_t.as_pointer())
        builder.atomic_rmw("add", word, args[1], "monotonic")

    return types.void(types.intp, types.intp), emit


atomic_add: Any = intrinsic(_atomic_add)
"""`atomic_add(address, amount)` loses nothing that another thread writes there."""


def _fence(_context: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, _args: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), emit


fence: Any = intrinsic(_fence)
"""`fence()` makes other threads see what came before it first. It takes no lock."""
