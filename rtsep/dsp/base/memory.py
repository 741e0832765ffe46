"""Raw memory for kernels: records and arrays at an address, and what threads need to share them."""

import ctypes
from collections.abc import Callable

import numpy as np

from rtsep.dsp.base.jit import Floats, Record, primitive
from rtsep.dsp.base.records import View


def _array_at(address: int, dtype: np.dtype, count: int) -> np.ndarray:
    raw = (ctypes.c_char * (count * dtype.itemsize)).from_address(address)
    return np.frombuffer(memoryview(raw), dtype)


def record_at(dtype: np.dtype) -> Callable[[int], Record]:
    """Make the function that reads an address as a record of `dtype`."""

    def as_record(address: int) -> Record:
        return View(_array_at(address, dtype, 1).reshape(()))

    return primitive(as_record, dtype)


@primitive
def floats_at(address: int, shape: tuple[int, ...]) -> Floats:
    """`numba.carray`, for kernels, which lack the runtime that it needs."""
    return _array_at(int(address), np.dtype(np.float32), int(np.prod(shape))).reshape(shape)


@primitive
def clear(record: Record) -> None:
    """Zero every field."""
    ctypes.memset(record.array.ctypes.data, 0, record.array.nbytes)


@primitive
def call(address: int, arguments: tuple[int, ...]) -> None:
    """Call another library's export, of ints and with no result."""
    ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * len(arguments))(int(address))(*arguments)


@primitive
def atomic_add(address: int, amount: int) -> None:
    """Compiled, it loses nothing that another thread writes there."""
    ctypes.c_ssize_t.from_address(address).value += amount


@primitive
def fence() -> None:
    """Compiled, it makes other threads see what came before it first. It takes no lock."""
