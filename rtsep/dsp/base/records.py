"""Flat records with no pointers, which Python, the audio callback and the VST3 share by address."""

from collections.abc import Iterator
from typing import Any

import numpy as np

CACHE_LINE = 64


def record(**fields: Any) -> np.dtype:
    """A dtype whose arrays start on cache lines. A field is a dtype, or a shape of float32."""
    formats = [np.dtype((np.float32, f) if isinstance(f, tuple) else f) for f in fields.values()]
    offsets, end = [], 0
    for field in formats:
        end += -end % min(CACHE_LINE, 1 << (field.itemsize - 1).bit_length())
        offsets.append(end)
        end += field.itemsize
    size = end + -end % CACHE_LINE
    return np.dtype({"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": size})


def array_of(dtype: Any, *shape: int) -> np.dtype:
    """A field of several records, or of numbers that are not float32."""
    return np.dtype((dtype, shape))


def offset(dtype: Any, *names: str) -> int:
    """Where a field lies in a record, in bytes. More names go into nested records."""
    field, at = dtype.fields[names[0]][:2]
    return int(at) + (offset(field, *names[1:]) if names[1:] else 0)


def allocate(dtype: np.dtype, block: Any = None) -> np.ndarray:
    """One zeroed record on a cache line, as an array of no dimensions.

    Or the record in a `block` of memory that exists, which has a cache line to spare.
    """
    if block is None:
        raw = np.zeros(dtype.itemsize + CACHE_LINE, np.uint8)
    else:
        raw = np.frombuffer(block, np.uint8)
    return raw[-raw.ctypes.data % CACHE_LINE :][: dtype.itemsize].view(dtype).reshape(())


def leaves(nested: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """A view of each array in a record, by a path such as "kam.ceiling"."""
    for name in nested.dtype.names or ():
        if nested[name].dtype.names:
            yield from ((f"{name}.{path}", leaf) for path, leaf in leaves(nested[name]))
        else:
            yield name, nested[name]


class View:
    """A record for Python as kernels see it, with its fields as attributes."""

    array: np.ndarray

    def __init__(self, array: np.ndarray) -> None:
        vars(self)["array"] = array

    def __getattr__(self, name: str) -> Any:
        if name not in (self.array.dtype.names or ()):
            raise AttributeError(f"the record has no field named {name}.")
        field = self.array[name]
        return View(field) if field.dtype.names else field[()]

    def __setattr__(self, name: str, value: Any) -> None:
        self.array[name] = value

    def __getitem__(self, index: int) -> "View":
        return View(self.array[index, ...])

    def __iter__(self) -> Iterator["View"]:
        return (self[index] for index in range(len(self.array)))
