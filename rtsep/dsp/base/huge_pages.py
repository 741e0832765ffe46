"""Asks Linux to keep the engine's state in pages of 2 MB. Elsewhere, and if it refuses, no harm.

Between blocks the processor forgets where its pages lie, and a step touches hundreds of small ones.
"""

import ctypes
import mmap
import sys
from contextlib import suppress

import numpy as np

PAGE = 2 << 20
_MADV_COLLAPSE = 25
"""Since Linux 6.1. Unlike `MADV_HUGEPAGE`, it works on shared memory as systems are set up."""
_MAY_MOVE_TO_FIXED = 3


def whole(size: int) -> int:
    """So many bytes, rounded up to whole pages."""
    return size + -size % PAGE


def zeros(size: int) -> np.ndarray:
    """So many bytes, from the start of a page."""
    if sys.platform != "linux":
        return np.zeros(size, np.uint8)
    block = mmap.mmap(-1, whole(size) + PAGE, mmap.MAP_PRIVATE)
    with suppress(OSError, AttributeError):
        block.madvise(mmap.MADV_HUGEPAGE)
    raw = np.frombuffer(block, np.uint8)
    return raw[-raw.ctypes.data % PAGE :][:size]


def alias(address: int, size: int) -> int:
    """Another address of the same shared memory, in huge pages, for the rest of this process.

    The memory must be `whole` pages from the start of its file. If it cannot be done, this returns
    the same address.
    """
    if sys.platform != "linux" or address % mmap.PAGESIZE:
        return address
    libc, word = ctypes.CDLL(None), ctypes.c_ssize_t
    libc.mmap.restype = libc.mremap.restype = word
    anonymous = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
    room = libc.mmap(None, word(size + PAGE), 0, anonymous, -1, word(0))
    start = room + -room % PAGE
    # From a length of 0, `mremap` maps the same pages once more.
    if room == -1 or start != libc.mremap(
        word(address), word(0), word(size), _MAY_MOVE_TO_FIXED, word(start)
    ):
        return address
    return address if libc.madvise(word(start), word(size), _MADV_COLLAPSE) else int(start)
